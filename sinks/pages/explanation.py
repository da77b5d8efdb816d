"""One provider's hour, put into words and tables. It calculates nothing: it lays out what was calculated."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import Any

import polars as pl

from pipeline.period import HOUR, ZONE, Period, day_of, stamp
from pipeline.rulebooks.rules import Rules
from schemas.codes import DAILY_CONCEPTS, Basis, Direction, Mode, Reason, Service, State
from schemas.outputs import ENERGY_CONTRIBUTIONS, HOURS, LEDGER, LEDGER_DETAILS, SAMPLES
from schemas.tables import Table
from sinks.decimals import to_text

Row = dict[str, Any]
_CLAUSES = {Service.BASIC_VOLTAGE: "P.O. 7.4 §10.2", Service.POWER_FACTOR: "P.O. 7.4 §10.1"}
_UNITS = {Mode.U: "kV", Mode.Q: "Mvar", Mode.PF: ""}
REASONS = {
    Reason.NO_SETPOINT: "no valid setpoint had arrived yet",
    Reason.SETPOINT_OFF: "the operator had set it OFF",
    Reason.FAST_VOLTAGE_CHANGE: "the voltage was changing fast (a study)",
    Reason.NO_FRESH_READING: "no recent reading",
    Reason.READING_NOT_VALID: "the reading was flagged not valid",
    Reason.SIGNAL_MISSING: "P, Q or U was missing",
    Reason.IN_BAND: "within the band",
    Reason.AT_CAPACITY: "giving all its capacity",
    Reason.BELOW_BAND: "short of the band",
    Reason.ABOVE_BAND: "beyond the band",
    Reason.NOT_ZERO: "too far from zero",
    Reason.VOLTAGE_IN_RANGE: "the voltage was in range",
    Reason.SHORT_OF_CAPACITY: "short of its capacity, with the voltage out of range",
}
_ENERGY_NAMES = {
    "retributable_mvar": "Retributable",
    "pen_mandatory_mvar": "Penalisable, mandatory",
    "pen_additional_mvar": "Penalisable, additional",
}
_DIRECTIONS = {Direction.GENERATION: "generation", Direction.ABSORPTION: "absorption"}
_PARAMETERS = {
    Service.POWER_FACTOR: ("capacity.rd413_power_factor",),
    Service.BASIC_VOLTAGE: ("sampling.", "hour.", "tolerance.narrow", "basic_voltage.uc", "basic_voltage.tolerance"),
}
_SETPOINT_PARAMETERS = ("sampling.", "hour.", "setpoint.", "capacity.q_max", "tolerance.", "readings.")
SAMPLE_HEADER = [
    *("instant", "reading", "P MW", "Q Mvar", "U kV", "setpoint", "Q required", "band", "capacity"),
    *("outcome", "contribution Mvar", "source"),
]


@dataclass(frozen=True)
class Explanation:
    provider: str
    start: datetime
    origin: str
    rules: Rules
    plants: pl.DataFrame
    tables: Mapping[Table, pl.DataFrame]  # At least this provider's and its units' rows for the day.
    readings: pl.DataFrame  # Raw, with `place`, and `unused` where the result did not have them.

    @cached_property
    def samples(self) -> pl.DataFrame:
        span = Period(self.start, self.start + HOUR)
        own = self.tables[SAMPLES].filter(pl.col("provider") == self.provider, span.holds("time"))
        signals = ["p_mw", "q_mvar", "u_kv", "regulating"]
        places = (
            self.readings.filter(~pl.col("unused"))
            .sort("revision", "place", descending=[True, False])
            .select(*signals, "place", reading_time="time", reading_valid="valid")
            .unique([*signals, "reading_time", "reading_valid"], keep="first", maintain_order=True)
        )
        return own.join(places, on=places.drop("place").columns, how="left", nulls_equal=True).sort("time")

    @cached_property
    def hour(self) -> Row:
        own = self.tables[HOURS].filter(provider=self.provider, hour=self.start)
        return to_text(own, HOURS).row(0, named=True)

    @property
    def clause(self) -> str:
        return _CLAUSES.get(self.hour["service"], "P.O. 7.4 §10.3")

    @property
    def title(self) -> str:
        local = f"{self.start.astimezone(ZONE):%A %d %B %Y, %H:%M} in Madrid"
        return f"{self.provider}, hour of {stamp(self.start)} ({local})"

    def facts(self) -> Iterator[str]:
        yield f"From {self.origin}, under {self.rules.rulebook}."
        yield f"Service {self.hour['service']}, judged by {self.clause}."
        for plant in self.plants.filter(~pl.col("describes_node")).rows(named=True):
            ratings = f"Pmax {plant['p_max_mw'] / 1000:g} MW at {plant['u_nominal_kv'] / 1000:g} kV"
            yield f"{plant['plant']}: unit {plant['unit']}, capability {plant['capability']}, {ratings}."
        if not self.samples.is_empty():
            yield f"Qmax is {self._rows[0]['q_max_mvar']} Mvar (Annex 2). Times are UTC; positive is generation."
        if any(row["setpoint_mode"] == Mode.U and row["q_required_mvar"] is not None for row in self._rows):
            yield "In mode U, Q required = (setpoint − U ∓ dB) / nominal voltage × K × Qmax (Annex 2)."
        if unused := self.readings.filter("unused", pl.col("time") >= self.start).height:
            yield f"{unused} readings of this hour came late and are not in this result. A replay would use them."

    @cached_property
    def _rows(self) -> list[Row]:
        return to_text(self.samples, SAMPLES).rows(named=True)

    def sample_rows(self) -> list[list[str]]:
        return [
            [
                *(_clock(row["time"])[:5], _clock(row["reading_time"])),
                *(_figure(row[name]) for name in ("p_mw", "q_mvar", "u_kv")),
                *(_setpoint(row), _figure(row["q_required_mvar"]), _band(row), _capacity(row)),
                f"{row['outcome']}: {REASONS[row['reason']]}",
                ", ".join(f"{row[name]} {_ENERGY_NAMES[name].lower()}" for name in _ENERGY_NAMES if row[name]),
                row["place"] or "",
            ]
            for row in self._rows
        ]

    def verdict(self) -> Iterator[str]:
        hour = self.hour
        if hour["service"] == Service.POWER_FACTOR:
            yield from self._metered_verdict()
            return
        if hour["state"] == State.NA:
            yield "Every sample was excluded, so the hour is NA: nothing is paid or penalised."
            return
        needed = self.rules.in_force("hour.compliant_share", self.start, self.provider).text
        yield (
            f"{hour['compliant']} of {hour['analysed']} analysed samples comply. S1 needs a share of {needed}, "
            f"so the hour is {hour['state']} ({self.clause})."
        )
        for energy, contribution in ENERGY_CONTRIBUTIONS.items():
            for direction, word in _DIRECTIONS.items():
                if terms := [
                    str(row[contribution]) for row in self._rows if row["direction"] == direction and row[contribution]
                ]:
                    counts = (contribution == "retributable_mvar") == (hour["state"] == State.S1)
                    result = (
                        f"= {hour[energy.format(direction)]} Mvarh" if counts else f"is void in an {hour['state']} hour"
                    )
                    yield f"{_ENERGY_NAMES[contribution]}, {word}: ({' + '.join(terms)}) / {len(self._rows)} {result}."

    def _metered_verdict(self) -> Iterator[str]:
        hour = self.hour
        if hour["state"] == State.NA:
            yield "There is no meter value, so the hour is NA."
            return
        yield (
            f"The meter shows {hour['metered_p_mwh']} MWh and {hour['metered_q_mvarh']} Mvarh. The power factor range "
            f"allows {hour['range_low_mvarh']} to {hour['range_high_mvarh']} Mvarh, so the hour is {hour['state']}."
        )
        if hour["state"] == State.S2:
            energy = hour["pen_gen_mandatory_mvarh"] + hour["pen_abs_mandatory_mvarh"]
            yield f"Penalisable: {energy} Mvarh, the distance to the range (for ted749, at most its capacity)."

    def money(self) -> Iterator[str]:
        daily = pl.col("concept").is_in(DAILY_CONCEPTS)
        booked = (
            pl.when(daily).then(pl.col("period") == day_of(self.start).start).otherwise(pl.col("period") == self.start)
        )
        details = self.tables[LEDGER_DETAILS].filter(booked).sort(daily, *LEDGER_DETAILS.key)
        own = details.filter(pl.col("provider").is_in([self.provider, *self.plants["plant"]]))
        if own.filter(~daily).is_empty():
            yield "No amount is booked for this hour: it has no energy to settle, or there are no prices."
        amounts = {tuple(row[:3]): row[3] for row in to_text(self.tables[LEDGER].filter(booked), LEDGER).rows()}
        for row, raw in zip(to_text(own, LEDGER_DETAILS).rows(named=True), own.rows(named=True), strict=True):
            head = f"{row['concept']} for {row['unit']}{', for the whole day' * (row['concept'] in DAILY_CONCEPTS)}"
            if row["exact_amount"] is None:
                yield f"{head}: {row['quantity']} Mvarh wait for the hour's day-ahead price."
                continue
            note = f" ({row['note']})" if row["note"] else ""
            yield (
                f"{head} ({row['clause']}): {row['quantity']} {row['quantity_unit']} × {row['price']} "
                f"€/{row['quantity_unit']} = {row['exact_amount'].lstrip('-')} €{note}.{self._price(row)}"
            )
            fellows = details.filter(**{name: raw[name] for name in LEDGER.key}).height - 1
            company = f", with {fellows} other provider{'s' * (fellows > 1)}" if fellows else ""
            amount = amounts.get(tuple(row[name] for name in LEDGER.key), "0.00")
            pending = " (provisional until the month is whole)" * row["provisional"]
            yield f"The unit's {row['concept']} line{company}, rounded once: {amount} €{pending}."

    def _price(self, row: Row) -> str:
        if row["producing"] is None:
            return ""

        def value(key: str) -> str:
            return self.rules.in_force(f"prices.{key}", self.start, self.provider).text

        service = "realtime" if self.hour["service"] == Service.REALTIME else "fixed"
        index = f"{value('index_share')} × {value('index_factor')} × max(0, {row['pma_eur_mwh']}) + "
        paid = (
            value(f"{service}_producing")
            if row["producing"]
            else index * bool(row["pma_eur_mwh"]) + value(f"{service}_idle")
        )
        if row["concept"].startswith("OP"):
            flat = row["producing"] and service == "fixed"
            paid = (
                value("fixed_penalty_producing")
                if flat
                else f"{value('penalty_factor')} × " + (f"({paid})" if "+" in paid else paid)
            )
        return f" The hour is {'not ' * (not row['producing'])}producing, so the price is {paid} (P.O. 7.4 §11)."

    def parameters(self) -> list[list[str]]:
        prefixes = _PARAMETERS.get(self.hour["service"], _SETPOINT_PARAMETERS)
        entries = (
            self.rules.in_force(key, self.start, self.provider)
            for key in self.rules.entries
            if key.startswith(prefixes)
        )
        return [[entry.key, entry.text, entry.source] for entry in entries]


def _figure(number: object) -> str:
    return "" if number is None else str(number)


def _clock(moment: str | None) -> str:
    return moment[11:-1] if moment else ""


def _setpoint(row: Row) -> str:
    if row["setpoint_mode"] is None:
        return ""
    given = row["setpoint_time"] or ""
    since = _clock(given) if given[:10] == row["time"][:10] else given
    why = {
        Basis.LATEST: f"the latest, of {since}",
        Basis.HELD: f"held from {since}: {row['disturbance']}",
        Basis.DEFAULT: f"the default, after the hold: {row['disturbance']}" if row["disturbance"] else "Annex 1",
        Basis.NOTIFIED: f"notified, to bind at {given}",
        Basis.INSTRUCTION: f"instructed at {since}",
    }[row["setpoint_basis"]]
    return f"{row['setpoint_mode']} {row['setpoint_value']} {_UNITS[row['setpoint_mode']]} ({why})"


def _band(row: Row) -> str:
    low, high = row["band_low_mvar"], row["band_high_mvar"]
    if low is None or high is None:
        return f"≥ {low}" if low is not None else f"≤ {high}" if high is not None else ""
    return f"{low} to {high}"


def _capacity(row: Row) -> str:
    if row["mandatory_mvar"] is None:
        return ""
    added = f" + {row['additional_mvar']}" if row["additional_mvar"] else ""
    return f"{row['mandatory_mvar']}{added} {row['direction']}"

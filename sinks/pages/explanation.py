"""One provider's hour, put into words and tables. It calculates nothing: it lays out what was calculated."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import Any

import polars as pl

from pipeline.exact import figure
from pipeline.methods import method_of
from pipeline.period import HOUR, Period, city, day_of, stamp, zone
from pipeline.rulebooks.rules import Rules
from schemas.codes import (
    DAILY_CONCEPTS,
    PRODUCT_CONCEPTS,
    UNIT_CONCEPTS,
    Basis,
    Direction,
    Mode,
    Reason,
    Service,
    State,
)
from schemas.outputs import ENERGY_CONTRIBUTIONS, FIGURES, HOURS, LEDGER, LEDGER_DETAILS, SAMPLES
from schemas.tables import Table
from sinks.decimals import symbol, to_text

Row = dict[str, Any]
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
    Reason.NOT_A_PROVIDER: "it is not a provider under this rulebook",
    Reason.OUTAGE: "it had declared that it could not connect",
    Reason.MODULES_AT_CAPACITY: "its modules together were giving all its capacity",
    Reason.NODE_IN_BAND: "its node was within the band",
    Reason.NODE_NOT_VALID: "its node had no valid reading",
    Reason.BELOW_FLOOR: "not coupled, or below the least power that is controlled",
    Reason.NO_VOLTAGE_SETPOINT: "it had no voltage setpoint",
}
_ENERGY_NAMES = {
    "retributable_mvar": "Retributable",
    "pen_mandatory_mvar": "Penalisable, mandatory",
    "pen_additional_mvar": "Penalisable, additional",
}
_DIRECTIONS = {Direction.GENERATION: "generation", Direction.ABSORPTION: "absorption"}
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
        return method_of(self.rules).clause(self.hour["service"])

    @property
    def title(self) -> str:
        local = f"{self.start.astimezone(zone()):%A %d %B %Y, %H:%M} in {city()}"
        return f"{self.provider}, hour of {stamp(self.start)} ({local})"

    def facts(self) -> Iterator[str]:
        yield f"From {self.origin}, under {self.rules.rulebook}."
        yield f"Service {self.hour['service']}, judged by {self.clause}."
        for plant in self.plants.filter(~pl.col("describes_node")).drop_nulls("p_max_mw").rows(named=True):
            ratings = f"Pmax {plant['p_max_mw'] / 1000:g} MW at {plant['u_nominal_kv'] / 1000:g} kV"
            yield f"{plant['plant']}: unit {plant['unit']}, capability {plant['capability']}, {ratings}."
        if not self.samples.is_empty():
            q_max = self._rows[0]["q_max_mvar"]
            yield f"Qmax is {q_max} Mvar. " * (q_max is not None) + "Times are UTC; positive is generation."
        if any(row["setpoint_mode"] == Mode.U and row["q_required_mvar"] is not None for row in self._rows):
            yield "In mode U, Q required = (setpoint − U ∓ dB) / nominal voltage × K × Qmax."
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
                _source(row),
            ]
            for row in self._rows
        ]

    def verdict(self) -> Iterator[str]:
        hour = self.hour
        if not self.samples.is_empty():
            yield from self._sampled_verdict()
        elif hour["service"] == Service.POWER_FACTOR:
            yield from self._metered_verdict()
        yield from self._figures()

    def _figures(self) -> Iterator[str]:
        """A rulebook whose energies are not plain sums of the samples gives the figures that they come from."""
        own = self.tables[FIGURES].filter(provider=self.provider, hour=self.start)
        values = dict(own.select("figure", figure(pl.col("value"))).rows())
        for name, meaning in method_of(self.rules).figures.items():
            if name in values:
                yield f"{name} = {values[name]}. {meaning}."
        for energy, contribution in ENERGY_CONTRIBUTIONS.items() if method_of(self.rules).figures else ():
            for direction, word in _DIRECTIONS.items():
                if total := self.hour[energy.format(direction)]:
                    yield f"{_ENERGY_NAMES[contribution]}, {word}: {total} Mvarh."

    def _sampled_verdict(self) -> Iterator[str]:
        hour = self.hour
        if hour["state"] == State.NA:
            yield "Every sample was excluded, so the hour is NA: no energy is paid or penalised."
            return
        needed = self.rules.in_force("hour.compliant_share", self.start, self.provider).text
        yield (
            f"{hour['compliant']} of {hour['analysed']} analysed samples comply. S1 needs a share of {needed}, "
            f"so the hour is {hour['state']} ({self.clause})."
        )
        for energy, contribution in () if method_of(self.rules).figures else ENERGY_CONTRIBUTIONS.items():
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
        own = details.filter(
            pl.when(pl.col("concept").is_in(UNIT_CONCEPTS))
            .then(pl.col("unit").is_in(self.plants["unit"].implode()))
            .otherwise(pl.col("provider").is_in([self.provider, *self.plants["plant"]]))
        )
        sign = symbol(self.rules.currency)
        if own.filter(~daily).is_empty():
            yield "No amount is booked for this hour: it has no energy to settle, or there are no prices."
        amounts = {tuple(row[:3]): row[3] for row in to_text(self.tables[LEDGER].filter(booked), LEDGER).rows()}
        for row, raw in zip(to_text(own, LEDGER_DETAILS).rows(named=True), own.rows(named=True), strict=True):
            head = f"{row['concept']} for {row['unit']}{', for the whole day' * (row['concept'] in DAILY_CONCEPTS)}"
            if row["exact_amount"] is None:
                yield f"{head}: {row['quantity']} Mvarh wait for the hour's day-ahead price."
                continue
            note = f" ({row['note']})" if row["note"] else ""
            if row["concept"] in PRODUCT_CONCEPTS:
                yield (
                    f"{head} ({row['clause']}): {row['quantity']} {row['quantity_unit']} × {row['price']} "
                    f"{sign}/{row['quantity_unit']} = {row['exact_amount'].lstrip('-')} {sign}{note}.{self._price(row)}"
                )
            else:
                size = f"for {row['quantity']} {row['quantity_unit']}, " * (row["quantity"] is not None)
                yield f"{head} ({row['clause']}): {size}{round(raw['exact_amount'], 6).normalize():f} {sign}{note}."
            fellows = details.filter(**{name: raw[name] for name in LEDGER.key}).height - 1
            company = f", with {fellows} other provider{'s' * (fellows > 1)}" if fellows else ""
            amount = amounts.get(tuple(row[name] for name in LEDGER.key), "0.00")
            until = "its start is verified" if row["concept"] in UNIT_CONCEPTS else "the month is whole"
            pending = f" (provisional until {until})" * row["provisional"]
            yield f"The unit's {row['concept']} line{company}, rounded once: {amount} {sign}{pending}."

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
        prefixes = method_of(self.rules).shown_parameters(self.hour["service"])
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


def _source(row: Row) -> str:
    estimated = "the state estimator" if row["disturbance"] == "estimated" else None
    relayed = row["reading_origin"] and f"relayed by {row['reading_origin']}"
    return ", ".join(filter(None, (row["place"], relayed, estimated)))


def _setpoint(row: Row) -> str:
    if row["setpoint_mode"] is None:
        return ""
    given = row["setpoint_time"] or ""
    since = _clock(given) if given[:10] == row["time"][:10] else given
    why = {
        Basis.LATEST: f"the latest, of {since}",
        Basis.HELD: f"held from {since}: {row['disturbance']}",
        Basis.DEFAULT: f"the default, after the hold: {row['disturbance']}"
        if row["disturbance"] and row["q_max_mvar"]
        else "the standing Uc",
        Basis.NOTIFIED: f"notified, to bind at {given}",
        Basis.INSTRUCTION: f"instructed at {since}",
    }[row["setpoint_basis"]]
    why += f", from {row['setpoint_centre']}" * bool(row["setpoint_centre"])
    why += f", relayed by {row['setpoint_origin']}" * bool(row["setpoint_origin"])
    return f"{row['setpoint_mode']} {row['setpoint_value']} {_UNITS[row['setpoint_mode']]} ({why})"


def _band(row: Row) -> str:
    low, high = row["band_low_mvar"], row["band_high_mvar"]
    if low is None or high is None:
        return f"≥ {low}" if low is not None else f"≤ {high}" if high is not None else ""
    return f"{low} to {high}"


def _capacity(row: Row) -> str:
    if row["mandatory_mvar"] is None:
        return "" if row["additional_mvar"] is None else f"{row['additional_mvar']} {row['direction']} assigned"
    added = f" + {row['additional_mvar']}" if row["additional_mvar"] else ""
    return f"{row['mandatory_mvar']}{added} {row['direction']}"

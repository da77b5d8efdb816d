"""Rules from command options and parameter files, and to and from the `parameters` table."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from decimal import Decimal
from pathlib import Path
from typing import Any

import polars as pl

from pipeline.period import EARLIEST, LATEST, Period, parse_hour, use_zone
from pipeline.rulebooks.catalogue import as_text
from pipeline.rulebooks.rules import DEFAULT_RULEBOOK, Entry, Rules
from pipeline.toml_files import read_toml
from schemas.columns import MAX_NAME_LENGTH
from schemas.errors import Refusal
from schemas.inputs import PARAMETERS

FORMAT = 1
_RULEBOOK_KEY = "rules"


def load_rules(
    rulebook: str | None = None,
    file: Path | None = None,
    assignments: Sequence[str] = (),
    base: Rules | None = None,
) -> Rules:
    """`base` is what a deployment already has. Naming a rulebook starts again from its published values.

    From here on, dates are read in the rulebook's zone.
    """
    start = Rules(rulebook or DEFAULT_RULEBOOK) if rulebook or base is None else base
    use_zone(start.zone)
    overrides = (*start.overrides, *(_read_file(file) if file else ()), *map(_assignment, assignments))
    # The last of two equal entries is the one that counts, so giving the same options again changes nothing.
    return Rules(start.rulebook, tuple(reversed(dict.fromkeys(reversed(overrides))))).checked()


def _assignment(text: str) -> Entry:
    key, equals, value = text.partition("=")
    if not equals:
        raise Refusal(f"{text!r} has no value", "Write KEY=VALUE, as in setpoint.gain=25", "--set")
    return Entry(key.strip(), value.strip(), "--set")


def _read_file(path: Path) -> list[Entry]:
    document = read_toml(path, parse_float=Decimal)
    if document.pop("format", FORMAT) != FORMAT:
        raise Refusal(f"this version reads format {FORMAT}", "Upgrade varledger", str(path))
    changes = document.pop("change", [])
    if not isinstance(changes, list) or not all(isinstance(change, dict) for change in changes):
        raise Refusal("`change` is not a list of tables", "Start each change with [[change]]", str(path))
    if changes and (scope := document.keys() & {"from", "to", "provider"}):
        raise Refusal(f"`{min(scope)}` at the top does not reach the changes", "Put it in each [[change]]", str(path))
    entries = list(_change(document, path.name))
    for number, change in enumerate(changes, 1):
        entries += _change(change, f"{path.name}, change {number}")
    first: dict[object, Entry] = {}
    for entry in entries:
        if (other := first.setdefault((entry.key, entry.period, entry.provider), entry)).value != entry.value:
            raise Refusal(f"{entry.key} contradicts {other.source}", "Keep one of the two", entry.source)
    # A provider's own value beats the general one, and a later start beats an earlier one.
    return sorted(entries, key=lambda entry: (entry.provider is not None, entry.period.start))


def _change(change: dict[str, Any], place: str) -> Iterator[Entry]:
    def edge(name: str, otherwise: date) -> Any:
        if name not in change:
            return otherwise
        value = change.pop(name)
        return parse_hour(value if isinstance(value, date) else str(value), place, end=name == "to")

    period = Period(edge("from", EARLIEST), edge("to", LATEST))
    provider = change.pop("provider", None)
    if provider is not None and not (isinstance(provider, str) and provider.strip()):
        raise Refusal("`provider` is not a name", 'Write provider = "NAME", one for each change', place)
    source = f"{place}: {change.pop('source')}" if "source" in change else place
    source = " ".join(source.split())[:MAX_NAME_LENGTH]
    for key, value in _flatten(change):
        yield Entry(key, as_text(value), source, period, provider)


def _flatten(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, object]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def to_table(rules: Rules) -> pl.DataFrame:
    rows = [
        (
            position,
            entry.key,
            entry.text,
            None if entry.period.start == EARLIEST else entry.period.start,
            None if entry.period.end == LATEST else entry.period.end,
            entry.provider,
            entry.source,
        )
        for position, entry in enumerate((Entry(_RULEBOOK_KEY, rules.rulebook, "--rules"), *rules.overrides))
    ]
    return pl.DataFrame(rows, schema=PARAMETERS.schema, orient="row")


def from_table(rows: pl.DataFrame) -> Rules:
    rulebook, overrides = DEFAULT_RULEBOOK, []
    for _, key, text, start, end, provider, source in rows.select(PARAMETERS.names).sort("position").rows():
        if key == _RULEBOOK_KEY:
            rulebook = text
        else:
            period = Period(start or EARLIEST, end or LATEST)
            overrides.append(Entry(key, text, source or PARAMETERS.name, period, provider))
    return Rules(rulebook, tuple(overrides)).checked()

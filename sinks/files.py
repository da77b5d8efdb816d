"""An output folder, which appears whole or not at all."""

import json
import shutil
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from importlib.metadata import version
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import polars as pl

from pipeline.ingest.folder import sha256
from pipeline.parallel import both
from pipeline.period import EARLIEST, LATEST, Period, parse_moment, stamp
from pipeline.rulebooks.rules import Entry, Rules
from schemas.errors import Refusal
from schemas.tables import Table
from sinks.results import TABLES, Results
from sinks.table_files import Format, read_table, write_table

FORMAT = 1
RUN_FILE = "run.json"


@contextmanager
def staged(out: Path) -> Iterator[Path]:
    """A folder to write in. Its files move to `out` only if the block succeeds."""
    if out.exists() and not out.is_dir():
        raise Refusal("this is a file", "Give a folder", str(out))
    # On the same file system as `out`, so that moving is renaming.
    beside = next(folder for folder in (out, *out.absolute().parents) if folder.is_dir())
    with TemporaryDirectory(prefix=".varledger-", dir=beside) as name:
        yield (staging := Path(name))
        out.mkdir(parents=True, exist_ok=True)
        for file in sorted(staging.iterdir(), key=lambda file: file.name == RUN_FILE):
            if file.is_dir():
                shutil.rmtree(out / file.name, ignore_errors=True)
            file.replace(out / file.name)


def describe_rules(rules: Rules) -> dict[str, Any]:
    entries = [entry.describe() for entries in rules.entries.values() for entry in entries]
    return {"rulebook": rules.rulebook, "parameters": entries}


def describe(period: Period, rules: Mapping[str, Any]) -> dict[str, Any]:
    """What `run.json` says of any calculation. It has no clock time, so that reruns give the same bytes."""
    return {
        "format": FORMAT,
        "version": version("varledger"),
        "period": {"from": stamp(period.start), "to": stamp(period.end)},
        **rules,
    }


def write_results(out: Path, results: Results, file_format: Format, description: Mapping[str, Any]) -> None:
    write_tables(out, {table: results.pieces(table) for table in results.tables}, file_format, description, TABLES)


def write_tables(
    out: Path,
    tables: Mapping[Table, Iterable[pl.DataFrame]],
    file_format: Format,
    description: Mapping[str, Any],
    also_replacing: Collection[Table] = (),
) -> None:
    _keep_apart(out, {table.name for table in (*tables, *also_replacing)})
    with staged(out) as staging:

        def write(some: list[Table]) -> dict[str, str]:
            paths = {table: staging / f"{table.name}.{file_format}" for table in some}
            for table, path in paths.items():
                write_table(path, table, tables[table])
            return {path.name: sha256(path) for path in paths.values()}

        # The first table, the samples, takes longer than all the rest.
        first, rest = both(lambda: write(list(tables)[:1]), lambda: write(list(tables)[1:]))
        run = json.dumps({**description, "results": first | rest}, indent=2, sort_keys=True, ensure_ascii=False)
        (staging / RUN_FILE).write_text(run + "\n", encoding="utf-8")
        # An earlier run's ledger must not pass for this one's.
        if (out / RUN_FILE).exists():
            for table, other in product((*tables, *also_replacing), Format):
                (out / f"{table.name}.{other}").unlink(missing_ok=True)


def _keep_apart(out: Path, replaced: Collection[str]) -> None:
    """`run.json` must describe every result beside it."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        listed = json.loads((out / RUN_FILE).read_text(encoding="utf-8"))["results"]
        for name in (name for name in listed if Path(name).stem not in replaced and (out / name).exists()):
            raise Refusal(f"it holds another command's results, such as {name}", "Give another --out", str(out))


def read_result(out: Path, table: Table) -> pl.DataFrame | None:
    if not out.is_dir():
        raise Refusal("there is no such folder", "Give one that `validate` or `export` wrote", str(out))
    paths = [path for file_format in Format if (path := out / f"{table.name}.{file_format}").is_file()]
    return read_table(paths[0], table) if paths else None


def read_description(out: Path) -> dict[str, Any]:
    path = out / RUN_FILE
    try:
        description = json.loads(path.read_text(encoding="utf-8")) if path.exists() else {"format": FORMAT}
    except ValueError:
        raise Refusal("this is not JSON", "Write the folder again", str(path)) from None
    if not isinstance(description, dict) or description.get("format") != FORMAT:
        raise Refusal(f"this version reads format {FORMAT}", "Upgrade varledger", str(path))
    return description


def described_period(description: Mapping[str, Any]) -> Period:
    return Period(*(parse_moment(description["period"][edge], RUN_FILE) for edge in ("from", "to")))


def described_rules(description: Mapping[str, Any]) -> Rules:
    """Every value is taken from the description, so that it holds even if the rulebook has been corrected since."""
    entries = (
        Entry(
            entry["key"],
            entry["value"],
            entry["source"],
            Period(
                parse_moment(entry["from"], RUN_FILE) if "from" in entry else EARLIEST,
                parse_moment(entry["to"], RUN_FILE) if "to" in entry else LATEST,
            ),
            entry.get("provider"),
        )
        for entry in description["parameters"]
    )
    return Rules(description["rulebook"], tuple(entries)).checked()

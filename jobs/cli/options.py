"""Options that several commands share."""

from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from jobs import console
from pipeline.period import parse_hour
from pipeline.rulebooks.rules import RULEBOOKS
from sinks.table_files import Format

if TYPE_CHECKING:
    from pipeline.ingest.folder import Folder

Mapping = Annotated[
    Path | None, Option("--mapping", metavar="FILE", help="How to read foreign layouts. By default, IN/mapping.toml.")
]
Input = Annotated[Path, Argument(metavar="IN", help="A folder of input tables.")]
Out = Annotated[Path, Option("--out", help="The folder to write.")]
From = Annotated[str | None, Option("--from", metavar="TIME", help="The first hour, or a local date.")]
To = Annotated[str | None, Option("--to", metavar="TIME", help="The end (excluded), or a local date (included).")]
Rulebook = Annotated[
    str | None, Option("--rules", metavar="NAME", help=f"One of {', '.join(RULEBOOKS)}. The first is the default.")
]
Parameters = Annotated[Path | None, Option("--parameters", metavar="FILE", help="A TOML file of dated overrides.")]
Assignments = Annotated[list[str] | None, Option("--set", metavar="KEY=VALUE", help="Override one parameter.")]
Providers = Annotated[list[str] | None, Option("--provider", help="Only this provider. It can be repeated.")]
Run = Annotated[str | None, Option("--run", metavar="ID", help="A run's id, or `live`. By default, what BI sees.")]
Results = Annotated[Path | None, Option("--results", metavar="OUT", help="Read an output folder instead.")]
FileFormat = Annotated[Format, Option("--format", help="The format of the files written.")]


def start_of(text: str | None) -> datetime | None:
    return None if text is None else parse_hour(text, "--from")


def end_of(text: str | None) -> datetime | None:
    return None if text is None else parse_hour(text, "--to", end=True)


def opened(folder: Path, mapping: Path | None) -> "Folder":
    from pipeline.ingest.folder import Folder

    return Folder(folder, mapping, console.warn)

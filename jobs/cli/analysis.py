"""`check` and `report`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option, Typer

from jobs import console
from jobs.cli import options
from jobs.cli.connected import connected
from pipeline.rulebooks.loader import load_rules
from schemas.errors import Refusal

if TYPE_CHECKING:
    from jobs.settings import Settings

app = Typer()


@app.command()
@connected
def check(
    settings: "Settings",
    folder: Annotated[Path | None, Argument(metavar="[IN]", help="An input folder. By default, the archive.")] = None,
    out: Annotated[Path | None, Option(help="A folder for the findings, the measures and the Data Docs.")] = None,
    start: options.From = None,
    end: options.To = None,
    store: Annotated[
        bool | None, Option("--store/--no-store", help="Store the findings for BI. By default, only the archive's.")
    ] = None,
    mapping: options.Mapping = None,
    rulebook: options.Rulebook = None,
    parameters: options.Parameters = None,
    assignments: options.Assignments = None,
) -> None:
    """Check the quality of the data. It changes no verdict. Exits 1 if there are findings."""
    from jobs.check import check, measure_archive, measure_folder

    rules = load_rules(rulebook, parameters, assignments or ())
    span = options.start_of(start), options.end_of(end)
    if folder:
        measured = measure_folder(options.opened(folder, mapping), rules, *span)
    elif rulebook or parameters or assignments or mapping:
        raise Refusal(
            "the archive is checked as it is, with its own parameters", "Give a folder, or drop those options"
        )
    else:
        measured = measure_archive(settings, *span)
        store = bool(settings.database_url) if store is None else store
    if check(*measured, out, settings if store else None):
        raise Exit(1)


@app.command()
@connected
def report(
    settings: "Settings",
    out: Annotated[Path, Option(metavar="FILE", help="The HTML page to write.")],
    run: options.Run = None,
    results: options.Results = None,
    start: options.From = None,
    end: options.To = None,
    regulator: Annotated[bool, Option("--regulator", help="The monthly figures that the regulator asks for.")] = False,
) -> None:
    """Write a report of the fleet, as one self-contained page."""
    from jobs.disputes.sides import Sides
    from jobs.export import narrowed
    from jobs.report import report

    with Sides(settings) as sides:
        side = sides.chosen(results, run)
        report(side, narrowed(side, options.start_of(start), options.end_of(end)), out, regulator=regulator)
    console.out.print(f"The report is {out}")

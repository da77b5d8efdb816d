"""The commands that need no server."""

from datetime import UTC, datetime
from typing import Annotated

from typer import Option, Typer

from jobs.cli import options
from pipeline.period import parse_moment, stamp
from pipeline.rulebooks.loader import load_rules
from sinks.table_files import Format

app = Typer()


@app.command()
def validate(
    folder: options.Input,
    out: options.Out,
    start: options.From = None,
    end: options.To = None,
    rulebook: options.Rulebook = None,
    parameters: options.Parameters = None,
    assignments: options.Assignments = None,
    file_format: options.FileFormat = Format.CSV,
) -> None:
    """Validate and settle a folder. Needs no Java and no server."""
    from jobs.validate import validate

    rules = load_rules(rulebook, parameters, assignments or ())
    validate(folder, out, rules, options.start_of(start), options.end_of(end), file_format)


@app.command("parameters")
def show_parameters(
    on: Annotated[
        str | None, Option("--on", "--date", metavar="TIME", help="A date or a time; by default, now.")
    ] = None,
    provider: Annotated[str | None, Option(help="Include this provider's own values.")] = None,
    rulebook: options.Rulebook = None,
    parameters: options.Parameters = None,
    assignments: options.Assignments = None,
) -> None:
    """Print the parameters in force on a date, with their citations."""
    from jobs import console
    from pipeline.rulebooks.catalogue import catalogue

    rules = load_rules(rulebook, parameters, assignments or ())
    moment = parse_moment(on, "--on") if on else datetime.now(UTC).replace(microsecond=0)
    console.out.print(f"# {rules.rulebook} at {stamp(moment)}" + (f", for {provider}" if provider else ""))
    for key, parameter in catalogue().items():
        entry = rules.in_force(key, moment, provider)
        value = f"{key} = {entry.text} {parameter.unit}"
        console.out.print(f"{value:<52} {parameter.about} [{entry.source}]")

"""The commands that need no server."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

from jobs import console
from jobs.cli import options
from jobs.simulate.faults import MISBEHAVIOUR, Fault
from pipeline.period import HOUR, Period, parse_moment, stamp
from pipeline.rulebooks.loader import load_rules
from schemas.errors import Refusal
from sinks.table_files import Format

app = Typer()


@app.command()
def validate(
    folder: options.Input,
    out: options.Out,
    start: options.From = None,
    end: options.To = None,
    mapping: options.Mapping = None,
    rulebook: options.Rulebook = None,
    parameters: options.Parameters = None,
    assignments: options.Assignments = None,
    file_format: options.FileFormat = Format.CSV,
) -> None:
    """Validate and settle a folder. Needs no Java and no server."""
    from jobs.validate import validate

    rules = load_rules(rulebook, parameters, assignments or ())
    validate(options.opened(folder, mapping), out, rules, options.start_of(start), options.end_of(end), file_format)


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
    from pipeline.rulebooks.catalogue import catalogue

    rules = load_rules(rulebook, parameters, assignments or ())
    moment = parse_moment(on, "--on") if on else datetime.now(UTC).replace(microsecond=0)
    console.out.print(f"# {rules.rulebook} at {stamp(moment)}" + (f", for {provider}" if provider else ""))
    for key in rules.entries:
        entry, parameter = rules.in_force(key, moment, provider), catalogue()[key]
        value = f"{key} = {entry.text} {parameter.unit}"
        console.out.print(f"{value:<52} {parameter.about} [{entry.source}]")


@app.command()
def simulate(
    folder: Annotated[Path, Argument(metavar="IN", help="The folder to write.")],
    providers: Annotated[int, Option(min=1, max=100_000, help="How many plants.")] = 20,
    seed: Annotated[int, Option(min=0, help="The same seed gives the same files.")] = 1,
    start: options.From = None,
    end: options.To = None,
    faults: Annotated[list[Fault] | None, Option("--fault", help="Inject only these. It can be repeated.")] = None,
    healthy: Annotated[bool, Option("--healthy", help="Inject no fault.")] = False,
    file_format: options.FileFormat = Format.CSV,
) -> None:
    """Write an input folder for a synthetic fleet. By default, three hours around a September dawn."""
    from jobs.simulate.fleet import Fleet
    from jobs.simulate.folder import simulate

    first, last = options.start_of(start), options.end_of(end)
    first = first or (last - 3 * HOUR if last else datetime(2026, 9, 15, 5, tzinfo=UTC))
    if not (period := Period(first, last or first + 3 * HOUR)):
        raise Refusal(f"the period {period} is empty", "Put --from before --to")
    fleet = Fleet(providers, seed, () if healthy else faults or MISBEHAVIOUR, strict=bool(faults))
    simulate(folder, fleet, period, seed, file_format)
    console.out.print(f"{providers} providers from {period}, {len(fleet.faults)} of them with a fault, are in {folder}")

"""The commands that feed, run and watch the stream."""

from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option, Typer

from jobs import console
from jobs.cli import options
from jobs.cli.connected import connected
from pipeline.period import parse_moment
from pipeline.rulebooks.loader import load_rules
from sinks.table_files import Format

if TYPE_CHECKING:
    from jobs.settings import Settings

app = Typer()


@app.command()
@connected
def publish(
    settings: "Settings",
    folder: options.Input,
    mapping: options.Mapping = None,
    retract: Annotated[bool, Option("--retract", help="Withdraw the folder's reference rows instead.")] = False,
    rulebook: options.Rulebook = None,
    parameters: options.Parameters = None,
    assignments: options.Assignments = None,
) -> None:
    """Send a folder's tables to the topics. Any rule options replace the deployment's parameters."""
    from jobs.publish import publish

    rules = load_rules(rulebook, parameters, assignments or ()) if rulebook or parameters or assignments else None
    console.out.print(publish(options.opened(folder, mapping), settings, rules, retract=retract))


@app.command()
@connected
def run(
    settings: "Settings",
    start: Annotated[
        str | None, Option("--from", metavar="TIME", help="On a first start, the first hour to judge.")
    ] = None,
    until: Annotated[
        str | None, Option(metavar="TIME", help="Treat the topics as complete up to this time, settle, and exit.")
    ] = None,
    parallelism: Annotated[int | None, Option(min=1, help="Flink's parallelism.")] = None,
    rulebook: options.Rulebook = None,
    parameters: options.Parameters = None,
    assignments: options.Assignments = None,
) -> None:
    """Run the pipeline. Any rule options replace the deployment's parameters, and stay in force."""
    from jobs.run.supervisor import run

    rules = load_rules(rulebook, parameters, assignments or ()) if rulebook or parameters or assignments else None
    settings = settings.model_copy(update={"parallelism": parallelism or settings.parallelism})
    finished = run(
        settings, rules, options.start_of(start), parse_moment(until, "--until", end=True) if until else None
    )
    if until and not finished:
        raise Exit(1)


@app.command()
@connected
def export(
    settings: "Settings",
    out: options.Out,
    run: options.Run = None,
    start: options.From = None,
    end: options.To = None,
    file_format: options.FileFormat = Format.CSV,
) -> None:
    """Write stored results in the layout of `validate`."""
    from jobs.export import export

    export(settings, out, run, options.start_of(start), options.end_of(end), file_format)


@app.command()
@connected
def health(settings: "Settings") -> None:
    """Ask the running pipeline whether it is well. Exits 1 if it is not."""
    from jobs.run.health import problems

    found = problems(settings)
    console.out.print("\n".join(found) or "healthy")
    if found:
        raise Exit(1)

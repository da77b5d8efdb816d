"""The commands that settle a dispute."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option, Typer

from jobs import console
from jobs.cli import options
from jobs.cli.connected import connected
from pipeline.period import parse_hour, parse_moment, stamp, use_zone
from pipeline.rulebooks.loader import load_rules
from pipeline.rulebooks.rules import DEFAULT_RULEBOOK, Rules
from schemas.errors import Refusal
from sinks.table_files import Format

if TYPE_CHECKING:
    from jobs.settings import Settings

app = Typer()
runs = Typer(no_args_is_help=True, help="List the replays, and make one official.")
app.add_typer(runs, name="runs")

Provider = Annotated[str, Argument(help="A plant or a joint node.")]
FromInput = Annotated[Path | None, Option("--input", metavar="IN", help="Calculate from an input folder instead.")]
Reason = Annotated[str | None, Option("--reason", help="Why, for the record.")]


@app.command()
@connected
def replay(
    settings: "Settings",
    start: options.From = None,
    end: options.To = None,
    providers: options.Providers = None,
    as_of: Annotated[str | None, Option(metavar="TIME", help="Use only what had arrived by then.")] = None,
    out: Annotated[Path | None, Option(help="Also write the results to this folder.")] = None,
    reason: Reason = None,
    store: Annotated[bool, Option(help="With --no-store, only write --out: no database is needed.")] = True,
    to_topics: Annotated[
        str | None, Option(metavar="PREFIX", help="Instead, send the period to another deployment's topics.")
    ] = None,
    rulebook: options.Rulebook = None,
    parameters: options.Parameters = None,
    assignments: options.Assignments = None,
    file_format: options.FileFormat = Format.CSV,
) -> None:
    """Calculate a period again from the archive, as a new run. The last line printed is its id."""
    from functools import partial

    from jobs.disputes.replay import replay, scope_of

    use_zone(Rules(rulebook or DEFAULT_RULEBOOK).zone)
    moment = parse_moment(as_of, "--as-of", end=True) if as_of else None
    scope = scope_of(settings, options.start_of(start), options.end_of(end), providers or (), moment)
    change_rules = partial(load_rules, rulebook, parameters, assignments or ())
    if to_topics:
        from jobs.disputes.resend import send_period
        from sinks.archive.source import archived_rules

        target = settings.model_copy(update={"topic_prefix": to_topics})
        console.out.print(send_period(target, scope, change_rules(archived_rules(scope.archive, scope.view))))
        return
    if out and not settings.database_url:
        console.warn("no database is set, so the run is not stored, and its daily payments stand on its own hours")
        store = False
    if not (store or out):
        raise Refusal("--no-store leaves nothing to do", "Add --out")
    console.out.print(
        replay(settings, scope, change_rules, reason, out, file_format, store=store) or f"Results are in {out}"
    )


@runs.command("list")
@connected
def list_runs(settings: "Settings") -> None:
    """List the runs, oldest first."""
    from jobs.run.startup import open_database
    from jobs.summary import print_table

    with open_database(settings) as connection:
        found = connection.execute(
            "SELECT run, created_at, created_by, start_hour, end_hour, providers, as_of, what_if, published_at, reason "
            "FROM bi.runs ORDER BY created_at"
        ).fetchall()
    rows = []
    for run, created, by, start, end, providers, as_of, what_if, published, reason in found:
        marks = [
            published and f"published {published:%Y-%m-%d %H:%M}",
            what_if and "what-if",
            as_of and f"as of {stamp(as_of)}",
        ]
        who = (
            "all" if providers is None else " ".join(providers) if len(providers) < 4 else f"{len(providers)} providers"
        )
        made = f"{created:%Y-%m-%d %H:%M} by {by}"
        rows.append([run, made, f"{stamp(start)} to {stamp(end)}", who, ", ".join(filter(None, marks)), reason or ""])
    print_table("Runs (times are UTC)", ["id", "made", "period", "providers", "status", "reason"], rows, text_columns=6)


@runs.command("publish")
@connected
def publish_run(
    settings: "Settings",
    run_id: Annotated[str, Argument(metavar="ID")],
    reason: Reason = None,
    what_if: Annotated[bool, Option("--what-if", help="Even though its parameters are not the deployment's.")] = False,
) -> None:
    """Make a run the official result for its period and providers."""
    from jobs.disputes.publication import publish_run

    run = publish_run(settings, run_id, reason, even_what_if=what_if)
    console.out.print(f"{run.run} is official from {run.period}, for {', '.join(run.providers or ['all providers'])}")


@app.command()
@connected
def diff(
    settings: "Settings",
    a: Annotated[str, Argument(help="A run's id, `live`, `official`, an output folder, or a table of hours.")],
    b: Annotated[str, Argument(help="The same. Changes are shown as B less A.")],
    limit: Annotated[int, Option(min=1, help="The most rows to print in each table.")] = 20,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Write every change to a .csv, .parquet or .xlsx file.")
    ] = None,
) -> None:
    """Compare two results, largest change first, each with its cause. Exits 1 if they differ."""
    from jobs.disputes.diff import compare, print_difference, write_changes
    from jobs.disputes.sides import Sides

    if out and out.suffix[1:] not in set(Format):
        raise Refusal("the name does not say the format", "End it in .csv, .parquet or .xlsx", str(out))
    with Sides(settings) as sides:
        first, second = sides.named(a), sides.named(b)
        difference = compare(first, second)
    print_difference(first, second, difference, limit)
    if out:
        write_changes(out, difference)
    if difference:
        raise Exit(1)


@app.command()
@connected
def explain(
    settings: "Settings",
    provider: Provider,
    hour: Annotated[str, Argument(help="The start of the hour.")],
    run: options.Run = None,
    folder: FromInput = None,
    mapping: options.Mapping = None,
    html: Annotated[Path | None, Option(metavar="FILE", help="Also draw it, in one self-contained page.")] = None,
    rulebook: options.Rulebook = None,
    parameters: options.Parameters = None,
    assignments: options.Assignments = None,
) -> None:
    """Show how a provider's hour came about, from its readings down to the euros."""
    from jobs.disputes.explanation import from_database, from_folder, print_explanation
    from sinks.pages.chart import write_explanation

    _check_origin(folder, run, rulebook or parameters or assignments)
    if folder:
        rules = load_rules(rulebook, parameters, assignments or ())
        explanation = from_folder(options.opened(folder, mapping), provider, parse_hour(hour, "HOUR"), rules)
    else:
        explanation = from_database(settings, provider, parse_hour(hour, "HOUR"), run)
    print_explanation(explanation)
    if html:
        write_explanation(html, explanation)
        console.out.print(f"\nThe page is {html}")


def _check_origin(folder: Path | None, run: str | None, rule_options: object) -> None:
    if folder and run:
        raise Refusal("both --input and --run were given", "Give one")
    if rule_options and not folder:
        raise Refusal("a stored result has its own parameters", "Replay with the others, and give that --run")


@app.command()
@connected
def evidence(
    settings: "Settings",
    provider: Provider,
    out: Annotated[Path, Option(metavar="FILE", help="The zip file to write.")],
    run: Annotated[
        str | None, Option(metavar="ID", help="As this run saw it. By default, the archive as it is now.")
    ] = None,
    folder: FromInput = None,
    mapping: options.Mapping = None,
    start: options.From = None,
    end: options.To = None,
    rulebook: options.Rulebook = None,
    parameters: options.Parameters = None,
    assignments: options.Assignments = None,
) -> None:
    """Pack a provider's inputs, the parameters and the results into one file that `verify` checks."""
    from jobs.disputes.evidence import case_from_archive, case_from_folder, write_evidence
    from jobs.validate import scratch_folder
    from pipeline.ingest.folder import sha256

    _check_origin(folder, run, rulebook or parameters or assignments)
    rules = load_rules(rulebook, parameters, assignments or ())
    span = options.start_of(start), options.end_of(end)
    with scratch_folder() as scratch:
        if folder:
            case, stored_hours = (
                case_from_folder(options.opened(folder, mapping), provider, rules, *span, scratch),
                None,
            )
        else:
            case, stored_hours = case_from_archive(settings, provider, run, *span)
        write_evidence(case, out, stored_hours)
    console.out.print(f"The evidence for {provider} from {case.period} is in {out}\nSHA-256: {sha256(out)}")


@app.command()
def verify(
    file: Annotated[Path, Argument(help="A file that `evidence` wrote.")],
    expected: Annotated[
        str | None, Option("--sha256", help="The hash that its author gave you by another way.")
    ] = None,
) -> None:
    """Calculate an evidence file again, with no server. Exits 1 if anything in it was altered."""
    from jobs.disputes.evidence import verify
    from pipeline.ingest.folder import sha256
    from pipeline.methods import method_of
    from sinks.decimals import money
    from sinks.files import described_period, described_rules

    description, altered, cents = verify(file)
    if expected and expected.lower() != sha256(file):
        altered.insert(0, f"{file}: its SHA-256 is not the one given")
    if altered:
        console.out.print("\n".join(["Not verified:", *altered]))
        raise Exit(1)
    console.out.print(
        f"Verified: the inputs give the stated results for {description.get('provider')} from "
        f"{described_period(description)}, {money(cents, described_rules(description).currency)} in all, apart from "
        f"what depends on other parties, such as {method_of(described_rules(description)).of_others}\n"
        f"SHA-256: {sha256(file)}"
    )


@app.command()
@connected
def statement(
    settings: "Settings",
    month: Annotated[str, Option(metavar="YYYY-MM", help="The local month.")],
    out: options.Out,
    units: Annotated[list[str] | None, Option("--unit", help="Only this unit. It can be repeated.")] = None,
    results: options.Results = None,
    run: options.Run = None,
    correction: Annotated[bool, Option("--correction", help="Give the difference from what was last billed.")] = False,
    bill: Annotated[bool, Option("--bill", help="Record these amounts as billed.")] = False,
    file_format: options.FileFormat = Format.CSV,
) -> None:
    """Write each unit's statement for a month, as a file of its own."""
    from jobs.disputes.sides import Sides
    from jobs.statement import statements

    with Sides(settings) as sides:
        statements(sides.chosen(results, run), month, units or [], out, file_format, correction=correction, bill=bill)

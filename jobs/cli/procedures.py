"""`market`, `qualify`, `responses`, `border` and `seni`."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option, Typer

from jobs.cli import options
from jobs.cli.connected import connected
from pipeline.period import parse_moment
from pipeline.rulebooks.loader import load_rules
from pipeline.rulebooks.rules import Rules
from schemas.errors import Refusal
from sinks.table_files import Format

if TYPE_CHECKING:
    from datetime import datetime

    from jobs.procedures.common import Job
    from jobs.settings import Settings

app = Typer()
market = Typer(no_args_is_help=True, help="The zonal markets for additional capacity.")
seni = Typer(no_args_is_help=True, help="The Dominican SENI's two schemes.")
app.add_typer(market, name="market")
app.add_typer(seni, name="seni")

Source = Annotated[Path | None, Argument(metavar="[IN]", help="An input folder. By default, the archive.")]
Out = Annotated[Path | None, Option("--out", help="The folder to write.")]
Store = Annotated[bool, Option("--store", help="Also store the results in the database, for BI.")]
Html = Annotated[Path | None, Option("--html", metavar="FILE", help="Draw it, in one self-contained page.")]
Since = Annotated[str | None, Option("--from", metavar="TIME", help="Any time, or a local date.")]
RuleOptions = tuple[str | None, Path | None, list[str] | None]


def _prepared(
    settings: "Settings",
    folder: Path | None,
    mapping: Path | None,
    rules: RuleOptions,
    out: Path | None = None,
    file_format: Format = Format.CSV,
    store: bool = False,
) -> tuple["Job", Rules]:
    """On the archive, the rule options go on top of the deployment's parameters."""
    from jobs.procedures.common import Job

    job = Job(settings, options.opened(folder, mapping) if folder else None, out, file_format, store)
    return job, load_rules(rules[0], rules[1], rules[2] or (), job.deployed_rules())


def _moments(start: str | None, end: str | None) -> tuple["datetime | None", "datetime | None"]:
    return parse_moment(start, "--from") if start else None, parse_moment(end, "--to", end=True) if end else None


@market.command()
@connected
def clear(
    settings: "Settings",
    folder: Source = None,
    out: Out = None,
    start: options.From = None,
    end: options.To = None,
    gap: Annotated[
        float, Option(min=0, max=100, metavar="PERCENT", help="In a large market, stop this near the least cost.")
    ] = 0.1,
    time_limit: Annotated[float, Option(min=1, metavar="SECONDS", help="For each zone's search.")] = 600,
    store: Store = False,
    mapping: options.Mapping = None,
    rulebook: options.Rulebook = None,
    parameters: options.Parameters = None,
    assignments: options.Assignments = None,
    file_format: options.FileFormat = Format.CSV,
) -> None:
    """Clear every session, and report the solver's gap and whatever is left uncovered."""
    from jobs.procedures.market import clear_markets
    from pipeline.markets.solver import Effort

    job, rules = _prepared(settings, folder, mapping, (rulebook, parameters, assignments), out, file_format, store)
    clear_markets(job, rules, options.start_of(start), options.end_of(end), Effort(gap / 100, time_limit))


@market.command("check")
@connected
def check_market(
    settings: "Settings",
    folder: Source = None,
    start: options.From = None,
    end: options.To = None,
    mapping: options.Mapping = None,
    rulebook: options.Rulebook = None,
    parameters: options.Parameters = None,
    assignments: options.Assignments = None,
) -> None:
    """Check the offers, and whether each zone has the competition to open. Exits 1 if anything fails."""
    from jobs.procedures.market import check_markets

    job, rules = _prepared(settings, folder, mapping, (rulebook, parameters, assignments))
    if not check_markets(job, rules, options.start_of(start), options.end_of(end)):
        raise Exit(1)


@market.command()
@connected
def costs(
    settings: "Settings",
    results: options.Results = None,
    run: options.Run = None,
    parameters: options.Parameters = None,
    assignments: options.Assignments = None,
) -> None:
    """Hold each week's and month's cost to the 2022 sandbox's limit. Exits 1 if one is over it."""
    from jobs.disputes.sides import Sides, rules_of
    from jobs.procedures.market import check_costs
    from schemas.outputs import COST

    with Sides(settings) as sides:
        side = sides.chosen(results, run)
        if (cost := side.read(COST, side.period)) is None:
            raise Refusal(f"{side.name} has no cost of the service", "Give results that have a ledger")
        if not check_costs(cost, load_rules(None, parameters, assignments or (), rules_of(side))):
            raise Exit(1)


@app.command()
@connected
def qualify(
    settings: "Settings",
    folder: Source = None,
    out: Out = None,
    providers: options.Providers = None,
    start: Since = None,
    end: options.To = None,
    waived: Annotated[
        list[int] | None,
        Option("--waive", min=1, max=6, metavar="PHASE", help="A phase that the operator excepts. It can be repeated."),
    ] = None,
    html: Html = None,
    store: Store = False,
    mapping: options.Mapping = None,
    rulebook: options.Rulebook = None,
    parameters: options.Parameters = None,
    assignments: options.Assignments = None,
    file_format: options.FileFormat = Format.CSV,
) -> None:
    """Judge a qualification test from its raw readings, phase by phase. Exits 1 if it is not passed."""
    from jobs.procedures.qualify import qualify

    job, rules = _prepared(settings, folder, mapping, (rulebook, parameters, assignments), out, file_format, store)
    if not qualify(job, rules, providers or (), *_moments(start, end), waived or (), html):
        raise Exit(1)


@app.command()
@connected
def responses(
    settings: "Settings",
    folder: Source = None,
    out: Out = None,
    providers: options.Providers = None,
    start: Since = None,
    end: options.To = None,
    html: Html = None,
    store: Store = False,
    mapping: options.Mapping = None,
    rulebook: options.Rulebook = None,
    parameters: options.Parameters = None,
    assignments: options.Assignments = None,
    file_format: options.FileFormat = Format.CSV,
) -> None:
    """Take a qualification test's measures of any period. Exits 1 if a response is outside the limits."""
    from jobs.procedures.qualify import responses

    job, rules = _prepared(settings, folder, mapping, (rulebook, parameters, assignments), out, file_format, store)
    if not responses(job, rules, providers or (), *_moments(start, end), html):
        raise Exit(1)


@app.command()
@connected
def border(
    settings: "Settings",
    folder: Source = None,
    out: Out = None,
    quarter: Annotated[
        str | None, Option(metavar="YYYY-QN", help="A local quarter, in the place of --from and --to.")
    ] = None,
    start: Since = None,
    end: options.To = None,
    store: Store = False,
    mapping: options.Mapping = None,
    rulebook: options.Rulebook = None,
    parameters: options.Parameters = None,
    assignments: options.Assignments = None,
    file_format: options.FileFormat = Format.CSV,
) -> None:
    """Supervise the distribution border, by quarter. Exits 1 if an instruction was not followed."""
    from jobs.procedures.border import border
    from pipeline.border import quarters

    job, rules = _prepared(settings, folder, mapping, (rulebook, parameters, assignments), out, file_format, store)
    span = _moments(start, end)
    if store and not quarter:
        raise Refusal("the database holds whole quarters", "Give --quarter, or leave out --store", "--store")
    if quarter:
        if start or end or not (named := re.fullmatch(r"(199\d|2[01]\d\d)-?Q([1-4])", quarter.upper())):
            raise Refusal(f"{quarter!r} does not say the period", "Write 2026-Q3, with no --from or --to", "--quarter")
        period = quarters.quarter(int(named[1]), int(named[2]))
        span = period.start, period.end
    if not border(job, rules, *span):
        raise Exit(1)


@seni.command()
def compare(
    folder: options.Input,
    out: Out = None,
    start: options.From = None,
    end: options.To = None,
    mapping: options.Mapping = None,
    parameters: options.Parameters = None,
    assignments: options.Assignments = None,
    file_format: options.FileFormat = Format.CSV,
) -> None:
    """Settle a folder under both schemes, and show what each adds to the operating cost."""
    from jobs.procedures.common import Job
    from jobs.procedures.seni import compare
    from jobs.settings import load_settings

    schemes = {name: load_rules(f"seni-{name}", parameters, assignments or ()) for name in ("current", "proposed")}
    job = Job(load_settings(), options.opened(folder, mapping), out, file_format, store=False)
    compare(job, schemes, options.start_of(start), options.end_of(end))

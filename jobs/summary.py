"""What a command tells a person about its results."""

import polars as pl

from jobs import console
from pipeline.period import Period, stamp
from schemas import outputs
from schemas.codes import State
from sinks.decimals import currency_of, money, quantity
from sinks.results import Results


def print_table(title: str, header: list[str], rows: list[list[str]], text_columns: int = 1) -> None:
    """The first `text_columns` are aligned left, and the figures after them right. No cell is ever wrapped or cut."""
    widths = [max(len(row[position]) for row in (header, *rows)) for position in range(len(header))]
    console.out.print(title, style="bold")
    for row in (header, *rows):
        cells = (
            cell.ljust(width) if n < text_columns else cell.rjust(width)
            for n, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        console.out.print(f"  {'  '.join(cells)}".rstrip(), style="underline" if row is header else None)
    console.out.print()


def print_summary(results: Results, period: Period) -> None:
    penalisable = outputs.PENALISABLE_MANDATORY + outputs.PENALISABLE_ADDITIONAL
    totals = [
        hours.group_by("service").agg(
            *((pl.col("state") == state).sum().alias(state) for state in State),
            retributable=pl.sum_horizontal(outputs.RETRIBUTABLE).sum(),
            penalisable=pl.sum_horizontal(penalisable).sum(),
        )
        for hours in results.pieces(outputs.HOURS)
    ]
    by_service = pl.concat(totals).group_by("service").sum().sort("service").rows() if totals else []
    print_table(
        f"Hours from {period}",
        ["service", *State, "retributable Mvarh", "penalisable Mvarh"],
        [[row[0], *map(str, row[1:4]), *map(quantity, row[4:])] for row in by_service],
    )
    if outputs.STATEMENT in results.tables:
        statement = results.whole(outputs.STATEMENT)
        sums = statement.group_by("concept", "clause").agg(pl.col("amount").sum()).sort("concept", "clause").rows()
        sums.append(("total", "", int(statement["amount"].sum())))
        rows = [[concept, clause, money(amount, currency_of(statement))] for concept, clause, amount in sums]
        print_table("Owed to the units", ["concept", "clause", "amount"], rows, text_columns=2)


def warn_of_findings(results: Results) -> None:
    findings = results.whole(outputs.FINDINGS)
    for (code,), rows in findings.sort("code", maintain_order=True).group_by("code", maintain_order=True):
        _, provider, time, evidence = rows.row(0)
        more = f" (and {rows.height - 1} more in findings)" if rows.height > 1 else ""
        console.warn(f"{code}: {provider} at {stamp(time)}: {evidence}{more}")

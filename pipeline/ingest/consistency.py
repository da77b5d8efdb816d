"""What rows must satisfy together: no contradiction within a table, or across the registry."""

import polars as pl

from pipeline.ingest.places import NUMBER, ORIGIN, place_of, refuse_first
from pipeline.inputs import Inputs
from pipeline.registry import VALID_FROM, VALID_TO, rows_in_force
from schemas.errors import Refusal
from schemas.inputs import CAPABILITIES, CONNECTIONS, MODULES, OUTAGES, PROVIDERS
from schemas.tables import Table


def distinct(rows: pl.DataFrame, table: Table) -> pl.DataFrame:
    """Identical rows count once. Two that differ under one key are refused."""
    rows = rows.unique(table.names, keep="first", maintain_order=True)
    clashing = rows.filter(pl.len().over(table.key) > 1).sort(*table.key, ORIGIN, NUMBER)
    if not clashing.is_empty():
        first, second = clashing.head(2).rows(named=True)
        column = next(name for name in table.names if first[name] != second[name])
        problem = f"it contradicts {place_of(first)}, which has the same {' and '.join(table.key)}"
        raise Refusal(problem, "Keep the right row", place_of(second, column))
    return rows


def check_registry(registry: Inputs, *, complete: bool = True) -> None:
    """Unless it is `complete`, the other tables may name providers that are registered elsewhere."""
    providers = registry[PROVIDERS]
    _check_periods(providers)
    _check_nodes(providers)
    _check_node_rows(registry)
    plants = providers["provider"]
    for table in (MODULES, CAPABILITIES, CONNECTIONS, OUTAGES) if complete else ():
        known = pl.concat([plants, providers["pps"].drop_nulls()]) if table is OUTAGES else plants
        strangers = registry[table].filter(~pl.col("provider").is_in(known.implode()))
        refuse_first(
            strangers,
            "provider",
            "{provider!r} is not in providers",
            "Add it there, or correct the name",
            table.name,
        )
    check_grids(registry[CAPABILITIES], CAPABILITIES)
    _check_connections(registry[CONNECTIONS])


def _check_periods(providers: pl.DataFrame) -> None:
    refuse_first(
        providers.sort(VALID_FROM).filter(VALID_FROM < VALID_TO.shift(1).over("provider")),
        "valid_from",
        "{provider!r} already has a row for part of this period",
        "End the earlier row first; a date in valid_to includes that whole day",
        PROVIDERS.name,
    )


def _check_nodes(providers: pl.DataFrame) -> None:
    nodes = providers["pps"].drop_nulls().implode()
    involved = providers.filter(pl.col("pps").is_not_null() | pl.col("provider").is_in(nodes))
    nested = involved.filter(pl.col("provider").is_in(nodes), pl.col("pps") != pl.col("provider"))
    refuse_first(
        nested,
        "pps",
        "the joint node {provider!r} is inside another",
        "Name one node for all its members",
        PROVIDERS.name,
    )
    rows = rows_in_force(involved, involved.select(hour=VALID_FROM).unique()).filter("joint")
    node = ["provider", "hour"]
    own_row = pl.col("describes_node").any().over(node)
    for column, differs, remedy in (
        ("service", pl.lit(True), "Give them all the same service"),
        (
            "u_nominal_kv",
            ~own_row,
            "Give them the same voltage, or add a row for the node itself with its own",
        ),
    ):
        disagreeing = rows.filter(differs, pl.col(column) != pl.col(column).first().over(node))
        located = involved.join(
            disagreeing.select("valid_from", provider="plant", node="provider"),
            on=["provider", "valid_from"],
            nulls_equal=True,
        )
        refuse_first(located, column, "the members of the joint node {node!r} disagree", remedy, PROVIDERS.name)


def _check_node_rows(registry: Inputs) -> None:
    providers, provider = registry[PROVIDERS], pl.col("provider")
    nodes = set(providers["pps"].drop_nulls()) - set(providers.filter(provider == pl.col("pps"))["provider"])
    for table in (PROVIDERS, MODULES, CAPABILITIES):
        own = registry[table].filter(provider.is_in(sorted(nodes)) if nodes else False)
        if table is PROVIDERS:
            own = own.filter(pl.any_horizontal(pl.col("q_gen_mvar", "q_abs_mvar").is_not_null()))
        problem = "{provider!r} is a joint node, whose capacity is the sum of its members'"
        refuse_first(own, "provider", problem, "Give the capacity to the members", table.name)


def check_grids(rows: pl.DataFrame, table: Table) -> None:
    full = pl.len() == pl.col("p_mw").n_unique() * pl.col("u_kv").n_unique()
    refuse_first(
        rows.filter(~full.over(table.subject)),
        "u_kv",
        "the table of {provider!r} has gaps",
        "Give a row for every pair of its p_mw and u_kv values",
        table.name,
    )


def _check_connections(connections: pl.DataFrame) -> None:
    agreed = pl.col("agreed_percent")
    adds_up = agreed.is_null().all() | (agreed.is_not_null().all() & (agreed.sum() == 100_000))
    refuse_first(
        connections.filter(~adds_up.over("connection")),
        "agreed_percent",
        "the shares of {connection!r} do not add up to 100",
        "Give every provider's share, or none",
        CONNECTIONS.name,
    )
    refuse_first(
        connections.filter(pl.col("u_nominal_kv").n_unique().over("connection") > 1),
        "u_nominal_kv",
        "{connection!r} has two voltages",
        "Give the connection point's voltage on each of its rows",
        CONNECTIONS.name,
    )

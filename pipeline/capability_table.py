"""A plant's own P × U capability table, read by bilinear interpolation. Beyond its edges, the edge holds."""

import polars as pl

from pipeline.exact import divide, wide
from schemas.codes import Direction

_AXES = ("p_mw", "u_kv")
_CORNERS = [(p, u) for p in ("below", "above") for u in ("below", "above")]


def interpolate(points: pl.DataFrame, tables: pl.DataFrame) -> pl.DataFrame:
    """Adds `gen_mvar` and `abs_mvar` at each point's `plant`, `p_mw` and `u_kv`."""
    tables = tables.rename({"provider": "plant"})
    for axis in _AXES:
        points = _bracket(points, tables, axis)
    for p, u in _CORNERS:
        corner = tables.select(
            "plant",
            pl.col("p_mw").alias(f"p_mw_{p}"),
            pl.col("u_kv").alias(f"u_kv_{u}"),
            *(pl.col(f"{direction}_mvar").alias(f"{direction}_{p}_{u}") for direction in Direction),
        )
        points = points.join(corner, on=["plant", f"p_mw_{p}", f"u_kv_{u}"], how="left")
    weights = {(p, u): wide(_weight("p_mw", p)) * _weight("u_kv", u) for p, u in _CORNERS}
    return points.with_columns(
        divide(
            sum((weight * pl.col(f"{direction}_{p}_{u}") for (p, u), weight in weights.items()), wide(0)),
            sum(weights.values(), wide(0)),
        ).alias(f"{direction}_mvar")
        for direction in Direction
    )


def _bracket(points: pl.DataFrame, tables: pl.DataFrame, axis: str) -> pl.DataFrame:
    """The grid lines on either side of each point. On or beyond a line, both are that line."""
    below, above = f"{axis}_below", f"{axis}_above"
    lines = tables.select("plant", axis).unique().sort(axis)
    found = points.select("plant", axis).drop_nulls().unique().sort(axis)
    found = found.join_asof(
        lines.rename({axis: below}), left_on=axis, right_on=below, by="plant", check_sortedness=False
    ).join_asof(
        lines.rename({axis: above}),
        left_on=axis,
        right_on=above,
        by="plant",
        strategy="forward",
        check_sortedness=False,
    )
    found = found.with_columns(pl.coalesce(below, above), pl.coalesce(above, below))
    return points.join(found, on=["plant", axis], how="left")


def _weight(axis: str, side: str) -> pl.Expr:
    below, above, at = pl.col(f"{axis}_below"), pl.col(f"{axis}_above"), pl.col(axis)
    return pl.when(below == above).then(1).otherwise(above - at if side == "below" else at - below)

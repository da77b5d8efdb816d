"""Joining what holds for a provider's hour to its samples, once for the hour and not once for each sample."""

import numpy as np
import polars as pl

from pipeline.row_numbers import marked, picked, ranges, where

_KEY = ["provider", "hour"]


def join_hourly(points: pl.DataFrame, hourly: pl.DataFrame) -> pl.DataFrame:
    """An inner join on `provider` and `hour`. If no hour has several rows, the points keep their order."""
    starts = points.select(pl.any_horizontal(pl.col(name).ne_missing(pl.col(name).shift()) for name in _KEY))
    edges = np.append(where(starts.to_series()), points.height)
    runs = points.select(_KEY)[edges[:-1]].with_row_index("_run").join(hourly, on=_KEY, maintain_order="left")
    run = runs["_run"].to_numpy()
    firsts, ends = edges[run], edges[run + 1]
    rows = ranges(firsts, ends)
    own = points.filter(marked(points.height, rows)) if (run[1:] > run[:-1]).all() else points[rows]
    return own.hstack(picked(runs.drop("_run", *_KEY), pl.Series(np.repeat(np.arange(run.size), ends - firsts))))

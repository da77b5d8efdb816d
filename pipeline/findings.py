"""Data problems that are reported and change no verdict."""

import polars as pl

from schemas.codes import Finding
from schemas.outputs import FINDINGS


def report(
    rows: pl.DataFrame, code: Finding, evidence: pl.Expr | str, *, time: str = "hour", who: str = "provider"
) -> pl.DataFrame:
    """One finding for each row."""
    text = pl.lit(evidence) if isinstance(evidence, str) else evidence
    return FINDINGS.conform(
        rows.with_columns(code=pl.lit(code.value), provider=pl.col(who), time=pl.col(time), evidence=text)
    )


def gather(*findings: pl.DataFrame) -> pl.DataFrame:
    """In order, and one for each time, code and provider."""
    every = FINDINGS.stack(*findings).sort(*FINDINGS.key, "evidence")
    return every.unique(FINDINGS.key, keep="first", maintain_order=True)

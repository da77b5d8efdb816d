"""Numbers as people write them, respelled with a decimal point."""

from collections.abc import Mapping

import polars as pl

# One separator and three digits: a decimal, or a thousand.
_EITHER = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"
_ONLY = {
    ".": r"^[+-]?(\d*\.\d*([eE][+-]?\d+)?|[1-9]\d{0,2}(,\d{3})+\.\d+|[1-9]\d{0,2}(,\d{3}){2,})$",
    ",": r"^[+-]?(\d*,\d*([eE][+-]?\d+)?|[1-9]\d{0,2}(\.\d{3})+,\d+|[1-9]\d{0,2}(\.\d{3}){2,})$",
}
_OTHER = {".": ",", ",": "."}


def tidy(cells: pl.Series) -> pl.Series:
    """Without typographic minus signs, or spaces and apostrophes between thousands."""
    cells = cells.str.strip_chars().str.replace(r"^[−–]", "-")
    grouped = cells.str.contains(r"^[+-]?\d{1,3}([\s'’]\d{3})+([.,]\d+)?$")
    return cells.str.replace_all(r"[\s'’]", "").zip_with(grouped, cells) if grouped.any() else cells


class DecimalMark:
    """One file's decimal mark. A cell that could be read two ways goes by the rest of the file."""

    def __init__(self, given: str | None, delimiter: str | None) -> None:
        self._given, self._delimiter = given, delimiter
        self._seen: set[str] = set()

    def is_plain(self, cells: pl.Series) -> bool:
        """The usual case: a decimal point in a comma-separated file, a workbook or Parquet."""
        return self._given != "," and self._delimiter in (",", None) and not cells.str.contains(r"[^0-9.eE+-]").any()

    def learn(self, columns: Mapping[str, pl.Series], exponents: Mapping[str, int]) -> None:
        for name, cells in columns.items():
            either = cells.str.contains(_EITHER)
            # No plant or price reaches ten thousand in our units, so 12.345 is twelve.
            large = (
                cells.filter(either & cells.str.contains(r"\d\d[.,]"))
                if exponents[name] >= 0 and name != "mwh"
                else cells.clear()
            )
            for mark, pattern in _ONLY.items():
                if (cells.str.contains(pattern) & ~either).any() or large.str.contains(mark, literal=True).any():
                    self._seen.add(mark)

    def _mark(self, cells: pl.Series) -> str | None:
        if self._given or len(self._seen) == 1:
            return self._given or min(self._seen)
        commas, points = (cells.str.contains(mark, literal=True).any() for mark in ",.")
        if self._delimiter in (",", None) and not commas:
            return "."
        return "," if self._delimiter == ";" and not self._seen and not points else None

    def respell(self, cells: pl.Series) -> tuple[pl.Series, pl.Series]:
        """The cells with decimal points, and which of them the file leaves open."""
        cell, either = pl.col("cell"), cells.str.contains(_EITHER).fill_null(False)
        mark = self._mark(cells.filter(either))

        def read_with(decimal: str) -> pl.Expr:
            return cell.str.replace_all(_OTHER[decimal], "", literal=True).str.replace(",", ".", literal=True)

        respelled = pl.when(pl.lit(either)).then(read_with(mark or "."))
        for decimal, pattern in _ONLY.items():
            respelled = respelled.when(cell.str.contains(pattern)).then(read_with(decimal))  # type: ignore[assignment]
        return cells.to_frame("cell").select(respelled.otherwise(cell)).to_series(), either & (mark is None)

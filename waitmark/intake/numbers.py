"""Reads numbers from text, with a decimal point or a decimal comma."""

from collections.abc import Iterable

import polars as pl

from waitmark.intake.cells import MISSING_NUMBER, trimmed, without_labels
from waitmark.intake.tables import CellError

_EITHER = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"  # 1.234 or 1,234: a thousand, or a little over one
_GAPS = r"^[+-]?\d{1,3}(?:[ \u00a0\u202f'\u2019]\d{3})+(?:[.,]\d+)?$"
_NUMBER = {
    ".": r"^[+-]?(?:(?:\d+|[1-9]\d{0,2}(?:,\d{3})+)(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?$",
    ",": r"^[+-]?(?:(?:\d+|[1-9]\d{0,2}(?:\.\d{3})+)(?:,\d*)?|,\d+)(?:[eE][+-]?\d+)?$",
}


def _cleaned(cells: pl.Series) -> pl.Series:
    text = without_labels(trimmed(cells, MISSING_NUMBER)).str.replace("\u2212", "-")
    text = text.str.replace(r"(?i)^true$", "1").str.replace(r"(?i)^false$", "0")
    return text.str.replace_all(r"[ \u00a0\u202f'\u2019]", "").zip_with(text.str.contains(_GAPS).fill_null(False), text)


def _marks(text: pl.Series) -> set[str]:
    """The decimal marks that some value proves."""
    point, comma = text.str.contains(_NUMBER["."]), text.str.contains(_NUMBER[","])
    return {mark for mark, only in ((".", point & ~comma), (",", comma & ~point)) if only.any()}


def decimal_mark(columns: Iterable[pl.Series], *, prefers_comma: bool) -> str | None:
    """The mark that a file's values prove, or None where they leave it open."""
    columns = list(columns)
    commas = [cells.filter(cells.str.contains(",", literal=True)) for cells in columns]
    has_commas = any(
        _cleaned(cells.unique()).str.contains(r"^[+-]?[\d.,]+(?:[eE][+-]?\d+)?$").any() for cells in commas
    )
    if not has_commas and not prefers_comma:
        return "."
    marks = set().union(*(_marks(_cleaned(cells.unique())) for cells in columns))
    return marks.pop() if len(marks) == 1 else None


def plain_numbers(cells: pl.Series, mark: str | None) -> pl.Series | None:
    """The quick way, for a column that needs no cleaning."""
    numbers = cells.cast(pl.Float64, strict=False)
    return numbers if mark == "." and numbers.null_count() == cells.null_count() and numbers.is_finite().all() else None


def looks_numeric(cells: pl.Series) -> pl.Series:
    """Null for a missing cell. `12%` and `3 mg/dl` count, so that they are refused and do not become levels."""
    return _cleaned(cells).str.contains(
        r"^[$\u20ac\u00a3]?[+-]?[.,]?\d[\d.,]*(?:[eE][+-]?\d+)?(?: ?%| ?[a-zA-Z]+/\w+)?$"
    )


def read_numbers(cells: pl.Series, mark: str | None, *, is_stated: bool = False) -> pl.Series:
    """`mark` is the file's decimal mark. Unless the study stated it, a column's own values may prove another."""
    text = _cleaned(cells)
    if not is_stated and (proven := _marks(text)):
        if len(proven) > 1:
            commas = cells.filter(text.str.contains(",", literal=True))
            raise CellError(commas, "decimal commas among decimal points. Use one mark throughout the column.")
        mark = proven.pop()
    if mark is None and len(unclear := cells.filter(text.str.contains(_EITHER))):
        raise CellError(unclear, 'the mark could separate thousands or decimals. Set extract.decimal to "." or ",".')
    grouping = "." if mark == "," else ","
    numbers = text.str.replace_all(grouping, "", literal=True).str.replace(",", ".").cast(pl.Float64, strict=False)
    is_number = text.str.contains(_NUMBER[mark or "."]) & numbers.is_finite().fill_null(False)
    if len(bad := cells.filter(text.is_not_null() & ~is_number)):
        raise CellError(bad, "not a number. Correct the cells, or leave them empty if the value is unknown.")
    return numbers

"""Reads numbers from text, with a decimal point or a decimal comma."""

from collections.abc import Iterable

import polars as pl

from waitmark.intake.cells import MISSING_NUMBER, trimmed, without_labels
from waitmark.intake.tables import CellError

IF_LABELS = 'If the column holds labels, give it the type "text" in extract.types.'
EITHER_MARK = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"  # 1.234 or 1,234: the mark may separate thousands or decimals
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
    """Return the decimal marks that the values prove. A value proves a mark if it is a number only with that mark."""
    point, comma = text.str.contains(_NUMBER["."]), text.str.contains(_NUMBER[","])
    return {mark for mark, only in ((".", point & ~comma), (",", comma & ~point)) if only.any()}


def decimal_mark(columns: Iterable[pl.Series], *, prefers_comma: bool) -> str | None:
    """Infer a file's decimal mark from its columns of text, or return None if they prove neither mark or both.

    The mark is a point if no number holds a comma, unless `prefers_comma` says that the file's format suggests one.
    """
    columns = list(columns)
    if not prefers_comma and not any(map(_has_numeric_commas, columns)):
        return "."
    marks = set().union(*map(_column_marks, columns))
    return marks.pop() if len(marks) == 1 else None


def _has_numeric_commas(cells: pl.Series) -> bool:
    commas, number = cells.filter(cells.str.contains(",", literal=True)), r"^[+-]?[\d.,]+(?:[eE][+-]?\d+)?$"
    return not commas.is_empty() and (
        commas.str.contains(number).any() or _cleaned(commas.unique()).str.contains(number).any()
    )


def _column_marks(cells: pl.Series) -> set[str]:
    """Return the decimal marks that one column proves. To save time, plain decimals are not cleaned first."""
    is_plain = cells.str.contains(r"^-?[0-9]+[.,](?:[0-9]{1,2}|[0-9]{4,})$")
    marks = {mark for mark in ".," if (is_plain & cells.str.contains(mark, literal=True)).any()}
    return marks | _marks(_cleaned(cells.filter(~is_plain).unique()))


def plain_numbers(cells: pl.Series, mark: str) -> pl.Series:
    """Quickly read the cells that are plain finite numbers. The rest become null, and need `read_numbers`."""
    if mark == ",":
        cells = cells.str.replace(".", "_", literal=True).str.replace(",", ".", literal=True)
    numbers = cells.cast(pl.Float64, strict=False)
    return numbers if numbers.is_finite().all() else numbers.set(~numbers.is_finite().fill_null(True), None)


def looks_numeric(cells: pl.Series) -> pl.Series:
    """Whether each cell looks like a number, or null for a missing cell.

    Cells such as `12%` and `3 mg/dl` count as numbers, so that they are refused later and do not become the levels of a
    factor.
    """
    return _cleaned(cells).str.contains(r"^[$\u20ac\u00a3]?[+-]?[.,]?\d[\d.,]*(?:[eE][+-]?\d+)?(?: ?%| ?\pL+/\w+)?$")


def read_numbers(cells: pl.Series, mark: str | None) -> pl.Series:
    """Clean cells of text and read them as numbers, raising `CellError` for any that is not one.

    `mark` is the file's decimal mark. If it is None, the column's own values may prove the mark; if they do not, a
    value that could be read both ways is refused.
    """
    text = _cleaned(cells)
    if mark is None and (proven := _marks(text)):
        if len(proven) > 1:
            commas = cells.filter(text.str.contains(",", literal=True))
            raise CellError(commas, "decimal commas among decimal points. Use one mark throughout the column.")
        mark = proven.pop()
    if mark is None and len(unclear := cells.filter(text.str.contains(EITHER_MARK))):
        raise CellError(unclear, 'the mark could separate thousands or decimals. Set extract.decimal to "." or ",".')
    grouping = "." if mark == "," else ","
    numbers = text.str.replace_all(grouping, "", literal=True).str.replace(",", ".").cast(pl.Float64, strict=False)
    is_number = text.str.contains(_NUMBER[mark or "."]) & numbers.is_finite().fill_null(False)
    if len(bad := cells.filter(text.is_not_null() & ~is_number)):
        setting = (
            f'If the decimal mark is "{grouping}", set extract.decimal to that.'
            if _cleaned(bad).str.contains(_NUMBER[grouping]).all()
            else IF_LABELS
        )
        raise CellError(
            bad,
            f"not a number. Correct the cells, or leave them empty if the value is unknown. {setting}",
            is_stray=True,
        )
    return numbers

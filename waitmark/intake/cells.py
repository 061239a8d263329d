"""Cleans text cells: padding, the spellings of missing, `code: label`, ids and codes."""

import polars as pl

from waitmark.intake.tables import CellError

MISSING = ("", ".", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat", "null", "(null)", "\\n")
# In a column of text these could be real levels.
MISSING_NUMBER = (
    *MISSING,
    "-",
    "--",
    "\u2013",
    "\u2014",
    "?",
    "none",
    "missing",
    "._",
    *(f".{c}" for c in "abcdefghijklmnopqrstuvwxyz"),
)
SPREADSHEET_ERRORS = ("#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!", "#SPILL!", "#CALC!")
_LABELLED = r"^([^:\s]{1,12})\s*:(?:\s.*|[^\d].*)$"
_FLAGS = dict.fromkeys(("true", "t", "yes", "y", "active"), "1") | dict.fromkeys(
    ("false", "f", "no", "n", "inactive"), "0"
)


def trimmed(cells: pl.Series, missing: tuple[str, ...] = MISSING) -> pl.Series:
    """Without padding, or the quotes that padding hid from the parser; null for a spelling of missing."""
    text = cells.str.strip_chars("\x00").str.strip_chars()
    text = text.str.replace(r'^=?"(.*)"$', "$1").str.strip_chars().str.normalize("NFC")
    return text.set(text.str.to_lowercase().is_in(missing).fill_null(False), None)


def refuse_spreadsheet_errors(cells: pl.Series) -> None:
    if len(bad := cells.filter(cells.is_in(SPREADSHEET_ERRORS))):
        raise CellError(bad, "a spreadsheet's error, such as #DIV/0!. Correct the formula, or leave the cell empty.")


def without_labels(text: pl.Series) -> pl.Series:
    """`4: Deceased donor` becomes `4`."""
    return text.str.replace(_LABELLED, "$1")


def as_text(values: pl.Series) -> pl.Series:
    """Typed values as a person would write them: `7`, never `7.0`."""
    if not values.dtype.is_float():
        return values.cast(pl.String)
    values = values.fill_nan(None)
    whole = values.cast(pl.Int64, strict=False)
    return whole.cast(pl.String).zip_with((whole == values).fill_null(False), values.cast(pl.String))


def read_ids(cells: pl.Series) -> pl.Series:
    """Ids are text, so `007` is not `7`. A column saved as decimals throughout loses its `.0`."""
    if cells.dtype.is_float():
        inexact = cells.filter(cells.is_not_nan() & (cells.abs() >= 2 ** (24 if cells.dtype == pl.Float32 else 53)))
        if len(inexact):
            raise CellError(inexact, "these ids are too long to be stored exactly as numbers. Export them as text.")
    text = trimmed(as_text(cells), ("", ".", "na", "null", "nan"))
    return text.str.replace(r"[.,]0+$", "") if text.str.contains(r"^\d+[.,]0+$").all() else text


def read_codes(cells: pl.Series) -> pl.Series:
    return without_labels(trimmed(as_text(cells))).str.to_lowercase().str.replace(r"^(-?\d+)[.,]0+$", "$1")


def read_flags(cells: pl.Series) -> pl.Series:
    """1 or 0. Other numbers pass, for the gate to refuse."""
    text = read_codes(cells).replace(_FLAGS)
    numbers = text.cast(pl.Float64, strict=False)
    if len(bad := cells.filter(text.is_not_null() & numbers.is_null())):
        raise CellError(bad, "not a flag. Write 1 or 0.")
    return numbers


def read_levels(cells: pl.Series) -> pl.Series:
    """Text levels. Spellings that differ only in case become the one that sorts first among the most common."""
    text = trimmed(cells)
    if text.str.contains(_LABELLED).all():
        text = without_labels(text)
    counts = text.rename("level").drop_nulls().value_counts().sort(["count", "level"], descending=[True, False])
    usual = counts.select(pl.col("level").first().over(pl.col("level").str.to_lowercase())).to_series()
    return text.replace(counts["level"], usual) if len(counts) else text

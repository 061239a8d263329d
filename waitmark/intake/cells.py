"""Cleans cells of text, and reads the columns that hold ids, codes, flags or the levels of a factor."""

import polars as pl

from waitmark.formulas.levels import LABELLED
from waitmark.intake.tables import CellError
from waitmark.wording import LOOKALIKES

MISSING = ("", ".", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat", "null", "(null)", "\\n")
# Columns of numbers or dates have further spellings of missing. In a column of text these could be real levels.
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
_BARE = "^(?:[!#-~](?:[ -~]*[!#-~])?)?$"  # plain ASCII with no space or quote at either end: there is nothing to strip
_FLAGS = dict.fromkeys(("true", "t", "yes", "y", "active"), "1") | dict.fromkeys(
    ("false", "f", "no", "n", "inactive"), "0"
)


def trimmed(cells: pl.Series, missing: tuple[str, ...] = MISSING) -> pl.Series:
    """Strip the padding from each cell, and turn any spelling in `missing` into null.

    Quotes around a cell are stripped too, since padding can hide them from the CSV parser. Text that looks the same
    gets one spelling, as in `wording.normal_text`.
    """
    text = cells
    if not cells.str.contains(_BARE).all():
        if (cells.str.len_bytes() != cells.str.len_chars()).any():
            for pattern, plain in LOOKALIKES.items():
                text = text.str.replace_all(pattern, plain)
        text = text.str.strip_chars("\x00").str.strip_chars()
        text = text.str.replace(r'^=?"(.*)"$', "$1").str.strip_chars().str.normalize("NFC")
    is_missing = text.str.to_lowercase().is_in(missing).fill_null(False)
    return text.set(is_missing, None) if is_missing.any() else text.clone()


def refuse_spreadsheet_errors(cells: pl.Series) -> None:
    """Raise `CellError` if any cell holds a spreadsheet's error, such as `#DIV/0!`."""
    if len(bad := cells.filter(cells.is_in(SPREADSHEET_ERRORS))):
        raise CellError(
            bad, "a spreadsheet's error, such as #DIV/0!. Correct the formula, or leave the cell empty.", is_stray=True
        )


def without_labels(text: pl.Series) -> pl.Series:
    """Keep only the code of a labelled cell, so that `4: Deceased donor` becomes `4`."""
    return text.str.replace(LABELLED, "$1")


def as_text(values: pl.Series) -> pl.Series:
    """Turn typed values into text as a person would write them: `7`, never `7.0`."""
    if values.dtype == pl.Decimal:
        return values.cast(pl.String).str.replace(r"(\.\d*[1-9])0+$|\.0+$", "$1")
    if not values.dtype.is_float():
        return values.cast(pl.String)
    values = values.fill_nan(None)
    whole = values.cast(pl.Int64, strict=False)
    return whole.cast(pl.String).zip_with((whole == values).fill_null(False), values.cast(pl.String))


def as_floats(values: pl.Series) -> pl.Series:
    """Turn typed numbers into floats as they were written, so that 1.1 is not 1.10000002, and durations into days."""
    if isinstance(values.dtype, pl.Duration):
        days = values.dt.total_microseconds().to_numpy() / 86_400_000_000  # polars' own division is less exact
        return pl.Series(values.name, days, nan_to_null=True)
    is_inexact = values.dtype in (pl.Float32, pl.Decimal)
    return (values.cast(pl.String) if is_inexact else values).cast(pl.Float64).fill_nan(None)


def read_ids(cells: pl.Series) -> pl.Series:
    """Read a column of ids as text, so that `007` is not `7`.

    A column that was saved as decimals throughout loses its `.0`. Ids stored as floating-point numbers are refused if
    they are too long to be exact, since two could have been rounded to one.
    """
    if cells.dtype.is_float():
        inexact = cells.filter(cells.is_not_nan() & (cells.abs() >= 2 ** (24 if cells.dtype == pl.Float32 else 53)))
        if len(inexact):
            raise CellError(inexact, "these ids are too long to be stored exactly as numbers. Export them as text.")
    text = trimmed(as_text(cells), ("", ".", "na", "null", "nan"))
    return text.str.replace(r"[.,]0+$", "") if text.str.contains(r"^\d+[.,]0+$").all() else text


def read_codes(cells: pl.Series) -> pl.Series:
    """Read a column of codes as lower-case text, without any label or trailing `.0`."""
    return without_labels(trimmed(as_text(cells))).str.to_lowercase().str.replace(r"^(-?\d+)[.,]0+$", "$1")


def read_flags(cells: pl.Series) -> pl.Series:
    """Read a yes-or-no column as 1 or 0, accepting words such as `yes`, `false` and `active`.

    Any other word is an error. Any other number is kept, so that the gate can refuse it.
    """
    text = read_codes(cells).replace(_FLAGS)
    numbers = text.cast(pl.Float64, strict=False)
    if len(bad := cells.filter(text.is_not_null() & numbers.is_null())):
        raise CellError(bad, "not a flag. Write 1 or 0.")
    return numbers


def read_levels(cells: pl.Series, *, keeps_apart: bool = False) -> pl.Series:
    """Read a column of text as the levels of a factor.

    Spellings that differ only in case are one level, which takes the most common spelling; a tie goes to the one that
    sorts first. If every cell has the form `code: label`, only the codes are kept, unless that would join two
    levels and `keeps_apart` forbids it.
    """
    text = trimmed(cells)
    if text.str.contains(LABELLED).all():
        codes = without_labels(text)
        text = text if keeps_apart and codes.n_unique() < text.str.to_lowercase().n_unique() else codes
    counts = text.rename("level").drop_nulls().value_counts().sort(["count", "level"], descending=[True, False])
    usual = counts.select(pl.col("level").first().over(pl.col("level").str.to_lowercase())).to_series()
    return text.replace(counts["level"], usual) if len(counts) else text

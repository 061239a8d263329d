"""Restores the ids that a program wrote with an exponent, and refuses those that lost digits on the way."""

import polars as pl

from waitmark.intake.cells import read_ids
from waitmark.intake.tables import CellError


def read_whole_ids(cells: pl.Series) -> pl.Series:
    """Read ids as text with all their digits, so that R's `1e+05` is `100000`.

    R uses a small `e`, and only where that is shorter and loses nothing. Excel uses a capital, and keeps six digits of
    an id that has twelve or more. Those ids are known by their zeros even after another program has read them.
    """
    text = read_ids(cells)
    has_exponent = text.str.contains(r"^[0-9](?:[.,][0-9]+)?[eE]\+[0-9]+$").fill_null(False)
    is_lost = has_exponent
    if has_exponent.any():
        number = text.str.replace(",", ".").cast(pl.Float64, strict=False)
        digits = number.cast(pl.Int64, strict=False).cast(pl.String)
        has_all_digits = text.str.replace_all(r"[.,]|[eE].*", "").str.len_bytes() >= digits.str.len_bytes()
        is_from_r = text.str.contains("e") & (text.str.len_bytes() < digits.str.len_bytes())
        is_exact = ((has_all_digits | is_from_r) & (number % 1 == 0) & (number < 1e15)).fill_null(False)
        text, is_lost = digits.zip_with(has_exponent & is_exact, text), has_exponent & ~is_exact
    is_long = text.str.contains("^[0-9]{12,}$").fill_null(False)
    if text.filter(is_long).str.contains("^[0-9]{6}0+$").all():
        is_lost |= is_long & (has_exponent | cells.dtype.is_float())
    if is_lost.any():
        raise CellError(
            cells.filter(is_lost),
            "these ids were rounded, as a spreadsheet does to long numbers, so different people may share one. "
            "Export them again from their source, as text.",
        )
    return text

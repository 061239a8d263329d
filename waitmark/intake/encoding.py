"""Recognises the encodings that a file marks, and a file that mixes two."""

import codecs

import polars as pl

from waitmark.errors import InputError
from waitmark.intake.tables import ROW, CellError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16's, which it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def marked_encoding(start: bytes) -> str | None:
    """The encoding shown by a byte-order mark, or by the zero bytes of UTF-16 without one."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    sample = start[:400]
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if sample[offset::2].count(0) > 0.4 * len(sample) and 0 not in sample[1 - offset :: 2]:
            return encoding
    return None


def refuse_mixed_encodings(frame: pl.DataFrame, file: str) -> None:
    """Read as Windows-1252, a letter in UTF-8 turns into a pair of characters that no text holds."""
    for cells in frame.drop(ROW):
        if len(garbled := cells.filter(cells.str.contains(r"[\u00c2\u00c3][\u00a1-\u00bf]"))):
            error = CellError(garbled, "UTF-8 in a file that is not UTF-8 throughout. Save it in one encoding.")
            raise InputError(error.describe(file, cells, frame[ROW]))

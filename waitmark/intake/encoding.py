"""Recognises a text file's encoding from its first bytes, and refuses a file that mixes two encodings."""

import codecs

import polars as pl

from waitmark.errors import InputError
from waitmark.intake.tables import ROW, CellError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # must be tried before UTF-16's mark, since it starts with the same bytes
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def marked_encoding(start: bytes) -> str | None:
    """Return the encoding shown by a byte-order mark, or by the zero bytes of unmarked UTF-16; otherwise None."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    sample = start[:400]
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if sample[offset::2].count(0) > 0.4 * len(sample) and 0 not in sample[1 - offset :: 2]:
            return encoding
    return None


def refuse_mixed_encodings(frame: pl.DataFrame, file: str) -> None:
    """Raise `InputError` if a table that was read as Windows-1252 holds some text in UTF-8.

    Read that way, an accented letter in UTF-8 turns into a pair of characters that no real text holds.
    """
    for cells in frame.drop(ROW):
        if len(garbled := cells.filter(cells.str.contains(r"[\u00c2\u00c3][\u00a1-\u00bf]"))):
            error = CellError(garbled, "UTF-8 in a file that is not UTF-8 throughout. Save it in one encoding.")
            raise InputError(str(error.locate(file, cells, frame[ROW])))

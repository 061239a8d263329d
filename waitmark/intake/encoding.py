"""Finds the encoding of a file's text, and refuses text that a guess would garble."""

import codecs
from collections.abc import Sequence

import polars as pl

from waitmark.errors import InputError
from waitmark.intake.tables import ROW, CellError, ColumnError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # must be tried before UTF-16's mark, since it starts with the same bytes
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
ASSUMED_WESTERN = "not UTF-8, so Windows-1252 is assumed: if letters look wrong, set extract.encoding"
_WESTERN = ("cp1252", "iso8859-1", "iso8859-15", "ascii")
_WINDOWS_1252 = {byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 160)}
_OTHER_BYTES = r"[^\x00-\x7f]"
# Marks that Western text may string together: quotes, dashes, currencies, fractions and the like.
_SIGNS = "\u00a0\u00a3\u00a7\u00ab\u00b0\u00b1\u00b2\u00b3\u00b4\u00b5\u00b7\u00bb-\u00be\u00d7\u2013-\u2026\u20ac"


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
            error = CellError(
                garbled,
                "UTF-8 in a file that is not UTF-8 throughout. Save it in one encoding, or set extract.encoding.",
            )
            raise ColumnError(file, cells.name, error.locate(file, cells, frame[ROW]).rest)


def codec_named(encoding: str) -> str:
    """Return Python's name for the encoding that a study states."""
    try:
        b"a".decode(encoding, "ignore")  # refuses a codec that is not for text, such as hex
        return codecs.lookup(encoding).name
    except (LookupError, ValueError):
        raise InputError(f"extract.encoding: '{encoding}' is not a known text encoding.") from None


def _declared_codec(declared: str | None) -> str | None:
    try:
        codec = codecs.lookup(declared).name if declared else None
    except LookupError:
        return None
    return "gb18030" if codec == "gb2312" else codec  # SAS writes the larger set under the smaller one's name


def is_western(declared: str | None) -> bool:
    return _declared_codec(declared) in _WESTERN


def looks_foreign(texts: pl.Series) -> bool:
    """Whether text that was read as Windows-1252 is plainly in another script, such as Cyrillic or Chinese.

    Western words are mostly ASCII, with an accent here and there. Other scripts turn into whole words of accented
    letters and signs, or into characters that Western text does not use.
    """
    texts = texts.filter(texts.str.contains(_OTHER_BYTES)).unique()
    words = texts.str.extract_all(r"[A-Za-z[^\x00-\x7f]]+").explode().drop_nulls()
    words = words.filter(words.str.contains(_OTHER_BYTES))
    letters = words.str.replace_all(f"[{_SIGNS}]", "")
    is_whole = words.str.contains(rf"^{_OTHER_BYTES}{{2,}}$") & (letters != "")
    is_long = letters.str.contains(rf"{_OTHER_BYTES}{{4}}")
    is_odd = words.str.contains(r"[\u0080-\u009f\u00a4\u00a6\u00a8\u00ac\u00af\u00b8\u0192\u02c6\u02dc]")
    sizes = words.str.count_matches(_OTHER_BYTES)
    return bool(2 * sizes.filter(is_whole | is_long | is_odd).sum() >= sizes.sum() > 0)


def refuse_foreign(texts: pl.Series, file: str, column: str | None) -> None:
    """Raise `InputError` if a column, or else the header, would be garbled as Windows-1252."""
    if looks_foreign(texts):
        raise _refusal(
            file,
            column,
            "the text is neither UTF-8 nor Western European. "
            'Set extract.encoding, such as "gbk" for Chinese or "cp1251" for Cyrillic, or "cp1252" if it is Western.',
        )


def _refusal(file: str, column: str | None, cause: str) -> InputError:
    return ColumnError(file, column, f": {cause}") if column else InputError(f"{file}, header: {cause}")


class Decoder:
    """Decodes the text of a SAS, Stata, SPSS or R file. `stated` is `extract.encoding`, and `notes` lists guesses."""

    def __init__(self, file: str, stated: str | None) -> None:
        self.file, self.stated = file, stated
        self.notes: list[str] = []

    def decode(self, cells: Sequence[bytes], column: str | None, declared: str | None) -> list[str]:
        """Decode one column's cells, or the header's.

        The encoding that the file declares comes first. But programs declare UTF-8 or a Western encoding by default,
        whatever the bytes, so those are believed only if the text bears them out.
        """
        codec = _declared_codec(declared)
        if codec and codec not in ("utf-8", *_WESTERN):
            return self._strictly(cells, column, codec)
        try:
            return [cell.decode() for cell in cells]
        except UnicodeDecodeError:
            pass
        if codec == "utf-8" and (texts := _cut_short(cells, codec)) and not all(map(str.isascii, texts)):
            return texts
        # Windows-1252 leaves five bytes without a letter.
        western = [cell.decode("latin-1").translate(_WINDOWS_1252) for cell in cells]
        if codec in _WESTERN[:3] and not looks_foreign(pl.Series(western)):
            return self._strictly(cells, column, codec) if codec == "iso8859-15" else western
        if self.stated:
            return self._strictly(cells, column, codec_named(self.stated))
        refuse_foreign(pl.Series(western), self.file, column)
        if ASSUMED_WESTERN not in self.notes:
            self.notes.append(ASSUMED_WESTERN)
        return western

    def _strictly(self, cells: Sequence[bytes], column: str | None, codec: str) -> list[str]:
        if (texts := _cut_short(cells, codec)) is None:
            raise _refusal(self.file, column, f"not valid {codec} text. Check extract.encoding, or export as UTF-8.")
        return texts


def _cut_short(cells: Sequence[bytes], codec: str) -> list[str] | None:
    """Decode cells whose last character may have been cut by the column's width, or return None if they are invalid."""
    try:
        return [codecs.getincrementaldecoder(codec)().decode(cell) for cell in cells]
    except UnicodeError:
        return None

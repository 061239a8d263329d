"""Turns bytes into text: in the encoding that the study states, or else in the one that chardet names."""

import codecs
import re
from collections.abc import Sequence

import chardet
import polars as pl

from waitmark.errors import InputError

# Stands for bytes that are no text in the encoding. `convert.py` refuses it in a column that is used, and in no other.
UNDECODED = "\uffff"
MARK_UNDECODED = "waitmark"  # the name of the error handler that writes it
codecs.register_error(MARK_UNDECODED, lambda error: (UNDECODED, getattr(error, "end", 0)))

# A table has too few words to tell one national code page from another, so chardet is offered only the usual one.
_CANDIDATES = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
_DEFAULTS = ("ascii", "utf-8", "cp1252", "iso8859-1")  # programs declare these whatever bytes they were given
_CUT_LETTER = re.compile(rb"(?:[\xc2-\xdf]|[\xe0-\xef][\x80-\xbf]?)\Z")  # UTF-8 that a column's width cut short


def encoding_of(data: bytes) -> str:
    """Return Python's name for the encoding of some text. Bytes that look like no text are tried as UTF-8."""
    found = chardet.detect(data, max_bytes=len(data) + 1, include_encodings=_CANDIDATES, compat_names=False)
    return found["encoding"] or "utf-8"


class Decoder:
    """Decodes the text of one file. `stated` is `extract.encoding`, and `doubts` lists what the gate is to warn of."""

    def __init__(self, stated: str | None) -> None:
        self.doubts: tuple[str, ...] = ()
        try:
            b"a".decode(stated or "ascii", "ignore")  # refuses a codec that is not for text, such as hex
            self.stated = stated and codecs.lookup(stated).name
        except (LookupError, ValueError):
            raise InputError(f"extract.encoding: '{stated}' is not a known text encoding.") from None

    def decode(self, cells: Sequence[bytes], declared: str | None) -> list[str]:
        """Decode one column's cells, or the header's, in a file that may declare its encoding."""
        if all(map(bytes.isascii, cells)):
            return [cell.decode() for cell in cells]
        whole_letters = b"\n".join(_CUT_LETTER.sub(b"", cell) for cell in cells)
        found = _believed(declared) or encoding_of(whole_letters).replace("ascii", "cp1252")
        decoder = codecs.getincrementaldecoder(self.stated or found)  # leaves out a last letter that was cut
        texts = pl.Series([decoder(MARK_UNDECODED).decode(cell) for cell in cells])
        return self.checked(texts, found).to_list()

    def checked(self, texts: pl.Series, found: str) -> pl.Series:
        """Record any doubt about decoded text, where `found` is the encoding that the file itself shows."""
        if not (texts.str.len_bytes() != texts.str.len_chars()).any():
            return texts
        if self.stated and found.startswith("utf") and not self.stated.startswith("utf"):
            self.doubts = (f"its text is read as {self.stated}, as extract.encoding says, but looks like {found}",)
        if self.stated or found != "cp1252":
            return texts
        self.doubts = (
            "its text is not UTF-8, so Windows-1252 is assumed, which garbles all but Western European letters. "
            'Set extract.encoding, such as "cp1252" for those, "cp1250" for Polish or "gbk" for Chinese',
        )
        return texts.str.replace("[\u00c2\u00c3][\u00a1-\u00bf]", UNDECODED)  # a letter in UTF-8 among the others


def _believed(declared: str | None) -> str | None:
    """Return the encoding that a file declares, unless it is unknown or only a program's default."""
    try:
        codec = codecs.lookup(declared or "ascii").name
    except LookupError:
        return None
    # SAS writes the larger Chinese set under the smaller one's name.
    return None if codec in _DEFAULTS else codec.replace("gb2312", "gb18030")

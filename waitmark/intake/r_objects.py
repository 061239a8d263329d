"""Unpacks a file that R saved, and gives plain access to the objects in it.

`rdata` parses the file into a tree. Nothing in the tree is evaluated, so a function or promise in it never runs.
"""

import bz2
import gzip
import lzma
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from waitmark.errors import InputError
from waitmark.intake.encoding import Decoder

MAX_UNPACKED_BYTES = 2**30
MAX_TEXTS = 5_000_000  # the parser makes an object of some 400 bytes for each

_OPENERS: dict[bytes, Callable[[Path], Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_STARTS = (b"X\n", b"A\n", b"A\r\n", b"B\n", b"RDX", b"RDA", b"RDB")
# How a text begins in a binary file: in ASCII, UTF-8, Latin-1 or the native encoding, or as NA. Then NULLs in a list.
_TEXT_STARTS = tuple(
    map(bytes.fromhex, ("000400090000", "000080090000", "000040090000", "00000009ffffffff", "000000fe" * 2))
)
_LATIN_1, _UTF_8 = 4, 8  # the flags that mark a text's encoding


@dataclass(frozen=True)
class RObject:
    """An object of R. `kind` is rdata's name for its type, such as `INT`, `STR` or `VEC`."""

    kind: str
    node: Any
    attributes: dict[str, Any]


class RFile:
    """The objects in one `.rds` or `.RData` file."""

    def __init__(self, path: Path, encoding: str | None) -> None:
        from rdata.parser import parse_data

        self.name, self.decoder = path.name, Decoder(encoding)
        data = _unpacked(path)
        try:
            with warnings.catch_warnings(action="ignore"):  # about the file's ending, and parts that are not read
                parsed = parse_data(data, expand_altrep=False)
        except (NotImplementedError, RecursionError, ValueError):
            raise InputError(
                f"{path.name} is damaged, or holds R objects that cannot be read. "
                "Save the data frame alone, with saveRDS()."
            ) from None
        self.native, self.top = parsed.extra.encoding, parsed.object

    def named_objects(self) -> list[tuple[str, RObject]]:
        """List the objects of an `.RData` file, or the elements of a saved list, with their names."""
        top = opened(self.top)
        if top.kind == "LIST":
            pairs = list(_pairs(self.top))
            names = self.decoder.decode([name for name, _ in pairs], self.native)
            return [(name, opened(node)) for name, (_, node) in zip(names, pairs, strict=True)]
        if top.kind != "VEC":
            return []
        given = self.attribute(top, "names") or [None] * len(top.node.value)
        return [
            (name or f"[[{n + 1}]]", opened(node))
            for n, (name, node) in enumerate(zip(given, top.node.value, strict=True))
        ]

    def attribute(self, owner: RObject, name: str) -> list[Any]:
        """Return the values of an attribute, or an empty list if the object lacks it."""
        values = self.values(opened(owner.attributes[name])) if name in owner.attributes else None
        return [] if values is None else values.to_list()

    def values(self, vector: RObject) -> pl.Series | None:
        """Return a vector's bare values, with NA and NaN as null, or None if it holds no numbers, logicals or text."""
        value = vector.node.value
        if vector.kind in ("compact_intseq", "compact_realseq"):
            size, start, step = value[1].value
            if 8 * size > MAX_UNPACKED_BYTES:
                raise too_large(self.name)
            numbers = pl.Series(start + step * np.arange(int(size)))
            return numbers.cast(pl.Int32) if vector.kind == "compact_intseq" else numbers
        if vector.kind == "deferred_string":  # numbers that R had yet to write as text
            source = self.values(opened(value[1].value[0]))
            if source is None or not source.dtype.is_float():
                return None if source is None else source.cast(pl.String)
            return pl.Series([None if number is None else f"{number:.15g}" for number in source], dtype=pl.String)
        if vector.kind == "STR":
            return self._texts(value)
        if vector.kind == "REAL":
            return pl.Series(value, nan_to_null=True)
        if vector.kind in ("INT", "LGL"):
            return pl.Series(np.ma.getdata(value)).set(pl.Series(np.ma.getmaskarray(value)), None)
        return None

    def _texts(self, nodes: list[Any]) -> pl.Series:
        cells = [(node.info.gp & (_LATIN_1 | _UTF_8), node.value) for node in nodes]
        distinct = dict.fromkeys(cells)
        texts: dict[tuple[int, bytes], str] = {}
        for flag, declared in ((0, self.native), (_LATIN_1, "cp1252"), (_UTF_8, "utf-8")):
            some = [cell for cell in distinct if cell[0] == flag and cell[1] is not None]
            texts.update(zip(some, self.decoder.decode([data for _, data in some], declared), strict=True))
        return pl.Series([texts.get(cell) for cell in cells], dtype=pl.String)


def opened(node: Any) -> RObject:
    """Return the object at a node of the tree.

    R stores some vectors in a compact or wrapped form (ALTREP). A wrapper is taken off, and a compact vector keeps its
    form's name as its kind, to be expanded only if it is wanted and within the limits.
    """
    if node.info.type.name != "ALTREP":
        return RObject(node.info.type.name, node, _attributes(node.attributes))
    form, state, attributes = node.value
    kind = _symbol(form.value[0]).decode()
    if kind.startswith("wrap_"):
        inner = opened(state.value[0])
        return RObject(inner.kind, inner.node, _attributes(attributes))
    return RObject(kind, node, _attributes(attributes))


def too_large(file: str) -> InputError:
    return InputError(
        f"{file} is beyond the limits for R files: {MAX_UNPACKED_BYTES // 2**30} GB unpacked, and {MAX_TEXTS:,} cells "
        "of text. Save fewer columns, or save it as Parquet or CSV."
    )


def _attributes(node: Any) -> dict[str, Any]:
    return {name.decode("latin-1"): value for name, value in _pairs(node)}


def _pairs(node: Any) -> Iterator[tuple[bytes, Any]]:
    while node is not None and node.info.type.name == "LIST":
        value, rest = node.value
        yield _symbol(node.tag) if node.tag else b"", value
        node = rest


def _symbol(node: Any) -> bytes:
    return bytes((node.referenced_object or node).value.value)


def _unpacked(path: Path) -> bytes:
    """Return a file's bytes, unpacked from gzip, bzip2 or xz. Their size is measured first, without holding them."""
    with path.open("rb") as file:
        start = file.read(5)
    opener = next((opener for mark, opener in _OPENERS.items() if start.startswith(mark)), lambda path: path.open("rb"))
    size = 0
    with opener(path) as file:
        while block := file.read(2**22):
            if (size := size + len(block)) > MAX_UNPACKED_BYTES:
                raise too_large(path.name)
    with opener(path) as file:
        data: bytes = file.read(size)
    if not data.startswith(_STARTS):
        raise ValueError("not a file of R")
    is_text = data.startswith((b"A", b"RDA"))
    if (data.count(b"\n") // 3 if is_text else sum(map(data.count, _TEXT_STARTS))) > MAX_TEXTS:
        raise too_large(path.name)
    return data

"""Reads the columns of a SAS, Stata or SPSS file as they are stored, with pyreadstat: no date is converted."""

import io
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import polars as pl

from waitmark.errors import InputError
from waitmark.intake.cells import as_text
from waitmark.intake.encoding import UNDECODED, Decoder

_BYTES = "ISO-8859-1"  # gives each byte a character of its own, so that `Decoder` can choose the true encoding
_SAS_ENCODING_AT = 70
_CELLS_AT_ONCE = 10_000_000  # pyreadstat makes a Python object of each cell


class _SasWithoutEncoding(io.FileIO):
    """Hides the byte that names a SAS file's encoding. pyreadstat refuses one that it does not know, even unused."""

    def read(self, size: int | None = -1, /) -> bytes:
        at, data = _SAS_ENCODING_AT - self.tell(), super().read(size)
        return data[:at] + b"\0" + data[at + 1 :] if 0 <= at < len(data) else data


class StoredFile:
    """One file, read by the function of pyreadstat that `reader` names. Columns are asked for by their position.

    Nothing is read until it is asked for.
    """

    def __init__(self, reader: str, path: Path, encoding: str | None, **options: bool) -> None:
        self.reader, self.path, self.options = reader, path, options
        self.decoder = Decoder(encoding)

    @cached_property
    def metadata(self) -> Any:
        return self._read(metadataonly=True)[1]

    @cached_property
    def encoding(self) -> str | None:
        """The encoding that the file declares, if its names and labels bear that out."""
        import pyreadstat

        try:
            encoding: str | None = getattr(pyreadstat, self.reader)(self.path, metadataonly=True)[1].file_encoding
        except (pyreadstat.ReadstatError, UnicodeError):
            return None
        return encoding

    @property
    def keys(self) -> list[str]:
        """The names by which pyreadstat knows the columns."""
        keys: list[str] = self.metadata.column_names
        return keys

    @property
    def rows(self) -> int | None:
        """The number of live rows, if the file states it."""
        rows: int | None = self.metadata.number_rows
        return rows

    @property
    def row_bytes(self) -> int:
        return int(sum(self.metadata.variable_storage_width.values()))

    def _read(self, **options: Any) -> Any:
        import pyreadstat

        options |= {"encoding": _BYTES, "output_format": "dict", "disable_datetime_conversion": True, **self.options}
        if self.reader == "read_sas7bdat" and self.encoding is None:
            with _SasWithoutEncoding(self.path) as file:
                return pyreadstat.read_sas7bdat(file, **options)
        return getattr(pyreadstat, self.reader)(self.path, **options)

    def header(self) -> list[str]:
        return self._decoded(self.keys)

    def display(self, position: int) -> str | None:
        """Return a column's display format, such as `DATE9`."""
        display: str | None = self.metadata.original_variable_types[self.keys[position]]
        return None if display == "NULL" else display

    def columns(self, names: Mapping[int, str]) -> list[pl.Series]:
        """Read the columns at these positions under these names. A large file is read a few columns at a time."""
        rows = self.rows or self.path.stat().st_size // self.row_bytes + 1
        positions, at_once, columns = list(names), max(1, _CELLS_AT_ONCE // rows), []
        for start in range(0, len(positions), at_once):
            some = positions[start : start + at_once]
            cells = self._read(usecols=[self.keys[position] for position in some])[0]
            columns += [self.series(position, names[position], cells.pop(self.keys[position])) for position in some]
        return columns

    def series(self, position: int, name: str, cells: Sequence[Any]) -> pl.Series:
        """Give cells of one column, as pyreadstat returns them, that column's type."""
        if (kind := self._kind(position)) != "string":
            return pl.Series(name, cells, pl.Float32 if kind == "float" else pl.Float64, strict=False).fill_nan(None)
        texts = pl.Series(name, cells, pl.String).replace("", None)
        foreign = texts.filter(texts.str.contains(r"[^\x00-\x7f]")).unique().sort()
        return texts.replace(foreign, self._decoded(foreign.to_list())) if len(foreign) else texts

    def labels(self, position: int, name: str) -> tuple[pl.Series, list[str]]:
        """Return a column's labelled codes and their labels. Stata's `.a` to `.z` are left out."""
        labels = self.metadata.variable_value_labels.get(self.keys[position], {})
        codes = [code for code in labels if isinstance(code, str) == (self._kind(position) == "string")]
        return self.series(position, name, codes), self._decoded([labels[code] for code in codes])

    def _kind(self, position: int) -> str:
        return str(self.metadata.readstat_variable_types[self.keys[position]])

    def _decoded(self, texts: list[str]) -> list[str]:
        return self.decoder.decode([text.encode(_BYTES) for text in texts], self.encoding)


class StoredStata(StoredFile):
    """A Stata file. pyreadstat takes all long text (`strL`) for UTF-8, which before format 118 it need not be."""

    def __init__(self, path: Path, encoding: str | None, version: int) -> None:
        super().__init__("read_dta", path, encoding)
        self.version = version

    def columns(self, names: Mapping[int, str]) -> list[pl.Series]:
        widths = self.metadata.variable_storage_width
        short = {position: name for position, name in names.items() if widths[self.keys[position]]}
        read = dict(zip(short, super().columns(short), strict=True))
        return [read[position] if position in read else self._long(position, name) for position, name in names.items()]

    def _long(self, position: int, name: str) -> pl.Series:
        key = self.keys[position]
        if self.version < 118:
            with pd.read_stata(self.path, columns=[key], convert_categoricals=False, chunksize=50_000) as chunks:
                return self.series(position, name, [cell for chunk in chunks for cell in chunk[key]])
        try:
            return pl.Series(name, self._read(usecols=[key])[0][key], pl.String).replace("", None)
        except UnicodeDecodeError:
            return pl.Series(name, [UNDECODED] * (self.rows or 0))


def value_labels(codes: pl.Series, labels: Sequence[str | None]) -> dict[str, str]:
    """Return the label of each code that is not missing, in the order of the codes, as `RawTable.labels` holds them."""
    pairs = pl.DataFrame({"code": codes, "label": pl.Series(labels, dtype=pl.String)}).drop_nulls().sort("code")
    return {code: label for code, label in zip(as_text(pairs["code"]), pairs["label"], strict=True) if label.strip()}


def truncated(path: Path) -> InputError:
    return InputError(f"{path.name} is truncated: it ends before its data do. Copy it again.")

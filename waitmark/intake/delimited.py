"""Reads CSV and other delimited text. CleverCSV names the delimiter, and Arrow splits the rows.

Every cell stays text here; `convert.py` gives the columns their types.
"""

import codecs
import csv
import gzip
import io
import re
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import IO, Any

import numpy as np
import polars as pl
import pyarrow as pa
from pyarrow import csv as arrow_csv

from waitmark.errors import InputError
from waitmark.intake.encoding import MARK_UNDECODED, Decoder, encoding_of
from waitmark.intake.header import header_row
from waitmark.intake.tables import HEADER_SEARCH_ROWS, MAX_FILE_BYTES, ROW, RawTable, TableSpec
from waitmark.settings import ExtractSettings
from waitmark.wording import counted, normal_name

DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "pipes", " ": "spaces"}
MAX_LINE_CHARACTERS = 1_000_000
_BLOCK = 4 * MAX_LINE_CHARACTERS


@dataclass(frozen=True)
class _Shape:
    """How a delimited file is laid out: its delimiter, its column names and where its data begin."""

    delimiter: str
    header: Sequence[str]
    skip: int  # lines before the first row of data
    has_quotes: bool = True


def read_delimited(path: Path, spec: TableSpec, settings: ExtractSettings, header: Sequence[str] = ()) -> RawTable:
    """Read the columns that `spec` wants from a delimited file, which may be compressed with gzip.

    `header` names the columns of a tab-separated file that has no header of its own.
    """
    decoder = Decoder(settings.encoding)
    try:
        found = encoding_of(_sample(path))
        encoding = found if found.startswith(f"{decoder.stated}-") else decoder.stated or found
        raw = _read(path, spec, encoding, settings.delimiter, header)
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError(f"{path.name} is a truncated or damaged gzip file. Copy it again.") from None
    except UnicodeError:
        raise InputError(f"{path.name} is not valid {encoding} text. Check extract.encoding.") from None
    decoder.checked(pl.Series(raw.frame.columns), found)
    frame = raw.frame.with_columns(decoder.checked(cells, found) for cells in raw.frame.drop(ROW))
    is_unknown = spec.required and not spec.columns.keys() & set(frame.columns)
    split = (f"it was read as {raw.how[0]}. If that is wrong, set extract.encoding or extract.delimiter",)
    return replace(raw, frame=frame, doubts=decoder.doubts + split * bool(is_unknown))


def _open_bytes(path: Path) -> Any:
    with path.open("rb") as file:
        is_gzip = file.read(2) == b"\x1f\x8b"
    return gzip.open(path) if is_gzip else path.open("rb")


def _sample(path: Path) -> bytes:
    """Return the first block of a file that is not plain ASCII, since only such a block shows the encoding."""
    with _open_bytes(path) as file:
        blocks = islice(iter(lambda: file.read(2**18), b""), MAX_FILE_BYTES // 2**18)
        return next((block for block in blocks if not block.isascii() or b"\0" in block), b"")


def _open_text(path: Path, encoding: str, skip: int = 0) -> IO[str]:
    file = _open_bytes(path)
    file.read(3 * file.peek(3).startswith(codecs.BOM_UTF8))  # the mark is no text, whichever encoding is stated
    text = io.TextIOWrapper(file, encoding, MARK_UNDECODED)
    for _ in range(skip):
        text.readline(MAX_LINE_CHARACTERS)
    return text


def _read(path: Path, spec: TableSpec, encoding: str, delimiter: str | None, header: Sequence[str]) -> RawTable:
    with _open_text(path, encoding) as text:
        lines = list(islice(iter(lambda: text.readline(MAX_LINE_CHARACTERS), ""), HEADER_SEARCH_ROWS + 5))
    if any(len(line) >= MAX_LINE_CHARACTERS for line in lines):
        raise _too_long(path)
    shape = _listed_shape(lines, header) if header else _shape(lines, delimiter or _delimiter(lines), spec, path.name)
    chosen = spec.select(shape.header, path.name, is_named=True)
    if (not chosen and any("\0" in line for line in lines)) or any("\0" in name for name in chosen.values()):
        raise InputError(
            f"{path.name} is not a text file. Give it the ending of its format, or check extract.encoding."
        )
    how = [f"text in {encoding.removesuffix('-sig')}, separated by {DELIMITERS[shape.delimiter]}"]
    how += [f"header on line {shape.skip}"] * (shape.skip > 1)
    with _open_text(path, encoding, shape.skip) as text:
        stream = _Utf8Stream(text, path, shape)
        if not chosen:
            how.append("none of its columns is needed" if shape.header else "no header recognised")
            rows = sum(len(re.findall(rb"\S.*", block)) for block in iter(stream.read, b""))
            return RawTable(spec.numbered([], rows, shape.skip + 1), tuple(how))
        frame, ragged = _parse(stream, shape, chosen, is_strict=spec.is_strict)
    if stream.records != stream.lines:
        frame = frame.with_columns(_line_numbers(path, encoding, shape).gather(frame[ROW] - shape.skip - 1))
    if len(frame) and not any(frame.drop(ROW).row(-1)):  # the empty line with which the stream ends
        frame = frame.head(-1)
    how += ["first column not read: it has no name, as with row names"] * (not shape.header[0].strip())
    how += ["no line end after the last row: check that the file is whole"] * (not stream.ends_with_newline)
    return RawTable(frame, tuple(how), prefers_decimal_comma=shape.delimiter == ";", unreadable=ragged)


def _delimiter(lines: list[str]) -> str:
    """Ask CleverCSV for the delimiter. A file of one column has none, and then any serves."""
    from clevercsv import Detector

    sample = "\n".join(line[:2_000].rstrip("\n") for line in lines).replace("\0", "")  # it refuses NUL
    # Spaces also stand within cells, so they are offered only between quotes, or in a row with no other mark.
    offers_space = '" "' in sample or not re.search(r"[,;\t|]", sample.rstrip().rpartition("\n")[2])
    dialect = Detector().detect(sample, [mark for mark in DELIMITERS if mark != " " or offers_space])
    return (dialect and dialect.delimiter) or ","


def _listed_shape(lines: list[str], header: Sequence[str]) -> _Shape:
    """Return the shape of a STAR file. Its free text holds lone quotes, so quotes are ordinary characters in it."""
    has_header = bool(lines) and list(map(normal_name, _cells(lines[0], "\t"))) == list(map(normal_name, header))
    return _fitted(lines, _Shape("\t", header, int(has_header), has_quotes=False))


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=delimiter != " "), [])
    except csv.Error:
        return []


def _shape(lines: list[str], delimiter: str, spec: TableSpec, file: str) -> _Shape:
    """Find the header among the first lines."""
    rows = [_cells(line.rstrip("\n"), delimiter) for line in lines]
    if not (found := header_row(rows, spec)):
        return _Shape(delimiter, [], 1)
    shape = _Shape(delimiter, rows[found[0]], found[0] + 1)
    return _with_row_names(lines, shape, file) or _fitted(lines, shape)


def _with_row_names(lines: list[str], shape: _Shape, file: str) -> _Shape | None:
    """Return the shape of a file whose rows begin with a name that the header lacks, as from R's `write.table`.

    A header could also be short of its last name, so the first cells must differ, and be whole numbers or be quoted.
    """
    body = [line for line in lines[shape.skip :] if line.strip()]
    rows = [_cells(line, shape.delimiter) for line in body]
    if not rows or {len(row) for row in rows} != {len(shape.header) + 1} or len({row[0] for row in rows}) < len(rows):
        return None
    is_quoted = all(line.startswith('"') for line in (lines[shape.skip - 1], *body))
    are_numbers = all(row[0].isdigit() for row in rows)
    if any(row[-1].strip() for row in rows):
        return replace(shape, header=["", *shape.header]) if is_quoted or are_numbers else None
    # The last column is empty, or else a spare delimiter ends each row. R quotes its row numbers and no other number.
    mark = re.escape(shape.delimiter)
    are_counted = [row[0] for row in rows] == [str(number + 1) for number in range(len(rows))]
    if is_quoted and are_counted and all(re.search(rf"{mark}[\d.]+{mark}", line) for line in body):
        raise InputError(
            f"{file}: each row has one cell more than the header, which may be R's row name at its start or an empty "
            "cell at its end. Save it with row.names = FALSE, or without the last separator."
        )
    return None


def _fitted(lines: list[str], shape: _Shape) -> _Shape:
    """Adjust the header's width where a spare delimiter ends every row, or ends only the header."""
    rows = [_cells(line, shape.delimiter) for line in lines[shape.skip :] if line.strip()]
    if rows and all(len(row) == len(shape.header) + 1 and not row[-1].strip() for row in rows):
        return replace(shape, header=[*shape.header, ""])
    if rows and shape.header and not shape.header[-1].strip() and all(len(r) == len(shape.header) - 1 for r in rows):
        return replace(shape, header=shape.header[:-1])
    return shape


def _too_long(path: Path) -> InputError:
    return InputError(
        f"{path.name} has a row of over {MAX_LINE_CHARACTERS:,} characters. Look for a quote that is never closed."
    )


class _Utf8Stream(io.RawIOBase):
    """Passes the rest of a text file to Arrow as UTF-8 with plain line ends, and counts its size and lines."""

    def __init__(self, text: IO[str], path: Path, shape: _Shape) -> None:
        self.text, self.path, self.shape = text, path, shape
        self.size = self.lines = self.records = 0
        self.ends_with_newline, self.is_finished = True, False

    def readable(self) -> bool:
        return True

    def read(self, size: int = -1, /) -> bytes:
        block, rest = self.text.read(_BLOCK // 8), self.text.readline(MAX_LINE_CHARACTERS)
        if len(rest) == MAX_LINE_CHARACTERS:
            raise _too_long(self.path)
        block = (block + rest).replace("\x1a", "")  # DOS ends a file with this character
        self.size += len(block)
        if self.size > MAX_FILE_BYTES:
            raise InputError(f"{self.path.name} unpacks to more than {MAX_FILE_BYTES // 2**30} GB. Export fewer rows.")
        if block:
            self.ends_with_newline = block.endswith("\n")
        elif not self.is_finished:
            block, self.is_finished = "\n" if self.ends_with_newline else "\n\n", True  # never an empty stream
        if not self.shape.has_quotes and '"' in block:
            block = "\n".join(map(self._without_quoted_tabs, block.split("\n")))
        self.lines += block.count("\n")
        return block.encode()

    def _without_quoted_tabs(self, line: str) -> str:
        """In a STAR row with too many tabs, write a space for each that SAS has put inside a quoted cell."""
        if line.count("\t") < len(self.shape.header):
            return line
        return re.sub(r'(?<![^\t])"(?:[^"]|"")*"(?![^\t])', lambda cell: cell[0].replace("\t", " "), line)


def _parse(
    stream: _Utf8Stream, shape: _Shape, chosen: dict[int, str], *, is_strict: bool
) -> tuple[pl.DataFrame, dict[str, list[int]]]:
    """Return the chosen columns, and the rows that were left out, under the message that says why.

    A row with more or fewer cells than the header is refused, or left out if the table is not strict.
    """
    blank: list[int] = []
    ragged: dict[int, int] = {}  # the count of cells in each such row

    def on_other_width(row: Any) -> str:
        if row.text.replace(shape.delimiter, "").strip(' "\t'):
            ragged[row.number + shape.skip] = row.actual_columns
        else:
            blank.append(row.number + shape.skip)
        return "skip" if len(ragged) < 1000 else "error"

    try:
        table = _batched(stream, shape, chosen, on_other_width)
    except pa.ArrowInvalid:
        raise (InputError(_ragged_message(stream.path, shape, ragged)) if ragged else _too_long(stream.path)) from None
    stream.records, first = len(table) + len(blank) + len(ragged), shape.skip + 1
    numbers = np.delete(np.arange(stream.records), [row - first for row in (*blank, *ragged)]) + first
    frame = table.with_columns(pl.Series(ROW, numbers))
    if not ragged:
        return frame, {}
    # A ragged last row may be where the file was cut, and a row that spans lines may have swallowed others.
    later = frame.filter(pl.col(ROW) > max(ragged), pl.any_horizontal(pl.exclude(ROW).str.contains(r"\S")))
    if is_strict or stream.records != stream.lines or later.is_empty():
        raise InputError(_ragged_message(stream.path, shape, ragged))
    return frame, {_ragged_message(stream.path, shape, ragged): list(ragged)}


def _ragged_message(path: Path, shape: _Shape, ragged: dict[int, int]) -> str:
    return (
        f"{path.name}: {'at least ' * (len(ragged) == 1000)}{counted(len(ragged), 'row')} without the "
        f"{len(shape.header)} cells of the header (first at row {min(ragged)}, which has {ragged[min(ragged)]}). "
        "If that is a note or a row of totals, delete it. Otherwise the file may be truncated, or a cell may hold an "
        f"unquoted separator or an unclosed quote. If it is not separated by {DELIMITERS[shape.delimiter]}, set "
        "extract.delimiter."
    )


def _batched(
    stream: _Utf8Stream, shape: _Shape, chosen: dict[int, str], on_other_width: Callable[[Any], str]
) -> pl.DataFrame:
    """Parse the chosen columns as text, one batch at a time, so that memory never holds the table twice."""
    wanted = list(map(str, chosen))
    batches = arrow_csv.open_csv(
        stream,
        arrow_csv.ReadOptions(
            use_threads=False, block_size=_BLOCK, column_names=list(map(str, range(len(shape.header))))
        ),
        arrow_csv.ParseOptions(
            delimiter=shape.delimiter,
            quote_char='"' if shape.has_quotes else False,
            newlines_in_values=True,
            ignore_empty_lines=False,
            invalid_row_handler=on_other_width,
        ),
        arrow_csv.ConvertOptions(
            check_utf8=False,
            include_columns=wanted,
            column_types=dict.fromkeys(wanted, pa.string()),
            strings_can_be_null=True,
            null_values=[""],
        ),
    )
    pieces = {name: [pl.Series(name, dtype=pl.String)] for name in wanted}
    for batch in batches:
        for cells in pl.DataFrame(batch):
            pieces[cells.name].append(cells + "")  # a compact copy, which lets go of Arrow's buffer
    return pl.DataFrame([pl.concat(pieces.pop(str(at)), rechunk=True).rename(name) for at, name in chosen.items()])


def _line_numbers(path: Path, encoding: str, shape: _Shape) -> pl.Series:
    """Find the line on which each record starts, for a file in which quoted cells span lines.

    A quoted cell that seems to hold whole rows is refused, since a stray quote would otherwise swallow them.
    """
    starts = [shape.skip + 1]
    with _open_text(path, encoding, shape.skip) as text:
        reader = csv.reader(text, delimiter=shape.delimiter, strict=True)
        try:
            for record in reader:
                inner = [line for cell in record for line in cell.split("\n")[1:]]
                if any(line.count(shape.delimiter) >= len(shape.header) - 1 for line in inner):
                    raise csv.Error
                starts.append(shape.skip + reader.line_num + 1)
        except csv.Error:
            raise InputError(
                f"{path.name}: a quote that opens in row {starts[-1]} is not closed in that cell. "
                "Correct it, or export the file again."
            ) from None
    return pl.Series(ROW, [*starts, starts[-1] + 1])

"""Reads CSV and other delimited text, finding the encoding, the delimiter and the header row.

Every cell stays text here; `convert.py` gives the columns their types.
"""

import csv
import gzip
import io
import re
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import IO, Any

import numpy as np
import polars as pl
import pyarrow as pa
from pyarrow import csv as arrow_csv

from waitmark.errors import InputError
from waitmark.intake.encoding import (
    ASSUMED_WESTERN,
    codec_named,
    marked_encoding,
    refuse_foreign,
    refuse_mixed_encodings,
)
from waitmark.intake.header import header_row
from waitmark.intake.tables import HEADER_SEARCH_ROWS, MAX_FILE_BYTES, ROW, RawTable, TableSpec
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


class _RaggedRowsError(InputError):
    """A few rows in the middle of a file have the wrong number of cells. `rest` holds the other rows."""

    def __init__(self, message: str, rows: list[int], rest: pl.DataFrame, *, ends_with_newline: bool) -> None:
        super().__init__(message)
        self.rows, self.rest, self.ends_with_newline = rows, rest, ends_with_newline


def read_delimited(path: Path, spec: TableSpec, encoding: str | None, header: Sequence[str] | None = None) -> RawTable:
    """Read the columns that `spec` wants from a delimited file, which may be compressed with gzip.

    An encoding that the file marks comes before `encoding`. With neither, UTF-8 is tried and then Windows-1252.
    `header` names the columns of a tab-separated file that has no header of its own.
    """
    try:
        with _open_bytes(path) as file:
            marked = marked_encoding(file.read(400))
        encodings = [marked] if marked else [codec_named(encoding)] if encoding else ["utf-8", "cp1252"]
        for candidate in encodings:
            try:
                raw = _read(path, spec, candidate, header)
            except UnicodeError:
                continue
            return raw if candidate == encodings[0] else _assumed_western(raw, path.name)
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError(f"{path.name} is a truncated or damaged gzip file. Copy it again.") from None
    raise InputError(f"{path.name} is not valid {' or '.join(encodings)} text. If it is whole, set extract.encoding.")


def _assumed_western(raw: RawTable, file: str) -> RawTable:
    """Check a table that was read as Windows-1252 for want of anything better, and note the guess."""
    refuse_foreign(pl.Series(raw.frame.columns), file, None)
    for cells in raw.frame.drop(ROW):
        refuse_foreign(cells, file, cells.name)
    refuse_mixed_encodings(raw.frame, file)
    return replace(raw, how=(*raw.how, ASSUMED_WESTERN))


def _open_bytes(path: Path) -> Any:
    with path.open("rb") as file:
        is_gzip = file.read(2) == b"\x1f\x8b"
    return gzip.open(path) if is_gzip else path.open("rb")


@contextmanager
def _open_text(path: Path, encoding: str, skip: int = 0) -> Iterator[IO[str]]:
    with io.TextIOWrapper(_open_bytes(path), encoding=encoding) as text:
        for _ in range(skip):
            text.readline(MAX_LINE_CHARACTERS)
        yield text


def _read(path: Path, spec: TableSpec, encoding: str, header: Sequence[str] | None) -> RawTable:
    with _open_text(path, encoding) as text:
        lines = list(islice(iter(lambda: text.readline(MAX_LINE_CHARACTERS), ""), HEADER_SEARCH_ROWS + 5))
    if any(len(line) >= MAX_LINE_CHARACTERS for line in lines):
        raise _too_long(path)
    shape = _listed_shape(lines, header) if header else _find_header(lines, spec, path.name)
    chosen = spec.select(shape.header, path.name, is_named=True)
    if not chosen and any("\x00" in line for line in lines):
        raise InputError(f"{path.name} is not a text file. Give it the ending of its format, or export it again.")
    how = [f"text in {encoding.removesuffix('-sig')}, separated by {DELIMITERS[shape.delimiter]}"]
    if shape.skip > 1:
        how.append(f"header on line {shape.skip}")
    if not chosen:
        how.append("none of its columns is needed" if shape.header else "no header recognised")
        return RawTable(spec.numbered([], _count_rows(path, encoding, shape.skip), shape.skip + 1), tuple(how))
    if not shape.header[0].strip():
        how.append("first column not read: it has no name, as with row names")
    frame, ends_with_newline, unreadable = _best_rows(path, encoding, shape, chosen, is_strict=spec.is_strict)
    if not ends_with_newline:
        how.append("no line end after the last row: check that the file is whole")
    return RawTable(frame, tuple(how), prefers_decimal_comma=shape.delimiter == ";", unreadable=unreadable)


def _count_rows(path: Path, encoding: str, skip: int) -> int:
    """Count the lines that are not blank, in a file whose cells are not read."""
    rows = size = 0
    with _open_text(path, encoding, skip) as text:
        while line := text.readline(MAX_LINE_CHARACTERS):
            if len(line) >= MAX_LINE_CHARACTERS:
                raise _too_long(path)
            if (size := size + len(line)) > MAX_FILE_BYTES:
                raise _too_large(path)
            rows += not line.isspace()
    return rows


def _best_rows(
    path: Path, encoding: str, shape: _Shape, chosen: dict[int, str], *, is_strict: bool
) -> tuple[pl.DataFrame, bool, dict[str, list[int]]]:
    """Return what `_rows` does, and any rows that were left out, under the message that says why.

    A file that does not fit its header without quoting is tried again with it. If neither reading fits, a table that is
    not strict takes the one with the fewest ragged rows.
    """
    errors = []
    for has_quotes in dict.fromkeys((shape.has_quotes, True)):
        try:
            return *_rows(path, encoding, replace(shape, has_quotes=has_quotes), chosen), {}
        except InputError as error:
            errors.append(error)
    partial = [error for error in errors if isinstance(error, _RaggedRowsError)]
    if is_strict or not partial:
        raise InputError(str(errors[-1]))
    best = min(partial, key=lambda error: len(error.rows))
    return best.rest, best.ends_with_newline, {str(best): best.rows}


def _rows(path: Path, encoding: str, shape: _Shape, chosen: dict[int, str]) -> tuple[pl.DataFrame, bool]:
    """Read the chosen columns with their line numbers, and say whether the last row has its line end."""
    with _open_text(path, encoding, shape.skip) as text:
        stream = _Utf8Stream(text, path)
        frame, records = _parse(stream, path, shape, chosen)
    if records != stream.lines:
        frame = frame.with_columns(_line_numbers(path, encoding, shape).gather(frame[ROW] - shape.skip - 1))
    if len(frame) and not any(frame.drop(ROW).row(-1)):  # the empty line with which the stream ends
        frame = frame.head(-1)
    return frame, stream.ends_with_newline


def _listed_shape(lines: list[str], header: Sequence[str]) -> _Shape:
    """Return the shape of a STAR file, whose column names come from a separate list.

    STAR's free text holds lone quotes, so quotes are first taken as ordinary characters. `_read` tries again with
    quoting only if the rows do not fit without it.
    """
    has_header = bool(lines) and list(map(normal_name, _cells(lines[0], "\t"))) == list(map(normal_name, header))
    return _fitted(lines, _Shape("\t", header, int(has_header), has_quotes=False))


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=delimiter != " "), [])
    except csv.Error:
        return []


def _find_header(lines: list[str], spec: TableSpec, file: str) -> _Shape:
    """Find the header and the delimiter: the first that give the most known names, or else the most plain ones."""
    found: list[tuple[tuple[int, int], _Shape]] = []
    for delimiter in DELIMITERS:
        rows = [_cells(line.rstrip("\n"), delimiter) for line in lines]
        if header := header_row(rows, spec):
            row, known = header
            shape = _Shape(delimiter, rows[row], row + 1)
            shape = _with_row_names(lines, shape, file) or _fitted(lines, shape)
            fits = [len(cells) == len(shape.header) for cells in rows[row + 1 :] if cells]
            if delimiter == " " and not (all(fits) and fits and all(len(other.header) == 1 for _, other in found)):
                continue  # spaces also stand within names and titles, so they are the last resort
            found.append(((known, -row) if known else (0, len(shape.header) * (2 * sum(fits) > len(fits))), shape))
    return max(found, key=lambda each: each[0])[1] if found else _Shape(",", [], 1)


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


def _too_large(path: Path) -> InputError:
    return InputError(f"{path.name} unpacks to more than {MAX_FILE_BYTES // 2**30} GB. Export fewer rows.")


def _too_long(path: Path) -> InputError:
    return InputError(
        f"{path.name} has a row of over {MAX_LINE_CHARACTERS:,} characters. Look for a quote that is never closed."
    )


class _Utf8Stream(io.RawIOBase):
    """Passes the rest of a text file to Arrow as UTF-8 with plain line ends, and counts its size and lines."""

    def __init__(self, text: IO[str], path: Path) -> None:
        self.text, self.path = text, path
        self.size = self.lines = 0
        self.ends_with_newline, self.is_finished = True, False

    def readable(self) -> bool:
        return True

    def read(self, size: int = -1, /) -> bytes:
        block = self.text.read(_BLOCK // 4).replace("\x1a", "")  # DOS ends a file with this character
        self.size += len(block)
        if self.size > MAX_FILE_BYTES:
            raise _too_large(self.path)
        if block:
            self.ends_with_newline = block.endswith("\n")
        elif not self.is_finished:
            block, self.is_finished = "\n" if self.ends_with_newline else "\n\n", True  # never an empty stream
        self.lines += block.count("\n")
        return block.encode()


def _parse(stream: _Utf8Stream, path: Path, shape: _Shape, chosen: dict[int, str]) -> tuple[pl.DataFrame, int]:
    """Return the chosen columns, and the number of records in the stream.

    A row with more or fewer cells than the header is refused, unless it is blank.
    """
    blank: list[int] = []
    ragged: list[tuple[int, int]] = []

    def on_other_width(row: Any) -> str:
        if row.text.replace(shape.delimiter, "").strip(' "\t'):
            ragged.append((row.number + shape.skip, row.actual_columns))
            return "skip" if len(ragged) < 1000 else "error"
        blank.append(row.number - 1)
        return "skip"

    wanted = [str(position) for position in chosen]
    try:
        table = _batched(stream, shape, wanted, on_other_width)
    except pa.ArrowInvalid:
        raise (InputError(_ragged_message(path, shape, ragged)) if ragged else _too_long(path)) from None
    rows = [row for row, _ in ragged]
    records = len(table) + len(blank) + len(rows)
    numbers = np.delete(np.arange(records), [*blank, *(row - shape.skip - 1 for row in rows)]) + shape.skip + 1
    frame = table.rename(dict(zip(wanted, chosen.values(), strict=True))).with_columns(pl.Series(ROW, numbers))
    if not ragged:
        return frame, records
    # A ragged last row may be where the file was cut, and a row that spans lines may have swallowed others.
    later = frame.filter(pl.col(ROW) > rows[-1], pl.any_horizontal(pl.exclude(ROW).str.contains(r"\S")))
    if records != stream.lines or later.is_empty():
        raise InputError(_ragged_message(path, shape, ragged))
    raise _RaggedRowsError(
        _ragged_message(path, shape, ragged), rows, frame, ends_with_newline=stream.ends_with_newline
    )


def _ragged_message(path: Path, shape: _Shape, ragged: list[tuple[int, int]]) -> str:
    """Describe the rows with the wrong number of cells. `ragged` holds the number of each, and its count of cells."""
    return (
        f"{path.name}: {'at least ' * (len(ragged) == 1000)}{counted(len(ragged), 'row')} without the "
        f"{len(shape.header)} cells of the header (first at row {ragged[0][0]}, which has {ragged[0][1]}). "
        "If that is a note or a row of totals, delete it. Otherwise the file may be truncated, or a cell may hold an "
        "unquoted separator or an unclosed quote. Export it again."
    )


def _batched(
    stream: _Utf8Stream, shape: _Shape, wanted: list[str], on_other_width: Callable[[Any], str]
) -> pl.DataFrame:
    """Parse the stream into a frame of text, whose columns are named by their positions in the file.

    It is read one batch at a time, so that memory never holds the table twice.
    """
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
    return pl.DataFrame([pl.concat(pieces.pop(name), rechunk=True) for name in wanted])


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

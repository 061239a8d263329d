"""Gives each column of a raw table its type. A cell that cannot be read never passes for a missing value."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import polars as pl

from waitmark.errors import InputError
from waitmark.formulas.levels import sorted_levels
from waitmark.formulas.measurements import MEASUREMENTS, holds_measurements
from waitmark.intake import cells as text_cells
from waitmark.intake import dates, factors, ids, numbers, zones
from waitmark.intake.encoding import UNDECODED
from waitmark.intake.margins import margin_rows
from waitmark.intake.tables import (
    MAX_CELL_CHARACTERS,
    ROW,
    CellError,
    ColumnInfo,
    Kind,
    RawTable,
    RowError,
    Table,
    TableInfo,
    TableSpec,
)
from waitmark.settings import ExtractSettings
from waitmark.wording import counted

_SIMPLE: dict[Kind, Callable[[pl.Series], pl.Series]] = {
    "id": ids.read_whole_ids,
    "code": text_cells.read_codes,
    "flag": text_cells.read_flags,
}
# The types that `extract.types` may state for a column that the layout names.
_MAY_STATE: dict[Kind, tuple[str, ...]] = {
    "id": ("text", "number"),
    "code": ("text", "number"),
    "flag": ("text", "number"),
    "clock": ("text", "number"),
    "number": ("number",),
    "time": ("number", "date"),
    "date": ("number", "date"),
}
IF_FACTOR = "If the column is a factor"  # opens the advice that follows the refusal of text among numbers
_LEVELS_EXAMINED = 1_000  # a column with more distinct cells is too varied for a factor, whatever they are
_DATES_EXAMINED = 200  # the distinct cells of a covariate that must be dates for it to count as a column of dates


def convert(raw: RawTable, spec: TableSpec, settings: ExtractSettings, file: str) -> Table:
    """Give each column of a raw table its type, and record how it was read. `file` names the table in messages.

    A bad cell raises `InputError`, unless its column is a covariate of kind `any`. Then the message is kept in
    `ColumnInfo.problem` and raised only if a model uses the column, so that an unused column cannot stop a run.

    In a table that is not strict, the rows with a bad cell are set aside instead, up to the allowed share.
    """
    declared = _declared_levels(raw.frame)
    frame = raw.frame.with_columns(pl.col(pl.Categorical, pl.Enum, pl.Null).cast(pl.String))
    frame, empty = _without_empty_rows(frame)
    margins = margin_rows(frame, spec)
    frame = frame.filter(~pl.col(ROW).is_in(list(margins))) if margins else frame
    unreadable = dict(raw.unreadable)
    rows = len(frame) + sum(map(len, unreadable.values()))
    frame, placeholders = (frame, 0) if spec.is_strict else _without_placeholders(frame, spec)
    allowed = 0 if spec.is_strict else settings.cleaning.max_set_aside * rows
    if rows - len(frame) > allowed:
        raise InputError(next(iter(unreadable)))
    while True:
        converter = _Converter(replace(raw, frame=frame), spec, settings, file, declared)
        try:
            columns = converter.columns()
            break
        except RowError as error:
            if not error.stray_rows or rows - len(frame) + len(error.stray_rows) > allowed:
                raise InputError(str(error)) from None
            unreadable[str(error)] = error.stray_rows
            frame = frame.filter(~pl.col(ROW).is_in(error.stray_rows))
    how = (*raw.how, f"{counted(empty, 'empty row')} skipped") if empty else raw.how
    typed = pl.DataFrame([frame[ROW].cast(pl.Int64), *(values.rename(name) for name, (values, _) in columns.items())])
    infos = {name: info for name, (_, info) in columns.items()}
    described = TableInfo(file, rows, how, infos, spec.own_names, (*converter.doubts, *_skipped(margins)))
    return Table(typed, described, unreadable, placeholders)


def _skipped(margins: dict[int, str]) -> Iterator[str]:
    """Say which rows were skipped as no records. Their cells could be a patient's after all, so none is quoted."""
    for what in dict.fromkeys(margins.values()):
        first, *others = (row for row, own in margins.items() if own == what)
        yield f"skipped row {first}{f' and {len(others)} more' * bool(others)}, as {what} and no patient's record"


def _declared_levels(frame: pl.DataFrame) -> dict[str, list[str]]:
    """Return the columns that are typed as factors, each with its levels in order, or with none if it has no order."""
    return {
        name: dtype.categories.to_list() if isinstance(dtype, pl.Enum) else []
        for name, dtype in frame.schema.items()
        if dtype in (pl.Enum, pl.Categorical)
    }


def _without_placeholders(frame: pl.DataFrame, spec: TableSpec) -> tuple[pl.DataFrame, int]:
    """Empty the cells that hold a registry's placeholder for an unknown date, and count them."""
    found = {name: dates.is_placeholder(frame[name]) for name in frame.columns if spec.columns.get(name) == "date"}
    emptied = frame.with_columns(pl.when(~cells).then(name).alias(name) for name, cells in found.items() if cells.any())
    return emptied, sum(int(cells.sum()) for cells in found.values())


def _without_empty_rows(frame: pl.DataFrame) -> tuple[pl.DataFrame, int]:
    """Drop the rows whose cells are all blank, and count them. Those at the end of the table are not counted."""
    empty = frame if frame.width > 1 else frame.clear()
    for name in frame.columns:
        if name != ROW and len(empty):
            cells = empty[name]
            is_blank = cells.str.contains(r"^\s*$").fill_null(True) if cells.dtype == pl.String else cells.is_null()
            empty = empty.filter(is_blank)
    if empty.is_empty():
        return frame, 0
    if empty[ROW][0] == frame[ROW][len(frame) - len(empty)]:
        return frame.head(len(frame) - len(empty)), 0
    kept = frame.filter(~frame[ROW].is_in(empty[ROW].implode()))
    return kept, int((empty[ROW] < kept[ROW][-1]).sum())


def _by_distinct(cells: pl.Series, read: Callable[[pl.Series], pl.Series]) -> pl.Series:
    """Apply `read` to a column, reading each distinct cell only once to save time."""
    distinct = cells.drop_nulls().unique()
    return _spread(cells, distinct, read(distinct))


def _spread(cells: pl.Series, distinct: pl.Series, values: pl.Series) -> pl.Series:
    """Replace each cell by its value, where `values` holds one value for each of the `distinct` cells."""
    if distinct.is_empty():
        return pl.Series([None] * len(cells), dtype=values.dtype)
    if values.equals(distinct, check_dtypes=True):
        return cells
    return cells.replace_strict(distinct, values, default=None, return_dtype=values.dtype)


def _missing_notes(cells: pl.Series, values: pl.Series) -> list[str]:
    spelled = values.null_count() - cells.null_count() if cells.dtype == pl.String else 0
    return [f"{counted(spelled, 'cell')} marked as missing"] * bool(spelled)


def _as_levels(name: str) -> str:
    key = name if name.isascii() and name.isidentifier() else f'"{name}"'
    return f'set extract.types = {{ {key} = "text" }}'


class _Converter:
    """Types the columns of one file together, since they share a decimal mark and an order of day and month."""

    def __init__(
        self, raw: RawTable, spec: TableSpec, settings: ExtractSettings, file: str, declared: dict[str, list[str]]
    ) -> None:
        frame, self.usual_order, self.raw, self.declared = raw.frame, raw.date_order, raw, declared
        self.frame, self.spec, self.settings, self.file = frame, spec, settings, file
        self.kinds: dict[str, Kind] = {name: spec.columns.get(name, "any") for name in frame.columns if name != ROW}
        self.texts = [name for name in self.kinds if frame[name].dtype == pl.String]
        measured = (
            frame[name]
            for name in self.texts
            if self.kinds[name] in ("number", "time", "date", "any") and not self._is_factor(name)
        )
        self.mark = settings.decimal or numbers.decimal_mark(measured, prefers_comma=raw.prefers_decimal_comma)
        self.dates: dict[str, dates.DateColumn] = {}
        self.doubts = list(raw.doubts)

    def columns(self) -> dict[str, tuple[pl.Series, ColumnInfo]]:
        """Return the typed values of each column, with the record of how they were read."""
        self._require_possible_types()
        for name in self.texts:
            with self._located(name):
                if self.kinds[name] != "any":
                    self._require_text(self.frame[name])
                if self.kinds[name] in ("time", "date") and self._is_written_as_dates(name):
                    self.dates[name] = dates.examine_dates(
                        self.frame[name].drop_nulls().unique(), self.settings.date_order
                    )
        return {
            name: self._covariate(name) if kind == "any" else self._column(name) for name, kind in self.kinds.items()
        }

    def _require_possible_types(self) -> None:
        for name, stated in self.spec.types.items():
            possible = _MAY_STATE.get(self.kinds.get(name, "any"), (stated,))
            if stated not in possible:
                choices = " or ".join(f'"{each}"' for each in possible)
                raise InputError(f'{self._place(name)}: it cannot be "{stated}". In extract.types, give it {choices}.')

    def _is_factor(self, name: str) -> bool:
        """Whether a covariate is a factor by the study's word or, failing that, by its source's."""
        if self.kinds[name] != "any" or name in self.spec.types:
            return self.spec.types.get(name) == "text"
        labels = self.raw.labels.get(name) if self.raw.labels_are_levels else None
        return name in self.declared or bool(labels and not factors.unlabelled_codes(self.frame[name], labels))

    def _is_written_as_dates(self, name: str) -> bool:
        """Whether a time column of text is to be read as dates. Day numbers are left for `align_clock`."""
        cells, stated = self.frame[name], self.spec.types.get(name)
        if stated == "date" and not numbers.looks_numeric(cells.unique()).all():
            return True
        return stated != "number" and self._holds_dates(cells)

    @contextmanager
    def _located(self, name: str) -> Iterator[None]:
        """Turn a `CellError` in this column into a `RowError` that names the file, column and first row."""
        try:
            yield
        except CellError as error:
            if self.kinds[name] != "any":  # only a covariate can be a factor
                error.cause = error.cause.removesuffix(f" {numbers.IF_LABELS}")
            raise error.locate(self.file, self.frame[name].rename(self.spec.own_name(name)), self.frame[ROW]) from None

    def _place(self, name: str) -> str:
        return f"{self.file}, column {self.spec.own_name(name)}"

    def _require_text(self, cells: pl.Series) -> None:
        if len(bad := cells.filter(cells.str.contains(UNDECODED, literal=True))):
            raise CellError(bad, "the text cannot be decoded. Set extract.encoding, or save the file in one encoding.")
        if len(long := cells.filter(cells.str.len_bytes() > MAX_CELL_CHARACTERS)):
            raise CellError(long, f"a cell is longer than {MAX_CELL_CHARACTERS:,} bytes. Look for an unclosed quote.")

    def _holds_dates(self, cells: pl.Series) -> bool:
        """Whether a column of text holds dates.

        It does if every cell is a number like 20150301, or if at least half of the distinct cells look like dates.
        """
        plain = numbers.plain_numbers(cells, ".")
        if plain.null_count() == cells.null_count():
            return dates.looks_like_compact_dates(plain)
        if cells.str.contains("^[0-9]{4}-[0-9]{2}-[0-9]").all():  # the usual form, seen without finding distinct cells
            return True
        text = text_cells.trimmed(cells.unique(), text_cells.MISSING_NUMBER).drop_nulls()
        dated = text.str.contains(
            r"(?i)^\d{1,4}[./ -]+\d{1,2}[./ -]+\d|\d[ -]*[a-z]{3}|[a-z]{3}[ .-]+\d|^(19|20)\d{6}$"
        )
        return 2 * int(dated.sum()) >= len(text) > 0

    def _covariate(self, name: str) -> tuple[pl.Series, ColumnInfo]:
        """Read a column of kind `any`. Whatever is wrong with it is recorded as its problem, and not raised."""
        cells, stated = self.frame[name], self.spec.types.get(name)
        nothing = pl.repeat(None, len(cells), dtype=pl.Float64, eager=True)
        dated = f"{self._place(name)}: it holds dates, which a model cannot use. Turn it into a number of days"
        if stated == "date" or (cells.dtype in (pl.Date, pl.Datetime) and stated != "text"):
            return nothing, ColumnInfo("date", cells.null_count(), problem=f"{dated}.")
        try:
            with self._located(name):
                if cells.dtype == pl.String:
                    self._require_text(cells)
                    text_cells.refuse_spreadsheet_errors(cells)
            if cells.dtype.is_nested() or cells.dtype in (pl.Binary, pl.Object):
                return self._column(name)
            is_guessed = cells.dtype == pl.String and not stated and not self._is_factor(name)
            if is_guessed and self._is_all_dates(cells):
                return self._factor(
                    name, f"{dated}. If each date is a level, write C() around it or {_as_levels(name)}."
                )
            if self._is_factor(name) or (is_guessed and self._holds_levels(cells)):
                return self._factor(name)
            try:
                values, info = self._column(name)
            except RowError as error:
                if not is_guessed:
                    raise
                return self._factor(name, self._unless_factor(name, str(error)))
        except (InputError, RowError) as error:
            return nothing, ColumnInfo("number", 0, problem=str(error))
        unused = [f"its codes have labels; to use those as levels, {_as_levels(name)}"] * bool(
            self.raw.labels.get(name)
        )
        return values, replace(info, how=(*info.how, *unused))

    def _unless_factor(self, name: str, fault: str) -> str:
        """Word the problem of a column that seems meant as numbers, and can be used only by calling it a factor."""
        if not self.spec.is_strict:  # a registry's queries read the column before any formula is known
            raise InputError(f"{fault} {IF_FACTOR}, {_as_levels(name)}.") from None
        return f"{fault} {IF_FACTOR}, write C() around it or {_as_levels(name)}."

    def _is_all_dates(self, cells: pl.Series) -> bool:
        """Whether a covariate of text holds only dates. Numbers such as 20150301 are not taken for dates."""
        if not cells.str.contains(r"\d\W+\w+\W+\d|\d[A-Za-z]{3}\d").any():
            return False
        try:
            dates.examine_dates(cells.drop_nulls().unique().sort().head(_DATES_EXAMINED), None)
        except CellError:
            return False
        return True

    def _factor(self, name: str, problem: str | None = None) -> tuple[pl.Series, ColumnInfo]:
        cells, labels = self.frame[name], self.raw.labels.get(name)
        if cells.dtype == pl.Duration:
            cells = text_cells.as_floats(cells)
        if labels and self._is_factor(name):
            if UNDECODED in "".join(labels.values()):
                raise InputError(f"{self._place(name)}: its value labels cannot be decoded. Set extract.encoding.")
            (values, levels), how = factors.read_labelled(cells, labels), ["value labels, in the order of their codes"]
        else:
            values, levels = factors.read_factor(cells, self.declared.get(name, ()))
            how, distinct = ["levels in their declared order"] * bool(levels), values.drop_nulls().unique()
            if len(distinct) <= _LEVELS_EXAMINED and holds_measurements(distinct):
                levels = levels or tuple(sorted_levels(distinct))  # a formula takes ordered levels as they are
                if not (problem or name in self.spec.types):
                    problem = self._unless_factor(name, f"{self._place(name)}: it holds {MEASUREMENTS}")
        how += _missing_notes(cells, values)
        return values, ColumnInfo("text", values.null_count(), tuple(how), not values.count(), problem, levels)

    def _column(self, name: str) -> tuple[pl.Series, ColumnInfo]:
        cells = self.frame[name]
        with self._located(name):
            values, is_date, how = self._values(name, cells)
        is_called_date = self.spec.types.get(name) == "date" and self.kinds[name] == "time"
        if is_called_date and values.count() and not (is_date or self.settings.day_numbers):
            raise InputError(
                f"{self._place(name)}: extract.types calls it a date, but it holds numbers that are not "
                'like 20150301. If they count days from an origin, set extract.day_numbers to "sas" or "excel".'
            )
        how += _missing_notes(cells, values)
        info = ColumnInfo("date", values.null_count(), tuple(how), is_empty=not values.count())
        return values, info if is_date else replace(info, kind="text" if values.dtype == pl.String else "number")

    def _values(self, name: str, cells: pl.Series) -> tuple[pl.Series, bool, list[str]]:
        """Return a column's typed values, whether they are dates, and notes on how they were read."""
        kind, dtype = self.kinds[name], cells.dtype
        if kind == "clock":
            return _by_distinct(cells, dates.read_clock), False, []
        is_date = dtype in (pl.Date, pl.Datetime)
        if is_date and self.spec.types.get(name) == "number":
            raise InputError(f"{self._place(name)}: it is stored as dates. Remove it from extract.types.")
        if is_date and kind in ("time", "date"):
            return self._in_order(name, *dates.from_typed(cells)), True, []
        if not (dtype.is_numeric() or dtype in (pl.String, pl.Boolean)):
            if isinstance(dtype, pl.Duration) and kind in ("time", "any"):
                return text_cells.as_floats(cells), False, ["durations, in days"]
            what = "dates" if is_date else "values of another type"
            raise InputError(f"{self._place(name)}: it holds {what}. Export it as numbers or text.")
        if dtype == pl.String:
            text_cells.refuse_spreadsheet_errors(cells)
        if kind == "id" and dtype.is_integer():
            return cells.cast(pl.String), False, []
        if kind in _SIMPLE:
            return _by_distinct(cells, _SIMPLE[kind]), False, []
        if name in self.dates:
            orders = {column.proven_order for column in self.dates.values()}
            days, how = self.dates[name].resolve({order for order in orders if order}, self.usual_order)
            days = self._in_order(name, days, self.dates[name].offsets)
            return _spread(cells, self.dates[name].cells, days), True, [how]
        if dtype != pl.String:
            return self._typed_numbers(cells, kind in ("time", "date") and self.spec.types.get(name) != "number")
        plain = numbers.plain_numbers(cells, self.mark) if self.mark else None
        if plain is not None and plain.null_count() == cells.null_count():
            return plain, False, self._mark_notes(plain)
        if plain is None:
            values = _by_distinct(cells, lambda distinct: numbers.read_numbers(distinct, None))
        else:
            rest = (plain.is_null() & cells.is_not_null()).arg_true()
            values = plain.scatter(
                rest, _by_distinct(cells.gather(rest), lambda distinct: numbers.read_numbers(distinct, self.mark))
            )
        return values, False, self._mark_notes(values)

    def _in_order(self, name: str, days: pl.Series, offsets: pl.Series) -> pl.Series:
        days, goes_back = zones.in_order(days, offsets, self.settings.time_zone)
        if goes_back:
            self.doubts.append(
                f"{self.spec.own_name(name)} has times from several zones, each dated by its own clock, so that some "
                "later times have earlier dates. Set extract.time_zone to date them all by one"
            )
        return days

    def _mark_notes(self, values: pl.Series) -> list[str]:
        return ["decimal comma"] * (self.mark == "," and bool((values % 1 != 0).any()))

    def _holds_levels(self, cells: pl.Series) -> bool:
        """Whether a column of text holds the levels of a factor, and not numbers.

        It does unless most of its cells, or most of its distinct values, look like numbers. Every row is counted, so
        the order of the rows plays no part.
        """
        if numbers.plain_numbers(cells, self.mark or ".").null_count() == cells.null_count():
            return False
        distinct, counts = cells.rename("cell").value_counts()
        is_number = numbers.looks_numeric(distinct)
        known = is_number.is_not_null()
        by_cell = 2 * counts.filter(is_number).sum() > counts.filter(known).sum()
        return known.any() and not by_cell and 2 * is_number.sum() <= known.sum()

    def _typed_numbers(self, cells: pl.Series, may_be_dates: bool) -> tuple[pl.Series, bool, list[str]]:
        values = text_cells.as_floats(cells)
        if len(infinite := cells.filter(values.is_infinite())):
            raise CellError(infinite, "not a finite number. Correct the cells, or leave them empty.", is_stray=True)
        if may_be_dates and dates.looks_like_compact_dates(values):
            distinct = cells.filter(values.is_not_null()).unique()
            try:
                days, how = dates.examine_dates(text_cells.as_text(distinct), None).resolve(set())
            except CellError as error:
                raise CellError(error.values.cast(cells.dtype), error.cause, is_stray=error.is_stray) from None
            return _spread(cells, distinct, days), True, [how]
        return values, False, []

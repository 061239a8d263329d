"""Reads the data frame in a file that R saved (`.rds`, `.RData`, `.rda`), with its factors, labels and times."""

from pathlib import Path

import numpy as np
import polars as pl

from waitmark.errors import InputError
from waitmark.intake.dates import EPOCH
from waitmark.intake.file_names import split_name
from waitmark.intake.r_objects import MAX_UNPACKED_BYTES, RFile, RObject, opened, too_large
from waitmark.intake.stored import value_labels
from waitmark.intake.tables import RawTable, TableSpec
from waitmark.intake.time_formats import Scale, TimeColumns, scale_of
from waitmark.settings import ExtractSettings
from waitmark.wording import counted, listing, normal_name

_DIFFTIME_UNITS = {"secs": "seconds", "mins": "minutes", "hours": "hours", "days": "days", "weeks": "weeks"}
_HAVEN_FORMATS = {"format.stata": "Stata", "format.sas": "SAS", "format.spss": "SPSS"}


def read_r(path: Path, spec: TableSpec, settings: ExtractSettings) -> RawTable:
    """Read a data frame, tibble or data.table. A factor becomes an `Enum`, and a labelled column keeps its codes."""
    file = RFile(path, settings.encoding)
    title, table = _data_frame(file, spec, split_name(path)[0])
    names = spec.select([name or "" for name in file.attribute(table, "names")], path.name, is_named=True)
    rows = _row_count(file, table)
    if 4 * rows * (len(names) + 1) > MAX_UNPACKED_BYTES:  # a sequence such as 1:n takes no room in the file
        raise too_large(path.name)
    reader = _Columns(file, rows, TimeColumns(path.name, spec, settings))
    frame = spec.numbered([reader.read(opened(table.node.value[at]), name) for at, name in names.items()], rows)
    how = (f"R data frame {title}".strip(), *reader.notes, *reader.times.notes)
    doubts = (*reader.doubts, *file.decoder.doubts)
    return RawTable(frame, how, labels=reader.labels, labels_are_levels=True, doubts=doubts)


def _data_frame(file: RFile, spec: TableSpec, stem: str) -> tuple[str, RObject]:
    """Choose the file's only data frame, or else the one named after the table or the file. Return it with its name."""

    def is_frame(found: RObject) -> bool:
        return found.kind == "VEC" and "data.frame" in file.attribute(found, "class")

    if is_frame(top := opened(file.top)):
        return "", top
    frames = [(name, found) for name, found in file.named_objects() if is_frame(found)]
    if not frames:
        raise InputError(f"{file.name} holds no data frame. Save one, with saveRDS(as.data.frame(x), file).")
    after_table = [frame for frame in frames if spec.names_file(frame[0])]
    after_file = [frame for frame in frames if normal_name(frame[0]) == normal_name(stem)]
    for choice in (frames, after_table, after_file):
        if len(choice) == 1:
            return choice[0]
    # The names in a list, unlike those of saved objects, may be values: split() names its frames so.
    held = f"the data frames {listing(name for name, _ in frames)}" if top.kind == "LIST" else "a list of data frames"
    raise InputError(
        f"{file.name} holds {held}. Name the one to read {spec.name}, name the file after it, or save it alone."
    )


def _row_count(file: RFile, table: RObject) -> int:
    """Return a data frame's number of rows. R stores the row names 1 to n as the pair NA, -n."""
    vector = opened(table.attributes["row.names"])
    if vector.kind == "STR":
        return len(vector.node.value)
    names = file.values(vector)
    if names is None:
        raise ValueError("no row names")
    is_pair = len(names) == 2 and names.dtype.is_integer() and names[0] is None
    return abs(int(names[1])) if is_pair else len(names)


class _Columns:
    """Gives each column of one data frame the type that its class calls for, and collects the value labels."""

    def __init__(self, file: RFile, rows: int, times: TimeColumns) -> None:
        self.file, self.rows, self.times = file, rows, times
        self.labels: dict[str, dict[str, str]] = {}
        self.notes: list[str] = []
        self.doubts: list[str] = []

    def read(self, vector: RObject, name: str) -> pl.Series:
        classes, values = self.file.attribute(vector, "class"), self.file.values(vector)
        if values is None or len(values) != self.rows:
            return self._unreadable(name, "is a list, a matrix or the like")
        values = values.rename(name)
        if "factor" in classes:
            levels = pl.Series(name, self.file.attribute(vector, "levels"), pl.String)
            return levels.gather(values.cast(pl.Int64) - 1).cast(
                pl.Enum(levels.drop_nulls().unique(maintain_order=True))
            )
        if "integer64" in classes:  # bit64 keeps its integers in the bits of doubles
            return pl.Series(name, vector.node.value.view(np.int64)).replace(np.iinfo(np.int64).min, None)
        values = self._without_missing(vector, values, is_counted=True)
        if "labels" in vector.attributes:
            self._collect_labels(vector, name)
        return values if values.dtype == pl.String else self._timed(vector, values, classes)

    def _unreadable(self, name: str, cause: str) -> pl.Series:
        """Stand in for a column with one of a type that is refused if it is used."""
        if name in self.times.spec.columns:
            place = f"{self.file.name}, column {self.times.spec.own_name(name)}"
            raise InputError(f"{place}: it {cause}. Save it as numbers, text or dates.")
        self.notes.append(f"{name} {cause}, and cannot be used")
        return pl.Series(name, dtype=pl.List(pl.Float64)).extend_constant(None, self.rows)

    def _without_missing(self, vector: RObject, values: pl.Series, *, is_counted: bool = False) -> pl.Series:
        """Empty the values that haven carries over from SPSS as user-missing."""
        known = values
        for code in self.file.attribute(vector, "na_values"):
            known = known if code is None else known.set((known == code).fill_null(False), None)
        if bounds := self.file.attribute(vector, "na_range"):
            known = known.set(known.cast(pl.Float64).is_between(bounds[0], bounds[1]).fill_null(False), None)
        if is_counted and (declared := known.null_count() - values.null_count()):
            self.notes.append(f"{counted(declared, 'value')} of {values.name} declared missing")
        return known

    def _collect_labels(self, vector: RObject, name: str) -> None:
        labelled = opened(vector.attributes["labels"])
        codes, texts = self.file.values(labelled), self.file.attribute(labelled, "names")
        if codes is not None and texts and (found := value_labels(self._without_missing(vector, codes), texts)):
            self.labels[name] = found

    def _timed(self, vector: RObject, numbers: pl.Series, classes: list[str]) -> pl.Series:
        if "Date" in classes:
            return self.times.read(numbers, Scale("days", EPOCH), "Date")
        if "POSIXct" in classes:
            return self._zoned(vector, self.times.read(numbers, Scale("seconds", EPOCH), "POSIXct"))
        if "difftime" in classes:
            unit = _DIFFTIME_UNITS.get("".join(self.file.attribute(vector, "units")))
            return self.times.read(numbers, Scale(unit) if unit else None, "difftime")
        if "ITime" in classes or "Duration" in classes:  # of data.table and lubridate
            return self.times.read(numbers, Scale("seconds"), classes[0])
        if "Period" in classes:  # lubridate keeps only the seconds in the vector itself
            return self._unreadable(numbers.name, "is a Period")
        if others := [
            name for name in classes if name in ("yearmon", "yearqtr", "yearmonth", "dates", "times", "date")
        ]:
            return self.times.read(numbers, None, others[0])
        for attribute, program in _HAVEN_FORMATS.items():  # haven leaves the times that it does not know as numbers
            for display in self.file.attribute(vector, attribute):
                return self.times.read(numbers, scale_of(program, display), display)
        return numbers

    def _zoned(self, vector: RObject, times: pl.Series) -> pl.Series:
        """Give instants their column's time zone, so that each falls on the date that R shows.

        R shows a column with no zone on the clock of the session, which the file does not record. Times that all fall
        at midnight in UTC are dates, and need no zone.
        """
        zone = next(iter(self.file.attribute(vector, "tzone")), None)
        if not times.dtype.is_temporal() or (times.dtype == pl.Date and not zone):
            return times
        zone, spec = zone or self.times.settings.time_zone, self.times.spec
        if not zone and spec.holds_times(times.name):
            self.doubts.append(
                f"{spec.own_name(times.name)} names no time zone and is read in UTC, so its dates may be a day off. "
                "Set extract.time_zone to the zone in which R made them"
            )
        try:
            return times.cast(pl.Datetime("us")).dt.replace_time_zone("UTC").dt.convert_time_zone(zone or "UTC")
        except pl.exceptions.PolarsError:
            return self._unreadable(times.name, "has a time zone that is not known")

"""Reads pandas, polars and Arrow tables, and the Parquet files that store them.

Each column becomes a polars column that says what it means. A factor with a declared order of levels is an `Enum`, and
one without is a `Categorical`. A time in a named zone keeps the zone. One with a bare offset, which polars cannot
hold, becomes text with that offset.
"""

from collections.abc import Callable
from datetime import date
from decimal import Decimal
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from waitmark.errors import InputError
from waitmark.formulas.levels import level_name
from waitmark.intake.cells import as_text
from waitmark.intake.tables import RawTable, TableSpec
from waitmark.wording import normal_name

# What pandas may find in a column of objects that Arrow can then give a type.
_TYPED_OBJECTS = ("string", "boolean", "integer", "floating", "mixed-integer-float", "decimal", "timedelta", "time")


def read_parquet(path: Path, spec: TableSpec) -> RawTable:
    """Read a Parquet file."""
    with pq.ParquetFile(path) as file:
        factors = _pandas_factors(file.schema_arrow)

        def load(names: list[str]) -> pl.DataFrame:
            return pl.DataFrame([_from_arrow(file.read([name]).select([name]), name in factors) for name in names])

        return RawTable(spec.load(file.schema_arrow.names, load, path.name, is_named=True), ("Parquet",))


def raw_frame(frame: Any, spec: TableSpec) -> RawTable:
    """Read a pandas, polars or Arrow table as a file would be. Messages number its rows from 0."""
    if isinstance(frame, pd.DataFrame):  # a named index, such as the id, is a column like any other
        taken = {normal_name(str(name)) for name in frame.columns}
        levels = [j for j, x in enumerate(frame.index.names) if isinstance(x, str) and normal_name(x) not in taken]
        frame = frame.reset_index(levels, allow_duplicates=True) if levels else frame
    header, column = frame_columns(frame, spec.name)
    selected = spec.load(header, lambda names: pl.DataFrame([column(header.index(n)) for n in names]), spec.name, 0)
    return RawTable(selected, ("data frame",))


def frame_columns(frame: Any, subject: str) -> tuple[list[str], Callable[[int], pl.Series]]:
    """Return the names of a table's columns, and a function that reads the column at a position.

    `subject` names the table in messages.
    """
    if isinstance(frame, pl.LazyFrame):
        frame = frame.collect()
    if isinstance(frame, pl.DataFrame):
        return frame.columns, lambda position: _from_polars(frame.to_series(position))
    if isinstance(frame, pd.DataFrame):
        names = list(map(str, frame.columns))
        return names, lambda position: _from_pandas(frame.iloc[:, position]).rename(names[position])
    if isinstance(frame, pa.Table | pa.RecordBatch | pa.RecordBatchReader):
        table = pa.table(frame)
        names, factors = table.column_names, _pandas_factors(table.schema)
        return names, lambda position: _from_arrow(table.select([position]), names[position] in factors)
    raise InputError(f"{subject} should be a pandas or polars data frame, or an Arrow table.")


def _from_polars(values: pl.Series) -> pl.Series:
    if values.dtype == pl.Object:
        return _from_pandas(pd.Series(values.to_list(), dtype=object)).rename(values.name)
    return values


def _pandas_factors(schema: Any) -> set[str]:
    """The columns of an Arrow table that were categories in the pandas frame that it came from."""
    columns = (schema.pandas_metadata or {}).get("columns", ())
    return {column.get("field_name") for column in columns if column.get("pandas_type") == "categorical"}


def _from_arrow(table: Any, was_categorical: bool = False) -> pl.Series:
    """Read an Arrow table of one column.

    A dictionary usually lists its values as they first occur. So it declares an order only if it is marked as ordered,
    or came from pandas' categories. Parquet keeps no dictionary of numbers, but pandas notes that they were categories.
    """
    field, column = table.field(0), table.column(0)
    if any(key.startswith(b"_PL_ENUM") for key in field.metadata or ()):
        return pl.DataFrame(table).to_series()
    if pa.types.is_dictionary(field.type):
        if was_categorical or field.type.ordered:
            return _from_pandas(column.to_pandas()).rename(field.name)
        column, was_categorical = (
            pa.chunked_array([c.dictionary_decode() for c in column.chunks], field.type.value_type),
            True,
        )
    if isinstance(column.type, pa.BaseExtensionType):
        return _from_pandas(_extension_values(table)).rename(field.name)
    if pa.types.is_timestamp(column.type) and (column.type.tz or "").startswith(("+", "-")):
        column = pc.strftime(column, "%Y-%m-%dT%H:%M:%S%z")
    if pa.types.is_decimal(column.type) and column.type.precision > 38:  # more digits than polars holds
        column = column.cast(pa.string()).cast(pa.float64())
    try:
        values = pl.Series(field.name, column)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException):  # kept as a type that no model can use
        return pl.Series(field.name, [b""] * len(column), pl.Binary)
    return as_text(values).cast(pl.Categorical) if was_categorical and not values.dtype.is_temporal() else values


def _extension_values(table: Any) -> pd.Series:
    """The values of a column whose type extends Arrow's own, such as pandas' periods and intervals, or UUIDs."""
    column = table.column(0)
    is_from_pandas = column.type.extension_name.startswith("pandas.")
    return column.to_pandas() if is_from_pandas else pd.Series(column.to_pylist(), dtype=object)


def _from_pandas(values: pd.Series) -> pl.Series:
    match values.dtype:
        case pd.ArrowDtype() | pd.DatetimeTZDtype():
            return _from_arrow(pa.table({"values": pa.array(values)}))
        case pd.SparseDtype():
            return _from_pandas(values.sparse.to_dense())
        case pd.CategoricalDtype() | pd.IntervalDtype():
            return _from_categories(values.astype("category"))
        case pd.PeriodDtype():
            values = values.dt.to_timestamp()
    if values.dtype == object or values.dtype.kind == "c":
        return _from_objects(values)
    return pl.Series(pl.from_pandas(values.rename("values")))


def _from_categories(values: pd.Series) -> pl.Series:
    categories = values.cat.categories
    if categories.dtype.kind in "mM":
        return _from_pandas(pd.Series(categories.array.take(values.cat.codes.to_numpy(), allow_fill=True)))
    names = pl.Series([x if isinstance(x, str) else level_name(x) for x in categories], dtype=pl.String)
    codes = pl.Series(values.cat.codes.to_numpy()).cast(pl.Int64).replace(-1, None)
    return names.cast(pl.Enum(names.unique(maintain_order=True))).gather(codes)


def _from_objects(values: pd.Series) -> pl.Series:
    """Give a column of Python objects the type that they share. If they share none, read them as text."""
    cells = values.to_numpy(object, copy=True)
    cells[pd.isna(cells)] = None
    known = [cell for cell in cells if cell is not None]
    if not known:
        return pl.repeat(None, len(cells), dtype=pl.String, eager=True)
    if all(isinstance(cell, date) for cell in known):
        if any(getattr(cell, "tzinfo", None) for cell in known):
            return pl.Series([None if cell is None else cell.isoformat() for cell in cells])
        local = [None if cell is None else pd.Timestamp(cell).as_unit("us") for cell in cells]
        return pl.Series(pa.array(local, pa.timestamp("us")))
    held = pd.api.types.infer_dtype(known)
    if held in ("mixed", "mixed-integer") and all(isinstance(x, Real | Decimal | np.bool_) for x in known):
        return pl.Series([None if cell is None else float(cell) for cell in cells], dtype=pl.Float64)
    if held in _TYPED_OBJECTS or all(isinstance(x, list | dict | bytes) for x in known):
        try:
            return _from_arrow(pa.table({"values": pa.array(cells)}))
        except (TypeError, ValueError, OverflowError):  # such as an integer of 30 digits, which text can hold
            pass
    return pl.Series([None if cell is None else level_name(cell) for cell in cells], dtype=pl.String)

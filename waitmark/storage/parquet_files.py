"""Writes a long table as Parquet, without holding all of it."""

from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

_FEW_VALUES = 1000  # a column with more is stored without a dictionary, which would double the time


def write_parts(parts: Iterator[pd.DataFrame], path: Path) -> None:
    """Write one or more frames with the same columns as one table."""
    tables = (pa.Table.from_pandas(part, preserve_index=False) for part in parts)
    first = next(tables)
    few = [name for name in first.column_names if pc.count_distinct(first[name]).as_py() <= _FEW_VALUES]
    with pq.ParquetWriter(path, first.schema, use_dictionary=few, write_statistics=False) as writer:
        for table in chain([first], tables):
            writer.write_table(table)

"""Writes a long table as Parquet, without holding all of it."""

from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq


def write_parts(parts: Iterator[pd.DataFrame], path: Path) -> None:
    """Write one or more frames with the same columns as one table."""
    tables = (pa.Table.from_pandas(part, preserve_index=False) for part in parts)
    first = next(tables)
    with pq.ParquetWriter(path, first.schema) as writer:
        for table in chain([first], tables):
            writer.write_table(table)

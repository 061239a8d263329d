"""Writes CSV files whose text a spreadsheet cannot mistake for formulas."""

from pathlib import Path

import pandas as pd


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write a table as CSV at full precision. Text that starts like a formula gets a leading apostrophe."""
    safe = table.copy()
    for name in table:
        if table[name].dtype.kind not in "biuf":
            safe[name] = table[name].astype(object).map(as_text)
    safe.to_csv(path, header=[as_text(name) for name in table], index=False, lineterminator="\n")


def as_text(value: object) -> object:
    """A cell as it is written, so that a spreadsheet takes no text for a formula."""
    return f"'{value}" if isinstance(value, str) and value.lstrip(" ").startswith(tuple("=+-@\t\r")) else value

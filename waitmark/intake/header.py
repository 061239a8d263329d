"""Finds the header among the top rows of a text file or a sheet.

A row of a patient's values must never be taken for it, since the names in a header reach messages.
"""

import re
from collections import Counter
from collections.abc import Sequence

from waitmark.intake.cells import MISSING_NUMBER
from waitmark.intake.tables import HEADER_SEARCH_ROWS, TableSpec

Rows = Sequence[Sequence[str]]


def header_row(rows: Rows, spec: TableSpec) -> tuple[int, int] | None:
    """Return the position of the header among `rows` and its number of known names, or None if there is no header.

    The header is the first row with the most known names. Failing that, it is the first full row, if that plainly
    holds names.
    """
    known = [spec.recognises(row) for row in rows[:HEADER_SEARCH_ROWS]]
    most, first = max(known, default=0), _first_full_row(rows)
    best = known.index(most) if most else None
    # One known name among values may be a value too, such as `active`.
    is_doubtful = best is None or (
        most == 1 and first is not None and first < best and any(map(TableSpec.is_value, rows[best]))
    )
    if is_doubtful and first is not None and _holds_names(rows[first], rows[first + 1 :]):
        return first, known[first]
    return None if best is None else (best, most)


def _first_full_row(rows: Rows) -> int | None:
    """Find the first row with over half as many filled cells as is usual, which leaves out titles."""
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    if not any(filled):
        return None
    counts = Counter(filter(None, filled))
    usual = max(counts, key=lambda count: (counts[count], count))
    return next((row for row, count in enumerate(filled[:HEADER_SEARCH_ROWS]) if 2 * count > usual), None)


def _holds_names(row: Sequence[str], below: Rows) -> bool:
    """Whether a row is plainly a header: its words stand over columns of numbers or dates, and recur in no column."""
    below = [cells for cells in below if any(map(str.strip, cells)) and list(cells) != list(row)]
    if below and all(len(cells) == len(row) + 1 for cells in below) and any(cells[-1].strip() for cells in below):
        below = [cells[1:] for cells in below]  # R's row names
    over_values = values = 0
    for position, cell in enumerate(map(str.strip, row)):
        column = [cells[position].strip() for cells in below if position < len(cells)]
        column = [other for other in column if other.lower() not in MISSING_NUMBER]
        if TableSpec.is_value(cell):
            values += 1
        elif cell and _masked(cell) in map(_masked, column):
            return False
        elif cell.lower() not in (*MISSING_NUMBER, "unknown") and 2 * sum(map(TableSpec.is_value, column)) > len(
            column
        ):
            over_values += 1
    return over_values > 3 * values


def _masked(cell: str) -> str:
    """Hide a cell's digits, so that the ids `P7` and `P12` look alike."""
    return re.sub(r"\d+", "0", cell.lower())

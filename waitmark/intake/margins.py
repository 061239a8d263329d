"""Finds the rows of totals, units and notes that people put above, below and among a table's records."""

import re
from functools import cache
from itertools import takewhile

import polars as pl

from waitmark.intake.cells import MISSING_NUMBER
from waitmark.intake.tables import ROW, TableSpec

_EDGE_ROWS, _BODY_ROWS = 12, 300
_SUMMARY = (
    r"(?i)^\W*((grand|sub)\W?)?(totals?|sum|mean|average|median|count|all|overall)(\W*$|\s*[:(=]|\s+(of|for|all)\s|\s+\d)"
    r"|\stotal$|^\W*n\s*="
)

Cells = dict[str, str]  # a row's filled cells, by column


def margin_rows(frame: pl.DataFrame, spec: TableSpec) -> dict[int, str]:
    """Return the number of each row that is plainly no record, with what it holds. `frame` has no empty rows.

    A row of totals is known by its label in the place of the id, or by its sums. A row of units or notes lies at the
    top or the bottom, and has no cell like those of the records.
    """
    names = [name for name, kind in frame.schema.items() if name != ROW and not kind.is_nested()]
    if len(frame) < 3 or not names:
        return {}
    label = next((name for name in names if spec.columns.get(name) == "id"), None)
    edge = min(_EDGE_ROWS, len(frame) // 4) or 1
    is_text = label is not None and frame[label].dtype == pl.String
    labelled = frame.filter(pl.col(str(label)).str.contains(_SUMMARY)) if is_text else frame.clear()
    inner = frame.slice(edge, max(len(frame) - 2 * edge, 0))
    body = _Body(inner.gather_every(len(inner) // _BODY_ROWS + 1).join(labelled, ROW, "anti").select(names), label)
    found = {number: "totals" for number, row in _numbered(labelled, names) if not body.has_words(row)}
    for rows in (frame.head(edge), frame.tail(edge).reverse()):
        others = (pair for pair in _numbered(rows, names) if pair[0] not in found)
        found |= {number: "units or a note" for number, _ in takewhile(lambda pair: body.is_note(pair[1]), others)}
    records = frame.filter(~pl.col(ROW).is_in(list(found))) if found else frame
    for is_at_top in (False, True):
        found |= dict.fromkeys(_outer_totals(records, names, body, is_at_top=is_at_top), "totals")
    return dict(sorted(found.items()))


def _outer_totals(records: pl.DataFrame, names: list[str], body: "_Body", *, is_at_top: bool) -> list[int]:
    """The number of a row near one end that holds the sums of the rows further in, and of any summaries beyond it."""
    numbers, count = list[int](), min(3, max(len(records) - 3, 0))
    for number, row in _numbered(records.head(count) if is_at_top else records.tail(count).reverse(), names):
        if body.has_words(row):
            break
        inner = records.slice(len(numbers) if is_at_top else 0, len(records) - len(numbers))
        numbers.append(number)
        if body.has_id(row) and not _is_sum(inner[str(body.label)], is_at_top):
            break
        sums = [_is_sum(inner[name], is_at_top) for name in row if name != body.label and body.is_numeric(name)]
        if any(sums) and (all(sums) or any(re.search(_SUMMARY, cell) for cell in row.values())):
            return numbers
    return []


def _numbered(frame: pl.DataFrame, names: list[str]) -> list[tuple[int, Cells]]:
    return list(zip(frame[ROW], _rows(frame, names), strict=True))


def _rows(frame: pl.DataFrame, names: list[str]) -> list[Cells]:
    rows = frame[names].to_dicts()
    return [{name: text for name, cell in row.items() if (text := _filled(cell))} for row in rows]


def _filled(cell: object) -> str:
    """A cell as text, which is empty if the cell is missing in any spelling."""
    text = "" if cell is None else str(cell).strip()
    return "" if text.lower() in MISSING_NUMBER else text


def _shape(cell: str) -> tuple[bool, ...]:
    """Whether a cell has a digit, a letter and a space."""
    return tuple(bool(re.search(pattern, cell)) for pattern in (r"\d", r"[^\W\d_]", r"\s"))


def _is_sum(cells: pl.Series, is_at_top: bool) -> bool:
    """Whether a column's last number, or its first, is the sum of the others, and larger than each."""
    cells = cells if cells.dtype.is_numeric() else cells.cast(pl.String).str.strip_chars().str.replace(",", ".")
    numbers = cells.cast(pl.Float64, strict=False)
    total, others = (numbers[0], numbers.tail(-1)) if is_at_top else (numbers[-1], numbers.head(-1))
    return total is not None and abs(others.sum() - total) <= 1e-4 * total and bool((others < total).all())


class _Body:
    """What the cells of each column look like in a sample of the records. `label` is the column of ids, if any."""

    def __init__(self, rows: pl.DataFrame, label: str | None) -> None:
        self.label = label
        self.seen = cache(lambda name: set(map(_filled, set(rows[name].to_list()))) - {""})
        self.is_numeric = cache(lambda name: 2 * sum(map(TableSpec.is_value, self.seen(name))) > len(self.seen(name)))

    def _is_foreign(self, name: str, cell: str) -> bool:
        return bool(self.seen(name)) and _shape(cell) not in map(_shape, self.seen(name))

    def _belongs(self, name: str, cell: str) -> bool:
        if name == self.label:
            return not self._is_foreign(name, cell)
        is_value = TableSpec.is_value(cell) and not cell.startswith(("(", "["))
        return cell in self.seen(name) or (self.is_numeric(name) and is_value)

    def is_note(self, row: Cells) -> bool:
        """Whether no cell of a row could be a record's, and one plainly could not, or it holds only dashes."""
        if any(self._belongs(*pair) for pair in row.items()):
            return False
        return not row or any(self._is_foreign(*pair) for pair in row.items())

    def has_id(self, row: Cells) -> bool:
        """Whether a row has an id like the records'."""
        return any(name == self.label and self._belongs(name, cell) for name, cell in row.items())

    def has_words(self, row: Cells) -> bool:
        """Whether a row has one of the records' words, such as an outcome, or a date where they have dates."""
        return any(
            self._belongs(name, cell) and (not self.is_numeric(name) or re.search(r"\d[-/]\d|\d\.\d+\.", cell))
            for name, cell in row.items()
            if name != self.label
        )

"""Arranges the rows of published tables for the page, so that its templates have only to lay them out."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from waitmark.report import numbers
from waitmark.report.numbers import HIDDEN, is_known

Rows = Sequence[Mapping[str, Any]]
MOST_LEVELS = 6  # a column with more is left to the CSV


class Line(NamedTuple):
    """One line of a table of characteristics. Each cell is a value and, if it has one, its standard deviation."""

    column: str
    level: str
    cells: list[tuple[str, str]]


def where(rows: Rows, **values: Any) -> Rows:
    """The rows that have these values."""
    return [row for row in rows if all(row[name] == value for name, value in values.items())]


def levels_of(rows: Rows) -> dict[str, list[str]]:
    """Each column of a table of characteristics, with its levels. A number has one level, which is empty."""
    columns = dict.fromkeys(row["column"] for row in rows if row["column"])
    return {x: list(dict.fromkeys(row["level"] for row in where(rows, column=x))) for x in columns}


def characteristics(rows: Rows, label: Callable[[str], str]) -> Rows:
    """The cohort's characteristics, in the order of their `name`. An indicator has only its row for "yes"."""
    is_indicator = {column: levels == ["no", "yes"] for column, levels in levels_of(rows).items()}
    kept = [row for row in rows if not (is_indicator[row["column"]] and row["level"] == "no")]
    named = [{**x, "name": label(x["column"]), "part": "" if is_indicator[x["column"]] else x["level"]} for x in kept]
    return sorted(named, key=lambda row: (row["name"].lower(), row["column"]))


def profile(rows: Rows, key: str, parts: Sequence[str], needed: int) -> list[Line]:
    """A line for each characteristic that is shown for at least `needed` of the `parts`, which are values of `key`."""
    lines = []
    for column, levels in levels_of(rows).items():
        for level in levels if len(levels) <= MOST_LEVELS else ():
            own = {row[key]: row for row in where(rows, column=column, level=level)}
            spread = min((row["sd"] for row in own.values() if is_known(row["sd"]) and row["sd"] > 0), default=0)
            cells = [_cell(own.get(part), numbers.shared_decimals([spread], 2)) for part in parts]
            if sum(cell != (HIDDEN, "") for cell in cells) >= needed and not (level == "no" and "yes" in levels):
                lines.append(Line(column, level, cells))
    return lines


def _cell(row: Mapping[str, Any] | None, decimals: int) -> tuple[str, str]:
    if not row or not (is_known(row["candidates"]) or is_known(row["mean"])):
        return HIDDEN, ""
    if row["level"]:
        return numbers.percent(row["share"], 0) if is_known(row["share"]) else HIDDEN, ""
    if row["candidates"] == 0:
        return numbers.DASH, ""
    if is_known(row["sd"]):
        return numbers.or_hidden(row["mean"], decimals), numbers.fixed(row["sd"], decimals)
    return numbers.number(row["mean"]) if is_known(row["mean"]) else HIDDEN, ""


def moves_by_group(rows: Rows, moves: Sequence[str]) -> dict[str, list[str] | None]:
    """Each group's count for each move at the top of the list, or None if all its counts are hidden."""
    counts = {(row["group"], row["move"]): row["candidates"] for row in rows}
    written = {group: [numbers.whole(counts.get((group, move))) for move in moves] for group, _ in counts}
    return {group: None if set(cells) <= {HIDDEN} else cells for group, cells in written.items()}


def setting_text(value: Any) -> Any:
    """A study's setting as the table of changes gives it."""
    if isinstance(value, list | tuple):
        return ", ".join(map(str, value)) or "none"
    return "not set" if value is None else value


def held_at(value: float | str) -> tuple[str, str]:
    """What the value at which a recipients' column is held would be by default, and that value as text."""
    return ("commonest level", value) if isinstance(value, str) else ("mean", numbers.number(value))

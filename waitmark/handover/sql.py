"""A score as one query in standard SQL."""

import textwrap
from collections.abc import Iterator, Sequence

from waitmark.handover.arithmetic import LARGEST, Node, Number, Step, steps_in
from waitmark.handover.description import Description
from waitmark.handover.inputs import Input, shown

_ARITHMETIC = ("+", "-", "*", "/")
_CONDITIONS = ("=", "<>", "<", "<=", ">", ">=", "AND")
_USAGE = (
    "It reads the table candidates, which has a unique id and the inputs below, in the units of the data that the "
    "score was fitted on. Yes and no are the numbers 1 and 0. An unknown level, a missing value with no default, or "
    "a value for which a term is undefined gives NULL."
)
_DISTINCT = "DISTINCT drops no candidate. It keeps a database from pasting each step into every later one."


def sql_of(description: Description, heading: str) -> str:
    """The query, which returns `id`, `urgency_days` and any `points`. Its comments open with `heading`."""
    inputs, tables = {x.name: x for x in description.inputs}, []
    if baseline := description.baseline:
        rows = (f"  ({_literal(x)}, {_literal(y)})" for x, y in zip(baseline["width"], baseline["hazard"], strict=True))
        note = "-- The baseline: the days in each piece of time, and the cumulative hazard in it.\n"
        tables.append(f"{note}baseline (width, hazard) AS (VALUES\n" + ",\n".join(rows) + "\n)")
    results = ["urgency_days", *["points"] * bool(description.points)]
    source = "candidates"
    for number, steps in enumerate(_stages(description.steps, results), 1):
        columns = ["candidates.id" if number == 1 else f"{source}.*"]
        for step in steps:
            match step.value:
                case Node(operation="input", name=name):
                    value = _input(inputs[name])
                case _:
                    value = _double(step.value, "\n    ")
            columns.append(f"\n{_comment(step.note, '  ')}  {value} AS {step.name}")
        tables.append(f"stage_{number} AS (SELECT DISTINCT {','.join(columns)}\nFROM {source})")
        source = f"stage_{number}"
    selected = "id, urgency_days" + ", CAST(points AS INTEGER) AS points" * bool(description.points)
    head = "--\n".join(_comment(text) for text in (heading, _USAGE, *_notes(description), _DISTINCT))
    return f"{head}WITH\n" + ",\n".join(tables) + f"\nSELECT {selected} FROM {source};\n"


def _notes(description: Description) -> Iterator[str]:
    for own in description.inputs:
        bounds = sorted({value for text, value in description.edges if text.strip("`").lower() == own.name})
        edges = f" Bounds, knots and thresholds: {', '.join(f'{x:.6g}' for x in bounds)}." if bounds else ""
        yield f"{_name(own.name)}: {f'{own.label}. ' if own.label != own.name else ''}{own.description}{edges}"
    for name, value in description.score.reference.values.items():
        if name in description.score.held:
            yield f"Everyone is given the same {name}: {shown(value)}."


def _comment(text: str, indent: str = "") -> str:
    """A user's text cannot leave a comment, since every line break and control character becomes a space."""
    lines = textwrap.wrap("".join(x if x.isprintable() else " " for x in text), 114, break_on_hyphens=False)
    return "".join(f"{indent}-- {line}\n" for line in lines)


def _stages(steps: Sequence[Step], results: Sequence[str]) -> list[list[Step]]:
    """The steps that the results need, in groups of which each reads only earlier groups."""
    needed, depth = set(results), dict[str, int]()
    for step in reversed(steps):
        needed |= set(steps_in(step.value)) if step.name in needed else set()
    for step in (step for step in steps if step.name in needed):
        depth[step.name] = 1 + max((depth[name] for name in steps_in(step.value)), default=0)
    return [[step for step in steps if depth.get(step.name) == own] for own in range(1, max(depth.values()) + 1)]


def _name(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'


def _text(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def _literal(value: float) -> str:
    """A number that no database takes for an integer, or for a decimal with too few digits."""
    text = repr(float(value)).upper()
    return text if "E" in text or text.endswith(".0") else f"{text}E0"


def _input(own: Input) -> str:
    """An input as a number, with its default. SQLite would read a misspelt column with no table's name as text."""
    column, number = f"candidates.{_name(own.name)}", None if own.default is None else own.number(own.default)
    default = "NULL" if number is None else _literal(number)
    if own.is_text:
        text, spellings = f"TRIM(COALESCE(CAST({column} AS VARCHAR(4000)), ''))", own.spellings
        fold = "UPPER({})" if len({x.upper() for x in spellings}) == len(spellings) else "{}"
        levels = "".join(f"\n    WHEN {fold.format(_text(x))} THEN {_literal(j)}" for x, j in spellings.items())
        other = _literal(len(own.levels)) if own.takes_other else "NULL"
        cases = f"CASE {fold.format(text)}{levels}\n    WHEN '' THEN {default} ELSE {other} END"
        return f"CAST({cases} AS DOUBLE PRECISION)"
    value = f"CAST({column} AS DOUBLE PRECISION)"  # SQLite casts any text to 0, so the result must equal the column
    is_number = f"{column} = {value}\n    AND ABS({value}) < {_literal(LARGEST)}"
    is_missing = f"COALESCE(CAST({column} AS VARCHAR(4000)), '') = ''"
    if_missing = "" if number is None else f"WHEN {is_missing} THEN {default}\n    "
    return f"CASE {if_missing}WHEN {is_number} THEN {value} END"


def _is_double(number: Number) -> bool:
    """Whether its type is sure to be DOUBLE PRECISION. That of a literal may be an exact decimal."""
    if not isinstance(number, Node):
        return False
    if number.operation == "CASE":
        return any(map(_is_double, [*number.operands[1::2], number.operands[-1]]))
    return number.operation != "piece"


def _double(number: Number, gap: str = " ") -> str:
    return _written(number, gap) if _is_double(number) else f"CAST({_written(number, gap)} AS DOUBLE PRECISION)"


def _operand(number: Number, *, as_double: bool = False) -> str:
    text = _written(number) if isinstance(number, float) and not as_double else _double(number)
    return f"({text})" if (isinstance(number, Node) and number.operation in _ARITHMETIC) or text[0] == "-" else text


def _written(number: Number, gap: str = " ") -> str:
    """`gap` separates the choices of a CASE."""
    if not isinstance(number, Node):
        return _literal(number)
    operation, operands = number.operation, number.operands
    if operation in ("step", "piece"):
        return number.name
    if operation == "AND":
        return " AND ".join(map(_written, operands))
    if operation == "=" and isinstance(operands[0], Node) and operands[0] == operands[1]:
        return f"{_operand(operands[0])} IS NOT NULL"
    if operation in _ARITHMETIC + _CONDITIONS:
        first = _operand(operands[0], as_double=not any(map(_is_double, operands[:2])))
        return f" {operation} ".join([first, *map(_operand, operands[1:])])
    if operation == "CASE":
        choices = [
            f"WHEN {_written(x)} THEN {_written(y)}" for x, y in zip(operands[::2], operands[1::2], strict=False)
        ]
        return f"CASE {gap.join(choices + [f'ELSE {_written(operands[-1])}'] * (len(operands) % 2))} END"
    call = f"{operation}({', '.join(map(_double, operands))})"
    return f"(SELECT {call} FROM baseline)" if operation == "SUM" else call

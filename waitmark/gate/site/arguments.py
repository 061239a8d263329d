"""Fits a rule's arguments to the table that it checks, and refuses any that could run code or reach outside."""

import ast
import re
from collections.abc import Iterable
from datetime import datetime
from typing import Any

from waitmark.errors import InputError
from waitmark.gate.site.rules import Rule
from waitmark.gate.suites import Expectation
from waitmark.warehouse.cleaned import CleanedTable
from waitmark.wording import normal_name, suggestion

_MAX_COLUMNS_SHOWN = 60
_BOUNDS_ON_VALUES = tuple(f"expect_column_{what}_to_be_between" for what in ("values", "min", "max"))

# All that a row condition in pandas' syntax may hold, beside the names of columns and calls of `_METHODS`.
_SYNTAX = (
    *(ast.Expression, ast.Constant, ast.List, ast.Tuple, ast.Load, ast.Compare, ast.cmpop, ast.BoolOp, ast.boolop),
    *(ast.UnaryOp, ast.unaryop, ast.BinOp, ast.BitAnd, ast.BitOr, ast.Add, ast.Sub, ast.Mult, ast.Div),
)
_METHODS = ("isna", "isnull", "notna", "notnull", "isin", "between")
# Finds quoted text, which is passed over, or else a name in backticks or a bare one that is not a method's.
_NAME = re.compile(r"""'[^'\\`]*'|"[^"\\`]*"|`([^`'"\\#]+)`|(?<![\w.])([^\W\d]\w*)""")
_WORDS = ("and", "or", "not", "in", "True", "False")


def fitted(rule: Rule, table: CleanedTable) -> Expectation:
    """The expectation that Great Expectations is to run for a rule. Raises `InputError` if the rule does not fit."""
    kwargs = dict(rule.kwargs)
    if rule.type.startswith("expect_table") or rule.type == "expect_column_to_exist":  # a lacking column is a failure
        for key in kwargs.keys() & {"column", "column_list", "column_set"}:
            names = kwargs[key]
            kwargs[key] = [normal_name(str(x)) for x in names or ()] if key != "column" else normal_name(str(names))
    else:
        kwargs |= {key: _column(kwargs[key], table) for key in ("column", "column_A", "column_B") if key in kwargs}
        kwargs |= {key: [_column(x, table) for x in kwargs[key]] for key in ("column_list",) if key in kwargs}
    if kwargs.get("value_set"):
        kwargs["value_set"] = [_value(x, kwargs["column"], table) for x in kwargs["value_set"]]
    if rule.type in _BOUNDS_ON_VALUES:
        if problem := table.doubtful.get(kwargs["column"]):
            raise InputError(f"{kwargs['column']} was read as text, so it has no bounds. {problem}")
        kwargs |= {key: _value(kwargs.get(key), kwargs["column"], table) for key in ("min_value", "max_value")}
    if "row_condition" in kwargs:
        kwargs["row_condition"] = _condition(kwargs["row_condition"], table)
    _require_no_reference(kwargs.get("json_schema"))
    return _like_as_regex(rule.type, kwargs)


def _column(name: Any, table: CleanedTable) -> str:
    """The table's spelling of a column's name."""
    column, known = normal_name(str(name)), list(table.rows)
    if column in table.unreadable:
        raise InputError(f"the column {column} cannot be checked. {table.unreadable[column]}")
    if column not in known:
        renamed = [f" It is called '{ours}' there." for ours, own in table.own_names.items() if own == column]
        shown = ", ".join(known[:_MAX_COLUMNS_SHOWN]) + ", ..." * (len(known) > _MAX_COLUMNS_SHOWN)
        hint = renamed[0] if renamed else suggestion(column, known)
        raise InputError(f"'{name}' is not a column of {table.name}.{hint} The columns are: {shown}.")
    return column


def _value(value: Any, column: str, table: CleanedTable) -> Any:
    """A value that a column is compared with. One of another kind would never match, so the rule could never fail."""
    cells = table.rows[column]
    if value is None or not cells.count():
        return value
    if cells.dtype.kind == "M":
        try:
            return datetime.fromisoformat(value).replace(tzinfo=None)
        except (TypeError, ValueError):
            raise InputError(f"{column} holds dates. Write each of its values like 2024-12-31.") from None
    if cells.dtype.kind in "fiub" and not isinstance(value, int | float):
        raise InputError(f"{column} holds numbers. Write each of its values as a number, with no quotes.")
    if cells.dtype.kind == "O" and not isinstance(value, str):
        raise InputError(f"{column} holds text. {table.doubtful.get(column, 'Put each of its values in quotes.')}")
    return value


def _condition(condition: dict[str, Any], table: CleanedTable) -> dict[str, Any]:
    """A row condition with the table's names for its columns."""
    if "conditions" in condition:
        return condition | {"conditions": [_condition(each, table) for each in condition["conditions"]]}
    if "pass_through_filter" in condition:
        return condition | {"pass_through_filter": _pandas_filter(condition["pass_through_filter"], table)}
    columns = {key: _column(condition[key]["name"], table) for key in ("column", "other_column") if key in condition}
    if any(re.search(r"[`'\"\\#]", name) or not name.isprintable() for name in columns.values()):
        raise InputError("a row_condition cannot use a column with a quote, \\ or # in its name. Rename the column.")
    result = condition | {key: {"name": name} for key, name in columns.items()}
    if "parameter" in condition:
        given = condition["parameter"]
        values = [_value(x, columns["column"], table) for x in (given if isinstance(given, list) else [given])]
        values = [x.isoformat() if isinstance(x, datetime) else x for x in values]  # pandas reads a date from text
        result["parameter"] = values if isinstance(given, list) else values[0]
    return result


def _pandas_filter(text: str, table: CleanedTable) -> str:
    """Check a row condition that is written as text. pandas evaluates it as Python, so it may only compare columns."""
    refusal = InputError(
        "a row_condition in text may hold only columns, numbers, quoted text, comparisons, arithmetic, and, or, not, "
        f"and the methods {', '.join(_METHODS)}. Rewrite it with those."
    )

    def is_column(found: re.Match[str]) -> bool:
        return bool(found[1] or found[2]) and found[2] not in _WORDS

    text = " ".join(line.strip() for line in text.strip().splitlines())
    outline = _NAME.sub(lambda found: "column" if is_column(found) else found[0], text)
    if not text.isprintable() or re.search(r"[`\\]|'''|\"\"\"", outline):
        raise refusal
    try:
        is_plain = _is_plain(ast.parse(outline, mode="eval"))
    except (SyntaxError, RecursionError):
        raise refusal from None
    if not is_plain:
        raise refusal
    return _NAME.sub(lambda found: f"`{_column(found[1] or found[2], table)}`" if is_column(found) else found[0], text)


def _is_plain(node: ast.AST) -> bool:
    match node:
        case ast.Name(id="column"):
            return True
        case ast.Call(func=ast.Attribute(value=ast.Name(id="column"), attr=method), args=arguments, keywords=[]):
            return method in _METHODS and all(map(_is_plain, arguments))
    return isinstance(node, _SYNTAX) and all(map(_is_plain, ast.iter_child_nodes(node)))


def _require_no_reference(schema: Any) -> None:
    """Refuse a JSON schema that refers to another document, since that would be fetched."""
    items: Iterable[tuple[Any, Any]] = ()
    if isinstance(schema, dict | list):
        items = schema.items() if isinstance(schema, dict) else enumerate(schema)
    for key, value in items:
        if key in ("$ref", "$dynamicRef", "$recursiveRef") and not str(value).startswith("#"):
            raise InputError(f"its json_schema has a {key} to another document. Write that part into the schema.")
        _require_no_reference(value)


def _like_as_regex(kind: str, kwargs: dict[str, Any]) -> Expectation:
    """Great Expectations matches SQL's LIKE patterns only in a database, so they become regular expressions."""
    if "like_pattern" in kind:
        escape = kwargs.pop("escape", None)
        if "like_pattern" in kwargs:
            kwargs["regex"] = _regex(kwargs.pop("like_pattern"), escape)
        else:
            kwargs["regex_list"] = [_regex(pattern, escape) for pattern in kwargs.pop("like_pattern_list")]
    return Expectation(kind.replace("like_pattern", "regex"), kwargs, {})


def _regex(pattern: str, escape: str | None) -> str:
    pieces = re.findall(f"{re.escape(escape)}.|." if escape else ".", str(pattern), re.DOTALL)
    return "(?s)^" + "".join({"%": ".*", "_": "."}.get(piece) or re.escape(piece[-1]) for piece in pieces) + "$"

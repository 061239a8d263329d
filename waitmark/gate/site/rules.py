"""Turns a suite's file into rules, and refuses whatever is not one of Great Expectations' built-in expectations."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass, replace
from io import StringIO
from typing import Any

from waitmark.errors import InputError
from waitmark.gate.site.files import SuiteFile
from waitmark.gate.validator import built_in_expectations
from waitmark.gate.verdict import SITE
from waitmark.library_warnings import ignoring_warnings
from waitmark.storage.digests import fingerprint
from waitmark.wording import listing, normal_name, suggestion

_SUITE_KEYS = ("name", "expectations", "suite_parameters", "meta", "notes", "id")
_ABOUT = ("meta", "description", "severity", "notes", "id", "rendered_content")  # beside `kwargs`, or among them
_HOW_TO_REPORT = ("result_format", "catch_exceptions", "batch_id")  # the gate decides these
_SEVERITIES = ("critical", "warning", "info")
_PARAMETER = "$PARAMETER"


@dataclass(frozen=True)
class Rule:
    """One expectation of a site's suite.

    `name` is that of its check, and `wording` says what it asks. Neither holds any of the `kwargs` but the columns,
    since a suite that was drawn up from data can hold patients' values.
    """

    file: str
    number: int  # its place in the file, from 1
    table: str
    type: str
    kwargs: dict[str, Any]
    severity: str
    name: str
    wording: str


@contextmanager
def refusals_at(file: str, number: int) -> Iterator[None]:
    """Start the message of any `InputError` in the block with the place of the rule."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{file}, expectation {number}: {error}") from None


def named_columns(kwargs: Mapping[str, Any]) -> list[str]:
    """The columns whose values an expectation checks."""
    single = [kwargs[key] for key in ("column", "column_A", "column_B") if key in kwargs]
    return [normal_name(str(name)) for name in (*single, *(kwargs.get("column_list") or ()))]


def read_rules(files: Iterable[SuiteFile], tables: Sequence[str]) -> list[Rule]:
    """The rules of these files, each of which must be named for one of `tables`. Raises `InputError` for a bad one.

    Rules that would share a name each get a digest of their contents after it. A count would not do: deleting the
    first rule would hand its waiver to the second.
    """
    rules = [rule for file in files for rule in _rules(file, tables)]
    uses = Counter(rule.name for rule in rules)
    return [
        replace(x, name=f"{x.name}-{fingerprint(x.type, x.kwargs, x.severity)[:6]}") if uses[x.name] > 1 else x
        for x in rules
    ]


def _rules(file: SuiteFile, tables: Sequence[str]) -> Iterator[Rule]:
    suite = file.content()
    if not isinstance(suite, dict) or not isinstance(suite.get("expectations"), list) or not suite["expectations"]:
        raise InputError(
            f"{file.name} has no list of expectations. A suite has a name, and a list called expectations."
        )
    if (table := normal_name(str(suite.get("name") or ""))) not in tables:
        found = f"is named '{suite['name']}', which is no table of this extract" if table else "has no name"
        raise InputError(f"{file.name}: the suite {found}. Name it for the one that it checks: {', '.join(tables)}.")
    _require_known(suite, _SUITE_KEYS, f"{file.name}: unknown key")
    for number, entry in enumerate(suite["expectations"], 1):
        with refusals_at(file.name, number):
            yield _rule(file.name, number, table, entry, suite.get("suite_parameters"))


def _require_known(given: Iterable[str], known: Iterable[str], refusal: str) -> None:
    if unknown := sorted(set(given) - set(known)):
        raise InputError(f"{refusal} '{unknown[0]}'.{suggestion(unknown[0], known)}")


def _rule(file: str, number: int, table: str, entry: Any, parameters: Any) -> Rule:
    if not (isinstance(entry, dict) and isinstance(entry.get("type"), str) and isinstance(entry.get("kwargs"), dict)):
        raise InputError("it needs a type, and its arguments under kwargs, as Great Expectations 1 writes them.")
    _require_known(entry, ("type", "kwargs", *_ABOUT), "unknown key")
    _require_known([entry["type"]], built_in_expectations(), "Great Expectations has no built-in expectation")
    about = entry | {key: value for key, value in entry["kwargs"].items() if key in _ABOUT}
    if (severity := str(about.get("severity") or "critical").lower()) not in _SEVERITIES:
        raise InputError(f"the severity '{severity}' is unknown. Write critical, warning or info.")
    stated = {key: value for key, value in entry["kwargs"].items() if key not in (*_ABOUT, *_HOW_TO_REPORT)}
    kwargs = _checked(entry["type"], _with_parameters(stated, parameters if isinstance(parameters, dict) else {}))
    columns = [] if entry["type"].startswith("expect_table") else named_columns(kwargs)
    kind = re.sub("^expect_(column_)?|_expectation$", "", entry["type"]).replace("_", "-")
    own_name = about["meta"].get("check") if isinstance(about.get("meta"), dict) else None
    name = normal_name(str(own_name)) if own_name else ".".join(filter(None, ["-".join(columns), kind]))
    wording = " ".join(str(about.get("description") or "").split()).removesuffix(".")
    wording = wording or entry["type"] + (f" on {listing(columns)}" if columns else "")
    return Rule(file, number, table, entry["type"], kwargs, severity, f"{SITE}{table}.{name}", wording)


def _with_parameters(value: Any, parameters: Mapping[str, Any]) -> Any:
    """Put the suite's parameters in their places. Great Expectations would evaluate each name as an expression."""
    if isinstance(value, list):
        return [_with_parameters(item, parameters) for item in value]
    if not isinstance(value, dict):
        return value
    if _PARAMETER not in value:
        return {key: _with_parameters(item, parameters) for key, item in value.items()}
    if (name := str(value[_PARAMETER])) not in parameters:
        raise InputError(f"the parameter '{name}' has no value. Give it one under suite_parameters.")
    return _with_parameters(parameters[name], {})


def _checked(kind: str, kwargs: dict[str, Any]) -> dict[str, Any]:
    """Have Great Expectations check the arguments, and return them with any row condition in its current form."""
    expectation = built_in_expectations()[kind]
    _require_known(kwargs, expectation.schema()["properties"], f"{kind} has no argument")
    if kwargs.get("windows"):
        raise InputError("windows need Great Expectations' cloud service. Give fixed bounds.")
    if isinstance(text := kwargs.get("row_condition"), str) and text.count('col("') > 1:
        raise InputError(
            "Great Expectations would read only the first col() of its row_condition. Write the columns' plain names, "
            "and leave out condition_parser."
        )
    try:
        with ignoring_warnings(), redirect_stdout(StringIO()):  # it prints advice, which would spoil `--json`
            condition = expectation(**kwargs).dict().get("row_condition")
    except Exception as error:  # it raises many kinds, and has seen no patient's value
        problems: Any = error.errors() if hasattr(error, "errors") else [{"loc": ["__root__"], "msg": error}]
        cause = f"{problems[0]['loc'][0]}: {problems[0]['msg']}".removeprefix("__root__: ").rstrip(".")
        raise InputError(f"Great Expectations refuses {kind}: {cause}. Correct its kwargs.") from None
    others = {key: value for key, value in kwargs.items() if key not in ("row_condition", "condition_parser")}
    return others | ({"row_condition": condition} if condition else {})

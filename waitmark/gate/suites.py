"""Reads the suites in `expectations/`. A suite is a YAML file that lists the checks of one table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from importlib import resources
from typing import Any

import yaml


@dataclass(frozen=True)
class Expectation:
    """One entry of a suite: what Great Expectations runs, and in `meta` how to explain a failure."""

    type: str
    kwargs: dict[str, Any]
    meta: dict[str, str]
    severity: str = "critical"

    @property
    def columns(self) -> list[str]:
        return [self.kwargs[key] for key in ("column", "column_A", "column_B") if key in self.kwargs]

    @property
    def flag(self) -> str:
        """The name of the SQL column that is true in the rows that break this expectation."""
        return self.meta.get("flag") or self.columns[0]


@cache
def _read(suite: str) -> Any:
    text = (resources.files("waitmark.expectations") / f"{suite}.yaml").read_text(encoding="utf-8")
    return yaml.load(text, yaml.CSafeLoader if yaml.__with_libyaml__ else yaml.SafeLoader)


def load_suite(
    suite: str, lists: Mapping[str, Sequence[str]], names: Mapping[str, str] | None = None
) -> list[Expectation]:
    """Read one suite, and return its expectations with their placeholders filled in.

    `lists` holds named lists of columns. An entry whose `each` names a list is repeated for every column in it, with
    that column in place of `$column`. A value that is just `$name` becomes the whole list of that name. `names` gives
    the user's spelling of a column, for messages.
    """
    expectations = []
    for entry in _read(suite)["expectations"]:
        each = entry["meta"].get("each")
        for column in lists[each] if each else [""]:
            expectation = Expectation(**_filled(entry, column, lists))
            if names and "column" in expectation.meta:
                expectation.meta["column"] = names.get(expectation.meta["column"], expectation.meta["column"])
            expectations.append(expectation)
    return expectations


def _filled(value: Any, column: str, lists: Mapping[str, Sequence[str]]) -> Any:
    if isinstance(value, dict):
        return {key: _filled(item, column, lists) for key, item in value.items()}
    if isinstance(value, str):
        return list(lists[value[1:]]) if value[:1] == "$" and value[1:] in lists else value.replace("$column", column)
    return value

"""Reads the suites in `expectations/`."""

import copy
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
        return self.meta.get("flag") or self.columns[0]


@cache
def _entries(suite: str) -> Any:
    text = (resources.files("waitmark.expectations") / f"{suite}.yaml").read_text(encoding="utf-8")
    return yaml.safe_load(text)["expectations"]


def load_suite(suite: str, lists: Mapping[str, Sequence[str]]) -> list[Expectation]:
    """`lists` supplies the names for entries with `each`, and for a value that is just `$name`."""
    expectations = []
    for entry in _entries(suite):
        each = entry["meta"].get("each")
        for column in lists[each] if each else [""]:
            expectations.append(Expectation(**_filled(copy.deepcopy(entry), column, lists)))
    return expectations


def _filled(value: Any, column: str, lists: Mapping[str, Sequence[str]]) -> Any:
    if isinstance(value, dict):
        return {key: _filled(item, column, lists) for key, item in value.items()}
    if isinstance(value, str):
        return list(lists[value[1:]]) if value[:1] == "$" and value[1:] in lists else value.replace("$column", column)
    return value

"""Runs a suite through Great Expectations. Its results can hold row values, so none of those leaves this module."""

import logging
import os
import re
import traceback
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import pandas as pd

from waitmark.gate.suites import Expectation
from waitmark.gate.verdict import Answer, Raised
from waitmark.library_warnings import ignoring_warnings

# Finds the type of the first error in a traceback. Only that is safe to show, since a later line may quote a cell.
_FIRST_TYPE = re.compile(r"Traceback \(most recent call last\):\n(?: .*\n)+(?:\w+\.)*(\w+)[:\n]")


@dataclass(frozen=True)
class Outcome:
    """The answer to one expectation, and if it judges rows, how many broke it and where the first of those are."""

    answer: Answer
    count: int = 0
    positions: tuple[int, ...] = ()
    is_vacuous: bool = False  # whether it judges rows, and every one was left out by its condition or for being empty


def validate(frame: pd.DataFrame, expectations: Sequence[Expectation]) -> list[Answer]:
    """Return whether each expectation holds in the frame, or the error that it raised, or None if it did not run."""
    return [outcome.answer for outcome in examine(frame, expectations, 0)]


def examine(frame: pd.DataFrame, expectations: Sequence[Expectation], most_listed: int) -> list[Outcome]:
    """Run the expectations on a frame. Unless `most_listed` is 0, also count and find the rows that break each.

    An error in Great Expectations as a whole, or in importing it, is the answer to every expectation.
    """
    entries = [{"type": each.type, "kwargs": each.kwargs, "severity": each.severity} for each in expectations]
    outcomes = [Outcome(None)] * len(entries)
    with ignoring_warnings():
        try:
            for result in _results(frame, entries, most_listed):  # they come in any order
                outcomes[result.expectation_config.meta["position"]] = _outcome(result)
        except Exception as error:
            raised = Raised(type(error).__name__, "".join(traceback.format_exception(error)), True)
            return [Outcome(raised)] * len(entries)
    return outcomes


@cache
def built_in_expectations() -> dict[str, Any]:
    """The class of each of Great Expectations' own expectations, by its type, such as `expect_column_to_exist`."""
    with ignoring_warnings():
        classes = vars(_library().expectations).values()
    return {each.expectation_type: each for each in classes if getattr(each, "expectation_type", None)}


def _library() -> Any:
    """Import Great Expectations, with its analytics and its log turned off, since the log can quote cells."""
    os.environ["GX_ANALYTICS_ENABLED"] = "false"
    logger = logging.getLogger("great_expectations")
    logger.propagate, logger.handlers = False, [logging.NullHandler()]
    import great_expectations  # takes seconds, and the Python calls must not import it

    return great_expectations


def _outcome(result: Any) -> Outcome:
    if raised := _raised(result.exception_info):
        return Outcome(raised)
    if "element_count" not in (found := result.result or {}):  # any count is then of distinct values, and not of rows
        return Outcome(bool(result.success))
    positions = tuple(map(int, found.get("partial_unexpected_index_list") or ()))
    is_vacuous = found["element_count"] == (found.get("missing_count") or 0)
    return Outcome(bool(result.success), int(found.get("unexpected_count") or 0), positions, is_vacuous)


def _results(frame: pd.DataFrame, entries: Sequence[dict[str, Any]], most_listed: int) -> Any:
    gx = _library()
    from great_expectations.data_context.types.base import ProgressBarsConfig

    context = gx.get_context(mode="ephemeral")
    context.variables.progress_bars = ProgressBarsConfig(globally=False)
    placed = [entry | {"meta": {"position": position}} for position, entry in enumerate(entries)]
    asset = context.data_sources.add_pandas("waitmark").add_dataframe_asset("table")
    batch = asset.add_batch_definition_whole_dataframe("whole").get_batch({"dataframe": frame})
    detail = {"result_format": "SUMMARY", "partial_unexpected_count": most_listed} if most_listed else "BOOLEAN_ONLY"
    return batch.validate(gx.ExpectationSuite(name="gate", expectations=placed), result_format=detail).results


def _raised(info: Any) -> Raised | None:
    """The error in Great Expectations' record of a check's exceptions, if there is one.

    The record says in `raised_exception` whether one was raised, or else it holds one such record for each metric.
    """
    if not info or not info.get("raised_exception", True):
        return None
    records = [info] if "raised_exception" in info else list(info.values())
    text = "\n".join(f"{record['exception_traceback']}\n{record['exception_message']}" for record in records)
    found = _FIRST_TYPE.match(text)
    return Raised(found[1] if found else "an error", text, False)

"""Runs a suite through Great Expectations. Its results can hold row values, so only answers leave this module."""

import logging
import os
import re
import traceback
from collections.abc import Sequence
from typing import Any

import pandas as pd

from waitmark.gate.suites import Expectation
from waitmark.gate.verdict import Answer, Raised
from waitmark.library_warnings import ignoring_warnings

# Finds the type of the first error in a traceback. Only that is safe to show, since a later line may quote a cell.
_FIRST_TYPE = re.compile(r"Traceback \(most recent call last\):\n(?: .*\n)+(?:\w+\.)*(\w+)[:\n]")


def validate(frame: pd.DataFrame, expectations: Sequence[Expectation]) -> list[Answer]:
    """Return whether each expectation holds in the frame, or else the error that it raised, or None if it did not run.

    An error in Great Expectations as a whole, or in importing it, is the answer to every expectation.
    """
    os.environ["GX_ANALYTICS_ENABLED"] = "false"
    logger = logging.getLogger("great_expectations")
    logger.propagate, logger.handlers = False, [logging.NullHandler()]
    entries = [{"type": each.type, "kwargs": each.kwargs, "severity": each.severity} for each in expectations]
    answers: list[Answer] = [None] * len(entries)
    with ignoring_warnings():
        try:
            for result in _results(frame, entries):  # they come in any order
                position = result.expectation_config.meta["position"]
                answers[position] = _raised(result.exception_info) or bool(result.success)
        except Exception as error:
            return [Raised(type(error).__name__, "".join(traceback.format_exception(error)), True)] * len(entries)
    return answers


def _results(frame: pd.DataFrame, entries: Sequence[dict[str, Any]]) -> Any:
    import great_expectations as gx  # takes seconds, and the Python calls must not import it
    from great_expectations.data_context.types.base import ProgressBarsConfig

    context = gx.get_context(mode="ephemeral")
    context.variables.progress_bars = ProgressBarsConfig(globally=False)
    placed = [entry | {"meta": {"position": position}} for position, entry in enumerate(entries)]
    asset = context.data_sources.add_pandas("waitmark").add_dataframe_asset("table")
    batch = asset.add_batch_definition_whole_dataframe("whole").get_batch({"dataframe": frame})
    return batch.validate(gx.ExpectationSuite(name="gate", expectations=placed), result_format="BOOLEAN_ONLY").results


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

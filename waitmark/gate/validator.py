"""Runs a suite through Great Expectations. Only verdicts leave this module, since its results can hold row values."""

import logging
import os
import warnings
from collections.abc import Sequence
from typing import Any

import pandas as pd

from waitmark.gate.suites import Expectation


def validate(frame: pd.DataFrame, expectations: Sequence[Expectation]) -> list[bool | None]:
    """Return whether each expectation holds in the frame, with None for one that raised an error or did not run."""
    os.environ["GX_ANALYTICS_ENABLED"] = "false"
    logger = logging.getLogger("great_expectations")
    logger.propagate, logger.handlers = False, [logging.NullHandler()]
    verdicts: list[bool | None] = [None] * len(expectations)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for result in _results(frame, expectations):  # they come in any order
            if not _raised(result.exception_info):
                verdicts[result.expectation_config.meta["position"]] = bool(result.success)
    return verdicts


def _results(frame: pd.DataFrame, expectations: Sequence[Expectation]) -> Any:
    import great_expectations as gx  # takes seconds, and the Python calls must not import it
    from great_expectations.data_context.types.base import ProgressBarsConfig

    context = gx.get_context(mode="ephemeral")
    context.variables.progress_bars = ProgressBarsConfig(globally=False)
    entries = [
        {"type": each.type, "kwargs": each.kwargs, "severity": each.severity, "meta": {"position": position}}
        for position, each in enumerate(expectations)
    ]
    asset = context.data_sources.add_pandas("waitmark").add_dataframe_asset("table")
    batch = asset.add_batch_definition_whole_dataframe("whole").get_batch({"dataframe": frame})
    return batch.validate(gx.ExpectationSuite(name="gate", expectations=entries), result_format="BOOLEAN_ONLY").results


def _raised(info: Any) -> bool:
    """Whether Great Expectations' record of exceptions shows that a check raised one.

    If none was raised, the record says so in `raised_exception`. Otherwise it is keyed by metric, and lacks that key.
    """
    return bool(info) and bool(info.get("raised_exception", True))

"""Runs a suite through Great Expectations. Its results can hold row values, so only answers leave this module."""

from collections.abc import Sequence

import pandas as pd

from waitmark.gate.suites import Expectation
from waitmark.gate.validation_run import plain_answers
from waitmark.gate.verdict import Answer, Raised
from waitmark.storage.standby import call

MOST_CELLS_SENT = 30_000_000  # a larger frame is not copied to another process


def validate(frame: pd.DataFrame, expectations: Sequence[Expectation]) -> list[Answer]:
    """Return whether each expectation holds in the frame, or else the error that it raised, or None if it did not run.

    An error in Great Expectations as a whole, or in importing it, is the answer to every expectation. If the command
    has a process standing by with Great Expectations loaded, that one runs it.
    """
    entries = [{"type": each.type, "kwargs": each.kwargs, "severity": each.severity} for each in expectations]
    answers = call(plain_answers, frame, entries) if frame.size <= MOST_CELLS_SENT else plain_answers(frame, entries)
    return [Raised(*each) if isinstance(each, tuple) else each for each in answers]

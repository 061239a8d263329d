"""The counts that a step's line in the log gives for its result. They hold no patient's id or value."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from waitmark.analyses.censoring import CensoringModel, Weights
from waitmark.analyses.urgency.regression import Regressions
from waitmark.formulas.design import Encoding
from waitmark.gate.verdict import Verdict
from waitmark.stats.curves import Curve
from waitmark.stats.estimate import Estimate
from waitmark.stats.imputation import Imputations
from waitmark.warehouse.blanks import Blanks
from waitmark.warehouse.cohort import Cohort
from waitmark.warehouse.cross_sections import CrossSections
from waitmark.warehouse.extract import Extract
from waitmark.warehouse.incomplete import Incomplete
from waitmark.warehouse.intervals import Intervals
from waitmark.warehouse.recipients import Population, Recipients
from waitmark.warehouse.windows import Windows
from waitmark.wording import counted

_OF_PATIENTS = ("candidate", "recipient", "row", "window", "interval", "value")


def counts_of(result: object, inputs: list[object]) -> dict[str, int]:
    """Count what a result holds, by noun, after the size of the cohort among `inputs` if it does not give its own."""
    counts = dict(_of_table(result)) or dict(_of_fit(result))
    if not counts.keys() & {"candidate", "recipient"}:
        counts = next((dict(_of_table(x)) for x in inputs if isinstance(x, Cohort | Recipients)), {}) | counts
    return {noun: int(count) for noun, count in counts.items()}


def in_words(counts: dict[str, int], small_counts: int) -> str:
    """As in the report, a count of patients or their records from 1 to one less than `small_counts` is not given."""
    return ", ".join(
        f"fewer than {counted(small_counts, noun)}"
        if noun in _OF_PATIENTS and 0 < count < small_counts
        else counted(count, noun)
        for noun, count in counts.items()
    )


def _of_table(result: object) -> Iterator[tuple[str, int]]:
    match result:
        case Extract():
            yield "table", len(result.files)
            yield "row", sum(info.rows for info in result.files.values())
        case Verdict():
            yield "check", len(result.checks)
            yield "failure", sum(check.status == "failed" for check in result.checks)
        case Blanks():
            yield "candidate", result.by_day["people"].sum()
        case Cohort() | Recipients():  # not their deaths, which could give back a count that the report hides
            yield "candidate" if isinstance(result, Cohort) else "recipient", len(result)
        case Population():
            yield "candidate", len(result.candidate)
        case Intervals():
            yield "interval", len(result.candidate)
        case Windows():
            yield "window", len(result)
        case CrossSections():
            yield from (("cross-section", len(result.days)), ("row", len(result)))
        case Incomplete():
            yield from (("row", len(result.values)), ("incomplete covariate", len(result.missing)))
        case pd.DataFrame():
            yield from (("row", len(result)), ("column", len(result.columns)))


def _of_fit(result: object) -> Iterator[tuple[str, int]]:
    match result:
        case CensoringModel():
            yield from (("interval", len(result.start)), ("term", len(result.fit.terms) if result.fit else 0))
        case Weights():
            yield "interval", len(result.paths.stop)
        case Regressions():
            yield from (("fit", len(result.fits)), ("term", len(result.encoding.terms)))
        case Imputations():
            yield "data set", len(result.death)
        case Estimate():
            yield "term", len(result.terms)
        case np.ndarray():
            yield "value", result.size
        case dict() if result and all(isinstance(each, Curve) for each in result.values()):
            yield "curve", len(result)
        case dict() if result and all(isinstance(each, pd.DataFrame) for each in result.values()):
            yield "table", len(result)
        case _ if isinstance(encoding := getattr(getattr(result, "model", result), "encoding", None), Encoding):
            yield "term", len(encoding.terms)

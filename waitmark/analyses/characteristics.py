"""The cohort at listing, described by the columns that its models use."""

from collections.abc import Collection, Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from waitmark.analyses.findings import Findings
from waitmark.analyses.futures import Future, derive
from waitmark.analyses.missing.completion import as_observed
from waitmark.analyses.steps import submit_uncached
from waitmark.analyses.urgency.chain import Urgency
from waitmark.analyses.waitlist import Waitlist
from waitmark.formulas.levels import as_factor
from waitmark.stats.rounding import multiples, round_step
from waitmark.warehouse.eras import ERA
from waitmark.warehouse.extract import Extract
from waitmark.warehouse.intervals import Intervals

MAX_LEVELS = 20
_COLUMNS = ["column", "level", "candidates", "share", "median", "lower_quartile", "upper_quartile"]


def is_indicator(values: pd.Series) -> bool:
    """Whether a column is numeric or boolean, and holds only 0 and 1 where it is not missing."""
    return values.dtype.kind in "biuf" and bool(values.dropna().isin([0, 1]).all())


def levels_of(values: pd.Series) -> pd.Series:
    """A column's values as text categories in their order, with "no" and "yes" for an indicator's 0 and 1."""
    codes, found = pd.factorize(values if values.dtype.kind in "biuf" else as_factor(values), sort=True)
    if is_indicator(values):
        names = ["yes" if value else "no" for value in found]
    else:
        names = [value if isinstance(value, str) else f"{value:.15g}" for value in found]
    levels = pd.CategoricalDtype(list(dict.fromkeys([*names, "(missing)"])))
    return pd.Series(pd.Categorical([*names, "(missing)"], dtype=levels).take(codes))


def describe(frame: pd.DataFrame, factors: Collection[str]) -> pd.DataFrame:
    """Summarise each column, with counts for text, indicators and `factors`, and quartiles for other numbers.

    A column that would be counted is left out if it has more than `MAX_LEVELS` levels.
    """
    rows: list[tuple[object, ...]] = []
    for name in sorted(frame.columns):
        values = frame[name]
        if values.dtype.kind in "biuf" and not is_indicator(values) and name not in factors:
            rows.append((name, "", values.count(), np.nan, *values.quantile([0.5, 0.25, 0.75])))
        elif values.nunique() <= MAX_LEVELS:
            counts = levels_of(values).value_counts(sort=False)
            rows += [(name, level, n, n / len(frame), np.nan, np.nan, np.nan) for level, n in counts.items() if n]
    return pd.DataFrame(rows, columns=_COLUMNS)


def characteristics_findings(
    waitlist: Waitlist, urgency: Urgency | None, leading: Urgency | None = None
) -> Future[Findings]:
    """Submit the table of the cohort's characteristics at listing.

    It covers the columns of the urgency and censoring models or, in a study with no urgency model, of every section.
    `leading` adds those of a further score that is in force.
    """
    study = waitlist.study
    if urgency:
        sources = [urgency.tables.intervals, *(each.tables.intervals for each in waitlist.censoring[:1])]
        sources += [leading.tables.intervals] if leading and leading.further else []
    else:
        sources = [waitlist.intervals("characteristics", sorted({c for own in study.columns.values() for c in own}))]
    factors = {
        *(column for section in (study.censoring, study.landmark) if section for column in section.strata),
        *(column for section in (study.urgency, study.auxiliary) if section for column in section.match),
    }
    history = [name for each in (urgency, leading) if each for name in each.settings.history_names]
    at_listing = [derive(_measured_at_listing, intervals, history) for intervals in sources]
    given = (at_listing, waitlist.is_imputed, sorted(factors), waitlist.extract)
    return submit_uncached("findings:characteristics", gather_characteristics, *given)


def _measured_at_listing(intervals: Intervals, history_terms: Sequence[str]) -> pd.DataFrame:
    return intervals.at_listing().drop(columns=[*history_terms, ERA], errors="ignore")


def gather_characteristics(
    at_listing: Sequence[pd.DataFrame], is_imputed: pd.DataFrame, factors: Collection[str], extract: Extract
) -> Findings:
    """Describe the covariates as they were observed at listing."""
    frame = pd.concat(at_listing, axis=1)
    frame = frame.loc[:, [not repeated for repeated in frame.columns.duplicated()]]
    measured = [name for name in frame.columns if not extract.supplies(name)]
    return Findings(tables={"characteristics": describe(as_observed(frame[measured], is_imputed), factors)})


def labelled(position: pd.Series, labels: Sequence[str]) -> pd.Series:
    """Categories from each row's position in `labels`. A row that has none is "(missing)"."""
    codes = position.fillna(len(labels)).astype(int)
    return pd.Series(pd.Categorical.from_codes(codes, pd.Index([*labels, "(missing)"])))


def limits_of_parts(values: pd.Series, parts: pd.Series, labels: Sequence[str], fewest: int) -> list[float]:
    """The values between the `parts` that `equal_parts` made, or none if any part has under `fewest` candidates.

    They are rounded to between a tenth and a quarter of the narrowest inner part, so that none is one patient's value.
    """
    each = [values[(parts == label).to_numpy()] for label in labels]
    if values.dtype.kind not in "iuf" or min(map(len, each)) < max(fewest, 1):
        return []
    between = np.array([lower.max() + upper.min() for lower, upper in pairwise(each)]) / 2
    step = round_step(float(np.diff(between).min()) / 4)
    return [float(limit) for limit in multiples(step, np.rint(between / step))]


def equal_parts(values: pd.Series, labels: Sequence[str]) -> pd.Series:
    """Label each value by the part in which it ranks, such as its third. Equal values stay in the same part."""
    return labelled(np.ceil(len(labels) * values.rank() / (values.count() + 1)) - 1, labels)

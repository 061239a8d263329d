"""How far each term's hazard ratio moves between early and late follow-up in one Cox model."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from waitmark.errors import ModelError
from waitmark.formulas.design import Encoding
from waitmark.formulas.syntax import smoothed
from waitmark.stats.arrays import Bools, Floats, Ints, count_distinct, floats
from waitmark.stats.cox import PartialLikelihood, fit_cox
from waitmark.stats.estimate import critical_value
from waitmark.stats.proportional_hazards import Line, km_time, time_score
from waitmark.stats.risk_sets import EventGrid, RiskSets
from waitmark.stats.smoothing import as_one_column

LEVEL = 0.05  # for all of one model's terms together
LARGE = 1.25  # a hazard ratio that changes by this factor, up or down, has changed enough to matter
FEWEST_EVENTS = 11  # with fewer, the test is unreliable, and a drift could give away when someone's event fell

COLUMNS = (
    *("term", "coefficient", "per", "early_day", "late_day", "early_hazard_ratio", "late_hazard_ratio"),
    *("change", "change_lower", "change_upper", "chisq", "df", "p", "adjusted_p", "verdict"),
)


@dataclass(frozen=True)
class FittedRows:
    """A Cox model with Breslow's ties, and the rows that it was fitted to."""

    x: Floats
    encoding: Encoding
    coef: Floats
    sets: RiskSets
    person: Ints  # of each row
    needs_sandwich: bool  # whether the test needs a sandwich: the rows are weighted, or one event ends several
    pooled: EventGrid | None = None  # the same rows without their strata, if they have any


def drift_table(rows: FittedRows, fewest: int) -> pd.DataFrame:
    """Test each term for a hazard ratio that changes with time, and give that ratio early and late in follow-up.

    Early and late are when a quarter and three quarters of the events have happened. `change` is the late ratio over
    the early one. A term's `verdict` is `drifts` if its change is both significant and large, `small` if it is only
    significant, `steady` if it is not, and `not checked` if fewer than `fewest` people's events inform it.

    It centres `rows.x` in place, and raises `ModelError` if no term can be checked.
    """
    rows, grid = _with_fixed_curves(rows) if rows.encoding.smooths else rows, rows.sets.grid
    at_events, likelihood = rows.x[grid.events], PartialLikelihood(rows.x, rows.sets, overwrite=True)
    time, who = km_time(grid, rows.pooled), rows.person[grid.events]
    score = time_score(likelihood, likelihood.at(rows.coef), time, rows.person if rows.needs_sandwich else None)
    early, late = np.quantile(time[likelihood.slot], [0.25, 0.75])
    days = [float(f"{day:.2g}") for day in np.quantile(grid.times[likelihood.slot], [0.25, 0.75])]
    found: list[dict[str, Any]] = []
    for term, columns in rows.encoding.groups.items():
        x, test = at_events[:, columns], score.test(columns)
        is_informed = _informed(x, who, fewest)
        found.append({"term": term})
        if is_informed.any() and test.df and early < late:
            line = score.line(columns)
            per, column, contrast = _contrast(x, is_informed, line)
            found[-1] |= _sizes(line, contrast, early, late) | {
                "coefficient": term if column is None else rows.encoding.terms[columns[column]],
                "per": per,
                "early_day": days[0],
                "late_day": days[1],
                "chisq": test.chisq,
                "df": test.df,
                "p": test.p,
            }
    return _with_verdicts(pd.DataFrame(found, columns=list(COLUMNS)))


def _with_fixed_curves(rows: FittedRows) -> FittedRows:
    """The model fitted again with each smooth term's curve as one column, whose size may then change with time."""
    parts, groups, terms, start = list[Floats](), {}, list[str](), list[float]()
    for term, own in rows.encoding.groups.items():
        x, coef, names = rows.x[:, own], rows.coef[own], [rows.encoding.terms[j] for j in own]
        if smoothed(term):
            column = as_one_column(x, coef)
            x, coef, names = column[:, None], floats([np.ptp(x @ coef) / (np.ptp(column) or 1)]), [term]
        groups[term] = list(range(len(terms), len(terms) + len(names)))
        parts, terms, start = [*parts, x], [*terms, *names], [*start, *coef]
    x = np.hstack(parts)
    coef = fit_cox(x, rows.sets, terms, start=floats(start), needs_errors=False).coef
    return replace(rows, x=x, coef=coef, encoding=replace(rows.encoding, terms=tuple(terms), groups=groups))


def _is_levels(x: Floats) -> bool:
    """Whether each column takes at most two values, as those of a factor do."""
    return bool(((x == x.min(axis=0)) | (x == x.max(axis=0))).all())


def _informed(x: Floats, who: Ints, fewest: int) -> Bools:
    """Mark the columns of one term that enough people's events inform. `x` and `who` have a row for each event.

    Enough of them must differ from the column's median, and for a factor enough must also have its reference level.
    """

    def are_enough(chosen: Bools) -> bool:
        return count_distinct(who[chosen]) >= fewest

    if _is_levels(x):
        is_raised = x > x.min(axis=0)
        has_reference = are_enough(~is_raised.any(axis=1))
        return np.array([has_reference and are_enough(column) for column in is_raised.T])
    return np.array([are_enough(column != np.quantile(column, 0.5, method="lower")) for column in x.T])


def _contrast(x: Floats, is_informed: Bools, line: Line) -> tuple[str, int | None, Floats]:
    """Choose what a term's hazard ratio compares: its unit, the column if it is one, and the step in each column.

    A factor shows the level whose drift has the interval farthest from none. A number shows one standard deviation
    among the events. A curve shows one standard deviation of the combination of its columns that drifts.
    """
    if _is_levels(x):
        step = np.ptp(x, axis=0)
        surely = step * (np.abs(line.slope) - critical_value(np.inf) * np.sqrt(np.maximum(np.diag(line.cov), 0)))
        column = int(np.argmax(np.where(is_informed, surely, -np.inf)))
        return "level", column, floats(step * (np.arange(len(step)) == column))
    if x.shape[1] == 1:
        return "SD", 0, floats(x.std(axis=0))
    step = np.cov(x, rowvar=False, bias=True) @ line.slope / (x @ line.slope).std()
    return "SD of the curve", None, floats(np.copysign(1, step @ line.at_zero) * step)


def _sizes(line: Line, contrast: Floats, early: float, late: float) -> dict[str, float]:
    """The hazard ratios for this step in the columns at two transformed times, and their ratio with its interval."""
    first, last = (float(contrast @ (line.at_zero + line.slope * at)) for at in (early, late))
    half = float(critical_value(np.inf)) * (late - early) * max(float(contrast @ line.cov @ contrast), 0) ** 0.5
    logs = {"early_hazard_ratio": first, "late_hazard_ratio": last, "change": last - first}
    logs |= {"change_lower": last - first - half, "change_upper": last - first + half}
    return {name: float(np.exp(np.clip(value, -700, 700))) for name, value in logs.items()}


def _with_verdicts(table: pd.DataFrame) -> pd.DataFrame:
    """Add Bonferroni's p-value over the terms that were checked, and each term's verdict."""
    is_checked = table["p"].notna()
    if not is_checked.any():
        raise ModelError("there are too few events, or they fall at too few times.")
    adjusted = (table["p"] * is_checked.sum()).clip(upper=1)
    is_significant, is_large = adjusted < LEVEL, ~table["change"].between(1 / LARGE, LARGE, inclusive="neither")
    cases = [~is_checked, is_significant & is_large, is_significant]
    verdict = np.select(cases, ["not checked", "drifts", "small"], "steady")
    return table.assign(df=table["df"].astype("Int64"), adjusted_p=adjusted, verdict=verdict)

"""What stands behind a fit: the people and events of each term. It is recorded while the fit's rows are at hand."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from pydantic import TypeAdapter

from waitmark.analyses.support.knots import Restated, restated
from waitmark.analyses.support.small_terms import marks, small_columns
from waitmark.errors import WaitmarkError
from waitmark.formulas.design import Encoding
from waitmark.formulas.levels import level_name
from waitmark.formulas.syntax import parse_formula, smoothed
from waitmark.stats.arrays import Bools, Floats, Ints, count_distinct, floats
from waitmark.stats.estimate import Estimate
from waitmark.wording import listing

Key = tuple[str, str]  # a model and a method
_EXIT_MODELS = ("censoring", "removal")


@dataclass(frozen=True)
class Support:
    """What stands behind one fit."""

    terms: list[str]  # the names of the design's columns
    groups: dict[str, list[int]]  # the columns of each of the formula's terms
    events: int  # the people who had the event
    spreads: list[float]  # each column's range
    small: list[str]  # the coefficients that describe too few people
    few_events: list[str]  # the formula's terms with a level that is large enough, but in which few had the event
    rare_levels: list[str]
    common_levels: list[str]
    predictors: tuple[float, float] = (0.0, 0.0)  # the least and the greatest linear predictor, for a Cox score
    knots: Restated | None = None  # if the encoding learned knots or scalings
    obstacles: list[str] = field(default_factory=list)  # why the encoding cannot be given out, besides `small`
    lost_knots: list[str] = field(default_factory=list)  # the splines that have fewer knots than they asked for
    smooths: dict[str, dict[str, Any]] = field(default_factory=dict)  # each smooth term's bounds and typical values

    def formula_terms(self, names: Sequence[str]) -> list[str]:
        """The formula's terms that these coefficients belong to. They name no level that the formula does not."""
        return [term for term, columns in self.groups.items() if any(self.terms[j] in names for j in columns)]


SUPPORT = TypeAdapter(Support)


@dataclass(frozen=True)
class FittedRows:
    """The rows of a fit, whose each is, and which end in its event.

    `is_imputed` marks the imputed values, with a column for each covariate that has any.
    """

    encoding: Encoding
    rows: pd.DataFrame
    person: Ints
    event: Bools
    is_imputed: pd.DataFrame
    is_logistic: bool = False  # its coefficients and errors give the number with and without the event in each level


def supports_of(fits: Iterable[tuple[Key, Estimate, FittedRows]], threshold: int) -> dict[Key, Support]:
    """The record of each fit. A coefficient that describes fewer than `threshold` people is small."""
    supports, shared = dict[Key, Support](), dict[Any, Support]()
    for key, estimate, fit in fits:
        if (same := (key[0], len(fit.rows), repr(fit.encoding))) not in shared:
            shared[same] = _support(fit, threshold)
        named = dict(zip(estimate.terms, estimate.coef, strict=True))
        coef = floats([named.get(x, 0) for x in fit.encoding.terms])
        supports[key] = _with_knots(shared[same], fit, coef, threshold)
        if not fit.encoding.intercept and key[0] not in _EXIT_MODELS:
            predictor = fit.encoding.matrix(fit.rows) @ coef
            supports[key] = replace(supports[key], predictors=(float(predictor.min()), float(predictor.max())))
    return supports


def _support(fit: FittedRows, threshold: int) -> Support:
    encoding, parsed = fit.encoding, parse_formula(fit.encoding.formula)
    x, known = encoding.matrix(fit.rows), np.ones(len(fit.rows), bool)
    sizes: dict[str, int] = {}
    for name in (name for name in parsed.columns if name in fit.rows):
        values = fit.rows[name]
        if name in fit.is_imputed and (values.dtype.kind != "f" or values.nunique() <= 20):
            known &= ~fit.is_imputed[name].to_numpy()  # those who were only imputed to a level do not make it large
        if values.dtype.kind not in "biuf":
            codes, levels = values.factorize()
            for code in np.argsort(np.asarray(levels)):
                level = level_name(levels[code])
                sizes[level] = max(count_distinct(fit.person[codes == code]), sizes.get(level, 0))
    parts = [known & fit.event, known & ~fit.event] if fit.is_logistic else [known]
    tables = ((x, fit.person) if rows.all() else (x[rows], fit.person[rows]) for rows in parts)
    small = {j for table in tables for j in small_columns(*table, encoding, threshold) if threshold > 1}
    few = [
        term
        for term, columns in encoding.groups.items()
        if not small & set(columns) and _has_few_events(x[:, columns], fit, threshold)
    ]
    rare = [level for level, size in sizes.items() if size < threshold]
    listed = [
        f"The order of {name} lists a rare level. Merge its rare levels."
        for name, levels in encoding.compared.items()
        if set(levels) & set(rare) and name in parsed.ranked
    ]
    return Support(
        terms=list(encoding.terms),
        groups=encoding.groups,
        events=count_distinct(fit.person[fit.event]),
        spreads=np.ptp(x, axis=0).tolist(),
        small=[encoding.terms[j] for j in sorted(small)],
        few_events=few,
        rare_levels=rare,
        common_levels=[level for level in sizes if level not in rare],
        obstacles=listed,
        lost_knots=encoding.lost_knots,
        smooths={smooth.name: encoding.transforms[smooth.name] for smooth in encoding.smooths},
    )


def _has_few_events(x: Floats, fit: FittedRows, threshold: int) -> bool:
    levels = [own for column in x.T if (own := marks(column)) is not None]
    if len(levels) < x.shape[1]:
        return False
    return any(
        0 < count_distinct(fit.person[own & fit.event]) < threshold for own in (*levels, ~np.any(levels, axis=0))
    )


def _with_knots(support: Support, fit: FittedRows, coef: Floats, threshold: int) -> Support:
    if not (calls := [call for call, state in fit.encoding.transforms.items() if state and not smoothed(call)]):
        return support
    try:
        return replace(support, knots=restated(fit.encoding, fit.rows, fit.person, coef, threshold))
    except (WaitmarkError, np.linalg.LinAlgError):
        why = f"What {listing(calls)} took from the data cannot be rounded. State its knots, bounds or scaling."
        return replace(support, obstacles=[*support.obstacles, why])

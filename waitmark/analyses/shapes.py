"""The curves of a fit's smooth terms, with their bands."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from waitmark.analyses.findings import Findings
from waitmark.analyses.frames import estimate_table
from waitmark.formulas.design import Encoding
from waitmark.formulas.smooth import smooth_basis
from waitmark.formulas.syntax import smoothed
from waitmark.formulas.transforms import State
from waitmark.stats.arrays import Floats, floats
from waitmark.stats.estimate import Estimate
from waitmark.stats.pooling import PooledEstimate
from waitmark.stats.smoothing import Smooth

POINTS = 41  # on each curve
NOTHING = 0.1  # a term with fewer effective coefficients than this came to nothing
SHAPES = ["column", "value", "effect", "lower", "upper"]


def shape_table(estimate: Estimate, states: Mapping[str, State]) -> pd.DataFrame:
    """Each smooth term's effect on the linear predictor, from bound to bound, with a 95% band.

    The effect is against its mean over the term's five typical values. `states` are the encoding's `transforms`.
    """
    curves = []
    for smooth in estimate.smooths:
        state = states[smooth.name]
        values = (np.geomspace if state["is_log"] else np.linspace)(state["lower"], state["upper"], POINTS)
        curve = _contrasts(estimate, smooth, _rows(state, values) - _rows(state, state["typical"]).mean(axis=0))
        curves.append(curve.assign(column=smoothed(smooth.name), value=values, effect=curve["estimate"])[SHAPES])
    return pd.concat(curves, ignore_index=True) if curves else pd.DataFrame(columns=SHAPES)


def smooth_table(estimate: Estimate, states: Mapping[str, State]) -> pd.DataFrame:
    """A row for each smooth term: its penalties, its effective coefficients, and its effect from `low` to `high`.

    Those are its 10th and 90th percentiles or, if they are the same, its bounds.
    """
    rows = []
    for smooth in estimate.smooths:
        state = states[smooth.name]
        low, high = _low_and_high(state)
        effect = (
            _contrasts(estimate, smooth, np.diff(_rows(state, [low, high]), axis=0))
            .drop(columns="term")
            .iloc[0]
            .to_dict()
        )
        is_flat = smooth.freedom < NOTHING or not estimate.coef[list(smooth.columns)].any()
        bend, line = smooth.penalties or (np.nan, np.nan)
        own = {"term": smooth.name, "column": smoothed(smooth.name), "freedom": smooth.freedom, "is_flat": is_flat}
        rows.append(own | {"bend_penalty": bend, "line_penalty": line, "low": low, "high": high} | effect)
    return pd.DataFrame(rows)


def with_whole_curves(estimate: Estimate, encoding: Encoding) -> Estimate:
    """The estimate with each smooth term's effect from `low` to `high` in place of its coefficients."""
    if not encoding.smooths:
        return estimate
    unit = np.eye(len(estimate.terms))
    rows = {term: unit[j] for j, term in enumerate(estimate.terms) if not smoothed(term)}
    for smooth in encoding.smooths:
        state = encoding.transforms[smooth.name]
        rows[smooth.name] = np.diff(_rows(state, _low_and_high(state)), axis=0)[0] @ unit[list(smooth.columns)]
    matrix = np.array(list(rows.values()))
    df = np.where(matrix != 0, estimate.df, np.inf).min(axis=1)
    return Estimate(terms=tuple(rows), coef=matrix @ estimate.coef, cov=matrix @ estimate.cov @ matrix.T, df=df)


def _low_and_high(state: State) -> tuple[float, float]:
    low, *_, high = state["typical"] if np.ptp(state["typical"]) else (state["lower"], state["upper"])
    return low, high


def _rows(state: State, values: Sequence[float] | Floats) -> Floats:
    return np.column_stack(smooth_basis(state, floats(values)))


def _contrasts(estimate: Estimate, smooth: Smooth, rows: Floats) -> pd.DataFrame:
    own = list(smooth.columns)

    def covariance(whole: Floats) -> Floats:
        return rows @ whole[np.ix_(own, own)] @ rows.T

    coef, cov = rows @ estimate.coef[own], covariance(estimate.cov)
    df = np.broadcast_to(estimate.df, len(estimate.coef))[own].min()
    if isinstance(estimate, PooledEstimate):  # Rubin's, for each contrast
        sets = estimate.imputations
        share = (1 + 1 / sets) * np.diag(covariance(estimate.between)) / np.maximum(np.diag(cov), 1e-300)
        df = np.maximum(df, (sets - 1) / np.maximum(share**2, 1e-12))
    return estimate_table(Estimate(terms=(smooth.name,) * len(rows), coef=coef, cov=cov, df=df))


def score_name(model: str, method: str) -> str:
    """What `shapes.csv` calls a fit. An urgency method goes by its own name, as it does in the tables of accuracy."""
    return (
        method
        if model == "urgency"
        else model
        if model in ("censoring", "removal") and method == "cox"
        else f"{model} {method}"
    )


def shape_findings(parts: Sequence[Findings]) -> Findings:
    """The tables `shapes` and `smooth_terms`, if any of the fits in these findings has a smooth term."""
    found, shapes, terms = Findings.merged(parts), [], []
    for (model, method), support in found.supports.items():
        if support.smooths:
            estimate = found.estimates[model, method]
            shapes.append(_labelled(shape_table(estimate, support.smooths), score=score_name(model, method)))
            terms.append(_labelled(smooth_table(estimate, support.smooths), model=model, method=method))
    tables = {"shapes": shapes, "smooth_terms": terms}
    return Findings(
        tables={name: pd.concat(own, ignore_index=True) for name, own in tables.items() if own},
        facts={"has_smooths": True} if shapes else {},
    )


def _labelled(table: pd.DataFrame, **labels: str) -> pd.DataFrame:
    return table.assign(**labels)[[*labels, *table]]

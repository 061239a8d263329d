"""Designs for the checks of proportional hazards: one in which all four Cox models hold, and one that breaks each.

A model of death on a marker's value at a window's start is not proportional if the marker moves. So in the first design
death follows fixed covariates alone. Transplant is still informative: at each visit, a `warning` is likelier in those
who would die before the next. Windows and cross-sections open at visits, where past warnings say nothing more of death.
"""

from functools import partial

import numpy as np
import pandas as pd

from waitmark.analyses.assumptions.hazards import hazards_findings
from waitmark.analyses.landmark.chain import Landmark, fit_landmark
from waitmark.analyses.post_transplant.chain import PostTransplant, fit_post_transplant, fitted_models
from waitmark.analyses.urgency.chain import Urgency, fit_urgency
from waitmark.analyses.waitlist import Waitlist
from waitmark.simulate.designs import Design, Draw, Methods, open_tables
from waitmark.simulate.sample import piecewise_exponential
from waitmark.stats.arrays import floats

CANDIDATES = 1000
MODELS = ("censoring", "working", "landmark", "post-transplant")
_GAP = 90  # days between visits
_VISITS = floats(_GAP * np.arange(12))
_FORMULA = "severity + g + x"
SECTIONS = {
    "censoring": {"formula": f"{_FORMULA} + warning"},
    "urgency": {"formula": _FORMULA, "horizon": 360, "spacing": 180, "windows": 4, "methods": ["dr-windows"]},
    "landmark": {"formula": _FORMULA, "horizon": 360, "first": 180.0, "spacing": 180, "methods": ["weight-b"]},
    "post_transplant": {"formula": _FORMULA},
}


def generate(rng: np.random.Generator, n: int = CANDIDATES, *, fades: bool = False) -> dict[str, pd.DataFrame]:
    """The plain tables of one list, in whole days.

    The log hazard ratio of `severity` is 0.7 for death, and 0.5 for transplant and for death after it. With `fades`,
    the last two fall to 0 after 180 days. Severity then also moves, with a correlation of 0.5 from one visit to the
    next, so its value at a window's start says less and less.
    """
    listed, g, x = _GAP * rng.integers(0, 8, n), rng.integers(0, 2, (n, 1)), rng.normal(size=(n, 1))
    severity, kept = rng.normal(size=(n, len(_VISITS))), 0.5 if fades else 1.0
    for visit in range(1, len(_VISITS)):
        severity[:, visit] = kept * severity[:, visit - 1] + np.sqrt(1 - kept**2) * severity[:, visit]
    effect = np.where(fades & (_VISITS >= 180), 0.0, 0.5)
    death = piecewise_exponential(rng, _VISITS, 7e-4 * np.exp(0.7 * severity + 0.4 * g))
    warning = rng.random(severity.shape) < np.where(death[:, None] // _GAP == np.arange(len(_VISITS)), 0.6, 0.1)
    transplant = piecewise_exponential(rng, _VISITS, 1.5e-3 * np.exp(effect * severity - 0.3 * x + warning))
    end = np.minimum(np.minimum(death, transplant), _GAP * len(_VISITS) - listed)
    outcome, days = np.select([end == death, end == transplant], ["death", "transplant"], "waiting"), np.ceil(end)
    own = {"listed": listed, "end": listed + days, "outcome": outcome, "g": g[:, 0], "x": x[:, 0]}
    who, seen = np.nonzero(days[:, None] > _VISITS)
    measured = {"severity": severity[who, seen], "warning": floats(warning[who, seen])}
    latest = severity[np.arange(n), (end // _GAP).astype(int).clip(max=len(_VISITS) - 1), None]
    lived = np.ceil(piecewise_exponential(rng, _VISITS, 7e-4 * np.exp(effect * latest + 0.3 * g)))
    after = {"end": own["end"] + np.minimum(lived, 720), "outcome": np.where(lived <= 720, "death", "alive")}
    return {
        "candidates": pd.DataFrame({"id": range(n), **own}),
        "history": pd.DataFrame({"id": who, "time": listed[who] + _VISITS[seen], **measured}),
        "recipients": pd.DataFrame({"id": range(n), "transplanted": own["end"], **after})[outcome == "transplant"],
    }


def fit_all(tables: dict[str, pd.DataFrame], **sections: object) -> tuple[Waitlist, Urgency, Landmark, PostTransplant]:
    """One list and its three models. `sections` replace those of the designs' study."""
    waitlist = open_tables(tables, **SECTIONS | sections)
    study = waitlist.study
    assert study.urgency and study.landmark and study.post_transplant
    models = fit_urgency(waitlist, study.urgency), fit_landmark(waitlist, study.landmark)
    return waitlist, *models, fitted_models(fit_post_transplant(waitlist, study.post_transplant))


def checked(tables: dict[str, pd.DataFrame]) -> dict[str, Draw]:
    """Check the proportional hazards of each model on one list.

    For each model, `flagged` is 1 if its check fails. `significant` is 1 if a hazard ratio changes significantly, even
    by too little for the check to fail.
    """
    table, draws = hazards_findings(*fit_all(tables)).result().tables["hazard_drift"], {}
    for model, verdict in table.groupby("model", sort=False)["verdict"]:
        draws[f"{model}: flagged"] = Draw(float(verdict.eq("drifts").any()))
        draws[f"{model}: significant"] = Draw(float(verdict.isin(["drifts", "small"]).any()))
    return draws


def _methods(rng: np.random.Generator, *, fades: bool) -> Methods:
    return {"hazards check": partial(checked, generate(rng, fades=fades))}


def _truth(rate: float) -> dict[str, float]:
    return {f"{model}: {event}": rate for model in MODELS for event in ("flagged", "significant")}


DESIGNS = (
    Design("hazards-proportional", "Hazards that are proportional", partial(_methods, fades=False), _truth(0)),
    Design("hazards-fading", "Hazard ratios that fade", partial(_methods, fades=True), _truth(1), replicates=200),
)

"""A dated waiting list whose hazard of death may change on one day, for testing the search for drift."""

from datetime import date

import numpy as np
import pandas as pd

from waitmark.simulate.sample import piecewise_exponential
from waitmark.stats.arrays import floats

START = date(2015, 1, 1)
CHANGE_DAY = 1080  # in days from `START`
_VISITS = floats(np.arange(0, 1500, 30))


def drifting_list(
    seed: int, candidates: int, until: int, *, factor: float = 1.0, slope: float = 0.9
) -> dict[str, pd.DataFrame]:
    """The plain tables of a lung-like list, as it was known `until` days after `START`.

    The same seed gives the same list at a later day. The log hazard of death rises by 0.9 for each unit of severity.
    After `CHANGE_DAY` it rises by `slope`, and the hazard is multiplied by `factor`. The sickest get organs first.
    """
    rng, shape = np.random.default_rng(seed), (candidates, len(_VISITS))
    listed, (g, x) = rng.integers(0, CHANGE_DAY + 365, candidates), rng.integers(0, 2, (2, candidates, 1))
    severity = rng.normal(size=(candidates, 1)) + rng.normal(0.02, 0.2, shape).cumsum(axis=1)
    before, after = (6e-4 * np.exp(b * severity + 0.3 * g) for b in (0.9, slope))
    change = np.maximum(CHANGE_DAY - listed, 0)
    spent = (factor * after * np.clip(change[:, None] - _VISITS, 0, 30)).sum(axis=1)
    early, late = (
        piecewise_exponential(rng, _VISITS, before),
        piecewise_exponential(rng, _VISITS, factor * after, spent),
    )
    death = np.ceil(np.where(early <= change, early, late))
    transplant = np.ceil(piecewise_exponential(rng, _VISITS, 2.5e-3 * np.exp(0.6 * severity - 0.3 * x)))
    end = np.minimum(np.minimum(death, transplant), until - listed)
    outcome = np.select([end == death, end == transplant], ["death", "transplant"], "waiting")

    def dated(days: object) -> pd.DatetimeIndex:
        return pd.Timestamp(START) + pd.to_timedelta(days, "D")

    columns = {"listed": dated(listed), "end": dated(listed + end), "outcome": outcome, "g": g[:, 0], "x": x[:, 0]}
    who, visit = np.nonzero(end[:, None] > _VISITS)
    history = {"id": who, "time": dated(listed[who] + _VISITS[visit]), "severity": severity[who, visit].round(3)}
    rows = pd.DataFrame({"id": np.arange(candidates), **columns})
    return {"candidates": rows[end > 0], "history": pd.DataFrame(history)}

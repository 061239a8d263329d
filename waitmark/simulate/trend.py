"""A list on which death depends on the course of a marker, and not only on its value. Times are days.

The marker is due every 30 days, and a fifth of the visits are missed. It drifts at a rate of each candidate's own. The
hazard of death rises with its last value, with its least-squares trend so far, and with the share of the wait spent in
hospital. Transplant follows the last value, and may follow the trend too.
"""

import numpy as np
import pandas as pd

from waitmark.analyses.urgency.regression import regress
from waitmark.analyses.urgency.tables import UrgencyTables
from waitmark.simulate.sample import Sample, piecewise_exponential
from waitmark.stats.arrays import Bools, Floats, floats
from waitmark.stats.estimate import Estimate

VISITS = floats(np.arange(0, 450, 30))
FORMULA = "marker + I(30 * slope(marker)) + share(hospital)"
URGENCY = {"formula": FORMULA, "horizon": 180.0, "spacing": 90.0, "windows": 4, "scale": "logit"}


def generate(rng: np.random.Generator, n: int, trend_in_transplant: float = 0.0) -> Sample:
    """A list of `n` candidates. `trend_in_transplant` is the log hazard ratio for a rise of 1 in 30 days."""
    shape = (n, len(VISITS))
    is_seen = (rng.random(shape) < 0.8) | (VISITS == 0)
    marker = rng.normal(size=(n, 1)) + rng.normal(0, 0.2, (n, 1)) * VISITS / 30 + rng.normal(0, 0.3, shape)
    hospital = floats(rng.random(shape) < rng.beta(1, 3, (n, 1)))
    last = np.take_along_axis(marker, np.maximum.accumulate(is_seen * np.arange(len(VISITS)), axis=1), axis=1)
    trend, share = 30 * _running_slope(marker, is_seen), np.cumsum(hospital, axis=1) / (1 + np.arange(len(VISITS)))
    rates = 8e-4 * np.exp(0.4 * last + 1.5 * trend + share), 2e-3 * np.exp(0.6 * last + trend_in_transplant * trend)
    death, transplant = (np.ceil(piecewise_exponential(rng, VISITS, rate)) for rate in rates)
    end = np.minimum.reduce([death, transplant, np.minimum(np.ceil(rng.uniform(0, 3000, n)), 450)])
    outcome = np.select([end == death, end == transplant], ["death", "transplant"], "waiting")
    who, visit = np.nonzero(end[:, None] > VISITS)
    values = {"marker": np.where(is_seen, marker, np.nan)[who, visit], "hospital": hospital[who, visit]}
    history = pd.DataFrame({"id": who, "time": VISITS[visit]} | values)
    return Sample(pd.DataFrame({"id": np.arange(n), "end": end, "outcome": outcome}), history, death)


def _running_slope(values: Floats, is_seen: Bools) -> Floats:
    """At each visit, the least-squares slope of the values seen so far, or 0 if there is only one."""
    n, t, tt, x, tx = (np.cumsum(is_seen * own, axis=1) for own in (1, VISITS, VISITS**2, values, VISITS * values))
    return floats((n * tx - t * x) / np.where(n > 1, n * tt - t**2, np.inf))


def latent_fit(sample: Sample, tables: UrgencyTables) -> Estimate:
    """The regression on the same windows, of the days that each candidate would have lived with no transplant."""
    cohort, windows = tables.cohort.result(), tables.windows.result()
    death = sample.latent_death[cohort.rows["id"].astype(int)][windows.candidate]
    days = np.minimum(death - windows.start, windows.horizon)
    return regress(cohort, windows, [days], formula=FORMULA, scale="logit", correlation="independence").fits[0]

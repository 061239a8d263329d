"""Design R with late entry: most candidates are first measured months after listing, if they are still waiting."""

from functools import partial

import numpy as np

from waitmark.analyses.survival import cohort_curves
from waitmark.analyses.waitlist import Waitlist
from waitmark.simulate import realistic
from waitmark.simulate.designs import Design, Draw, Methods, open_sample, urgency_draws
from waitmark.simulate.realistic import HORIZON, SPACING, TERMS, URGENCY, WINDOWS
from waitmark.simulate.sample import Sample
from waitmark.stats.arrays import floats, ints
from waitmark.stats.curves import kaplan_meier
from waitmark.stats.logit_mean import LogitMean

ALIVE = "alive at 365 days"


def generate(rng: np.random.Generator, n: int) -> Sample:
    """List `n` candidates under design R, and keep those who are still waiting at their first measurement.

    That is at listing for a fifth of them, and for the rest at one of the next twelve monthly visits.
    """
    whole = realistic.generate(rng, realistic.design_r, n)
    assert whole.history is not None
    entry = 30 * rng.integers(1, 13, n) * (rng.random(n) > 0.2)
    history = whole.history[whole.history["time"] >= entry[whole.history["id"]]]
    return Sample(whole.candidates[whole.candidates["end"] > entry], history, whole.latent_death)


def true_values(sample: Sample) -> dict[str, float]:
    """What the latent deaths give: the logit regression on the windows entered, and the left-truncated curve."""
    assert sample.history is not None
    history = sample.history
    is_first = ~history["id"].duplicated()
    rows = history[is_first | ((history["time"] % SPACING == 0) & (history["time"] < WINDOWS * SPACING))]
    days = floats(np.minimum(sample.latent_death[rows["id"]] - rows["time"], HORIZON))
    x = np.column_stack([np.ones(len(rows)), rows["severity"], sample.candidates["g"].loc[rows["id"]]])
    coefficients = LogitMean(x, TERMS, cluster=ints(rows["id"].factorize()[0]), horizon=HORIZON).fit(days).coef
    death = sample.latent_death[history["id"][is_first]]
    curve = kaplan_meier(death, np.isfinite(death), floats(history["time"][is_first]))
    return dict(zip(TERMS, coefficients.tolist(), strict=True)) | {
        ALIVE: float(curve.at(floats([HORIZON])).survival[0])
    }


def carried_back(sample: Sample) -> Sample:
    """The same sample with each first measurement dated at listing, which counts the time before it as survived."""
    assert sample.history is not None
    history = sample.history.assign(time=sample.history["time"].where(sample.history["id"].duplicated(), 0))
    return Sample(sample.candidates, history, sample.latent_death)


def _alive(waitlist: Waitlist) -> dict[str, Draw]:
    curve = cohort_curves(waitlist).result()["ipcw"].at(floats([HORIZON]))
    return {ALIVE: Draw(*(float(values[0]) for values in (curve.survival, curve.se, *curve.interval())))}


def _methods(rng: np.random.Generator, *, n: int) -> Methods:
    sample = generate(rng, n)
    models = {"censoring": {"formula": "severity + x"}, "urgency": URGENCY | {"scale": "logit"}}
    late = open_sample(sample, cohort={"enter": "first-measurement"}, **models)
    counted = open_sample(carried_back(sample), **models)
    return {
        **urgency_draws(late, "dr-windows", "ipcw-po-windows"),
        "weighted curve": partial(_alive, late),
        "dr-windows, time before entry counted": urgency_draws(counted, "dr-windows")["dr-windows"],
        "weighted curve, time before entry counted": partial(_alive, counted),
    }


# `true_values`, averaged over 4 million listed candidates.
TRUTH = {"Intercept": 2.5658, "severity": -0.9211, "g": -0.4167, ALIVE: 0.7834}

DESIGNS = (Design("late-entry", "Design R with late entry", partial(_methods, n=6000), TRUTH, replicates=200),)

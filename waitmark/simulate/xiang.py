"""The simulation designs of Xiang (2012), section 2.3 and appendix A. Times are in years."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import exp1

from waitmark.simulate.designs import Design, Methods, PaperFigures, open_sample, urgency_draws
from waitmark.simulate.sample import Sample, piecewise_exponential
from waitmark.simulate.tayob_murray import solve_decreasing
from waitmark.stats.arrays import Floats, floats

HORIZON, CHANGE = 5.0, 0.2
TERMS = ("Intercept", "z0", "z2")
BETA_A, BETA_B = (0.8, 0.0, 0.0), (1.0, -0.8, -0.5)
FORMULA = "z0 + z2"
CENSORING = "z0 + z1_only + z0_only + both + z2"
_STARTS = floats([0, CHANGE])


def mean_log_time(early: Floats, late: Floats) -> Floats:
    """The mean of log min(T, 5), when the hazard of T changes from `early` to `late` at 0.2 years."""
    first = np.euler_gamma + np.log(CHANGE * early) + exp1(CHANGE * early)
    second = np.exp(CHANGE * (late - early)) * (exp1(CHANGE * late) - exp1(HORIZON * late))
    return floats(np.log(CHANGE) - first + second)


def generate(rng: np.random.Generator, beta: Sequence[float], n: int = 150) -> Sample:
    """Generate one sample whose true regression coefficients are `beta`.

    The covariate z1 affects both death and censoring after 0.2 years, and is not in the regression. The late hazard of
    those with z1 = 0 is solved so that the mean log time, averaged over z1, is linear in z0 and z2.
    """
    z0, z1, z2 = rng.integers(2, size=n), rng.integers(2, size=n), rng.uniform(size=n)
    early, fixed = np.where(z0, 0.2, 0.3), np.where(z0, 0.5, 0.1)
    target = 2 * (beta[0] + beta[1] * z0 + beta[2] * z2) - mean_log_time(early, fixed)
    solved = solve_decreasing(partial(mean_log_time, early), target)
    death = piecewise_exponential(rng, _STARTS, np.column_stack([early, np.where(z1, fixed, solved)]))

    late = {"z1_only": (1 - z0) * z1, "z0_only": z0 * (1 - z1), "both": z0 * z1}
    terms = {name: np.outer(values, [0.0, 1.0]) for name, values in late.items()}
    predictor = np.tensordot([-1.4, 0.5, -1.5], list(terms.values()), 1) + (0.3 * z0 + z2)[:, None]
    censoring = piecewise_exponential(rng, _STARTS, np.array([0.15, 0.4]) * np.exp(predictor))

    end, outcome = np.minimum(death, censoring), np.where(death <= censoring, "death", "transplant")
    candidates = pd.DataFrame({"id": np.arange(n), "end": end, "outcome": outcome, "z0": z0, "z2": z2})
    history = pd.DataFrame({"id": np.repeat(np.arange(n), 2), "time": np.tile(_STARTS, n)})
    history = history.assign(**{name: values.ravel() for name, values in terms.items()})
    return Sample(candidates, history[history["time"] < np.repeat(end, 2)], death, history)


def _methods(rng: np.random.Generator, *, beta: Sequence[float]) -> Methods:
    sample = generate(rng, beta)
    urgency = {"formula": FORMULA, "horizon": HORIZON, "spacing": HORIZON, "windows": 1}
    study = {"seed": int(rng.integers(2**31)), "censoring": {"formula": CENSORING}, "urgency": urgency}
    observed, full = open_sample(sample, **study), open_sample(sample.uncensored(), **study)
    uncensored = urgency_draws(full, "mi", imputations=2)["mi"]
    return {"uncensored": uncensored} | urgency_draws(observed, "po", "ipcw-po", "mi")


def _design(letter: str, title: str, beta: Sequence[float], cells: dict[str, list[tuple[float, ...]]]) -> Design:
    """The design for one part of Table 2.1, whose `cells` hold the mean, mean standard error and SD."""
    published = {
        (method, term): PaperFigures(mean, sd, se)
        for method, column in cells.items()
        for term, (mean, se, sd) in zip(TERMS, column, strict=True)
    }
    return Design(
        f"xiang-{letter}",
        f"Xiang (2012), Table 2.1, 150 patients: {title}",
        partial(_methods, beta=beta),
        dict(zip(TERMS, beta, strict=True)),
        published,
        replicates=1000,
    )


DESIGNS = (
    _design(
        "a",
        "no covariate effects",
        BETA_A,
        {
            "uncensored": [(0.808, 0.210, 0.220), (0.012, 0.187, 0.195), (-0.013, 0.325, 0.328)],
            "po": [(0.105, 0.425, 0.576), (-0.266, 0.380, 0.400), (0.154, 0.658, 0.705)],
            "ipcw-po": [(0.702, 0.243, 0.235), (0.059, 0.217, 0.215), (-0.022, 0.377, 0.372)],
        },
    ),
    _design(
        "b",
        "covariate effects",
        BETA_B,
        {
            "uncensored": [(0.998, 0.202, 0.205), (-0.799, 0.181, 0.180), (-0.497, 0.314, 0.315)],
            "po": [(0.759, 0.309, 0.324), (-1.025, 0.276, 0.326), (-0.443, 0.479, 0.496)],
            "ipcw-po": [(0.891, 0.239, 0.220), (-0.796, 0.214, 0.194), (-0.426, 0.372, 0.351)],
        },
    ),
)

"""The simulation design of Tayob & Murray (2017), section 3 and appendix A. Times are in months."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.special import exp1

from waitmark.simulate.sample import Sample, piecewise_exponential
from waitmark.stats.arrays import Floats, floats

HORIZON, SPACING, WINDOWS, END = 12.0, 6.0, 3, 24.0
TRUTH = {"Intercept": 2.1, "z1": -0.125, "z2": 0.1}
FORMULA = "z1 + z2"
CENSORING = "first + second + both + third + all_three + z2"
_STARTS = floats([0, 6, 12])


def mean_log_time(early: Floats, late: Floats) -> Floats:
    """E log min(T, 12) for a hazard that changes from `early` to `late` at 6: log 12 minus the integral of F(u) / u."""
    first = np.euler_gamma + np.log(6 * early) + exp1(6 * early)
    second = np.log(2) - np.exp(6 * (late - early)) * (exp1(6 * late) - exp1(12 * late))
    return floats(np.log(HORIZON) - first - second)


def solve_decreasing(
    function: Callable[[Floats], Floats], target: Floats, low: float = 1e-9, high: float = 20
) -> Floats:
    """The hazard at which a decreasing function meets each target, by bisection; a bound where none does."""
    lower, upper = np.full(len(target), np.log(low)), np.full(len(target), np.log(high))
    for _ in range(40):
        middle = (lower + upper) / 2
        above = function(np.exp(middle)) > target
        lower, upper = np.where(above, middle, lower), np.where(above, upper, middle)
    return floats(np.exp(lower))


def generate(rng: np.random.Generator, n: int = 300, *, interaction: float = 0.0) -> Sample:
    """Table I's design. An `interaction` of -0.05 between z1 and the time waited gives Tables II and III."""
    z1, z2 = rng.uniform(size=(n, 3)), rng.uniform(0, 0.8, n)
    mean = TRUTH["Intercept"] + (TRUTH["z1"] + interaction * _STARTS) * z1 + TRUTH["z2"] * z2[:, None]
    third = solve_decreasing(lambda hazard: mean_log_time(hazard, hazard), mean[:, 2])
    second = solve_decreasing(lambda hazard: mean_log_time(hazard, third), mean[:, 1])
    first = solve_decreasing(lambda hazard: mean_log_time(hazard, second), mean[:, 0])
    death = piecewise_exponential(rng, _STARTS, np.column_stack([first, second, third]))

    terms = {
        "first": np.outer(z1[:, 0], [1, 1, 1]),
        "second": np.outer(z1[:, 1], [0, 1, 1]),
        "both": np.outer(z1[:, 0] * z1[:, 1], [0, 1, 0]),
        "third": np.outer(z1[:, 2], [0, 0, 1]),
        "all_three": np.outer(z1.prod(axis=1), [0, 0, 1]),
    }
    predictor = np.tensordot([0.3, 0.35, 0.01, 0.4, 0.001], list(terms.values()), 1) + 0.1 * z2[:, None]
    censoring = piecewise_exponential(rng, _STARTS, np.array([0.01, 0.011, 0.012]) * np.exp(predictor))

    end = np.minimum(np.minimum(death, censoring), END)
    outcome = np.select([end == death, end == censoring], ["death", "transplant"], "waiting")
    candidates = pd.DataFrame({"id": np.arange(n), "end": end, "outcome": outcome, "z2": z2})
    history = pd.DataFrame({"id": np.repeat(np.arange(n), 3), "time": np.tile(_STARTS, n), "z1": z1.ravel()})
    history = history.assign(**{name: values.ravel() for name, values in terms.items()})
    return Sample(candidates, history[history["time"] < np.repeat(end, 3)], death)

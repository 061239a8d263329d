"""The simulation design of Tayob & Murray (2017), section 3 and appendix A. Times are in months."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np
import pandas as pd
from scipy.special import exp1

from waitmark.formulas.design import fit_design
from waitmark.simulate.designs import Design, Draw, Efficiency, Methods, PaperFigures, draws_of, uncensored_draws
from waitmark.simulate.sample import Sample, piecewise_exponential
from waitmark.simulate.windowed import Observed, Windowed
from waitmark.stats.arrays import Floats, floats, ints
from waitmark.stats.gee import Gee

HORIZON, SPACING, WINDOWS, END = 12.0, 6.0, 3, 24.0
TRUTH = {"Intercept": 2.1, "z1": -0.125, "z2": 0.1}
NULL = TRUTH | {"z1": 0.0, "z2": 0.0}
FORMULA = "z1 + z2"
CENSORING = "first + second + both + third + all_three + z2"
_STARTS = floats([0, 6, 12])


def mean_log_time(early: Floats, late: Floats) -> Floats:
    """The mean of log min(T, 12), when the hazard of T changes from `early` to `late` at month 6.

    It is log 12 minus the integral of F(u) / u up to 12, where F is the distribution function of T.
    """
    first = np.euler_gamma + np.log(6 * early) + exp1(6 * early)
    second = np.log(2) - np.exp(6 * (late - early)) * (exp1(6 * late) - exp1(12 * late))
    return floats(np.log(HORIZON) - first - second)


def solve_decreasing(
    function: Callable[[Floats], Floats], target: Floats, low: float = 1e-9, high: float = 20
) -> Floats:
    """Find by bisection the hazard at which a decreasing function meets each target.

    Where no hazard between `low` and `high` does, the nearer of those bounds is returned.
    """
    lower, upper = np.full(len(target), np.log(low)), np.full(len(target), np.log(high))
    for _ in range(40):
        middle = (lower + upper) / 2
        above = function(np.exp(middle)) > target
        lower, upper = np.where(above, middle, lower), np.where(above, upper, middle)
    return floats(np.exp(lower))


def generate(rng: np.random.Generator, n: int = 300, *, beta: Mapping[str, float] = TRUTH) -> Sample:
    """Generate one sample of Table I's design, with hazards solved so that the mean log time follows the regression.

    `beta` has the true coefficients. Those of Tables II and III add `z1:waited`, an interaction with the time waited.
    """
    z1, z2 = rng.uniform(size=(n, 3)), rng.uniform(0, 0.8, n)
    mean = beta["Intercept"] + (beta["z1"] + beta.get("z1:waited", 0) * _STARTS) * z1 + beta["z2"] * z2[:, None]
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
    return Sample(candidates, history[history["time"] < np.repeat(end, 3)], death, history)


def _uncensored(sample: Sample, formula: str) -> dict[str, Draw]:
    """The paper's benchmark: the regression on every window that a candidate would have lived to enter."""
    assert sample.latent_history is not None
    rows = sample.latent_history.merge(sample.candidates, on="id").rename(columns={"time": "waited"})
    rows["left"] = sample.latent_death[rows["id"]] - rows["waited"]
    rows = rows[rows["left"] > 0]
    x, encoding = fit_design(formula, rows)
    who, window = ints(rows["id"]), ints(rows["waited"] // SPACING)
    regression = Gee(x, encoding.terms, unit=who, window=window, correlation="unstructured")
    return uncensored_draws(regression, floats(np.log(np.minimum(rows["left"], HORIZON))))


def _split_at_18(sample: Sample) -> Sample:
    """Repeat the last measurement at month 18, since the `waited` on which donors are matched steps every 6 months."""
    assert sample.history is not None
    history, end = sample.history, floats(sample.candidates["end"])
    repeated = history[(history["time"] == 12) & (end[history["id"]] > 18)].assign(time=18.0)
    return replace(sample, history=pd.concat([history, repeated]).sort_values(["id", "time"]))


def _methods(rng: np.random.Generator, *, beta: Mapping[str, float], formula: str, first_window: bool) -> Methods:
    sample, seed = generate(rng, beta=beta), int(rng.integers(2**31))
    seen, starts = Observed(_split_at_18(sample), formula, CENSORING, HORIZON), _STARTS.tolist()
    first = cache(lambda: Windowed(seen, starts[:1]))

    def imputed(windows: Windowed) -> dict[str, Draw]:
        return draws_of(windows.pooled(windows.deaths(seed, donors=5)))

    of_first = {"ipcw-po": lambda: draws_of(first().weighted), "mi": lambda: imputed(first())}
    return (of_first if first_window else {}) | {
        "uncensored, unstructured": lambda: _uncensored(sample, formula),
        "mi-windows, unstructured": lambda: imputed(Windowed(seen, starts, "unstructured")),
        "mi-windows, independence": lambda: imputed(Windowed(seen, starts)),
    }


def _published(terms: Sequence[str], **columns: list[tuple[float, ...]]) -> dict[tuple[str, str], PaperFigures]:
    """The paper's figures by method and term, from cells of mean, mean standard error, SD and coverage."""
    names = {"po": "ipcw-po", "mi": "mi", "full": "uncensored, unstructured", "star": "mi-windows, unstructured"}
    return {
        (names[column], term): PaperFigures(mean, sd, se, coverage)
        for column, cells in columns.items()
        for term, (mean, se, sd, coverage) in zip(terms, cells, strict=True)
    }


_WITH_TIME = TRUTH | {"waited": 0.0, "z1:waited": -0.05}
_OVER_ONE_WINDOW = Efficiency(over="ipcw-po")

DESIGNS = (
    Design(
        "tayob-1-null",
        "Tayob & Murray (2017), Table I: no covariate effects",
        partial(_methods, beta=NULL, formula=FORMULA, first_window=True),
        NULL,
        _published(
            list(NULL),
            po=[(2.110, 0.125, 0.120, 0.968), (-0.010, 0.163, 0.161, 0.946), (-0.008, 0.204, 0.211, 0.958)],
            mi=[(2.110, 0.124, 0.120, 0.964), (-0.010, 0.163, 0.160, 0.948), (-0.008, 0.204, 0.210, 0.958)],
            full=[(2.078, 0.085, 0.086, 0.944), (-0.001, 0.100, 0.100, 0.950), (-0.003, 0.150, 0.153, 0.936)],
            star=[(2.058, 0.087, 0.085, 0.940), (0.002, 0.104, 0.101, 0.954), (-0.003, 0.152, 0.155, 0.936)],
        ),
        efficiency=_OVER_ONE_WINDOW,
    ),
    Design(
        "tayob-1",
        "Tayob & Murray (2017), Table I: covariate effects",
        partial(_methods, beta=TRUTH, formula=FORMULA, first_window=True),
        TRUTH,
        _published(
            list(TRUTH),
            po=[(2.096, 0.127, 0.126, 0.960), (-0.121, 0.167, 0.175, 0.934), (0.111, 0.208, 0.207, 0.960)],
            mi=[(2.096, 0.127, 0.126, 0.962), (-0.120, 0.167, 0.174, 0.930), (0.111, 0.208, 0.207, 0.964)],
            full=[(2.067, 0.088, 0.082, 0.954), (-0.123, 0.103, 0.110, 0.942), (0.120, 0.153, 0.152, 0.960)],
            star=[(2.051, 0.090, 0.085, 0.932), (-0.118, 0.107, 0.110, 0.952), (0.111, 0.155, 0.155, 0.950)],
        ),
        efficiency=_OVER_ONE_WINDOW,
    ),
    Design(
        "tayob-2",
        "Tayob & Murray (2017), Table II: an interaction with time, left out of the model",
        partial(_methods, beta=_WITH_TIME, formula=FORMULA, first_window=True),
        TRUTH,
        _published(
            list(TRUTH),
            po=[(2.198, 0.118, 0.115, 0.848), (-0.127, 0.154, 0.164, 0.938), (0.091, 0.192, 0.189, 0.960)],
            mi=[(2.199, 0.118, 0.115, 0.842), (-0.128, 0.154, 0.164, 0.938), (0.089, 0.192, 0.188, 0.962)],
            full=[(2.188, 0.079, 0.075, 0.762), (-0.371, 0.097, 0.100, 0.290), (0.080, 0.141, 0.146, 0.936)],
            star=[(2.165, 0.081, 0.078, 0.860), (-0.342, 0.101, 0.101, 0.430), (0.074, 0.144, 0.147, 0.938)],
        ),
    ),
    Design(
        "tayob-3",
        "Tayob & Murray (2017), Table III: the interaction with time in the model",
        partial(_methods, beta=_WITH_TIME, formula="z1 * waited + z2", first_window=False),
        _WITH_TIME,
        _published(
            list(_WITH_TIME),
            full=[
                (2.236, 0.097, 0.095, 0.672),
                (-0.121, 0.138, 0.145, 0.936),
                (0.087, 0.148, 0.152, 0.944),
                (-0.012, 0.012, 0.013, 0.820),
                (-0.043, 0.022, 0.022, 0.926),
            ],
            star=[
                (2.234, 0.099, 0.096, 0.688),
                (-0.122, 0.140, 0.146, 0.934),
                (0.082, 0.152, 0.154, 0.946),
                (-0.017, 0.013, 0.013, 0.720),
                (-0.038, 0.023, 0.023, 0.914),
            ],
        ),
    ),
)

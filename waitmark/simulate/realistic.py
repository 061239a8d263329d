"""Designs with a real list's censoring, in which most candidates are transplanted, the sickest first. Times are days.

Design R is a lung-like list. S and T differ from it on purpose, so that no method is judged on one design alone.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from waitmark.analyses.urgency.bootstrap import bootstrapped
from waitmark.analyses.urgency.chain import Urgency
from waitmark.simulate.designs import Design, Methods, draws_of, open_urgency, urgency_draws
from waitmark.simulate.sample import Sample, piecewise_exponential
from waitmark.stats.arrays import Floats, floats

HORIZON, SPACING, WINDOWS, END = 365.0, 180.0, 4, 905.0
VISITS = floats(np.arange(0, END, 30))


@dataclass(frozen=True)
class Course:
    """Severity and the two hazards at each visit, and whether the candidate is active."""

    severity: Floats
    death: Floats
    transplant: Floats
    active: Floats | float = 1.0


Scenario = Callable[[np.random.Generator, Floats, Floats], Course]


def _walk(rng: np.random.Generator, steps: Floats) -> Floats:
    return floats(np.column_stack([rng.normal(size=len(steps)), steps[:, 1:]]).cumsum(axis=1))


def design_r(rng: np.random.Generator, g: Floats, x: Floats) -> Course:
    """Severity drifts upwards. About 77% are transplanted, and 9% die waiting."""
    severity = _walk(rng, rng.normal(0.04 + 0.03 * g, 0.25, (len(g), len(VISITS))))
    return Course(severity, 3.3e-4 * np.exp(0.9 * severity + 0.3 * g), 4.2e-3 * np.exp(0.7 * severity - 0.3 * x))


def design_s(rng: np.random.Generator, g: Floats, x: Floats) -> Course:
    """Liver-like: severity flares and recovers, more die, transplant slows with time, and some are inactive."""
    severity = rng.normal(size=(len(g), len(VISITS)))
    for k in range(1, len(VISITS)):
        severity[:, k] = 0.85 * severity[:, k - 1] + 0.35 * severity[:, k] + 1.5 * (rng.random(len(g)) < 0.05)
    active = floats(rng.random(severity.shape) < 0.85)
    transplant = active * 4e-3 * np.exp(0.6 * severity - 0.3 * x - VISITS / 900)
    return Course(severity, 7e-4 * np.exp(0.8 * severity + 0.3 * g), transplant, active)


def design_t(rng: np.random.Generator, g: Floats, x: Floats) -> Course:
    """The death model is wrong in form: risk is U-shaped in severity and rises with time. Allocation is steeper."""
    severity = _walk(rng, rng.normal(0, 0.15, (len(g), len(VISITS))))
    death = 3e-4 * np.exp(0.6 * severity + 0.5 * np.abs(severity) + 0.3 * g + VISITS / 1000)
    return Course(severity, death, 2.8e-3 * np.exp(0.85 * severity - 0.3 * x))


def generate(rng: np.random.Generator, scenario: Scenario, n: int) -> Sample:
    """Times are rounded up to whole days, and death wins a tie."""
    g, x = floats(rng.integers(0, 2, (2, n, 1)))
    course = scenario(rng, g, x)
    death, transplant = (
        np.ceil(piecewise_exponential(rng, VISITS, rate)) for rate in (course.death, course.transplant)
    )
    end = np.minimum(np.minimum(death, transplant), np.minimum(np.ceil(rng.uniform(0, 2000, n)), END))
    outcome = np.select([end == death, end == transplant], ["death", "transplant"], "waiting")
    candidates = pd.DataFrame({"id": np.arange(n), "end": end, "outcome": outcome, "g": g[:, 0], "x": x[:, 0]})
    who, visit = np.nonzero(end[:, None] > VISITS)
    active = np.broadcast_to(course.active, course.severity.shape)[who, visit]
    history = pd.DataFrame(
        {"id": who, "time": VISITS[visit], "severity": course.severity[who, visit], "active": active}
    )
    return Sample(candidates, history, death)


def true_coefficients(sample: Sample) -> Floats:
    """Least squares on the windows that the candidates entered, with their latent death times."""
    assert sample.history is not None
    rows = sample.history[(sample.history["time"] % SPACING == 0) & (sample.history["time"] < WINDOWS * SPACING)]
    outcome = np.log(np.minimum(sample.latent_death[rows["id"]] - rows["time"], HORIZON))
    x = np.column_stack([np.ones(len(rows)), rows["severity"], sample.candidates["g"].to_numpy()[rows["id"]]])
    return floats(np.linalg.lstsq(x, outcome)[0])


def _open(rng: np.random.Generator, sample: Sample, censoring: str = "severity + x", **settings: Any) -> Urgency:
    urgency = {"formula": "severity + g", "horizon": HORIZON, "spacing": SPACING, "windows": WINDOWS, **settings}
    return open_urgency(sample, seed=int(rng.integers(2**31)), censoring={"formula": censoring}, urgency=urgency)


def _methods(rng: np.random.Generator, *, scenario: Scenario, n: int) -> Methods:
    chain = _open(rng, generate(rng, scenario, n))
    return {
        method: urgency_draws(chain, method) for method in ("ipcw-po-windows", "mi-windows", "mi-chained", "dr-windows")
    }


def _wrong_models(rng: np.random.Generator) -> Methods:
    """Severity is left out of one working model at a time. Each is shown beside the method that has only that model."""
    sample = generate(rng, design_r, 2000)
    censoring, death = _open(rng, sample, censoring="x"), _open(rng, sample, working="g")
    return {
        "ipcw-po-windows, censoring model wrong": urgency_draws(censoring, "ipcw-po-windows"),
        "dr-windows, censoring model wrong": urgency_draws(censoring, "dr-windows"),
        "mi-chained, death model wrong": urgency_draws(death, "mi-chained"),
        "dr-windows, death model wrong": urgency_draws(death, "dr-windows"),
    }


def _bootstrap(rng: np.random.Generator) -> Methods:
    chain = _open(rng, generate(rng, design_r, 2000), bootstrap=50)
    return {
        "dr-windows": urgency_draws(chain, "dr-windows"),
        "dr-windows, bootstrap": lambda: draws_of(bootstrapped(chain, "dr-windows")[0].estimate),
    }


def _truth(*coefficients: float) -> Mapping[str, float]:
    return dict(zip(("Intercept", "severity", "g"), coefficients, strict=True))


# `true_coefficients`, averaged over 2 million candidates.
_R, _S, _T = _truth(5.7065, -0.1554, -0.0634), _truth(5.5694, -0.1949, -0.0970), _truth(5.6635, -0.1274, -0.0599)

DESIGNS = (
    Design(
        "design-r-2000", "Design R, 2,000 candidates", partial(_methods, scenario=design_r, n=2000), _R, replicates=400
    ),
    Design(
        "design-r-10000",
        "Design R, 10,000 candidates",
        partial(_methods, scenario=design_r, n=10_000),
        _R,
        replicates=400,
    ),
    Design("design-r-wrong", "Design R, with one working model wrong", _wrong_models, _R, replicates=200),
    Design("design-r-bootstrap", "Design R, with a bootstrap of 50 resamples", _bootstrap, _R, replicates=100),
    Design(
        "design-s",
        "Design S: flares and inactive spells",
        partial(_methods, scenario=design_s, n=4000),
        _S,
        replicates=200,
    ),
    Design(
        "design-t",
        "Design T: a wrong form of death model",
        partial(_methods, scenario=design_t, n=4000),
        _T,
        replicates=200,
    ),
)

"""Designs with a real list's censoring, in which most candidates are transplanted, the sickest first. Times are days.

Design R is a lung-like list. S and T differ from it on purpose, so that no method is judged on one design alone.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd

from waitmark.analyses.futures import results
from waitmark.analyses.urgency.chain import with_bootstrap
from waitmark.analyses.waitlist import Waitlist
from waitmark.simulate.designs import Design, Methods, draws_of, fit_urgency_with, open_sample, urgency_draws
from waitmark.simulate.sample import Sample, piecewise_exponential
from waitmark.stats.arrays import Floats, floats, ints
from waitmark.stats.logit_mean import LogitMean

HORIZON, SPACING, WINDOWS, END = 365.0, 180.0, 4, 905.0
TERMS = ("Intercept", "severity", "g")
# The `[urgency]` settings to which the designs' true values belong.
URGENCY: dict[str, Any] = {"formula": "severity + g", "horizon": HORIZON, "spacing": SPACING, "windows": WINDOWS}
VISITS = floats(np.arange(0, END, 30))


@dataclass(frozen=True)
class Course:
    """The simulated course of each candidate, with a row for each candidate and a column for each visit.

    It holds their severity, their daily hazards and whether they are active. `removal` is None in a design without
    removals.
    """

    severity: Floats
    death: Floats
    transplant: Floats
    active: Floats | float = 1.0
    removal: Floats | None = None


Scenario = Callable[[np.random.Generator, Floats, Floats], Course]


def _walk(rng: np.random.Generator, steps: Floats) -> Floats:
    return floats(np.column_stack([rng.normal(size=len(steps)), steps[:, 1:]]).cumsum(axis=1))


def design_r(rng: np.random.Generator, g: Floats, x: Floats) -> Course:
    """Design R, a lung-like list in which severity drifts upwards. About 77% are transplanted, and 9% die waiting."""
    severity = _walk(rng, rng.normal(0.04 + 0.03 * g, 0.25, (len(g), len(VISITS))))
    return Course(severity, 3.3e-4 * np.exp(0.9 * severity + 0.3 * g), 4.2e-3 * np.exp(0.7 * severity - 0.3 * x))


def design_s(rng: np.random.Generator, g: Floats, x: Floats) -> Course:
    """Design S, a liver-like list.

    Severity flares and recovers, more die than in design R, transplant slows with time, and some are inactive.
    """
    severity = rng.normal(size=(len(g), len(VISITS)))
    for k in range(1, len(VISITS)):
        severity[:, k] = 0.85 * severity[:, k - 1] + 0.35 * severity[:, k] + 1.5 * (rng.random(len(g)) < 0.05)
    active = floats(rng.random(severity.shape) < 0.85)
    transplant = active * 4e-3 * np.exp(0.6 * severity - 0.3 * x - VISITS / 900)
    return Course(severity, 7e-4 * np.exp(0.8 * severity + 0.3 * g), transplant, active)


def design_t(rng: np.random.Generator, g: Floats, x: Floats) -> Course:
    """Design T, in which the working model for death has the wrong form.

    The true risk is U-shaped in severity, and rises with time. Transplant depends on severity more steeply than in
    design R.
    """
    severity = _walk(rng, rng.normal(0, 0.15, (len(g), len(VISITS))))
    death = 3e-4 * np.exp(0.6 * severity + 0.5 * np.abs(severity) + 0.3 * g + VISITS / 1000)
    return Course(severity, death, 2.8e-3 * np.exp(0.85 * severity - 0.3 * x))


def design_u(rng: np.random.Generator, g: Floats, x: Floats) -> Course:
    """Design U, in which the sickest are removed, active or not, while transplant hardly depends on severity."""
    severity = _walk(rng, rng.normal(0.02, 0.2, (len(g), len(VISITS))))
    active = floats(rng.random(severity.shape) < 0.8)
    death, transplant = 6e-4 * np.exp(0.9 * severity + 0.3 * g), active * 1.5e-3 * np.exp(0.1 * severity - 0.6 * x)
    return Course(severity, death, transplant, active, removal=8e-4 * np.exp(0.8 * severity))


def generate(rng: np.random.Generator, scenario: Scenario, n: int, excess_risk: float = 1.0) -> Sample:
    """Generate a waiting list of `n` candidates under one of the designs.

    Each candidate has two binary covariates: `g`, which raises the risk of death, and `x`, which lowers the chance of a
    transplant. Times are rounded up to whole days, and a death that ties with another exit counts as a death.
    `excess_risk` multiplies the latent hazard of death from the day of transplant, which changes nothing observed.
    """
    g, x = floats(rng.integers(0, 2, (2, n, 1)))
    course = scenario(rng, g, x)
    death, transplant = (
        np.ceil(piecewise_exponential(rng, VISITS, rate)) for rate in (course.death, course.transplant)
    )
    end = np.minimum(np.minimum(death, transplant), np.minimum(np.ceil(rng.uniform(0, 2000, n)), END))
    removal = np.inf if course.removal is None else np.ceil(piecewise_exponential(rng, VISITS, course.removal))
    end = np.minimum(end, removal)
    outcome = np.select(
        [end == death, end == transplant, end == removal], ["death", "transplant", "removed"], "waiting"
    )
    candidates = pd.DataFrame({"id": np.arange(n), "end": end, "outcome": outcome, "g": g[:, 0], "x": x[:, 0]})
    who, visit = np.nonzero(end[:, None] > VISITS)
    active = np.broadcast_to(course.active, course.severity.shape)[who, visit]
    history = pd.DataFrame(
        {"id": who, "time": VISITS[visit], "severity": course.severity[who, visit], "active": active}
    )
    if excess_risk != 1:
        hazards = course.death * excess_risk
        spent = (hazards * np.clip(transplant[:, None] - VISITS, 0, np.diff(VISITS, append=np.inf))).sum(axis=1)
        death = np.where(transplant < death, np.ceil(piecewise_exponential(rng, VISITS, hazards, spent)), death)
    return Sample(candidates, history, death)


def true_coefficients(sample: Sample, scale: Literal["log", "logit"] = "log") -> Floats:
    """The coefficients that the methods aim at: the regression of the latent days lived, on the windows entered."""
    assert sample.history is not None
    rows = sample.history[(sample.history["time"] % SPACING == 0) & (sample.history["time"] < WINDOWS * SPACING)]
    days = floats(np.minimum(sample.latent_death[rows["id"]] - rows["time"], HORIZON))
    x = np.column_stack([np.ones(len(rows)), rows["severity"], sample.candidates["g"].to_numpy()[rows["id"]]])
    if scale == "logit":
        return LogitMean(x, TERMS, cluster=ints(rows["id"]), horizon=HORIZON).fit(days).coef
    return floats(np.linalg.lstsq(x, np.log(days))[0])


def open_realistic(
    rng: np.random.Generator,
    sample: Sample,
    censoring: str = "severity + x",
    removal: str | None = None,
    weight_cap: float = 20.0,
    **settings: Any,
) -> Waitlist:
    """The list of a sample, with its weights. `settings` add to or replace those in `URGENCY`."""
    return open_sample(
        sample,
        seed=int(rng.integers(2**31)),
        censoring={"formula": censoring, "removal": removal, "weight_cap": weight_cap},
        urgency=URGENCY | settings,
    )


def _methods(rng: np.random.Generator, *, scenario: Scenario, n: int) -> Methods:
    waitlist = open_realistic(rng, generate(rng, scenario, n))
    return urgency_draws(waitlist, "ipcw-po-windows", "mi-windows", "mi-chained", "dr-windows")


def _wrong_models(rng: np.random.Generator) -> Methods:
    """Generate one replicate in which severity is left out of the censoring model, and then of the model for death.

    Each time, the doubly robust method is shown beside a method that relies on the wrong model alone.
    """
    sample = generate(rng, design_r, 2000)
    censoring, death = open_realistic(rng, sample, censoring="x"), open_realistic(rng, sample, working="g")
    weighted = urgency_draws(censoring, "ipcw-po-windows", "dr-windows")
    modelled = urgency_draws(death, "mi-chained", "dr-windows")
    return {f"{method}, censoring model wrong": draws for method, draws in weighted.items()} | {
        f"{method}, death model wrong": draws for method, draws in modelled.items()
    }


def _bootstrap(rng: np.random.Generator, *, method: str, scale: str, n: int) -> Methods:
    waitlist = open_realistic(rng, generate(rng, design_r, n), bootstrap=50, scale=scale)
    urgency = with_bootstrap(fit_urgency_with(waitlist, method))
    return {
        method: lambda: draws_of(urgency.models[method].result().estimate),
        f"{method}, bootstrap": lambda: draws_of(urgency.published[method].result().model.estimate),
    }


def _logit(rng: np.random.Generator, *, scenario: Scenario, n: int) -> Methods:
    """Generate one replicate for `dr-windows` on the logit scale, which is edition 2's default.

    Beside it is the same fit with the plain sandwich, which takes the responses as data.
    """
    fit = fit_urgency_with(open_realistic(rng, generate(rng, scenario, n), scale="logit"), "dr-windows").primary
    return {
        "dr-windows": lambda: draws_of(fit.model.result().estimate),
        "dr-windows, plain sandwich": lambda: draws_of(results(fit.regressions).fits[0]),
    }


def _logit_wrong_transplant_model(rng: np.random.Generator, *, n: int) -> Methods:
    """Generate one replicate for the default method and scale, with severity left out of the censoring model."""
    return urgency_draws(open_realistic(rng, generate(rng, design_r, n), censoring="x", scale="logit"), "dr-windows")


def _removal(rng: np.random.Generator) -> Methods:
    sample = generate(rng, design_u, 4000)
    return {
        f"{method}, {name}": draws
        for name, removal in (("transplant model alone", None), ("with removal", "severity"))
        if (waitlist := open_realistic(rng, sample, removal=removal, scale="logit"))
        for method, draws in urgency_draws(waitlist, "ipcw-po-windows", "dr-windows").items()
    }


def _truth(*coefficients: float) -> Mapping[str, float]:
    return dict(zip(TERMS, coefficients, strict=True))


# The true values on the log scale: `true_coefficients`, averaged over 2 million candidates.
_R, _S, _T = _truth(5.7065, -0.1554, -0.0634), _truth(5.5694, -0.1949, -0.0970), _truth(5.6635, -0.1274, -0.0599)
# The same on the logit scale, over 8 million.
LOGIT_TRUTH = {
    "r": _truth(2.5629, -0.9222, -0.4141),
    "s": _truth(1.6901, -0.5137, -0.3063),
    "t": _truth(2.1583, -0.6184, -0.2984),
    "u": _truth(2.0526, -0.9466, -0.3153),
}

DESIGNS = (
    *(
        Design(
            f"logit-{name}",
            f"Design {title}: the logit scale",
            partial(_logit, scenario=scenario, n=n),
            LOGIT_TRUTH[name[0]],
            replicates=1000,
        )
        for name, title, scenario, n in (
            ("r-2000", "R, 2,000 candidates", design_r, 2000),
            ("r-10000", "R, 10,000 candidates", design_r, 10_000),
            ("s", "S", design_s, 4000),
            ("t", "T", design_t, 4000),
        )
    ),
    *(
        Design(
            f"logit-wrong-{n}",
            f"Design R, {n:,} candidates: the logit scale, with severity left out of the transplant model",
            partial(_logit_wrong_transplant_model, n=n),
            LOGIT_TRUTH["r"],
            replicates=replicates,
        )
        for n, replicates in ((2000, 500), (10_000, 200))
    ),
    Design("design-u", "Design U: removal driven by severity", _removal, LOGIT_TRUTH["u"], replicates=200),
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
    *(
        Design(
            f"design-r-bootstrap{suffix}",
            f"Design R, with a bootstrap of 50 resamples: {method}, {scale} scale",
            partial(_bootstrap, method=method, scale=scale, n=2000),
            LOGIT_TRUTH["r"] if scale == "logit" else _R,
            replicates=100,
        )
        for suffix, method, scale in (
            ("", "dr-windows", "log"),
            ("-logit", "dr-windows", "logit"),
            ("-mi", "mi-windows", "log"),
        )
    ),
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

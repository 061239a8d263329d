"""Designs that test three checks of assumptions: the urgency model's shape, the transplant model, and overlap.

Each is design R of `realistic.py`, with dates and with a further covariate, `age`. In design R the mean is very nearly
linear on the logit scale.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from waitmark.analyses.assumptions.overlap import overlap_findings
from waitmark.analyses.assumptions.shape import shape_findings
from waitmark.analyses.assumptions.transplants import transplant_findings
from waitmark.analyses.findings import Check, settled
from waitmark.analyses.urgency.chain import Urgency, fit_urgency
from waitmark.analyses.waitlist import Waitlist
from waitmark.errors import ModelError
from waitmark.simulate.accuracy import on_calendar
from waitmark.simulate.designs import Design, Draw, Methods, open_sample
from waitmark.simulate.realistic import URGENCY, Course, design_r, generate
from waitmark.simulate.sample import Sample
from waitmark.stats.arrays import Floats, floats

CANDIDATES = 2000
CHECKS = {"shape": shape_findings, "transplants": transplant_findings, "overlap": overlap_findings}
Change = Callable[[Course, Floats], Course]  # alters design R's course, given each age in standard deviations


def holding(course: Course, age: Floats) -> Course:
    """Every assumption holds: transplants are fewer than in design R, and depend less on severity."""
    transplant = 0.45 * course.transplant * np.exp(-0.45 * course.severity)
    return replace(course, death=course.death * np.exp(0.2 * age), transplant=transplant)


def sickest_first(course: Course, age: Floats) -> Course:
    """Transplant depends more on severity than in design R, so the sickest all leave. Both models' shapes are right."""
    return replace(holding(course, age), transplant=course.transplant * np.exp(0.5 * course.severity))


def curved(course: Course, age: Floats) -> Course:
    """The risk of death is U-shaped in age: twice as high at one standard deviation from 50 as at 50."""
    course = holding(course, age)
    return replace(course, death=course.death * 2 ** (np.abs(age) - 0.8))


def older_first(course: Course, age: Floats) -> Course:
    """Age raises the risk of death more steeply, and also the rate of transplant, whose model lacks it."""
    course = holding(course, age)
    return replace(course, death=course.death * np.exp(0.5 * age), transplant=course.transplant * np.exp(0.4 * age))


def checked_sample(rng: np.random.Generator, change: Change, n: int = CANDIDATES) -> Sample:
    """Generate a list of `n` candidates under design R as `change` alters it. Ages have mean 50 and deviation 10."""
    age = floats(rng.normal(size=(n, 1)))
    sample = generate(rng, lambda rng, g, x: change(design_r(rng, g, x), age), n)
    return on_calendar(rng, replace(sample, candidates=sample.candidates.assign(age=50 + 10 * age[:, 0])))


def fit_checked(sample: Sample, censoring: str | None = "severity + x", **settings: Any) -> tuple[Waitlist, Urgency]:
    """A list and its urgency model, with edition 2's method and scale, unless `settings` say otherwise."""
    urgency = URGENCY | {"formula": "severity + g + age", "methods": ["dr-windows"], "scale": "logit"} | settings
    waitlist = open_sample(sample, urgency=urgency, **({"censoring": {"formula": censoring}} if censoring else {}))
    assert waitlist.study.urgency
    return waitlist, fit_urgency(waitlist, waitlist.study.urgency, needs_errors=False)


def open_checked(rng: np.random.Generator, change: Change) -> tuple[Waitlist, Urgency]:
    """The list and model of one replicate."""
    return fit_checked(checked_sample(rng, change))


def check_of(name: str, waitlist: Waitlist, urgency: Urgency) -> Check:
    """Run one of `CHECKS`, and return its line of the table of assumptions."""
    return settled(CHECKS[name](waitlist, urgency)).result().checks[0]


def _flags(fitted: tuple[Waitlist, Urgency], checks: tuple[str, ...]) -> dict[str, Draw]:
    """1 for each check that fails, and 0 for each that passes."""
    found = {name: check_of(name, *fitted) for name in checks}
    for check in found.values():
        if check.status == "not checked":
            raise ModelError(check.result)
    return {f"{name} flagged": Draw(float(check.status == "fails")) for name, check in found.items()}


def _replicate(rng: np.random.Generator, *, change: Change, checks: tuple[str, ...]) -> Methods:
    return {"dr-windows": partial(_flags, open_checked(rng, change), checks)}


def _design(name: str, title: str, change: Change, broken: Mapping[str, int], replicates: int) -> Design:
    truth = {f"{check} flagged": float(flag) for check, flag in broken.items()}
    sample = partial(_replicate, change=change, checks=tuple(broken))
    return Design(f"checks-{name}", title, sample, truth, replicates=replicates)


DESIGNS = (
    _design("hold", "Shape, transplant model and overlap all hold", holding, dict.fromkeys(CHECKS, 0), 500),
    _design("shape", "A risk that is U-shaped in age", curved, {"shape": 1}, 200),
    _design("transplants", "A transplant model that lacks age", older_first, {"transplants": 1}, 200),
    _design("overlap", "Few of the sickest stay", sickest_first, {"shape": 0, "transplants": 0, "overlap": 1}, 200),
)

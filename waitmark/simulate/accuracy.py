"""Designs that test validation: whether it recovers a score's true accuracy, and flags the right groups."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from waitmark.analyses.findings import Findings, settled
from waitmark.analyses.futures import Future, Known
from waitmark.analyses.scores.fitted import model_score
from waitmark.analyses.urgency.chain import Urgency
from waitmark.analyses.urgency.models import MeanModel
from waitmark.analyses.validation import judge as judging
from waitmark.analyses.validation.accuracy import AT_HORIZON
from waitmark.analyses.validation.findings import begin_validation, validation_findings
from waitmark.analyses.validation.held_out import Entrant
from waitmark.analyses.validation.judge import judge_for, usual_occasions
from waitmark.analyses.validation.refits import urgency_refits
from waitmark.analyses.waitlist import Waitlist
from waitmark.formulas.design import fit_design
from waitmark.simulate.designs import Design, Draw, Methods, fit_urgency_with, open_sample
from waitmark.simulate.realistic import (
    HORIZON,
    URGENCY,
    Course,
    Scenario,
    design_r,
    design_s,
    design_t,
    generate,
)
from waitmark.simulate.sample import Sample
from waitmark.stats.arrays import Floats, floats
from waitmark.stats.estimate import Estimate, critical_value

CANDIDATES = 4000


def fixed_model(column: str = "severity", coef: Sequence[float] = (2.4, -0.9, -0.3)) -> MeanModel:
    """A model on `column` and `g` that is the same in every replicate. By default it is good but imperfect."""
    encoding = fit_design(f"{column} + g", pd.DataFrame({column: [0.0, 1, 2], "g": [0.0, 1, 0]}))[1]
    estimate = Estimate(terms=encoding.terms, coef=floats(coef), cov=np.eye(3), df=np.full(3, np.inf))
    return MeanModel(encoding, estimate, HORIZON, "logit")


def with_score_in_use(rng: np.random.Generator, sample: Sample) -> Sample:
    """Add the column `score`: severity, with an error for each candidate that has a standard deviation of 0.7."""
    assert sample.history is not None
    error = rng.normal(0, 0.7, len(sample.candidates))[sample.history["id"]]
    return replace(sample, history=sample.history.assign(score=sample.history["severity"] + error))


def on_calendar(rng: np.random.Generator, sample: Sample, last_day: str = "2021-01-01") -> Sample:
    """List the candidates on dates from 2014 to 2020, and end all follow-up on `last_day`."""
    assert sample.history is not None
    rows, history, cutoff = sample.candidates, sample.history, pd.Timestamp(last_day)
    listed = pd.Timestamp("2014-01-01") + pd.to_timedelta(rng.integers(0, 7 * 365, len(rows)), "D")
    end = listed + pd.to_timedelta(rows["end"], "D")
    rows = rows.assign(
        listed=listed, end=end.clip(upper=cutoff), outcome=rows["outcome"].where(end <= cutoff, "waiting")
    )
    history = history.assign(time=listed[history["id"]] + pd.to_timedelta(history["time"].array, "D"))
    return replace(sample, candidates=rows, history=history[history["time"] < cutoff])


def validated(waitlist: Waitlist, urgency: Urgency, latent: Future[Floats] | None = None) -> Findings:
    """Validate the urgency methods as a study would."""
    begun = begin_validation(waitlist, [Entrant(urgency.score, partial(urgency_refits, urgency))])
    parts = validation_findings(begun, begun.held_out(), (), (), latent) if begun else []
    return Findings.merged(settled(part).result() for part in parts)


def judged(
    rng: np.random.Generator, scenario: Scenario, n: int, *, is_dated: bool = False, table: str = "accuracy"
) -> dict[str, Draw]:
    """The fixed model's measures on one simulated list. The table `true_accuracy` gives them on the latent deaths."""
    sample, model = with_score_in_use(rng, generate(rng, scenario, n)), fixed_model()
    sample = on_calendar(rng, sample) if is_dated else sample
    waitlist = open_sample(sample, censoring={"formula": "severity + x"}, urgency=URGENCY)
    score, cohort = model_score("fixed", model), waitlist.cohort.result()
    judge, fitted = judge_for(waitlist, [Known(score)]), Known({"fixed": [score]})
    latent = Known(sample.latent_death[cohort.rows["id"].astype(int)]) if table == "true_accuracy" else None
    found = (judging.judged(judge, x, fitted, (), latent=latent) for x in usual_occasions(waitlist, judge, HORIZON))
    rows = pd.concat(each.result().tables[table] for each in found)
    own = rows[(rows["method"] == "fixed") & ~rows["measure"].isin(AT_HORIZON)].to_dict("records")
    return {f"{row['measure']}, {row['at']}": draw_of(row["estimate"], row) for row in own}


def draw_of(estimate: float, row: Mapping[Any, float]) -> Draw:
    se = (row["upper"] - row["lower"]) / (2 * critical_value(np.inf))
    return Draw(estimate, float(se), row["lower"], row["upper"])


def _accuracy(rng: np.random.Generator, *, scenario: Scenario, is_dated: bool = False) -> Methods:
    return {"fixed model": partial(judged, rng, scenario, CANDIDATES, is_dated=is_dated)}


def less_access(rng: np.random.Generator, g: Floats, x: Floats) -> Course:
    """Design R, in which those with `x` are transplanted at 40% of the others' rate, and die at the same rate."""
    course = design_r(rng, g, 0 * x)
    return replace(course, transplant=course.transplant * np.where(x, 0.6, 1.5))


def excess_hazard(rng: np.random.Generator, g: Floats, x: Floats) -> Course:
    """Design R, in which those with `x` die at twice the others' rate."""
    course = design_r(rng, g, x)
    return replace(course, death=course.death * np.where(x, 1.4, 0.7))


def subgroup_draws(rng: np.random.Generator, scenario: Scenario, n: int = CANDIDATES) -> dict[str, Draw]:
    """Fit and validate a model as a study would, with `x` in neither formula. `flagged` is 1 if any group is flagged.

    Beside `x`, a column `rare` marks a random eighth of the candidates, who differ in nothing.
    """
    sample = generate(rng, scenario, n)
    sample = replace(sample, candidates=sample.candidates.assign(rare=floats(rng.random(n) < 1 / 8)))
    urgency = URGENCY | {"methods": ["dr-windows"], "scale": "logit"}
    waitlist = open_sample(sample, censoring={"formula": "severity"}, urgency=urgency, validation={"by": ["x", "rare"]})
    findings = validated(waitlist, fit_urgency_with(waitlist))
    gaps = findings.tables["group_gaps"].query("group == 'yes'").to_dict("records")
    draws = {f"gap of {row['by']}, {row['at']}": draw_of(row["gap_days"], row) for row in gaps}
    return draws | {"flagged": Draw(float(bool(findings.facts["accuracy"]["wronged"])))}


def _subgroups(rng: np.random.Generator, *, scenario: Scenario) -> Methods:
    return {"dr-windows": partial(subgroup_draws, rng, scenario)}


def _truth(*values: float) -> dict[str, float]:
    measures = ("concordance", "concordance_gain", "error_days", "bias_days")
    return dict(zip((f"{x}, {at}" for at in ("listing", "cross-sections") for x in measures), values, strict=True))


def _gaps(of_x: float, flagged: float) -> dict[str, float]:
    gaps = {f"gap of {by}, {at}": gap for by, gap in (("x", of_x), ("rare", 0)) for at in ("listing", "cross-sections")}
    return gaps | {"flagged": flagged}


# The true values: the measures on the latent deaths, as in the table `true_accuracy`, over 2 million candidates.
TRUTH = {
    "r": _truth(0.7250, 0.0460, 83.565, -3.012, 0.7262, 0.0459, 80.778, -2.869),
    "calendar": _truth(0.7250, 0.0460, 83.565, -3.012, 0.7313, 0.046, 78.7588, -1.8366),
    "s": _truth(0.6127, 0.0239, 110.173, 24.371, 0.6103, 0.0244, 110.658, 24.535),
    "t": _truth(0.6937, 0.0371, 87.648, -0.094, 0.6760, 0.0348, 87.690, 5.544),
}

DESIGNS = (
    *(
        Design(f"accuracy-{x}", f"Design {x.upper()}: a score's accuracy", partial(_accuracy, scenario=own), TRUTH[x])
        for x, own in (("r", design_r), ("s", design_s), ("t", design_t))
    ),
    Design(
        "accuracy-calendar",
        "Design R on a calendar: a score's accuracy",
        partial(_accuracy, scenario=design_r, is_dated=True),
        TRUTH["calendar"],
    ),
    Design("subgroups-access", "A group with less access", partial(_subgroups, scenario=less_access), _gaps(0, 0)),
    Design(
        "subgroups-hazard",
        "A group with twice the hazard",
        partial(_subgroups, scenario=excess_hazard),
        _gaps(np.nan, 1),
        replicates=200,
    ),
)

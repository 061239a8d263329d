"""Designs in which a quarter of one covariate is missing at listing, most often among those who die early."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from waitmark.simulate import realistic
from waitmark.simulate.designs import Design, Draw, Methods, open_sample, urgency_draws
from waitmark.simulate.sample import Sample
from waitmark.stats.arrays import Bools, bools

SHARE_MISSING, SHARE_IF_EARLY_DEATH, EARLY_DAYS = 0.25, 0.6, 180


def blanks(rng: np.random.Generator, sample: Sample) -> Bools:
    """Choose who lacks the value: 60% of those who die within 180 days, and enough of the rest to make 25% in all."""
    early = ((sample.candidates["outcome"] == "death") & (sample.candidates["end"] <= EARLY_DAYS)).to_numpy()
    rest = (SHARE_MISSING - SHARE_IF_EARLY_DEATH * early.mean()) / (1 - early.mean())
    return bools(rng.random(len(early)) < np.where(early, SHARE_IF_EARLY_DEATH, rest))


def blanked(sample: Sample, column: str, is_missing: Bools) -> Sample:
    """The sample without these candidates' values at listing. A column of the history keeps its later values."""
    if column in sample.candidates:
        return replace(
            sample, candidates=sample.candidates.assign(**{column: sample.candidates[column].mask(is_missing)})
        )
    history = sample.history
    assert history is not None
    hidden = is_missing[history["id"]] & (history["time"] == 0)
    return replace(sample, history=history.assign(**{column: history[column].mask(hidden)}))


def _methods(rng: np.random.Generator, *, scenario: realistic.Scenario, n: int, column: str) -> Methods:
    full, seed = realistic.generate(rng, scenario, n), int(rng.integers(2**31))
    incomplete = blanked(full, column, blanks(rng, full))

    def fit(sample: Sample, missing: str) -> Callable[[], Mapping[str, Draw]]:
        sections = {"cohort": {"missing": missing}, "censoring": {"formula": "severity + x"}}
        waitlist = open_sample(sample, edition=2, seed=seed, urgency=realistic.URGENCY, **sections)
        return urgency_draws(waitlist, "dr-windows")["dr-windows"]

    return {
        "full data": fit(full, "block"),
        "excluding": fit(incomplete, "exclude"),
        "imputing": fit(incomplete, "impute"),
    }


DESIGNS = tuple(
    Design(
        f"missing-{column}",
        f"Design {name.upper()}, with a quarter of {column} missing at listing",
        partial(_methods, scenario=scenario, n=2000, column=column),
        realistic.LOGIT_TRUTH[name],
    )
    for column, name, scenario in (("severity", "s", realistic.design_s), ("g", "r", realistic.design_r))
)

"""What a simulation design is, and how its replicates are run. A replicate is one simulated data set."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from waitmark import progress
from waitmark.analyses.futures import Future, Known
from waitmark.analyses.urgency.chain import Urgency, fit_urgency
from waitmark.analyses.urgency.models import DaysModel
from waitmark.analyses.waitlist import Waitlist, open_waitlist, with_weights
from waitmark.errors import WaitmarkError
from waitmark.simulate.sample import Sample
from waitmark.stats.arrays import Bools, Floats, Ints, offsets_of
from waitmark.stats.cox import fit_finite_cox
from waitmark.stats.curves import Curve
from waitmark.stats.estimate import Estimate
from waitmark.stats.gee import Gee
from waitmark.stats.pooling import pool
from waitmark.stats.risk_sets import FixedWeights, event_grid
from waitmark.stats.weights import HazardPaths, hazard_paths
from waitmark.study import make_study
from waitmark.warehouse.ingest import ingest_frames

EVERY_METHOD = "all methods"  # the method that is named when a whole replicate fails


class Draw(NamedTuple):
    """One estimate, with its standard error and 95% interval where the method has them."""

    estimate: float
    se: float = np.nan
    lower: float = np.nan
    upper: float = np.nan


class PaperFigures(NamedTuple):
    """A paper's figures for one method and term.

    `rejection` is the share of intervals that exclude 0, and `efficiency` is as the design's `Efficiency` defines it.
    """

    mean: float = np.nan
    sd: float = np.nan
    se: float = np.nan
    coverage: float = np.nan
    rejection: float = np.nan
    efficiency: float = np.nan


class Efficiency(NamedTuple):
    """How a design compares methods: the sum of squared errors of the method `over`, divided by each method's own.

    An error is measured from the same replicate's estimate by the method `around`. Without one it is measured from the
    method's own mean, which gives a ratio of variances.
    """

    over: str
    around: str | None = None


Methods = Mapping[str, Callable[[], Mapping[str, Draw]]]


@dataclass(frozen=True)
class Design:
    """A simulation design: how to make and analyse one replicate, and the figures to compare the estimates with.

    `sample` generates one data set. It returns a function for each method, which fits that method and gives a `Draw`
    for each term. `truth` holds each term's true value, and `published` the paper's figures by method and term.
    """

    name: str
    title: str
    sample: Callable[[np.random.Generator], Methods]
    truth: Mapping[str, float]
    published: Mapping[tuple[str, str], PaperFigures] = field(default_factory=dict)
    replicates: int = 500
    efficiency: Efficiency | None = None


@dataclass(frozen=True)
class Batch:
    """The estimates from some replicates of one design, and the fits among them that failed."""

    draws: pd.DataFrame  # replicate, method, term, and the fields of a Draw
    failures: pd.DataFrame  # replicate, method, message


def draws_of(estimate: Estimate) -> dict[str, Draw]:
    """Each term's estimate, standard error and 95% interval."""
    rows = zip(estimate.terms, estimate.coef, estimate.se, *estimate.interval(), strict=True)
    return {term: Draw(*row) for term, *row in rows}


def open_tables(tables: Mapping[str, pd.DataFrame | None], **sections: Any) -> Waitlist:
    """The list of some plain tables, with any censoring weights. The settings are the sections of a study file.

    The tables go through the pipeline's own ingest and SQL. They skip the gate, which would take as long as the fits.
    """
    study = make_study(sections, source="simulation")
    return with_weights(open_waitlist(Known(ingest_frames(tables, study.extract)), study))


def open_sample(sample: Sample, **sections: Any) -> Waitlist:
    """The list of a simulated sample, as in `open_tables`."""
    return open_tables({"candidates": sample.candidates, "history": sample.history}, **sections)


def fit_urgency_with(waitlist: Waitlist, *methods: str, **changes: Any) -> Urgency:
    """Fit these urgency methods, of which the first is the primary one, with some of the study's settings changed."""
    assert waitlist.study.urgency
    changes |= {"methods": methods, "primary": methods[0]} if methods else {}
    return fit_urgency(waitlist, waitlist.study.urgency.model_copy(update=changes))


def urgency_draws(waitlist: Waitlist, *methods: str, **changes: Any) -> dict[str, Callable[[], dict[str, Draw]]]:
    """Fit these urgency methods, as in `fit_urgency_with`, and give for each a function that returns its draws."""
    models = fit_urgency_with(waitlist, *methods, **changes).models
    return {method: partial(_draws_of_model, model) for method, model in models.items()}


def _draws_of_model(model: Future[DaysModel]) -> dict[str, Draw]:
    return draws_of(model.result().estimate)


def uncensored_draws(regression: Gee, outcome: Floats) -> dict[str, Draw]:
    """The draws of a regression on uncensored outcomes, with the degrees of freedom that imputation would give them."""
    fit = regression.fit(outcome)
    return draws_of(pool([fit, fit], complete_df=fit.clusters - len(fit.terms)))


def survival_draws(curve: Curve, times: Floats) -> dict[str, Draw]:
    """A curve's survival at each time, under names such as `S(0.5)`."""
    curve = curve.at(times)
    rows = zip(times, curve.survival, curve.se, *curve.interval(), strict=True)
    return {f"S({time:g})": Draw(*row) for time, *row in rows}


def censoring_hazards(candidate: Ints, start: Floats, stop: Floats, x: Floats, event: Bools, cap: float) -> HazardPaths:
    """Fit the Cox model for censoring to intervals that are sorted by candidate, and return the hazards for weights."""
    sets = FixedWeights(event_grid(start, stop, event), np.ones(len(event)))
    fit = fit_finite_cox(x, sets, tuple(map(str, range(x.shape[1]))), may_penalise=lambda _: False)
    offsets = offsets_of(candidate, candidate[-1] + 1)
    return hazard_paths(offsets, start, stop, np.exp(fit.predictor(x)), 0 * candidate, fit.baseline, cap=cap)


def run_replicates(design: Design, first: int, count: int, seed: int) -> Batch:
    """Generate and analyse `count` replicates of a design, numbered from `first`.

    A replicate depends only on the seed and its own number, so it is the same in whichever batch it runs. A method that
    fails is recorded among the failures, and a sample that cannot be prepared counts as a failure of `EVERY_METHOD`.
    """
    draws, failures = [], []
    for number in range(first, first + count):
        with progress.listening(lambda *_: None):  # progress is counted in replicates, and not within their fits
            try:
                methods = design.sample(np.random.default_rng([seed, number]))
            except WaitmarkError as error:
                methods = {}
                failures.append((number, EVERY_METHOD, str(error)))
            for method, fit in methods.items():
                try:
                    draws += [(number, method, term, *draw) for term, draw in fit().items()]
                except WaitmarkError as error:
                    failures.append((number, method, str(error)))
        progress.report(number - first + 1, count)
    return Batch(
        pd.DataFrame(draws, columns=["replicate", "method", "term", *Draw._fields]),
        pd.DataFrame(failures, columns=["replicate", "method", "message"]),
    )

"""Fits the landmark model under each weighting, and predicts from it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from waitmark.analyses.censoring import CensoringModel, censoring_paths
from waitmark.analyses.groups import group_codes
from waitmark.analyses.urgency.models import HazardModel
from waitmark.errors import ModelError
from waitmark.formulas.design import Encoding, fit_design
from waitmark.stats.arrays import Bools, Floats, Ints, floats, group_sums
from waitmark.stats.cox import PartialLikelihood, fit_finite_cox
from waitmark.stats.cox_fit import Baseline, CoxFit
from waitmark.stats.landmark import LandmarkRows, Treatment, influence_with_treatments, landmark_weights
from waitmark.stats.risk_sets import FixedWeights, RiskSets
from waitmark.stats.ties import merge_near_ties
from waitmark.warehouse.cohort import Cohort
from waitmark.warehouse.cross_sections import CrossSections
from waitmark.warehouse.intervals import Intervals


@dataclass(frozen=True)
class LandmarkDesign:
    """The design matrix and rows that every weighting shares, with a row for each candidate in each cross-section.

    Row s of `strata` describes stratum s: its cross-section, and its values of the study's own strata. `is_cut`
    marks the rows whose follow-up went on beyond the horizon. With `may_penalise`, a term that has no finite
    coefficient brings a weak penalty, and is no error.
    """

    x: Floats
    encoding: Encoding
    rows: LandmarkRows
    strata: pd.DataFrame
    is_cut: Bools
    may_penalise: bool = False

    def fit(self, sets: RiskSets, like: CoxFit | None, cluster: Ints | None = None) -> CoxFit:
        """Fit a Cox model to this design. The iteration begins from the fit `like`, if that has the same terms."""
        terms = self.encoding.terms
        start = like.coef if like and like.terms == terms else None
        return fit_finite_cox(
            self.x,
            sets,
            terms,
            may_penalise=lambda _: self.may_penalise,
            start=start,
            cluster=cluster,
            smooths=self.encoding.smooths,
        )

    @property
    def ends(self) -> Floats:
        """The last time at which each stratum's survival is known."""
        return follow_up_ends(self.rows.time, self.rows.stratum) + self.rows.tolerance

    def ends_in(self, event: Bools) -> Bools:
        """Mark the rows that end in an event within the horizon. `event` marks the candidates who ever had it."""
        return event[self.rows.patient] & ~self.is_cut


SECTION = "cross-section"


def landmark_design(
    cohort: Cohort,
    sections: CrossSections,
    *,
    formula: str,
    strata: Sequence[str],
    horizon: float | None = None,
    may_penalise: bool = False,
) -> LandmarkDesign:
    """Build the landmark model's design, in which time runs from each cross-section's date up to any horizon."""
    if not len(sections):
        raise ModelError("nobody was waiting and active on any cross-section date. Check first, spacing and count.")
    keys = sections.covariates[list(strata)].assign(**{SECTION: sections.section})[[SECTION, *strata]]
    stratum = group_codes(keys, list(keys))
    x, encoding = fit_design(formula, sections.covariates, intercept=False, stratum=stratum)
    tolerance = cohort.clock.tolerance
    time = merge_near_ties(cohort.follow_up[sections.candidate] - sections.waited, tolerance)
    labels = keys.take(np.unique(stratum, return_index=True)[1]).reset_index(drop=True)
    limit = horizon or np.inf
    rows = LandmarkRows(sections.candidate, sections.waited, np.minimum(time, limit), stratum, tolerance)
    return LandmarkDesign(x, encoding, rows, labels, time > limit + tolerance, may_penalise)


def death_sets(
    cohort: Cohort,
    design: LandmarkDesign,
    censoring: Sequence[CensoringModel] = (),
    stabiliser: CoxFit | None = None,
    *,
    kind: Literal["a", "b", "c"] | None = None,
    cap: float = np.inf,
) -> RiskSets:
    """The risk sets of the Cox model for death, under weight A, B or C, or unweighted if `kind` is None."""
    deaths = design.rows.grid(design.ends_in(cohort.died))
    if kind is None:
        return FixedWeights(deaths, np.ones(len(design.x)))
    paths = censoring_paths(censoring, cap)
    return landmark_weights(design.rows, deaths, paths, kind, (stabiliser, design.x) if stabiliser else None)


def fit_unweighted(cohort: Cohort, design: LandmarkDesign, *, like: CoxFit | None = None) -> CoxFit:
    """Fit the unweighted Cox model for death, with Breslow's ties and a sandwich by person."""
    who, sets = design.rows.patient, death_sets(cohort, design)
    return design.fit(sets, cluster=cohort.person[who], like=like)


def fit_stabiliser(
    cohort: Cohort, design: LandmarkDesign, *, events: Sequence[str], like: CoxFit | None = None
) -> CoxFit | None:
    """Fit the model that stabilises weight B, or return None if nobody had one of `events`.

    It is an unweighted Cox model for transplant, or whichever exits `events` lists, on the landmark model's own rows
    and strata. Its purpose is to make the weights less variable, so it need not be a correct model.
    """
    event = design.ends_in(cohort.censored_by(events))
    if not event.any():
        return None
    return design.fit(FixedWeights(design.rows.grid(event), np.ones(len(event))), like=like)


def fit_weighted(
    cohort: Cohort,
    design: LandmarkDesign,
    censoring: Sequence[CensoringModel],
    stabiliser: CoxFit | None,
    *,
    kind: Literal["a", "b", "c"],
    cap: float,
    like: CoxFit,
) -> CoxFit:
    """Fit the Cox model for death with weight A, B or C, and a sandwich by person that takes the weights as known.

    The iteration begins from the fit `like`, or from the unweighted fit if that has other terms.
    """
    like = like if like.terms == design.encoding.terms else fit_unweighted(cohort, design)
    who, sets = design.rows.patient, death_sets(cohort, design, censoring, stabiliser, kind=kind, cap=cap)
    return design.fit(sets, cluster=cohort.person[who], like=like)


def with_pooled_baseline(
    cohort: Cohort,
    design: LandmarkDesign,
    fit: CoxFit,
    censoring: Sequence[CensoringModel],
    *,
    cap: float,
    horizon: float,
) -> HazardModel:
    """The fit with one Breslow baseline for all cross-sections and strata, so that it can score anyone on any date.

    Given `censoring` models, the baseline takes weight A, whichever weight gave the coefficients. Only A keeps those
    who wait on a day as they are: B fades out the dates and strata with most transplants, and C brings back those who
    were transplanted before the day.
    """
    unstratified = replace(design, rows=replace(design.rows, stratum=np.zeros_like(design.rows.stratum)))
    sets = death_sets(cohort, unstratified, censoring, kind="a" if censoring else None, cap=cap)
    deaths, risk = sets.grid, np.exp(np.minimum(fit.predictor(design.x), 600))
    hazard = np.bincount(deaths.event_slot, sets.event_weight) / sets.by_time(risk, np.zeros((len(risk), 1)))[:, 0]
    baseline = Baseline(deaths.times, hazard, deaths.offsets, fit.baseline.center)
    return HazardModel(design.encoding, replace(fit, baseline=baseline), horizon)


def full_influence(
    cohort: Cohort,
    design: LandmarkDesign,
    fit: CoxFit,
    censoring: Sequence[CensoringModel],
    intervals: Intervals,
    *,
    cap: float,
) -> Floats:
    """Each candidate's influence on the weight A fit, both directly and through the fitted censoring models.

    `intervals` are those on which the censoring models were fitted.
    """
    deaths = design.rows.grid(design.ends_in(cohort.died))
    sets = landmark_weights(design.rows, deaths, censoring_paths(censoring, cap), "a")
    treatments = [
        Treatment(
            PartialLikelihood(
                model.design(intervals),
                model.sets(cohort, intervals),
                smooths=model.fit.smooths,
            ),
            model.fit,
            censoring_paths([model], cap),
        )
        for model in censoring
        if model.fit and model.encoding
    ]
    return influence_with_treatments(fit, design.x, sets, treatments)


def with_full_variance(
    cohort: Cohort,
    design: LandmarkDesign,
    fit: CoxFit,
    censoring: Sequence[CensoringModel],
    intervals: Intervals,
    *,
    cap: float,
) -> CoxFit:
    """The weight A fit, with its covariance computed from `full_influence`, summed within each person."""
    if not any(model.fit for model in censoring):
        return fit
    by_person = group_sums(full_influence(cohort, design, fit, censoring, intervals, cap=cap), cohort.person)
    return replace(fit, cov=by_person.T @ by_person)


def follow_up_ends(stop: Floats, stratum: Ints | None) -> Floats:
    """The last time to which anyone in each stratum was followed."""
    stratum = np.zeros(len(stop), np.int64) if stratum is None else stratum
    ends = np.full(stratum.max() + 1, -np.inf)
    np.maximum.at(ends, stratum, stop)
    return ends


def predicted_survival(fit: CoxFit, x: Floats, stratum: Ints, times: Floats, ends: Floats | None = None) -> Floats:
    """Predict survival from a Cox model, with a row for each row of `x`, and a column for each of `times`.

    Given the strata's `ends`, it is NaN after the end of a row's own. Otherwise it keeps its last value there.
    """
    strata, position = np.unique(stratum, return_inverse=True)
    baseline = np.array([fit.baseline.cumulative(times, int(each)) for each in strata])
    if ends is not None:
        baseline[times > ends[strata, None]] = np.nan
    return floats(np.exp(-baseline[position] * np.exp(np.minimum(fit.predictor(x), 600))[:, None]))


def published(fit: CoxFit) -> dict[str, Any]:
    """The parts of a fit that go into `model.json`."""
    return {"coef": fit.coef, "cov": fit.cov, "baseline": fit.baseline, "penalised": fit.penalised}

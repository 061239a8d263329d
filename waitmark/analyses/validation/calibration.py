"""Compares the urgency methods, and the score in use, on candidates who were held out of the fit."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from waitmark.analyses.findings import Findings, Notice
from waitmark.analyses.steps import batches
from waitmark.analyses.urgency.chain import Urgency
from waitmark.analyses.urgency.subsets import Inputs
from waitmark.analyses.waitlist import Waitlist
from waitmark.errors import InputError, WaitmarkError
from waitmark.intake.dates import day_of
from waitmark.settings import ValidationSettings
from waitmark.settings.methods import URGENCY_METHODS
from waitmark.stats.accuracy import Observed
from waitmark.stats.arrays import Floats, Ints, floats, ints
from waitmark.stats.pseudo import Scale, on_scale
from waitmark.warehouse.cohort import Cohort
from waitmark.wording import listing

USUAL_SCORES = ("las", "meld", "score")
_LATEST_SHARE = 1 / 3  # the share that a split by period holds out, unless the study gives a date


@dataclass(frozen=True)
class Predictions:
    """What each method predicts for one held-out fold, and the failures, penalties and dropped terms of the refits."""

    days: dict[str, Floats]  # unclipped, of the fold's candidates at listing
    failures: dict[str, str]
    penalised: list[str]
    left_out: list[Notice]


def assign_folds(cohort: Cohort, settings: ValidationSettings, seed: int) -> Ints:
    """Give each candidate the number of the fold in which they are held out, or -1 if they never are.

    All of a person's registrations share a fold, so nobody is both fitted on and predicted. A split by period has one
    fold, of the people who were first listed latest.
    """
    person = cohort.person
    if settings.split == "person":
        return ints(np.random.default_rng(seed).permutation(person.max() + 1)[person] % settings.folds)
    first_listed = floats(cohort.rows.groupby("person")["listed_day"].transform("min"))
    start = day_of(settings.listed_from) if settings.listed_from else np.quantile(first_listed, 1 - _LATEST_SHARE)
    if (first_listed >= start).all() or (first_listed < start).all():
        raise InputError("validation by period needs candidates listed both before and from validation.listed_from.")
    return ints(np.where(first_listed >= start, 0, -1))


def predict_fold(
    numbers: range, inputs: Inputs, at_listing: Sequence[pd.DataFrame], folds: Ints, seed: int
) -> Predictions:
    """Refit each method without the fold `numbers.start`, and predict that fold's candidates at listing.

    The whole chain is refitted, the censoring model included. The predictions are averaged over the frames of
    `at_listing`, of which there are several if covariates were imputed.
    """
    training = ints(np.flatnonzero(folds != numbers.start))
    chain = inputs.chain(training, inputs.cohort.person[training], seed)
    held_out = [covariates[folds == numbers.start] for covariates in at_listing]
    found = Predictions({}, {}, [], chain.waitlist.left_out)
    for method in inputs.settings.methods:
        try:
            model = chain.model(method)
            days = [model.unclipped_days(model.encoding.matrix(rows, allow_unseen=True)) for rows in held_out]
            found.days[method] = floats(np.mean(days, axis=0))
            found.penalised.extend([method] * chain.is_penalised(method))
        except WaitmarkError as error:
            found.failures[method] = str(error)
    return found


def _without_future(waitlist: Waitlist) -> list[pd.DataFrame]:
    """The completed sets to predict from, which are drawn from the other values at listing alone.

    The sets that are fitted on were drawn with the help of each candidate's outcome. A prediction from those would know
    some of what it predicts, and look better than it is.
    """
    if not waitlist.missing:
        return []
    return waitlist.complete("held-out candidates", waitlist.incomplete.without_future(), is_reported=False)


def _at_listing(waitlist: Waitlist, covariates: pd.DataFrame, completed: Sequence[pd.DataFrame]) -> list[pd.DataFrame]:
    """The first set's covariates at listing, once for each of `completed`, with its values for the imputed ones."""
    imputed = [name for name in covariates if name in waitlist.missing]
    return [covariates.assign(**values[imputed]) for values in completed] if imputed else [covariates]


def _score_in_use(
    urgency: Urgency, settings: ValidationSettings, completed: Sequence[pd.DataFrame]
) -> tuple[str, Floats] | None:
    """The name of the score that the list already uses, such as LAS or MELD, and its values at listing; or None.

    The values are signed so that a higher one means less urgent, as it does for predicted days.
    """
    waitlist, extract = urgency.waitlist, urgency.waitlist.extract
    columns = {**extract.columns["candidates"], **extract.columns["history"]}
    usual = (
        name
        for name in USUAL_SCORES
        if name in columns and columns[name].kind == "number" and not columns[name].problem
    )
    name = settings.score or next(usual, None)
    if name is None:
        return None
    if extract.covariates([name], {}, user="validation")[0].is_text:
        raise InputError(f"validation.score names {name}, which holds text.")
    if name in urgency.settings.columns:
        intervals = urgency.intervals
    elif waitlist.study.censoring and name in waitlist.study.censoring.columns:
        intervals = waitlist.censoring_intervals
    else:
        intervals = waitlist.intervals("validation", [name])
    values = [floats(each[name]) for each in _at_listing(waitlist, intervals.at_listing()[[name]], completed)]
    return name, np.mean(values, axis=0) * (-1 if settings.higher_is_sicker else 1)


def measure(
    views: Mapping[str, Observed],
    days: Mapping[str, Floats],
    score: tuple[str, Floats] | None,
    folds: Ints,
    *,
    scale: Scale,
    groups: int,
) -> dict[str, pd.DataFrame]:
    """Tabulate each method's concordance, prediction error and calibration on the held-out candidates.

    Each of `views` is one way of making up for censoring, and gets columns of its own. `score`, the score in use, is
    judged on concordance alone. Calibration is by risk groups, which are quantiles of the prediction, most urgent
    first.
    """
    horizon, tested, rows, calibration = views["weighted"].horizon, folds >= 0, [], []
    for method, predicted in days.items():
        clipped, own_scale = np.clip(predicted, 1e-9, horizon), "days" if URGENCY_METHODS[method].is_cox else scale
        row: dict[str, object] = {"method": method}
        for name, view in views.items():
            row |= {
                f"concordance_{name}": view.concordance(predicted, folds),
                f"error_{name}": view.prediction_error(clipped, tested),
            }
        rows.append(row)
        edges = np.quantile(predicted[tested], np.linspace(0, 1, groups + 1)[1:-1])
        group = np.where(tested, np.searchsorted(edges, predicted), -1)
        for number, label in enumerate(np.unique(group[tested]), start=1):
            mean = on_scale(clipped[group == label], own_scale).mean()
            seen = {name: view.mean_days(group == label, own_scale) for name, view in views.items()}
            calibration.append(
                {"method": method, "group": number, "predicted": np.exp(mean) if own_scale == "log" else mean, **seen}
            )
    if score:
        known = np.where(np.isnan(score[1]), -1, folds)
        rows.append(
            {"method": f"score:{score[0]}"}
            | {f"concordance_{n}": view.concordance(score[1], known) for n, view in views.items()}
        )
    return {"validation": pd.DataFrame(rows)} | ({"calibration": pd.DataFrame(calibration)} if calibration else {})


def _views(urgency: Urgency, latent: Floats | None) -> dict[str, Observed]:
    """The follow-up against which predictions are judged: weighted, unweighted and, for synthetic data, the truth.

    The weights come from the whole cohort's censoring model, and not from a fold's.
    """
    waitlist, horizon = urgency.waitlist, urgency.windows.horizon
    cohort, censoring = waitlist.cohort, waitlist.study.censoring
    views = dict.fromkeys(("weighted", "unweighted"), Observed.unweighted(cohort.follow_up, cohort.died, horizon))
    if censoring:
        others = ~cohort.died & ~cohort.censored_by(censoring.modelled_exits)
        views["weighted"] = Observed(cohort.follow_up, cohort.died, waitlist.weights.paths, others, horizon)
    if latent is not None:
        views["truth"] = Observed.unweighted(np.minimum(latent, 2 * horizon), latent <= horizon, horizon)
    return views


def _refit_warnings(urgency: Urgency, parts: Sequence[Predictions]) -> list[Notice]:
    """Warn of a penalty or a dropped term that a fold's refit needed and the published fit did not.

    That can happen because a part of the cohort has fewer people in each rare group.
    """
    notices = []
    methods = [m for m in urgency.settings.methods if any(m in part.penalised for part in parts)]
    if methods := [method for method in methods if not urgency.is_penalised(method)]:
        message = (
            f"In validation, a refit of {listing(methods)} on part of the cohort needed a weak penalty, because a "
            "group had too few deaths. The published fit needed none."
        )
        notices.append(Notice("penalised-fit", message))
    dropped = dict.fromkeys(x.message for part in parts for x in part.left_out if x not in urgency.waitlist.left_out)
    return notices + [Notice("terms-left-out", f"In a refit for validation only: {message}") for message in dropped]


def validation_findings(urgency: Urgency, latent: Floats | None) -> Findings:
    """Validate the urgency methods on held-out candidates, and gather the tables and warnings.

    `latent` holds the true death times of a synthetic cohort. A method that fails on any fold is left out, with a
    warning.
    """
    waitlist, settings = urgency.waitlist, urgency.waitlist.study.validation
    if settings.split == "none":
        return Findings()
    if settings.listed_from and not waitlist.extract.is_dated:
        raise InputError("validation.listed_from needs an extract with dates.")
    folds, methods = assign_folds(waitlist.cohort, settings, waitlist.study.seed), urgency.settings.methods
    completed = _without_future(waitlist)
    parts = urgency.run.map(
        "validation:fits",
        predict_fold,
        batches(folds.max() + 1, 1),
        Inputs.of(urgency, methods),
        _at_listing(waitlist, urgency.first_window.covariates, completed),
        folds,
        waitlist.study.seed,
    )
    failures = {method: message for part in parts for method, message in part.failures.items()}
    days: dict[str, Floats] = {method: np.full(len(folds), np.nan) for method in methods if method not in failures}
    for number, part in enumerate(parts):
        for method, predicted in days.items():
            predicted[folds == number] = part.days[method]
    notices = [
        Notice("not-validated", f"{method} could not be refitted without a fold. {why}")
        for method, why in failures.items()
    ]
    notices += _refit_warnings(urgency, parts)
    if not days:
        return Findings(warnings=tuple(notices))
    views, score = _views(urgency, latent), _score_in_use(urgency, settings, completed)
    tables = urgency.run(
        "validation", measure, views, days, score, folds, scale=urgency.settings.scale, groups=settings.groups
    )
    penalised = Counter(method for part in parts for method in part.penalised)
    facts = {"split": settings.split, "folds": len(parts), "penalised_folds": dict(penalised)}
    return Findings(tables=tables, facts={"validation": facts}, warnings=tuple(notices))

"""Validates a study's scores on held-out candidates, and gathers the tables and warnings."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial

from waitmark.analyses.concurrency import together
from waitmark.analyses.findings import Findings, Notice
from waitmark.analyses.landmark.chain import Landmark
from waitmark.analyses.urgency.chain import Urgency
from waitmark.analyses.urgency.models import DaysModel
from waitmark.analyses.validation.calibration import measure, views_of
from waitmark.analyses.validation.judge import Judge, Judgement, completed_rows
from waitmark.analyses.validation.refits import Refit, landmark_refits, models_by_method, refit_warnings, urgency_refits
from waitmark.analyses.validation.scores import ModelScore, further_scores, predicted_days, score_in_use
from waitmark.analyses.validation.splits import checked_folds, split_of
from waitmark.analyses.validation.subgroups import subgroup_columns, subgroups
from waitmark.analyses.validation.verdicts import accuracy_findings
from waitmark.analyses.waitlist import Waitlist
from waitmark.errors import InputError, WaitmarkError
from waitmark.settings.landmark import LANDMARK
from waitmark.stats.arrays import Floats
from waitmark.warehouse.extract import WAITED
from waitmark.warehouse.intervals import build_intervals


def require_usable_settings(waitlist: Waitlist) -> None:
    """Raise `InputError`, before any long fit, if `[validation]` asks for what the extract cannot supply."""
    extract, settings = waitlist.extract, waitlist.study.validation
    if settings.split == "none":
        return
    if settings.split == "period" or settings.listed_from:
        checked_folds(waitlist)
    by, scores = subgroup_columns(extract, settings) if settings.by else (), further_scores(extract, settings)
    if names := {*by, *(name for score in scores for name in score.columns)}:
        covariates = extract.covariates(names, waitlist.study.cohort.defaults, user="validation")
        intervals = build_intervals(extract, waitlist.cohort, covariates)
        subgroups(intervals.at_listing().filter(by))
        for score in scores:
            score.urgency(intervals.covariates.assign(**{WAITED: intervals.start} if extract.supplies(WAITED) else {}))
    if (in_use := score_in_use(extract, settings)) and in_use.name in settings.scores:
        raise InputError(f"validation.scores.{in_use.name} has the name of the score in use. Give it another.")


def validation_findings(urgency: Urgency | None, latent: Floats | None, landmark: Landmark | None = None) -> Findings:
    """Validate the urgency methods, and the landmark model if it has a horizon, on held-out candidates.

    `latent` holds the true death times of a synthetic cohort. A method that fails on any fold is left out, with a
    warning.
    """
    landmark = landmark if landmark and landmark.settings.horizon else None
    chain = urgency or landmark
    if chain is None or chain.waitlist.study.validation.split == "none":
        return Findings()
    waitlist, study, split = chain.waitlist, chain.waitlist.study, split_of(chain.waitlist)
    published: dict[str, DaysModel] = {}  # the main models
    refits: list[list[Refit]] = []
    if urgency:
        published[urgency.settings.primary] = urgency.model(urgency.settings.primary)
        refits.append(urgency_refits(urgency, split))
    if landmark:
        published[LANDMARK] = landmark.score
        refits.append(landmark_refits(landmark, split))
    every = [refit for own in refits for refit in own]
    penalised = [method for method in urgency.settings.methods if urgency.is_penalised(method)] if urgency else []
    findings = Findings(warnings=tuple(refit_warnings(every, penalised, waitlist.left_out)))
    models = {name: ModelScore(x, study.scoring.held) for own in refits for name, x in models_by_method(own).items()}
    if not models:
        return findings
    guide, *others = published.values()
    judge, main = Judge(split.judged, guide, others, split.folds), [name for name in published if name in models]
    latent = None if latent is None else latent[split.is_judged]
    of_urgency = {name: model for name, model in models.items() if name != LANDMARK}
    judgements: list[Judgement] = []
    at_listing: list[Findings] = []

    def judge_occasions() -> WaitmarkError | None:  # its failure must not stop the tables at listing
        try:
            judgements.extend(together(_judgements(judge, models, main, latent)))
        except WaitmarkError as error:
            return error
        return None

    try:
        branches = [judge_occasions, lambda: at_listing.append(_at_listing(judge, of_urgency, latent))]
        failure = together(branches[: 1 + bool(of_urgency)])[0]
    except WaitmarkError as error:
        failure = error
    findings = Findings.merged([findings, *at_listing])
    if isinstance(failure, InputError):
        raise failure
    if failure:
        return findings | Findings(warnings=(Notice("not-validated", f"The held-out could not be judged. {failure}"),))
    if of_urgency:
        counts = Counter(method for refit in every for method in refit.penalised)
        facts = {"split": study.validation.split, "folds": len(refits[0]), "penalised_folds": dict(counts)}
        findings |= Findings(facts={"validation": facts})
    return findings | accuracy_findings(judge, judgements, main)


def _judgements(
    judge: Judge, models: Mapping[str, ModelScore], main: Sequence[str], latent: Floats | None
) -> Iterator[Callable[[], Judgement]]:
    """The calls that judge each model at its own horizon. The compared scores have rows at the first horizon alone."""
    for number, horizon in enumerate(dict.fromkeys(model.horizon for model in models.values())):
        own = {name: model for name, model in models.items() if model.horizon == horizon}
        for occasion in judge.occasions(horizon):
            yield partial(
                judge.judge, occasion, own, [x for x in main if x in own], latent=latent, has_own_rows=not number
            )


def _at_listing(judge: Judge, models: Mapping[str, ModelScore], latent: Floats | None) -> Findings:
    """The tables `validation` and `calibration`."""
    study, score = judge.waitlist.study, judge.in_use
    assert study.urgency
    frames = completed_rows(judge.listings, judge.completed, judge.history_terms)
    days = predicted_days(models, frames, judge.folds)
    views = views_of(judge.waitlist, next(iter(models.values())).horizon, latent)
    scored = (days, (score.name, -score.urgency(frames)) if score else None, judge.folds)
    return Findings(
        tables=judge.run(
            "validation", measure, views, *scored, scale=study.urgency.scale, groups=study.validation.groups
        )
    )

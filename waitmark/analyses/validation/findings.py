"""Validates a study's scores on held-out candidates, and gathers the tables and warnings."""

from collections import Counter
from collections.abc import Mapping

from waitmark.analyses.findings import Findings, Notice
from waitmark.analyses.urgency.chain import Urgency
from waitmark.analyses.validation.calibration import measure, views_of
from waitmark.analyses.validation.judge import Judge, completed_rows
from waitmark.analyses.validation.refits import models_by_method, refit_warnings, urgency_refits
from waitmark.analyses.validation.scores import ModelScore, further_scores, predicted_days, score_in_use
from waitmark.analyses.validation.splits import split_of
from waitmark.analyses.validation.subgroups import subgroup_columns
from waitmark.analyses.validation.verdicts import accuracy_findings
from waitmark.analyses.waitlist import Waitlist
from waitmark.errors import InputError, WaitmarkError
from waitmark.stats.arrays import Floats


def require_usable_settings(waitlist: Waitlist) -> None:
    """Raise `InputError`, before any long fit, if `[validation]` names what the extract cannot supply."""
    extract, settings = waitlist.extract, waitlist.study.validation
    if settings.split == "none":
        return
    subgroup_columns(extract, settings)
    further_scores(extract, settings)
    if (in_use := score_in_use(extract, settings)) and in_use.name in settings.scores:
        raise InputError(f"validation.scores.{in_use.name} has the name of the score in use. Give it another.")


def validation_findings(urgency: Urgency, latent: Floats | None) -> Findings:
    """Validate the urgency methods on held-out candidates.

    `latent` holds the true death times of a synthetic cohort. A method that fails on any fold is left out, with a
    warning.
    """
    waitlist, settings = urgency.waitlist, urgency.waitlist.study.validation
    if settings.split == "none":
        return Findings()
    split, primary = split_of(waitlist), urgency.settings.primary
    refits = urgency_refits(urgency, split)
    penalised = [method for method in urgency.settings.methods if urgency.is_penalised(method)]
    findings = Findings(warnings=tuple(refit_warnings(refits, penalised, waitlist.left_out)))
    models = {method: ModelScore(own) for method, own in models_by_method(refits).items()}
    if not models:
        return findings
    judge = Judge(split.judged, urgency.model(primary), folds=split.folds)
    latent, main = None if latent is None else latent[split.is_judged], [primary] * (primary in models)
    try:
        findings |= _at_listing(judge, models, latent)
        judgements = [judge.judge(x, models, main, latent=latent) for x in judge.occasions(urgency.windows.horizon)]
    except InputError:
        raise
    except WaitmarkError as error:
        return findings | Findings(warnings=(Notice("not-validated", f"The held-out could not be judged. {error}"),))
    counts = Counter(method for refit in refits for method in refit.penalised)
    facts = {"split": settings.split, "folds": len(refits), "penalised_folds": dict(counts)}
    return findings | accuracy_findings(judge, judgements, main) | Findings(facts={"validation": facts})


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

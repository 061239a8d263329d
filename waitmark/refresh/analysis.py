"""From a study's fitted models to all that its version publishes: their findings, their validation and their checks."""

from collections.abc import Mapping, Sequence
from functools import partial

from waitmark.analyses.assumptions.findings import assumption_findings, gather_checks
from waitmark.analyses.characteristics import characteristics_findings
from waitmark.analyses.cohort_findings import cohort_findings
from waitmark.analyses.correction import correction_findings
from waitmark.analyses.findings import Findings, Notice, Part, Spare, settled
from waitmark.analyses.futures import Future, Known, derive
from waitmark.analyses.listed_scores import listed_scores
from waitmark.analyses.points import points_findings, scale_of
from waitmark.analyses.post_transplant.benefit import benefit_findings
from waitmark.analyses.post_transplant.chain import PostTransplant
from waitmark.analyses.replay.chain import replay_findings
from waitmark.analyses.report_groups import report_groups
from waitmark.analyses.scores.score import Score
from waitmark.analyses.shapes import shape_findings
from waitmark.analyses.steps import submit, submit_uncached
from waitmark.analyses.support.findings import support_findings
from waitmark.analyses.survival import survival_findings
from waitmark.analyses.terms import term_findings
from waitmark.analyses.truth import latent_deaths, truth_findings
from waitmark.analyses.urgency.further import list_for, with_further
from waitmark.analyses.validation.findings import begin_validation, validation_findings
from waitmark.analyses.validation.held_out import Entrant, HeldOut, held_out_by_person
from waitmark.analyses.validation.refits import urgency_refits
from waitmark.analyses.views.findings import view_findings
from waitmark.analyses.waitlist import Waitlist
from waitmark.intake.folder import SourceFile
from waitmark.refresh.catalogue import MODELS
from waitmark.refresh.complete_cases import missing_value_findings, refit_complete_cases
from waitmark.refresh.fits import Fits


def analyse(fits: Fits, truth: SourceFile | None = None) -> list[Future[Findings]]:
    """Submit every step that follows the fits, and return the parts of the version's findings in the report's order.

    The longest steps are submitted first, and whatever has to wait for a result comes last. `truth` is the file of
    latent death times that comes with a synthetic extract.
    """
    waitlist, study = fits.waitlist, fits.waitlist.study
    urgency, landmark, after = (fits.models.get(name) for name in ("urgency", "landmark", "post_transplant"))
    latent = submit("truth", latent_deaths, waitlist.cohort, truth) if truth else None
    validation = begin_validation(waitlist, list((entrants := entrants_of(fits)).values()))
    refits = refit_complete_cases(fits) if fits.imputed else None
    scores = {x.result().name: x for each in entrants.values() for x in (each.score, *each.further)}
    # A further score that is in force stands for the urgency model in all that describes and checks that model.
    led, leading = list_for(waitlist, study.score_in_force), fits.scores.get(study.score_in_force or "", urgency)

    of_list = [*survival_findings(waitlist), Known(Findings(warnings=tuple(fits.left_out.values())))]
    of_list += [derive(truth_findings, waitlist.cohort, latent)] if latent else []
    groups, characteristics = report_groups(led, leading), characteristics_findings(waitlist, urgency, leading)
    described = [characteristics, cohort_findings(waitlist, groups)]
    own = {name: MODELS[name].findings(waitlist, model) for name, model in fits.models.items()}
    if fits.scores:
        own["urgency"][0] = with_further(waitlist, own["urgency"][0], fits.scores)
    of_models = [found for parts in own.values() for found in parts]
    checks = assumption_findings(led, leading, landmark, after, [*of_list, *own.get("urgency", ())])

    further: dict[str, list[Part]] = {name: [] for name in own}  # what follows each model's own findings
    benefit = benefit_findings(led, after, leading) if after and leading else None
    correction, days = correction_findings(led, leading, groups) if leading else ([], {})
    held_out = validation.held_out() if validation else None
    of_replay = replayed(waitlist, [*entrants.values()], held_out, after)
    if validation and held_out:
        judged = validation_findings(validation, held_out, fits.terms, _penalised(fits), latent)
        further[next(iter(entrants))] += judged
    if urgency:
        further["urgency"] += correction
    else:
        described.append(derive(_warnings_of, groups.part("warnings")))
    if benefit:
        further["post_transplant"].append(benefit)
    score, found = scores.get(study.score_in_force or ""), benefit.found if isinstance(benefit, Spare) else benefit
    views = view_findings(led, score, groups, characteristics, found, days, latent)
    return [
        *of_list,
        *(settled(part) for name in own for part in (*own[name], *further[name])),
        *map(settled, of_replay),
        *described,
        *_of_scores(waitlist, scores),
        submit_uncached("findings:assumptions", gather_checks, [settled(check) for check in checks]),
        views,
        submit_uncached("findings:support", support_findings, [*of_list, *described, views, *of_models], study),
        derive(shape_findings, [*of_list, *of_models]),
        *([missing_value_findings(fits, *refits, [*of_list, *of_models])] if refits else []),
        derive(term_findings, fits.terms),
    ]


def entrants_of(fits: Fits) -> dict[str, Entrant]:
    """Each model that gives a score, by its section. The further scores enter with the urgency model."""
    scoring = [name for name, settings in fits.waitlist.study.models.items() if settings.gives_score]
    entrants = {name: entrant(fits.models[name]) for name in scoring if (entrant := MODELS[name].entrant)}
    if further := list(fits.scores.values()):
        refits = partial(urgency_refits, fits.models["urgency"], further=further)
        entrants["urgency"] = Entrant(entrants["urgency"].score, refits, [own.score for own in further])
    return entrants


def replayed(
    waitlist: Waitlist, entrants: Sequence[Entrant], held_out: HeldOut | None, after: PostTransplant | None
) -> list[Part]:
    """Submit any replay. It shares the validation's refits if those leave out each candidate in turn."""
    if not waitlist.study.replays:
        return []
    by_person = held_out if waitlist.study.validation.split == "person" else None
    return replay_findings(waitlist, by_person or held_out_by_person(waitlist, entrants), after)


def _penalised(fits: Fits) -> list[str]:
    """The urgency methods and further scores whose published fits needed a penalty."""
    every = [fits.models["urgency"], *fits.scores.values()] if "urgency" in fits.models else []
    return [each.name_of(method) for each in every for method in each.fits if each.is_penalised(method)]


def _of_scores(waitlist: Waitlist, scores: Mapping[str, Future[Score]]) -> list[Future[Findings]]:
    """The scores' points and, if another model's score is in force beside an urgency model, its private scores."""
    study = waitlist.study
    held = {name: score.result().holding(study.for_score(name).scoring.held) for name, score in scores.items()}
    found = [points_findings(scale, [*held.values()])] if (scale := scale_of(waitlist, [*held.values()])) else []
    if study.urgency and study.score_in_force and study.score_in_force != study.leading_urgency:
        found.append(listed_scores(waitlist, held[study.score_in_force]))
    return found


def _warnings_of(warnings: tuple[Notice, ...]) -> Findings:
    return Findings(warnings=warnings)

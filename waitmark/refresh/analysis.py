"""From a study's fitted models to all that its version publishes: their findings, their validation and their checks."""

from waitmark.analyses.assumptions.findings import assumption_findings, gather_checks
from waitmark.analyses.characteristics import characteristics_findings
from waitmark.analyses.cohort_findings import cohort_findings
from waitmark.analyses.correction import correction_findings
from waitmark.analyses.findings import Findings, Notice, Part, Spare, settled
from waitmark.analyses.futures import Future, Known, derive
from waitmark.analyses.post_transplant.benefit import benefit_findings
from waitmark.analyses.report_groups import report_groups
from waitmark.analyses.shapes import shape_findings
from waitmark.analyses.steps import submit, submit_uncached
from waitmark.analyses.support.findings import support_findings
from waitmark.analyses.survival import survival_findings
from waitmark.analyses.terms import term_findings
from waitmark.analyses.truth import latent_deaths, truth_findings
from waitmark.analyses.validation.findings import begin_validation, validation_findings
from waitmark.analyses.views.findings import view_findings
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
    scoring = [name for name, settings in study.models.items() if settings.gives_score]
    entrants = [entrant(fits.models[name]) for name in scoring if (entrant := MODELS[name].entrant)]
    validation = begin_validation(waitlist, entrants)
    refits = refit_complete_cases(fits) if fits.imputed else None

    of_list = [*survival_findings(waitlist), Known(Findings(warnings=tuple(fits.left_out.values())))]
    of_list += [derive(truth_findings, waitlist.cohort, latent)] if latent else []
    groups, characteristics = report_groups(waitlist, urgency), characteristics_findings(waitlist, urgency)
    described = [characteristics, cohort_findings(waitlist, groups)]
    own = {name: MODELS[name].findings(waitlist, model) for name, model in fits.models.items()}
    of_models = [found for parts in own.values() for found in parts]
    checks = assumption_findings(waitlist, urgency, landmark, after, [*of_list, *own.get("urgency", ())])

    further: dict[str, list[Part]] = {name: [] for name in own}  # what follows each model's own findings
    benefit = benefit_findings(waitlist, after, urgency) if after and urgency else None
    correction = correction_findings(waitlist, urgency, groups) if urgency else []
    if validation:
        penalised = [method for method in urgency.fits if urgency.is_penalised(method)] if urgency else []
        further[scoring[0]] += validation_findings(validation, fits.terms, penalised, latent)
    if urgency:
        further["urgency"] += correction
    else:
        described.append(derive(_warnings_of, groups.part("warnings")))
    if benefit:
        further["post_transplant"].append(benefit)
    score, found = entrants[0].score if entrants else None, benefit.found if isinstance(benefit, Spare) else benefit
    views = view_findings(waitlist, score, groups, characteristics, found, latent)
    return [
        *of_list,
        *(settled(part) for name in own for part in (*own[name], *further[name])),
        *described,
        submit_uncached("findings:assumptions", gather_checks, [settled(check) for check in checks]),
        views,
        submit_uncached("findings:support", support_findings, [*of_list, *described, views, *of_models], study),
        derive(shape_findings, [*of_list, *of_models]),
        *([missing_value_findings(fits, *refits, [*of_list, *of_models])] if refits else []),
        derive(term_findings, fits.terms),
    ]


def _warnings_of(warnings: tuple[Notice, ...]) -> Findings:
    return Findings(warnings=warnings)

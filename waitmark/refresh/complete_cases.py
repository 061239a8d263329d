"""Refits each model's main method as `missing = "exclude"` would, to show how much the imputation mattered."""

from collections.abc import Mapping, Sequence

from waitmark.analyses.findings import Findings, Notice
from waitmark.analyses.futures import Failed, Future
from waitmark.analyses.left_out import cause_of
from waitmark.analyses.missing.completion import CompletedTable
from waitmark.analyses.missing.findings import imputed_findings, information_table
from waitmark.analyses.steps import labelled, submit_uncached
from waitmark.analyses.support.fits import Key
from waitmark.analyses.waitlist import Waitlist, open_waitlist, with_weights
from waitmark.errors import DataError, WaitmarkError
from waitmark.refresh.catalogue import MODELS
from waitmark.refresh.fits import Fits
from waitmark.refresh.main_fits import on_terms_of
from waitmark.stats.estimate import Estimate
from waitmark.warehouse.cohort import Cohort


def refit_complete_cases(fits: Fits) -> tuple[Waitlist, dict[Key, Future[Estimate]]]:
    """Submit the refits. Returns the list of the complete cases, and each main fit on the published one's terms."""
    whole, study, refits = fits.waitlist, fits.waitlist.study, dict[Key, Future[Estimate]]()
    excluding = study.model_copy(update={"cohort": study.cohort.model_copy(update={"missing": "exclude"})})
    with labelled("complete cases"):
        waitlist = open_waitlist(whole.admitted, excluding, whole.default_terms)
        is_empty = not len(waitlist.cohort.result())
        if not is_empty and any(settings.weighted_methods for settings in study.models.values()):
            waitlist = with_weights(waitlist)
        for name, own in fits.models.items():
            if main_fit := MODELS[name].main_fit:
                published = main_fit(own)
                try:
                    if is_empty:
                        raise DataError("No candidate has every covariate.")
                    refit = main_fit(MODELS[name].fit(waitlist, own.settings.model_copy(update=published.alone)))
                    refits[published.key] = submit_uncached(f"coefficients:{name}", on_terms_of, refit, published)
                except WaitmarkError as error:
                    refits[published.key] = Failed(error)
    return waitlist, refits


def missing_value_findings(
    fits: Fits, complete: Waitlist, refits: Mapping[Key, Future[Estimate]], published: Sequence[Future[Findings]]
) -> Future[Findings]:
    """Wait for the refits, and submit the step that gathers them. One that fails gives only a warning."""
    notices = tuple(
        Notice("no-complete-cases", f"The complete cases give no {key[0]} model to compare with. {cause_of(error)}")
        for key, refit in refits.items()
        if (error := refit.error())
    )
    given = (fits.imputed, published, {key: None if x.error() else x for key, x in refits.items()}, complete.cohort)
    return submit_uncached("findings:missing-values", gather_missing_values, *given, notices)


def gather_missing_values(
    imputed: Mapping[str, CompletedTable],
    published: Sequence[Findings],
    refits: Mapping[Key, Estimate | None],
    complete: Cohort,
    warnings: tuple[Notice, ...],
) -> Findings:
    """Describe what was imputed, and set each main fit beside that to the complete cases."""
    estimates = Findings.merged(published).estimates
    tables = (
        {"missing_information": information_table({key: estimates[key] for key in refits}, refits)} if refits else {}
    )
    facts = {"complete_cases": {"candidates": len(complete)}}
    return imputed_findings(imputed) | Findings(tables=tables, facts=facts, warnings=warnings)

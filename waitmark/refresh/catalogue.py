"""The catalogue of models. One entry ties together a model's steps, its findings and its part of the report."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, TypeVar

from waitmark.analyses.auxiliary import chain as auxiliary_chain
from waitmark.analyses.auxiliary.findings import auxiliary_findings
from waitmark.analyses.findings import Findings
from waitmark.analyses.futures import Future
from waitmark.analyses.landmark import chain as landmark_chain
from waitmark.analyses.landmark.findings import landmark_findings
from waitmark.analyses.missing.completion import CompletedTable
from waitmark.analyses.post_transplant import chain as post_transplant_chain
from waitmark.analyses.post_transplant.findings import post_transplant_findings
from waitmark.analyses.quality import chain as quality_chain
from waitmark.analyses.quality.findings import quality_findings
from waitmark.analyses.terms import Terms
from waitmark.analyses.urgency import chain as urgency_chain
from waitmark.analyses.urgency.findings import urgency_findings
from waitmark.analyses.validation.held_out import Entrant
from waitmark.analyses.validation.refits import landmark_refits, urgency_refits
from waitmark.analyses.waitlist import Waitlist
from waitmark.refresh import main_fits, trials
from waitmark.refresh.main_fits import MainFit
from waitmark.report.section import ReportSection
from waitmark.report.sections import (
    auxiliary,
    correction,
    landmark,
    points,
    post_transplant,
    quality,
    replay,
    urgency,
    views,
)
from waitmark.settings import Study

Fits = TypeVar("Fits")  # the bundle of a model's futures. Its `settings` say which methods it has

_POINTS = ReportSection("points", "points", "Whole points", points.figures, needs="points")
_REPLAY = ReportSection("replay", "replay", "The list, replayed", replay.figures, needs="replay")
_VIEWS = ReportSection("views", "views", "Groups, benefit and the top of the list", views.figures, needs="views")


@dataclass(frozen=True)
class Model(Generic[Fits]):
    """All that a refresh needs to know about one model."""

    fit: Callable[[Waitlist, Any], Fits]  # submits its steps, given its section of the study file
    fitted: Callable[[Fits], Fits]  # waits for them, and leaves out what failed. Raises `ModelError` if all did
    findings: Callable[[Waitlist, Fits], list[Future[Findings]]]  # submits the steps that gather what is published
    sections: tuple[ReportSection, ...] = ()  # its part of the report
    entrant: Callable[[Fits], Entrant] | None = None  # its score, if its settings say that it gives one
    terms: Callable[[Fits], Sequence[Future[Terms]]] = lambda _: ()  # of each formula that may be a layout's default
    main_fit: Callable[[Fits], MainFit] | None = None  # the fit that is compared with the complete cases
    imputed: Callable[[Fits], Mapping[str, Future[CompletedTable]]] = lambda _: {}  # the tables that it imputes itself
    trial: Callable[[Fits], object] = lambda _: None  # raises any further fault in its settings, for `waitmark check`


MODELS: dict[str, Model[Any]] = {  # by the name of the study file's section
    "urgency": Model(
        fit=lambda waitlist, settings: urgency_chain.with_bootstrap(urgency_chain.fit_urgency(waitlist, settings)),
        fitted=urgency_chain.fitted_methods,
        findings=urgency_findings,
        sections=(
            ReportSection("urgency", "urgency", "Urgency", urgency.figures),
            ReportSection("scores", "scores", "Further scores", needs="has_further_scores"),
            ReportSection("correction", "correction", "What the correction changes", correction.figures, "correction"),
        ),
        entrant=lambda fits: Entrant(fits.score, partial(urgency_refits, fits)),
        terms=lambda fits: fits.terms,
        main_fit=main_fits.of_urgency,
        trial=trials.try_urgency,
    ),
    "landmark": Model(
        fit=landmark_chain.fit_landmark,
        fitted=landmark_chain.fitted_methods,
        findings=landmark_findings,
        sections=(ReportSection("landmark", "landmark", "Risk on a given day", landmark.figures),),
        entrant=lambda fits: Entrant(fits.score, partial(landmark_refits, fits)),
        terms=lambda fits: [fits.first.terms],
        main_fit=main_fits.of_landmark,
    ),
    "post_transplant": Model(
        fit=post_transplant_chain.fit_post_transplant,
        fitted=post_transplant_chain.fitted_models,
        findings=post_transplant_findings,
        sections=(ReportSection("post_transplant", "post-transplant", "After a transplant", post_transplant.figures),),
        terms=lambda fits: fits.terms,
        main_fit=main_fits.of_post_transplant,
        imputed=lambda fits: fits.imputed,
        trial=trials.try_post_transplant,
    ),
    "auxiliary": Model(
        fit=auxiliary_chain.fit_with_weighted_curve,
        fitted=auxiliary_chain.fitted_methods,
        findings=auxiliary_findings,
        sections=(ReportSection("auxiliary", "auxiliary", "Auxiliary variables", auxiliary.figures),),
        trial=trials.try_auxiliary,
    ),
    "quality": Model(
        fit=quality_chain.fit_quality,
        fitted=quality_chain.fitted_methods,
        findings=quality_findings,
        sections=(ReportSection("quality", "quality", "Quality-adjusted survival", quality.figures),),
        main_fit=main_fits.of_quality,
        trial=lambda fits: fits.groups.result(),
    ),
}


def report_sections(study: Study) -> list[ReportSection]:
    """The report's sections for the study's models, and then those that draw on several of them."""
    return [*(section for name in study.models for section in MODELS[name].sections), _POINTS, _REPLAY, _VIEWS]

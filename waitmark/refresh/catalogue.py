"""The catalogue of models. One entry ties together a model's settings, chain, tables and report sections."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, TypeVar

from waitmark.analyses.auxiliary.chain import Auxiliary
from waitmark.analyses.auxiliary.findings import auxiliary_findings
from waitmark.analyses.concurrency import together
from waitmark.analyses.correction import correction_findings
from waitmark.analyses.findings import Findings
from waitmark.analyses.landmark.chain import Landmark
from waitmark.analyses.landmark.findings import landmark_findings
from waitmark.analyses.post_transplant.chain import PostTransplant
from waitmark.analyses.post_transplant.findings import post_transplant_findings
from waitmark.analyses.quality.chain import Quality
from waitmark.analyses.quality.findings import quality_findings
from waitmark.analyses.urgency.chain import Urgency
from waitmark.analyses.urgency.findings import urgency_findings
from waitmark.analyses.validation.findings import validation_findings
from waitmark.analyses.waitlist import Waitlist
from waitmark.refresh import main_fits
from waitmark.refresh.main_fits import MainFit
from waitmark.report.section import ReportSection
from waitmark.report.sections import auxiliary, correction, landmark, post_transplant, quality, urgency, views
from waitmark.settings import (
    AuxiliarySettings,
    LandmarkSettings,
    ModelSettings,
    PostTransplantSettings,
    QualitySettings,
    Study,
    UrgencySettings,
)
from waitmark.stats.arrays import Floats

Settings = TypeVar("Settings", bound=ModelSettings)
Chain = TypeVar("Chain")

_ACCURACY_TABLES = ("accuracy", "true_accuracy", "group_gaps", "group_calibration")
_VIEWS = ReportSection("views", "views", "Groups, benefit and the top of the list", views.figures, needs="views")


@dataclass(frozen=True)
class Context:
    """What a model's findings may use besides its own chain."""

    urgency: Urgency | None  # the study's urgency chain, if it has one
    latent: Floats | None  # the true death times, for a synthetic extract
    landmark: Landmark | None = None  # the study's landmark chain, if it has one


@dataclass(frozen=True)
class Model(Generic[Settings, Chain]):
    """All that a refresh needs to know about one model."""

    settings: type[Settings]  # its section of the study file
    chain: Callable[[Waitlist, Settings], Chain]  # makes the object that runs its steps
    findings: Callable[[Chain, Context], Findings]  # runs those steps, and gathers what is published
    tables: tuple[str, ...]  # every table that it may publish; any other is refused
    sections: tuple[ReportSection, ...]  # its part of the report
    pools_sets: bool = False  # whether it fits every completed set of covariates; if not, imputed ones are refused
    main_fit: Callable[[Chain], MainFit] | None = None  # the fit that is compared with the complete cases
    head_start: Callable[[Chain], object] = lambda _: None  # long fits that may begin beside the urgency methods
    judgement: Callable[[Chain, Context], Findings] = lambda *_: Findings()  # judges the fits, once all are finished


def _judge_urgency(chain: Urgency, context: Context) -> Findings:
    validation = partial(validation_findings, chain, context.latent, context.landmark)
    return Findings.merged(together([validation, partial(correction_findings, chain)]))


def _judge_landmark(chain: Landmark, context: Context) -> Findings:
    """Beside an urgency model, the landmark score is validated together with that one."""
    return Findings() if context.urgency else validation_findings(None, context.latent, chain)


MODELS: tuple[Model[Any, Any], ...] = (
    Model(
        settings=UrgencySettings,
        chain=Urgency,
        findings=lambda chain, _: urgency_findings(chain),
        judgement=_judge_urgency,
        tables=(
            *("windows", "joint_tests", "pooling", "urgency_effects", "urgency_percentiles"),
            *("validation", "calibration", *_ACCURACY_TABLES),
            *("correction_groups", "correction_top", "correction_bins"),
        ),
        sections=(
            ReportSection("urgency", "urgency", "Urgency", urgency.figures),
            ReportSection("correction", "correction", "What the correction changes", correction.figures, "correction"),
        ),
        pools_sets=True,
        main_fit=main_fits.urgency,
    ),
    Model(
        settings=LandmarkSettings,
        chain=Landmark,
        findings=lambda chain, _: landmark_findings(chain),
        judgement=_judge_landmark,
        tables=("cross_sections", "landmark_survival", *_ACCURACY_TABLES),
        sections=(ReportSection("landmark", "landmark", "Risk on a given day", landmark.figures),),
        pools_sets=True,
        main_fit=main_fits.landmark,
    ),
    Model(
        settings=PostTransplantSettings,
        chain=PostTransplant,
        findings=lambda chain, context: post_transplant_findings(chain, context.urgency),
        tables=(
            *("post_transplant_tests", "post_transplant_effects", "benefit"),
            *("selection_baselines", "selection_band", "selection_caps"),
        ),
        sections=(ReportSection("post_transplant", "post-transplant", "After a transplant", post_transplant.figures),),
        pools_sets=True,
        main_fit=main_fits.post_transplant,
        head_start=lambda chain: chain.settings.selection and chain.correction,
    ),
    Model(
        settings=AuxiliarySettings,
        chain=Auxiliary,
        findings=lambda chain, _: auxiliary_findings(chain),
        tables=("group_survival", "log_rank"),
        sections=(ReportSection("auxiliary", "auxiliary", "Auxiliary variables", auxiliary.figures),),
        pools_sets=True,
    ),
    Model(
        settings=QualitySettings,
        chain=Quality,
        findings=lambda chain, _: quality_findings(chain),
        tables=("quality_survival", "quality_means", "quality_sensitivity"),
        sections=(ReportSection("quality", "quality", "Quality-adjusted survival", quality.figures),),
        pools_sets=True,
        main_fit=main_fits.quality,
    ),
)


def models_of(study: Study) -> list[tuple[Model[Any, Any], ModelSettings]]:
    """Each model that the study asks for, with its settings, in the order of the report."""
    entries = {model.settings: model for model in MODELS}
    return [(entries[type(settings)], settings) for settings in study.models.values()]


def report_sections(study: Study) -> list[ReportSection]:
    """The report's sections for the study's models, and then the views, which draw on several of them."""
    return [*(section for model, _ in models_of(study) for section in model.sections), _VIEWS]

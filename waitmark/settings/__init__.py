"""The settings of a study, as typed and frozen values: one module for each section of the study file."""

from waitmark.settings.auxiliary import AuxiliarySettings
from waitmark.settings.censoring import CensoringSettings
from waitmark.settings.cohort import CohortSettings
from waitmark.settings.extract import CleaningSettings, CodeSettings, ExtractSettings
from waitmark.settings.gate import GateSettings
from waitmark.settings.landmark import LandmarkSettings
from waitmark.settings.post_transplant import PostTransplantSettings, SelectionSettings
from waitmark.settings.quality import QualitySettings
from waitmark.settings.replay import ReplaySettings
from waitmark.settings.report import ReportSettings
from waitmark.settings.schedule import ScheduleSettings
from waitmark.settings.scores import ScoreSettings
from waitmark.settings.scoring import ScoringSettings
from waitmark.settings.section import ModelSettings, Section
from waitmark.settings.sensitivity import SensitivitySettings
from waitmark.settings.study import Study
from waitmark.settings.urgency import UrgencySettings
from waitmark.settings.validation import ValidationSettings

__all__ = [
    "AuxiliarySettings",
    "CensoringSettings",
    "CleaningSettings",
    "CodeSettings",
    "CohortSettings",
    "ExtractSettings",
    "GateSettings",
    "LandmarkSettings",
    "ModelSettings",
    "PostTransplantSettings",
    "QualitySettings",
    "ReplaySettings",
    "ReportSettings",
    "ScheduleSettings",
    "ScoreSettings",
    "ScoringSettings",
    "Section",
    "SelectionSettings",
    "SensitivitySettings",
    "Study",
    "UrgencySettings",
    "ValidationSettings",
]

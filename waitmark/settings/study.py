"""The whole study file."""

from typing import Annotated, Self, get_args

from pydantic import AfterValidator, Field, ValidationError, model_validator

from waitmark.formulas.syntax import parse_formula
from waitmark.settings.auxiliary import AuxiliarySettings
from waitmark.settings.censoring import CensoringSettings
from waitmark.settings.cohort import CohortSettings
from waitmark.settings.extract import ExtractSettings
from waitmark.settings.gate import GateSettings
from waitmark.settings.landmark import LANDMARK, LandmarkSettings
from waitmark.settings.methods import LANDMARK_METHODS, POST_TRANSPLANT_METHODS, URGENCY_METHODS
from waitmark.settings.post_transplant import PostTransplantSettings
from waitmark.settings.quality import QualitySettings
from waitmark.settings.replay import ReplaySettings
from waitmark.settings.report import ReportSettings
from waitmark.settings.schedule import ScheduleSettings
from waitmark.settings.scores import POINTS, ScoreSettings, require_free_names
from waitmark.settings.scoring import ScoringSettings
from waitmark.settings.section import ModelSettings, Section
from waitmark.settings.sensitivity import SensitivitySettings
from waitmark.settings.urgency import UrgencySettings
from waitmark.settings.validation import ValidationSettings
from waitmark.wording import listing

LATEST_EDITION = 3
_RESERVED = (
    "censoring",
    "removal",
    "observed",
    "unadjusted",
    "las",
    "cas",
)  # what published tables call other things than scores


def _known_edition(edition: int) -> int:
    if not 1 <= edition <= LATEST_EDITION:
        raise ValueError(f"should be from 1 to {LATEST_EDITION}. A later edition needs a later Waitmark")
    return edition


class Study(Section):
    """Every setting of a study. Use `waitmark.study.load_study` to read one with its defaults."""

    name: Annotated[str, Field(pattern=r"^[^\W_][\w .+-]{0,79}$")] = "study"
    edition: Annotated[int, AfterValidator(_known_edition)] = 1
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 1
    synthetic: bool = False
    truth: str | None = None
    extract: ExtractSettings = ExtractSettings()
    cohort: CohortSettings = CohortSettings()
    censoring: CensoringSettings | None = None
    urgency: UrgencySettings | None = None
    landmark: LandmarkSettings | None = None
    post_transplant: PostTransplantSettings | None = None
    auxiliary: AuxiliarySettings | None = None
    quality: QualitySettings | None = None
    scores: dict[str, ScoreSettings] = {}
    scoring: ScoringSettings = ScoringSettings()
    validation: ValidationSettings = ValidationSettings()
    replay: ReplaySettings | None = None
    sensitivity: SensitivitySettings = SensitivitySettings()
    report: ReportSettings = ReportSettings()
    gate: GateSettings = GateSettings()
    schedule: ScheduleSettings | None = None

    @model_validator(mode="after")
    def _require_late_entry_to_be_possible(self) -> Self:
        models = self.models.items() if self.cohort.enters_late else ()
        if unable := [f"{listing(own)} in [{name}]" for name, model in models if (own := model.needs_listing)]:
            raise ValueError(
                f'cohort.enter = "{self.cohort.enter}" cannot be used with what needs follow-up from listing. '
                f"Remove {', and '.join(unable)}"
            )
        return self

    @model_validator(mode="after")
    def _require_later_windows_for_history(self) -> Self:
        terms = parse_formula(self.urgency.formula).history_names if self.urgency else []
        if self.urgency and terms and (unable := self.urgency.first_window_methods):
            raise ValueError(
                f"{listing(unable)} cannot take {listing(terms)}, since the first window has no history. "
                "In [urgency], choose methods that use all windows, such as dr-windows"
            )
        return self

    @model_validator(mode="after")
    def _require_censoring(self) -> Self:
        weighted = [method for model in self.models.values() for method in model.weighted_methods]
        if weighted and self.censoring is None:
            raise ValueError(f"a [censoring] section with a formula is needed for {listing(weighted)}")
        return self

    @model_validator(mode="after")
    def _require_usable_scores(self) -> Self:
        if self.scores and self.urgency is None:
            raise ValueError("[scores.NAME] takes all but its formula from [urgency]. Add that section")
        methods = (*URGENCY_METHODS, *LANDMARK_METHODS, *POST_TRANSPLANT_METHODS)
        columns = filter(None, (self.validation.score, self.scoring.points))
        require_free_names(self.scores, (*methods, *MODEL_SECTIONS, *_RESERVED, *self.validation.scores, *columns))
        for name in self.scores:
            alone = {"urgency": dict(self.for_score(name).urgency or ()), "scores": {}, "scoring": ScoringSettings()}
            try:  # its formula must pass every check that the urgency model's does
                Study.model_validate(dict(self) | alone)
            except ValidationError as error:
                problem = error.errors()[0]["msg"].removeprefix("Value error, ")
                raise ValueError(f"scores.{name}: {problem.replace(' in [urgency]', '')}") from None
        for name in (name + POINTS for name in self.fitted_scores if self.scoring.points):
            if name in self.validation.scores:
                raise ValueError(f"validation.scores.{name} has the name of a score's whole points. Give it another")
        return self

    @model_validator(mode="after")
    def _require_known_score(self) -> Self:
        if (name := self.scoring.score) is not None and name not in self.fitted_scores:
            advice = f"Its fitted scores are: {listing(self.fitted_scores) if self.fitted_scores else 'none'}"
            advice = "To lead with another method, set urgency.primary" if name in URGENCY_METHODS else advice
            advice = "Set landmark.horizon, so that the model gives one" if name == LANDMARK else advice
            raise ValueError(f"scoring.score is {name!r}, which is not one of the study's fitted scores. {advice}")
        return self

    @model_validator(mode="after")
    def _require_score_to_replay(self) -> Self:
        if self.replays and not self.has_score:
            raise ValueError("[replay] matches candidates on their predicted urgency. Add [urgency]")
        return self

    @property
    def replays(self) -> bool:
        """Whether the list is to be replayed."""
        return bool(self.replay and self.replay.runs)

    def for_score(self, name: str | None) -> Self:
        """The study with a further score in place of its urgency model. For any other name, the study as it is."""
        if name is None or name not in self.scores or self.urgency is None:
            return self
        own, urgency = self.scores[name], self.urgency
        changes = {"formula": own.formula or urgency.formula, "methods": (urgency.primary,)}
        scoring = self.scoring.model_copy(update={"hold": self.scoring.hold | own.hold})
        return self.model_copy(update={"urgency": urgency.model_copy(update=changes), "scoring": scoring})

    @property
    def fitted_scores(self) -> list[str]:
        """The names of the primary method's score, of any other model's, and then of the further scores."""
        others = [name for name, model in self.models.items() if model.gives_score and name != "urgency"]
        return [*([self.urgency.primary] if self.urgency else []), *others, *self.scores]

    @property
    def score_in_force(self) -> str | None:
        """The name of the score that leads the report and ranks the list, if the study fits any."""
        return self.scoring.score or next(iter(self.fitted_scores), None)

    @property
    def leading_urgency(self) -> str | None:
        """The further score that is in force, or else the primary method. The report describes and checks this fit."""
        primary = self.urgency.primary if self.urgency else None
        return self.scoring.score if self.scoring.score in self.scores else primary

    @property
    def comparisons(self) -> list[str]:
        """The urgency methods that are fitted only to be set beside the primary one."""
        return [name for name in self.urgency.methods if name != self.urgency.primary] if self.urgency else []

    def method_of(self, name: str) -> str:
        """The method by which a further score is fitted. Any other name is returned as it is."""
        return self.urgency.primary if self.urgency and name in self.scores else name

    @property
    def models(self) -> dict[str, ModelSettings]:
        """The models that the study asks for, by the names of their sections."""
        return {name: settings for name in MODEL_SECTIONS if (settings := getattr(self, name))}

    @property
    def has_score(self) -> bool:
        """Whether any of the models gives a score of urgency."""
        return any(model.gives_score for model in self.models.values())

    @property
    def survival_horizon(self) -> float:
        """The day since listing at which the report quotes survival."""
        model = self.urgency or self.quality
        return model.horizon if model else 365.0

    @property
    def columns(self) -> dict[str, tuple[str, ...]]:
        """The waitlist covariates that each section uses, by the section's name.

        Under `cohort` are those that decide who is in it. They are never imputed.
        """
        used = {"censoring": self.censoring.needed_at_listing} if self.censoring else {}
        used |= {name: model.columns for name, model in self.models.items()}
        used |= {f"scores.{name}": own.columns for name, own in self.scores.items()}
        deciding: tuple[str, ...] = ("age",) if self.cohort.min_age else ()
        if self.cohort.missing == "impute":
            deciding += tuple(name for model in self.models.values() for name in model.never_imputed)
        return used | ({"cohort": deciding} if deciding else {})


MODEL_SECTIONS = tuple(
    name
    for name, field in Study.model_fields.items()
    if any(isinstance(kind, type) and issubclass(kind, ModelSettings) for kind in get_args(field.annotation))
)

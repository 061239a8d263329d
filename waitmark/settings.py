"""The settings of a study, as typed and frozen values."""

import math
from datetime import date
from typing import Annotated, Literal, Self, get_args

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, StringConstraints, model_validator

from waitmark.formulas.syntax import parse_formula
from waitmark.wording import listing, normal_name


def _checked_formula(text: str) -> str:
    if parse_formula(text).history_terms:
        raise ValueError("slope() and share() can be used in [landmark] alone")
    return text.strip()


def _as_tuple(value: object) -> object:
    """One name may stand for a list of one. Repeats are dropped."""
    if isinstance(value, list | tuple) and all(isinstance(item, str) for item in value):
        return tuple(dict.fromkeys(value))
    return (value,) if isinstance(value, str) else value


def _window_count(value: object) -> object:
    if value != "auto" and not (type(value) is int and 1 <= value <= MAX_WINDOWS):
        raise ValueError(f'should be "auto" or a whole number from 1 to {MAX_WINDOWS}')
    return value


def _enough_resamples(count: int) -> int:
    if 0 < count < 10:
        raise ValueError("should be 0 for none, or at least 10")
    return count


def _known_edition(edition: int) -> int:
    if not 1 <= edition <= LATEST_EDITION:
        raise ValueError(f"should be from 1 to {LATEST_EDITION}. A later edition needs a later Waitmark")
    return edition


def _as_date(value: object) -> object:
    return date.fromisoformat(value) if isinstance(value, str) else value


MAX_WINDOWS, MAX_CROSS_SECTIONS = 1000, 10_000
LATEST_EDITION = 2

Formula = Annotated[str, AfterValidator(_checked_formula)]
HistoryFormula = Annotated[str, AfterValidator(lambda text: parse_formula(text).text.strip())]
Column = Annotated[str, AfterValidator(normal_name)]
Listed = BeforeValidator(_as_tuple)
Columns = Annotated[tuple[Column, ...], Listed]
Day = Annotated[date, BeforeValidator(_as_date)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
Share = Annotated[float, Field(ge=0, le=1)]
Cap = Annotated[float, Field(ge=1), BeforeValidator(lambda value: math.inf if value == "inf" else value)]
Imputations = Annotated[int, Field(ge=2, le=10_000)]

UrgencyMethod = Literal[
    "po", "ipcw-po", "mi", "cox", "ipcw-cox", "ipcw-po-windows", "mi-windows", "dr-windows", "mi-chained"
]
UNWEIGHTED_METHODS = ("po", "cox", "mi-chained", "unweighted")


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", strict=True)


class CleaningSettings(Section):
    """The rules for a registry layout on which analysts differ."""

    cutoff: Day | None = None
    organs: Columns = ()
    concurrent: Literal["merge", "separate"] = "merge"
    transfer_days: Annotated[int, Field(ge=0)] = 30
    retransplants: Literal["keep", "exclude"] = "keep"
    death_date: Literal["earliest", "latest", "optn"] = "earliest"
    after_removal: Literal["follow", "censor"] = "follow"
    too_sick: Literal["removed", "death"] = "removed"
    operative_death: Literal["transplant", "death"] = "transplant"
    living_donor: Literal["transplant", "removed"] = "transplant"
    same_day: Literal["last", "first"] = "last"
    first_value_days: Annotated[int, Field(ge=0)] = 0
    score: Literal["calculated", "match"] = "calculated"
    zero_score: Literal["keep", "missing"] = "keep"
    policy_defaults: bool = True
    recipient_follow_up: Literal["cutoff", "last_visit"] = "cutoff"


RemovalClass = Literal[
    "transplant", "living_donor", "operative_death", "death", "too_sick", "removed", "transfer", "error"
]


class CodeSettings(Section):
    removal: dict[Column, RemovalClass] = {}
    status: dict[Column, Literal["active", "inactive", "ignore"]] = {}
    lung_group: dict[Column, Literal["A", "B", "C", "D"]] = {}
    diagnosis: dict[Column, str] = {}


class ExtractSettings(Section):
    path: str = "extract"
    layout: Literal["plain", "srtr-lung", "srtr-liver", "srtr-kidney", "star-lung", "star-liver"] = "plain"
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    day_numbers: Literal["sas", "excel"] | None = None
    columns: dict[Column, Column] = {}
    keep: Columns = ()
    settle_seconds: Annotated[float, Field(ge=0, le=3600)] = 5.0
    codes: CodeSettings = CodeSettings()
    cleaning: CleaningSettings = CleaningSettings()

    @model_validator(mode="after")
    def _require_registry(self) -> Self:
        if self.layout == "plain" and (self.codes != CodeSettings() or self.cleaning != CleaningSettings()):
            raise ValueError("codes and cleaning apply to the registry layouts alone. Remove them, or set layout")
        return self


class CohortSettings(Section):
    listed_from: Day | None = None
    listed_to: Day | None = None
    min_age: Annotated[float, Field(ge=0, allow_inf_nan=False)] = 0.0
    missing: Literal["block", "exclude"] = "block"
    defaults: dict[Column, Annotated[float, Field(allow_inf_nan=False)] | str] = {}


class CensoringSettings(Section):
    formula: Formula
    events: Annotated[tuple[Literal["transplant", "removed", "waiting"], ...], Listed, Field(min_length=1)] = (
        "transplant",
    )
    removal: Formula | None = None
    weight_cap: Cap = 20.0
    strata: Columns = ()
    dominated_share: Share = 0.1

    @model_validator(mode="after")
    def _model_removal_once(self) -> Self:
        if self.removal and "removed" in self.events:
            raise ValueError("removal is a model of its own, so it would be counted twice. Take removed out of events")
        return self

    @property
    def modelled_exits(self) -> tuple[str, ...]:
        """The exits that the weights make up for."""
        return (*self.events, "removed") if self.removal else self.events

    @property
    def columns(self) -> tuple[str, ...]:
        named = (column for text in (self.formula, self.removal) if text for column in parse_formula(text).columns)
        return (*named, *self.strata)


class UrgencySettings(Section):
    formula: Formula
    horizon: Positive = 365.0
    spacing: Positive = 182.5
    windows: Annotated[Literal["auto"] | int, BeforeValidator(_window_count)] = "auto"
    methods: Annotated[tuple[UrgencyMethod, ...], Listed, Field(min_length=1)] = (
        "ipcw-po",
        "mi",
        "mi-windows",
        "dr-windows",
    )
    primary: UrgencyMethod = "mi-windows"
    correlation: Literal["independence", "exchangeable", "ar1", "unstructured"] = "independence"
    scale: Literal["log", "days", "logit"] = "log"
    imputations: Imputations = 10
    donors: Annotated[int, Field(ge=1)] = 20
    match: Columns = ()
    urgency_weight: Share = 0.8
    caliper: Positive | None = None
    within: dict[Column, Annotated[float, Field(ge=0, allow_inf_nan=False)]] = {}
    pooling: Literal["rubin", "li"] = "rubin"
    working: Formula | None = None
    chained_donors: Annotated[int, Field(ge=1)] = 5
    bootstrap: Annotated[int, Field(ge=0, le=100_000), AfterValidator(_enough_resamples)] = 0

    @model_validator(mode="after")
    def _choose_primary(self) -> Self:
        if self.primary not in self.methods:
            if "primary" in self.model_fields_set:
                raise ValueError(f"primary is {self.primary}, which methods does not list. Add it, or choose another")
            object.__setattr__(self, "primary", self.methods[0])
        return self

    @model_validator(mode="after")
    def _require_independence(self) -> Self:
        if self.scale == "logit" and self.correlation != "independence":
            raise ValueError(
                'the logit scale, the default of edition 2, takes correlation = "independence" alone. '
                'Remove correlation, or set scale = "log"'
            )
        return self

    @property
    def columns(self) -> tuple[str, ...]:
        named = (column for text in (self.formula, self.working) if text for column in parse_formula(text).columns)
        return (*named, *self.match, *self.within)


LandmarkMethod = Literal["unweighted", "weight-a", "weight-b", "weight-c"]


class LandmarkSettings(Section):
    formula: HistoryFormula
    first: Day | Annotated[float, Field(allow_inf_nan=False)] | None = None
    spacing: Positive = 30.0
    count: Annotated[int, Field(ge=1, le=MAX_CROSS_SECTIONS)] | None = None
    strata: Columns = ()
    weight_cap: Cap = 10.0
    methods: Annotated[tuple[LandmarkMethod, ...], Listed, Field(min_length=1)] = get_args(LandmarkMethod)
    variance: Literal["sandwich", "full"] = "sandwich"

    @property
    def columns(self) -> tuple[str, ...]:
        return (*parse_formula(self.formula).columns, *self.strata)


class SelectionSettings(Section):
    formula: Formula
    weight_cap: Cap | Literal["mse"] = math.inf
    selected: Column | None = None
    band_draws: Annotated[int, Field(ge=100, le=100_000)] = 500


class PostTransplantSettings(Section):
    formula: Formula
    horizon: Positive = 365.0
    scale: Literal["log", "days", "logit"] = "log"
    selection: SelectionSettings | None = None


AuxiliaryMethod = Literal["wkm", "rsi", "kmi", "rsib", "kmib"]


class AuxiliarySettings(Section):
    event: Formula | None = None
    censoring: Formula | None = None
    methods: Annotated[tuple[AuxiliaryMethod, ...], Listed, Field(min_length=1)] = ("kmib",)
    neighbours: Annotated[int, Field(ge=1)] = 10
    event_weight: Share = 0.8
    imputations: Imputations = 10
    match: Columns = ()
    by: Column | None = None
    refits: Annotated[int, Field(ge=1)] = 200

    @model_validator(mode="after")
    def _require_information(self) -> Self:
        if not (self.event or self.censoring or self.match):
            raise ValueError("name the auxiliary variables in event, censoring or match")
        if "wkm" in self.methods and not self.match:
            raise ValueError("wkm averages over strata, so it needs match")
        return self

    @property
    def columns(self) -> tuple[str, ...]:
        named = (column for text in (self.event, self.censoring) if text for column in parse_formula(text).columns)
        return (*named, *self.match, *filter(None, [self.by]))


class QualitySettings(Section):
    formula: Formula
    horizon: Positive = 365.0
    utility: Column | None = None
    state: Column | None = None
    utilities: dict[Column, Share] = {}
    methods: Annotated[tuple[Literal["po", "mi"], ...], Listed, Field(min_length=1)] = ("po", "mi")
    by: Column | None = None
    scale: Literal["log", "days"] = "log"
    imputations: Imputations = 10
    donors: Annotated[int, Field(ge=1)] = 20
    match: Columns | None = None
    sensitivity: Column | None = None

    @staticmethod
    def state_name(state: object) -> str:
        """States match without regard to case, and 1.0 is "1"."""
        try:
            return f"{float(state if isinstance(state, int) else str(state)) + 0.0:.15g}"
        except (ValueError, OverflowError):
            return normal_name(str(state))

    @model_validator(mode="before")
    @classmethod
    def _name_states(cls, given: object) -> object:
        if not isinstance(given, dict):
            return given
        named = dict(given)
        if isinstance(utilities := given.get("utilities"), dict):
            named["utilities"] = {cls.state_name(state): utility for state, utility in utilities.items()}
            if len(named["utilities"]) < len(utilities):
                raise ValueError("utilities lists a state twice, since case and spaces do not count. Keep one")
        if isinstance(given.get("sensitivity"), str | int | float):
            named["sensitivity"] = cls.state_name(given["sensitivity"])
        return named

    @model_validator(mode="after")
    def _require_one_source(self) -> Self:
        if (self.utility is None) == (self.state is None) or (self.state is None) != (not self.utilities):
            raise ValueError("give either utility (a column), or state (a column) with a table of utilities")
        if self.sensitivity is not None and self.sensitivity not in self.utilities:
            raise ValueError("sensitivity should name one of the states in utilities")
        return self

    @property
    def columns(self) -> tuple[str, ...]:
        return (
            *parse_formula(self.formula).columns,
            *(self.match or ()),
            *filter(None, [self.utility, self.state, self.by]),
        )


class ValidationSettings(Section):
    split: Literal["person", "period", "none"] = "person"
    folds: Annotated[int, Field(ge=2, le=20)] = 2
    listed_from: Day | None = None
    groups: Annotated[int, Field(ge=2, le=20)] = 5
    score: Column | None = None
    higher_is_sicker: bool = True


class ReportSettings(Section):
    small_counts: Annotated[int, Field(ge=0)] = 11
    by: Column | None = None
    labels: dict[str, str] = {}
    notice: str | None = None


def _flattened(value: object) -> object:
    """TOML reads `change.rows = "..."` as a table within a table."""
    if not isinstance(value, dict):
        return value
    nested = {key: _flattened(item) for key, item in value.items()}
    return {
        f"{key}.{inner}".rstrip("."): reason
        for key, item in nested.items()
        for inner, reason in (item if isinstance(item, dict) else {"": item}).items()
    }


class GateSettings(Section):
    max_loss: Share = 0.1
    max_missing_shift: Share = 0.1
    max_shift: Positive = 0.25
    max_jump: Positive = 3.0
    block: Columns = ()
    waive: Annotated[
        dict[Column, Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)]],
        BeforeValidator(_flattened),
    ] = {}


class ScheduleSettings(Section):
    cron: str
    timezone: str = "UTC"


MODEL_SECTIONS = ("urgency", "landmark", "post_transplant", "auxiliary", "quality")


class Study(Section):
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
    validation: ValidationSettings = ValidationSettings()
    report: ReportSettings = ReportSettings()
    gate: GateSettings = GateSettings()
    schedule: ScheduleSettings | None = None

    @model_validator(mode="after")
    def _require_censoring(self) -> Self:
        methods = [method for section in (self.urgency, self.landmark) if section for method in section.methods]
        weighted = [method for method in methods if method not in UNWEIGHTED_METHODS]
        if weighted and self.censoring is None:
            raise ValueError(f"a [censoring] section with a formula is needed for {listing(weighted)}")
        return self

    @property
    def columns(self) -> dict[str, tuple[str, ...]]:
        """The waitlist covariates that each section uses."""
        sections = {name: getattr(self, name) for name in ("censoring", "urgency", "landmark", "auxiliary", "quality")}
        used = {name: section.columns for name, section in sections.items() if section}
        return used | ({"cohort": ("age",)} if self.cohort.min_age else {})

"""The `[extract]` section."""

import math
from collections.abc import Iterable
from contextlib import suppress
from datetime import date, datetime
from typing import Annotated, Any, Literal, Self
from zoneinfo import available_timezones

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, create_model, model_validator

from waitmark.organs.catalogue import ORGANS
from waitmark.settings.fields import Column, Columns, Day, Share
from waitmark.settings.section import Section


class CleaningSettings(Section):
    """The choices in cleaning a registry's files on which analysts differ, such as which date of death to believe."""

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
    listing_values: bool = False
    policy_defaults: bool = True
    recipient_follow_up: Literal["cutoff", "last_visit"] = "cutoff"
    max_set_aside: Share = 0.01
    max_defects: Share = 0.05


RemovalClass = Literal[
    "transplant", "living_donor", "operative_death", "death", "too_sick", "removed", "transfer", "error"
]
Answers = dict[Column, Literal["yes", "no", "unknown"]]


class _SharedCodes(Section):
    """The lists of codes that every organ has."""

    removal: dict[Column, RemovalClass] = {}
    status: dict[Column, Literal["active", "inactive", "ignore"]] = {}
    diagnosis: dict[Column, str] = {}
    sex: dict[Column, Literal["female", "male", "unknown"]] = {}
    race: dict[Column, Literal["white", "black", "other", "unknown"]] = {}
    blood_type: dict[Column, Literal["A", "B", "AB", "O", "unknown"]] = {}
    hispanic: Answers = {}
    diabetes: Answers = {}
    no_help: Answers = {}
    hospitalised: Answers = {}
    earlier_transplant: Answers = {}
    living_donor: Answers = {}
    recipient_died: Answers = {}


def _own_codes() -> dict[str, Any]:
    """A field for each list of codes that is some organ's own. It takes the classes that the organ's list has."""
    fields: dict[str, Any] = {name: (Answers, {}) for organ in ORGANS.values() for name in organ.answers}
    for organ in ORGANS.values():
        for name in (name for name in organ.codes if name not in _SharedCodes.model_fields):
            classes = Literal[tuple(dict.fromkeys(organ.codes[name].values()))]  # type: ignore[valid-type]
            fields[name] = (dict[Column, classes], {})  # type: ignore[valid-type]
    return fields


class CodeSettings(create_model("_Codes", __base__=_SharedCodes, **_own_codes())):  # type: ignore[misc]
    """What a registry's codes mean, where the study adds to the layout's own lists."""


class Onset(Section):
    """A covariate that turns from 0 to 1 at the time in the column `time`, where the column `when`, if any, is 1."""

    time: Column
    when: Column | None = None


def _as_codes(value: object) -> object:
    """Turn one code, or a list of them, into a tuple."""
    codes = value if isinstance(value, Iterable) and not isinstance(value, str) else (value,)
    return tuple(code.item() if isinstance(code, np.generic) else code for code in codes)


def _as_cutoff(value: object) -> date | float:
    """Take a date, its ISO form, the day of a timestamp, or a finite number of days."""
    with suppress(ValueError):
        value = datetime.fromisoformat(value) if isinstance(value, str) else value
    if isinstance(value, date):
        return value.date() if isinstance(value, datetime) else value
    if isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value):
        return float(value)
    raise ValueError("should be a date such as 2024-12-31, or a number of days")


def _known_zone(name: str) -> str:
    if name not in available_timezones() - {"localtime", "Factory"}:  # these two are no place's clock
        raise ValueError('should be the name of a time zone, such as "Europe/Berlin" or "UTC"')
    return name


Outcome = Literal["death", "transplant", "removed", "waiting", "alive", "recipients.death"]
Codes = Annotated[tuple[bool | int | float | str, ...], BeforeValidator(_as_codes)]


class ExtractSettings(Section):
    """Where the files are, and how to read them."""

    path: str = "extract"
    layout: str = "plain"  # one of `layouts.catalogue.LAYOUTS`, which is checked when the study is loaded
    sheet: str | None = None
    encoding: str | None = None
    delimiter: Literal[",", ";", "\t", "|", " "] | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    day_numbers: Literal["sas", "excel"] | None = None
    time_zone: Annotated[str, AfterValidator(_known_zone)] | None = None
    columns: dict[Column, Column] = {}
    outcomes: dict[Outcome, Codes] = {}
    unit: Literal["days", "weeks", "months", "years"] = "days"
    cutoff: Annotated[date | float, BeforeValidator(_as_cutoff)] | None = None
    types: dict[Column, Literal["number", "text", "date"]] = {}
    onsets: dict[Column, Onset] = {}
    keep: Columns = ()
    settle_seconds: Annotated[float, Field(ge=0, le=3600)] = 5.0
    codes: CodeSettings = CodeSettings()
    cleaning: CleaningSettings = CleaningSettings()

    @model_validator(mode="after")
    def _require_registry(self) -> Self:
        if self.layout == "plain" and (self.codes != CodeSettings() or self.cleaning != CleaningSettings()):
            raise ValueError("codes and cleaning apply to the registry layouts alone. Remove them, or set layout")
        described = {"outcomes": "codes.removal", "cutoff": "cleaning.cutoff", "unit": "", "onsets": ""}
        for name, other in described.items() if self.layout != "plain" else ():
            if getattr(self, name) != ExtractSettings.model_fields[name].default:
                remedy = f"Use extract.{other}" if other else "Remove it"
                raise ValueError(f"{name} applies to the plain layout alone. {remedy}")
        return self

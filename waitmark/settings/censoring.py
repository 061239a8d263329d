"""The `[censoring]` section."""

import re
from dataclasses import dataclass
from datetime import date
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from waitmark.formulas.syntax import parse_formula
from waitmark.settings.fields import Cap, Column, Columns, Day, Formula, Listed, Share
from waitmark.settings.section import Section


def _checked_name(name: str) -> str:
    if not re.fullmatch(r"\w{1,20}", name) or name == "cox":  # published tables give the name in place of that method
        raise ValueError("an era's name should be at most 20 letters, digits or _, and not cox")
    return name


EraName = Annotated[str, AfterValidator(_checked_name)]


class EraSettings(Section):
    """One `[censoring.eras.NAME]`: a stretch of the calendar under one rule of allocation."""

    start: Day | None = None
    score: Column | None = None
    formula: Formula | None = None


@dataclass(frozen=True)
class Era:
    """An era with all that is known of it. A study that states no eras has one, with no name, over all of time.

    It runs from `start` up to the day before `stop`, either of which is None at an end of the calendar. `number` is
    its place among the eras, and `formula` that of its censoring model.
    """

    name: str = ""
    number: int = 0
    start: date | None = None
    stop: date | None = None
    score: str | None = None
    formula: str = "1"

    @property
    def section(self) -> str:
        """The section of the study file that holds its formula."""
        return f"censoring.eras.{self.name}" if self.name else "censoring"

    @property
    def when(self) -> str:
        """Its dates as words within a sentence, which are empty for all of time.

        >>> Era(stop=date(2023, 3, 9)).when, Era(start=date(2005, 5, 4), stop=date(2023, 3, 9)).when
        ('before 9 March 2023', 'from 4 May 2005 and before 9 March 2023')
        """
        ends = (("from", self.start), ("before", self.stop))
        return " and ".join(f"{word} {day.day} {day:%B %Y}" for word, day in ends if day)

    @property
    def uses_score(self) -> bool:
        """Whether its formula names its score."""
        return self.score in parse_formula(self.formula).columns


class CensoringSettings(Section):
    """The models of who leaves the list alive, from which the weights are made."""

    formula: Formula
    events: Annotated[tuple[Literal["transplant", "removed", "waiting"], ...], Listed, Field(min_length=1)] = (
        "transplant",
    )
    removal: Formula | None = None
    weight_cap: Cap = 20.0
    strata: Columns = ()
    dominated_share: Share = 0.1
    eras: dict[EraName, EraSettings] = {}

    @model_validator(mode="after")
    def _model_removal_once(self) -> Self:
        if self.removal and "removed" in self.events:
            raise ValueError("removal is a model of its own, so it would be counted twice. Take removed out of events")
        return self

    @model_validator(mode="after")
    def _require_eras_in_order(self) -> Self:
        first, *later = [era.start for era in self.eras.values()] or [None]
        if first or None in later or any(a >= b for a, b in pairwise(filter(None, later))):
            raise ValueError(
                "the eras should be in the order of the calendar. Give each a start, but for the first, which holds "
                "all earlier time"
            )
        if len({"active" in parse_formula(era.formula).columns for era in self.each_era}) > 1:
            raise ValueError("active decides who is at risk, so it should be in every era's formula or in none")
        return self

    @property
    def each_era(self) -> tuple[Era, ...]:
        """The eras in order. One with no formula of its own has the section's."""
        stops = [*(era.start for era in self.eras.values()), None][1:]
        return tuple(
            Era(name, number, own.start, stops[number], own.score, own.formula or self.formula)
            for number, (name, own) in enumerate(self.eras.items())
        ) or (Era(formula=self.formula),)

    @property
    def modelled_exits(self) -> tuple[str, ...]:
        """The outcomes that have a censoring or removal model, and that the weights therefore make up for."""
        return (*self.events, "removed") if self.removal else self.events

    @property
    def columns(self) -> tuple[str, ...]:
        """The covariates that the formulas and the strata use."""
        return (*self.needed_at_listing, *(era.score for era in self.each_era if era.score and era.uses_score))

    @property
    def needed_at_listing(self) -> tuple[str, ...]:
        """The covariates that everyone must have. An era's own score is not among them, since it may be unknown."""
        named = [x for era in self.each_era for x in parse_formula(era.formula).columns if x != era.score]
        return (*named, *(parse_formula(self.removal).columns if self.removal else ()), *self.strata)

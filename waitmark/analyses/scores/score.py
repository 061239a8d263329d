"""What every score has in common."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from pydantic import TypeAdapter

from waitmark.analyses.scores.reference import Reference
from waitmark.formulas.syntax import parse_formula
from waitmark.stats.arrays import Floats, floats

Held = Mapping[str, float | str]  # by column, the value that everyone is given


@dataclass(frozen=True, kw_only=True)
class Score(ABC):
    """A rule that gives each candidate a number, by which a list can be ranked.

    A new kind of score is a frozen dataclass with `compute`. The other methods have defaults.
    """

    kind: ClassVar[str]  # its name in model.json, and in `scores/kinds.py`

    name: str
    formula: str  # says which columns it reads, and which of them are factors
    horizon: float  # of the days that it predicts, or infinite if it only ranks
    held: Held = field(default_factory=dict)

    @abstractmethod
    def compute(self, rows: pd.DataFrame) -> Floats:
        """Each row's days without a transplant. They may lie below 0 or beyond the horizon, so that they still rank."""

    def predict(self, rows: pd.DataFrame) -> Floats:
        """The result of `compute`, with the held values in place of the rows' own."""
        return self.compute(rows.assign(**self.held))

    def urgency(self, rows: pd.DataFrame) -> Floats:
        """Each row's score, with higher for sicker."""
        return -self.predict(rows)

    def risk(self, rows: pd.DataFrame) -> Floats:
        """Each row's score on a scale that suits a term of a Cox model, in either direction."""
        return self.urgency(rows)

    def interval(self, rows: pd.DataFrame) -> tuple[Floats, Floats] | None:
        """The lower and upper 95% limits of each row's days, if the score has any."""
        return None

    def death_chance(self, rows: pd.DataFrame) -> Floats | None:
        """Each row's chance of death within the horizon, if the score gives one."""
        return None

    def parts(self, rows: pd.DataFrame) -> pd.DataFrame | None:
        """Each term's part in each row's score, if the score has terms: a column for each, on the scale `part_scale`.

        A row's parts add up to its `risk` less that of the `reference` patient.
        """
        return None

    def require_scorable(self, rows: pd.DataFrame) -> None:  # noqa: B027
        """Raise `InputError` if a value is one that the score was not made for, such as a new level."""

    def takes_text(self, variable: str) -> bool:
        """Whether it reads this variable of its formula as text, and not as numbers."""
        return False

    @property
    def reference(self) -> Reference | None:
        """The patient from whom `parts` are measured, who has the held values."""
        return None

    @property
    def part_scale(self) -> str:
        """The scale on which `parts` add up, in words."""
        return ""

    @property
    def interval_source(self) -> str:
        """What the intervals rest on, in words."""
        return "none"

    @property
    def is_geometric(self) -> bool:
        """Whether it predicts a geometric mean of the days, and not the expected days."""
        return False

    @property
    def levels(self) -> dict[str, list[Any]]:
        """The levels that it knows, for each column that it takes as a factor. Another counts as the reference."""
        return {}

    @property
    def term_count(self) -> int:
        """The number of its fitted terms, or 0 if it cannot be said."""
        return 0

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns that an extract must supply, which are those that are not held."""
        return tuple(name for name in parse_formula(self.formula).columns if name not in self.held)

    @property
    def inputs(self) -> tuple[str, ...]:
        """What a described patient must have: the columns and history terms that it reads, less those that are held."""
        return tuple(name for name in parse_formula(self.formula).inputs if name not in self.held)

    @property
    def history_terms(self) -> list[tuple[str, str]]:
        """The summaries of a column's course that it reads, such as `("slope", "meld")`. A held column needs none."""
        return [term for term in parse_formula(self.formula).history_terms if term[1] not in self.held]

    def holding(self, values: Held) -> Self:
        """The same score, with everyone given these values."""
        return replace(self, held=dict(values))

    def published(self) -> dict[str, Any]:
        """The score as it is stored in `model.json`: by default, its fields."""
        return {"kind": self.kind} | {name: x for name, x in vars(self).items() if name not in ("name", "held")}

    @classmethod
    def read(cls, name: str, stored: Mapping[str, Any]) -> "Score":
        """The score that `published` stored. Raises `ValueError` if that is damaged."""
        return TypeAdapter(cls).validate_python({**stored, "name": name})


def averaged(values: Floats, rows: pd.DataFrame) -> Floats:
    """The mean of each row's values, where a row is in the frame once for each of its completions, under one index."""
    return floats(np.bincount(rows.index, values) / np.bincount(rows.index))

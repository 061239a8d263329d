"""The scores that are judged: fitted models, and those that are a column or a sum of columns."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from waitmark.analyses.urgency.models import DaysModel
from waitmark.errors import InputError, ModelError
from waitmark.formulas.design import fit_design
from waitmark.formulas.syntax import parse_formula
from waitmark.settings import ValidationSettings
from waitmark.stats.arrays import Floats, Ints, floats
from waitmark.warehouse.extract import Extract

USUAL_SCORES = ("las", "meld", "score")


def _averaged(score: Callable[[pd.DataFrame], Floats], frames: Sequence[pd.DataFrame]) -> Floats:
    """The mean of each row's scores. The first frame has every row; a second holds further completions of some."""
    total, count = score(frames[0]).copy(), np.ones(len(frames[0]))
    for frame in frames[1:]:
        total += np.bincount(frame.index, score(frame), len(total))
        count += np.bincount(frame.index, minlength=len(total))
    return floats(total / count)


@dataclass(frozen=True)
class ModelScore:
    """A method's model for each fold, fitted without that fold, and the values that scoring holds the same for all."""

    models: Sequence[DaysModel]
    held: Mapping[str, float | str] = field(default_factory=dict)

    @property
    def horizon(self) -> float:
        return self.models[0].horizon

    def days(self, frames: Sequence[pd.DataFrame], fold: Ints) -> Floats:
        """Each row's unclipped days under its own fold's model, averaged over the frames of completed covariates."""
        return _averaged(lambda frame: self._days(frame, fold[frame.index]), frames)

    def _days(self, frame: pd.DataFrame, fold: Ints) -> Floats:
        days = np.zeros(len(fold))
        for number in np.unique(fold):
            model, rows = self.models[number], frame[fold == number].assign(**self.held)
            days[fold == number] = model.unclipped_days(model.encoding.matrix(rows, allow_unseen=True))
        return days


@dataclass(frozen=True)
class ComparedScore:
    """A score that needs no fitting. It is the column `name`, or else the arithmetic in `expression`."""

    name: str
    expression: str | None = None
    higher_is_sicker: bool = True

    @property
    def columns(self) -> tuple[str, ...]:
        return (self.name,) if self.expression is None else parse_formula(f"I({self.expression})").columns

    def urgency(self, frames: Sequence[pd.DataFrame]) -> Floats:
        """Each row's score, with higher for sicker, averaged over the frames. It is NaN where a value is unknown."""
        return _averaged(self._values, frames) * (1 if self.higher_is_sicker else -1)

    def _values(self, frame: pd.DataFrame) -> Floats:
        if self.expression is None:
            return floats(frame[self.name])
        values, known = np.full(len(frame), np.nan), frame[list(self.columns)].notna().all(axis=1).to_numpy()
        try:
            x = fit_design(f"I(1.0 * ({self.expression}))", frame[known], intercept=False)[0] if known.any() else None
        except ModelError as error:
            raise InputError(f"validation.scores.{self.name} cannot be computed: {error}") from None
        values[known] = np.nan if x is None else x[:, 0]
        return values


def score_in_use(extract: Extract, settings: ValidationSettings) -> ComparedScore | None:
    """The score that the list already uses, such as LAS or MELD, if the extract has one."""
    columns = {**extract.columns["candidates"], **extract.columns["history"]}
    usual = (x for x in USUAL_SCORES if x in columns and columns[x].kind == "number" and not columns[x].problem)
    name = settings.score or next(usual, None)
    if name is None:
        return None
    if extract.covariates([name], {}, user="validation")[0].is_text:
        raise InputError(f"validation.score names {name}, which holds text.")
    return ComparedScore(name, higher_is_sicker=settings.higher_is_sicker)


def further_scores(extract: Extract, settings: ValidationSettings) -> list[ComparedScore]:
    """The scores in `validation.scores`. Raises `InputError` if one names a column that the extract cannot supply."""
    scores = [ComparedScore(name, expression) for name, expression in settings.scores.items()]
    for score in scores:
        extract.covariates(score.columns, {}, user="validation")
    return scores

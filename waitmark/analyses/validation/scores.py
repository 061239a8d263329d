"""The scores that are judged: fitted models, and those that are a column or a sum of columns."""

from collections.abc import Mapping, Sequence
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


def _averaged(values: Floats, frame: pd.DataFrame) -> Floats:
    """The mean of each row's values. A row is in the frame once for each of its completions, under the same index."""
    return floats(np.bincount(frame.index, values) / np.bincount(frame.index))


@dataclass(frozen=True)
class ModelScore:
    """A method's model for each fold, fitted without that fold, and the values that scoring holds the same for all."""

    models: Sequence[DaysModel]
    held: Mapping[str, float | str] = field(default_factory=dict)

    @property
    def horizon(self) -> float:
        return self.models[0].horizon


def predicted_days(scores: Mapping[str, ModelScore], frame: pd.DataFrame, fold: Ints) -> dict[str, Floats]:
    """Each row's unclipped days by each method, under its own fold's model and averaged over its completions."""
    days = {name: np.zeros(len(frame)) for name in scores}
    for number in np.unique(fold):
        in_fold, coding, x = fold[frame.index] == number, None, np.zeros(0)
        for name, score in scores.items():
            model = score.models[number]
            if coding != (model.encoding, score.held):  # methods mostly share a design matrix, which is slow to make
                coding = (model.encoding, score.held)
                x = model.encoding.matrix(frame[in_fold].assign(**score.held), allow_unseen=True)
            days[name][in_fold] = model.unclipped_days(x)
    return {name: _averaged(values, frame) for name, values in days.items()}


@dataclass(frozen=True)
class ComparedScore:
    """A score that needs no fitting. It is the column `name`, or else the arithmetic in `expression`."""

    name: str
    expression: str | None = None
    higher_is_sicker: bool = True

    @property
    def columns(self) -> tuple[str, ...]:
        return (self.name,) if self.expression is None else parse_formula(f"I({self.expression})").columns

    def urgency(self, frame: pd.DataFrame) -> Floats:
        """Each row's score, with higher for sicker, averaged over its completions; NaN where a value is unknown."""
        return _averaged(self._values(frame), frame) * (1 if self.higher_is_sicker else -1)

    def _values(self, frame: pd.DataFrame) -> Floats:
        if self.expression is None:
            return floats(frame[self.name])
        values, known = np.full(len(frame), np.nan), frame[list(self.columns)].notna().all(axis=1).to_numpy()
        try:
            x = fit_design(f"I(1.0 * ({self.expression}))", frame[known], intercept=False)[0] if known.any() else None
        except (ModelError, InputError) as error:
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

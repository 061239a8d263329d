"""Scores that need no fitting: the one in use, and those that a study writes as arithmetic on columns."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from waitmark.analyses.scores.score import Score
from waitmark.errors import InputError, ModelError
from waitmark.formulas.design import fit_design
from waitmark.formulas.syntax import as_one_term
from waitmark.layouts.catalogue import LAYOUTS
from waitmark.settings import ValidationSettings
from waitmark.stats.arrays import Floats, floats
from waitmark.warehouse.extract import Extract

USUAL_SCORES = ("las", "meld", "score")


@dataclass(frozen=True, kw_only=True)
class ColumnScore(Score):
    """The column `name` as a score. It predicts no days, and gives the column's own values."""

    formula: str = "1"
    horizon: float = math.inf
    higher_is_sicker: bool = True

    @property
    def columns(self) -> tuple[str, ...]:
        return (self.name,)

    def compute(self, rows: pd.DataFrame) -> Floats:
        return floats(rows[self.name])

    def urgency(self, rows: pd.DataFrame) -> Floats:
        return self.predict(rows) * (1 if self.higher_is_sicker else -1)


@dataclass(frozen=True, kw_only=True)
class ExpressionScore(Score):
    """A formula of one term as a score, on which higher is sicker. It is NaN where a value is unknown."""

    horizon: float = math.inf
    section: str = "validation.scores"  # where the study wrote it, for messages

    def compute(self, rows: pd.DataFrame) -> Floats:
        values, known = np.full(len(rows), np.nan), rows[list(self.columns)].notna().all(axis=1).to_numpy()
        if not known.any():
            return values
        try:
            x, encoding = fit_design(self.formula, rows[known], intercept=False)
        except (ModelError, InputError) as error:
            raise InputError(f"{self.section}.{self.name} cannot be computed: {error}") from None
        if encoding.levels or x.shape[1] != 1:
            raise InputError(f"{self.section}.{self.name} should give one number for each candidate.")
        values[known] = x[:, 0]
        return values

    def urgency(self, rows: pd.DataFrame) -> Floats:
        return self.predict(rows)


def score_in_use(extract: Extract, settings: ValidationSettings) -> ColumnScore | None:
    """The score that the list already uses, such as LAS or MELD, if the extract has one."""
    columns = {**extract.columns["candidates"], **extract.columns["history"]}
    organ = LAYOUTS[extract.layout].organ
    names = (organ.score, *USUAL_SCORES) if organ and organ.score else USUAL_SCORES
    usual = (x for x in names if x in columns and columns[x].kind == "number" and not columns[x].problem)
    name = settings.score or next(usual, None)
    if name is None:
        return None
    if extract.covariates([name], {}, user="validation")[0].is_text:
        raise InputError(f"validation.score names {name}, which holds text.")
    return ColumnScore(name=name, higher_is_sicker=settings.higher_is_sicker)


def further_scores(extract: Extract, settings: ValidationSettings) -> list[Score]:
    """The scores in `validation.scores`. Raises `InputError` if one names a column that the extract cannot supply."""
    scores = [ExpressionScore(name=name, formula=as_one_term(text)) for name, text in settings.scores.items()]
    for score in scores:
        extract.covariates(score.columns, {}, user="validation")
    return list(scores)

"""Which score was in use between which dates."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from waitmark.analyses.scores.fixed import ColumnScore, score_in_use
from waitmark.errors import InputError
from waitmark.settings import Study
from waitmark.stats.arrays import Floats, floats
from waitmark.warehouse.eras import ERA
from waitmark.warehouse.extract import Extract


@dataclass(frozen=True, kw_only=True)
class EraScore(ColumnScore):
    """A column that was the score in use in the eras with these numbers. In any other era it is unknown.

    So the values of two eras' scores are never ranked against each other.
    """

    eras: tuple[int, ...]
    when: str  # those eras' dates in words, or empty if they are all of the eras
    is_at_listing_only: bool  # if the extract has no history of it

    @property
    def columns(self) -> tuple[str, ...]:
        return (self.name, ERA)

    def compute(self, rows: pd.DataFrame) -> Floats:
        return floats(np.where(rows[ERA].isin(self.eras), super().compute(rows), np.nan))


@dataclass(frozen=True)
class InUse:
    """The score in use from `start` up to the day before `stop`. Either date is None at an end of the calendar.

    `score` is None if the extract holds none for that time. `era` is the era's name, or empty if the study has no eras.
    """

    era: str
    start: date | None
    stop: date | None
    score: ColumnScore | None
    is_at_listing_only: bool = False  # if the extract has no history of the score


def scores_in_use(extract: Extract, study: Study) -> tuple[InUse, ...]:
    """The score in use in each era, or the one score of a study that has no eras.

    An era with no score of its own has that of `[validation]`, unless that is another era's.
    """
    eras = study.censoring.each_era if study.censoring and study.censoring.eras else ()
    usual = score_in_use(extract, study.validation)
    if not any(era.score for era in eras):
        return (InUse("", None, None, usual, bool(usual and not has_history(extract, usual.name))),)
    names = [era.score or (usual.name if usual and usual.name not in {x.score for x in eras} else None) for era in eras]
    found = []
    for era, name in zip(eras, names, strict=True):
        if name is None or extract.why_unsupported(name):
            found.append(InUse(era.name, era.start, era.stop, None))
            continue
        if extract.covariates([name], {}, user=era.section)[0].is_text:
            raise InputError(f"{era.section}.score names {name}, which holds text.")
        numbers, is_fixed = tuple(j for j, x in enumerate(names) if x == name), not has_history(extract, name)
        direction = study.validation.higher_is_sicker
        when = ", and ".join(eras[j].when for j in numbers) if len(numbers) < len(eras) else ""
        score = EraScore(name=name, higher_is_sicker=direction, eras=numbers, when=when, is_at_listing_only=is_fixed)
        found.append(InUse(era.name, era.start, era.stop, score, is_fixed))
    return tuple(found)


def has_history(extract: Extract, column: str) -> bool:
    """Whether the extract holds values of a column after listing."""
    return column in (history := extract.columns["history"]) and not history[column].is_empty


def compared_in_use(extract: Extract, study: Study) -> list[ColumnScore]:
    """The scores in use with which a fitted score is compared, each within its own eras. The verdict is on the first.

    That is the one that `validation.score` names, or else the latest.
    """
    scores = {x.score.name: x.score for x in reversed(scores_in_use(extract, study)) if x.score}
    if (stated := study.validation.score) and stated not in scores:
        scores[stated] = ColumnScore(name=stated, higher_is_sicker=study.validation.higher_is_sicker)
    return sorted(scores.values(), key=lambda score: score.name != stated)


def is_stale_after_listing(score: object) -> bool:
    """Whether this is an era's score that is known only at listing. It is then never compared with newer values."""
    return isinstance(score, EraScore) and score.is_at_listing_only

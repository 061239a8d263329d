"""Which rankings a study replays, and whether its settings can be followed on an extract."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from waitmark.analyses.allocation import POLICY_WEIGHTS, Allocation, choose_allocation
from waitmark.analyses.replay.measures import OBSERVED
from waitmark.analyses.scores.allocated import AllocationScore
from waitmark.analyses.scores.fixed import ColumnScore, ExpressionScore, further_scores
from waitmark.analyses.scores.in_use import InUse, scores_in_use
from waitmark.analyses.scores.score import Score
from waitmark.errors import InputError
from waitmark.formulas.syntax import as_one_term
from waitmark.layouts.editions import organ_of
from waitmark.settings import ReplaySettings, Study
from waitmark.settings.censoring import Era
from waitmark.settings.scores import POINTS
from waitmark.warehouse.cohort import Cohort
from waitmark.warehouse.extract import Extract
from waitmark.wording import listing, normal_name, suggestion

UNKNOWN_RANKING = "The extract has no history of the score by which the list was ranked."
ByFold = Sequence[Score]  # a score as it was fitted without each fold. A fixed score has one entry, which serves all


@dataclass(frozen=True)
class Rankings:
    """What ranks the list. `priority` is what really did, and its results go under the name `in_use`.

    Those for whom `keep` is not 0 hold their priority under each of `scores`. `guide` is the score in force. If the
    study has several eras of allocation, only `era` is replayed.
    """

    in_use: str
    priority: Score
    keep: Score | None
    guide: ByFold
    scores: Mapping[str, ByFold]
    era: Era | None
    replays_itself: bool  # the score in use was asked for, and so gets changes too

    @property
    def every(self) -> list[Score]:
        """One of each score, from which to learn the columns that are needed."""
        return [self.priority, *filter(None, [self.keep]), self.guide[0], *(own[0] for own in self.scores.values())]


def replayed_names(study: Study, settings: ReplaySettings) -> tuple[str, ...]:
    """The scores that the study names, or else the one in force and the further ones, as points if it has points."""
    fitted = dict.fromkeys(filter(None, (study.score_in_force, *study.scores)))
    return settings.scores or tuple(name + POINTS * bool(study.scoring.points) for name in fitted)


def require_replayable(study: Study, extract: Extract, cohort: Cohort, given: Sequence[str] = ()) -> None:
    """Raise `InputError`, before any long fit, if the list cannot be replayed as its study asks.

    `given` names any scores that come from outside the study.
    """
    if not (study.replay and study.replays):
        return
    if cohort.rows["listed_day"].nunique() < 2:
        raise InputError(
            "[replay] needs a calendar, to know who was waiting when each organ came, and in this extract everyone is "
            "listed at the same time. Give each candidate's date of listing in the column listed, or remove [replay]."
        )
    if any(map(extract.supplies, study.replay.pools)):
        raise InputError("replay.pools names waited, but a candidate stays in one pool. Remove it.")
    extract.covariates(study.replay.columns, {}, user="replay")
    _priority(extract, study, study.replay)
    points = [name + POINTS for name in study.fitted_scores if study.scoring.points]
    for name in replayed_names(study, study.replay):
        if name == OBSERVED:
            raise InputError(f"A replayed score cannot be named {OBSERVED}, which stands for what happened.")
        is_allocation = _allocation(name, study) is not None
        if name not in (*study.fitted_scores, *points, *given) and not is_allocation:
            _fixed_score(name, extract, study, [*study.fitted_scores, *points])
        if study.replay.keep and name in study.fitted_scores:
            raise InputError(
                f"replay.keep mixes the present priority with {name}, which is in days. Set scoring.points, and replay "
                f'{name}{POINTS}; or set keep = "none".'
            )


def is_fitted(name: str, study: Study, extract: Extract) -> bool:
    """Whether a name that has passed `require_replayable` is of a score that rests on one of the study's own fits.

    A model that could not be fitted has left the study, so this goes by what the name is not.
    """
    columns = extract.columns["candidates"] | extract.columns["history"]
    is_fixed = name in study.validation.scores or normal_name(name) in columns or _allocation(name, study)
    return name in study.fitted_scores or not is_fixed


def choose_rankings(study: Study, extract: Extract, fitted: Mapping[str, ByFold], after: Score | None) -> Rankings:
    """The rankings of a study, from its fitted scores and points by name, and its score of days after a transplant."""
    scores = dict[str, ByFold]()
    assert study.replay and study.score_in_force
    in_use, priority = _priority(extract, study, study.replay)
    guide, names = fitted[study.score_in_force], replayed_names(study, study.replay)
    for name in names:
        if name in fitted:
            scores[name] = fitted[name]
        elif after and (allocation := _allocation(name, study)):
            parts = {"allocation": allocation, "after": after, "formula": "1", "horizon": math.inf}
            scores[name] = [AllocationScore(name=name, waiting=own, **parts) for own in guide]  # type: ignore[arg-type]
        elif name != in_use or study.replay.priority or name in study.validation.scores:
            scores[name] = [_fixed_score(name, extract, study, list(fitted))]
    keep = _expression("keep", study.replay.keep) if study.replay.keep else None
    called = f"{in_use} (in use)" if in_use in scores else in_use
    return Rankings(called, priority, keep, guide, scores, _era(extract, study)[0], replays_itself=called in names)


def _expression(setting: str, text: str) -> Score:
    return ExpressionScore(name=setting, formula=as_one_term(text), section="replay")


def _era(extract: Extract, study: Study) -> tuple[Era | None, InUse]:
    """The latest era whose score is known over time, or else the latest, and that score. A lone era is None.

    Two eras' scores cannot be ranked against each other, so a course cannot be borrowed from another era.
    """
    eras = scores_in_use(extract, study)
    number = max(range(len(eras)), key=lambda j: (bool(eras[j].score) and not eras[j].is_at_listing_only, j))
    return study.censoring.each_era[number] if study.censoring and len(eras) > 1 else None, eras[number]


def knows_the_ranking(extract: Extract, study: Study) -> bool:
    """Whether the extract holds a score in use. A registry's changes, so its value at listing is not enough."""
    era = _era(extract, study)[1]
    return bool(era.score) and not (era.is_at_listing_only and organ_of(extract.layout))


def _priority(extract: Extract, study: Study, settings: ReplaySettings) -> tuple[str, Score]:
    """The name of the score in use, and what the list was really ranked by."""
    in_use = _era(extract, study)[1].score
    if settings.priority:
        return in_use.name if in_use else settings.priority, _expression("priority", settings.priority)
    if not (in_use or organ_of(extract.layout)):
        raise InputError("[replay] needs a score in use. Name its column in validation.score, or in Python as in_use.")
    if not (in_use and knows_the_ranking(extract, study)):
        raise InputError(f"[replay] cannot be made. {UNKNOWN_RANKING} Name its column in replay.priority.")
    return in_use.name, in_use


def _allocation(name: str, study: Study) -> Allocation | None:
    """The allocation formula of this name, if the study has both of its models. Their horizons must suit it."""
    formula = next((each for each in POLICY_WEIGHTS if each == name), None)
    if not (formula and study.urgency and study.post_transplant):
        return None
    return choose_allocation(formula, (study.urgency.horizon, study.post_transplant.horizon), (None, None))


def _fixed_score(name: str, extract: Extract, study: Study, fitted: Sequence[str]) -> Score:
    """One of `validation.scores`, or else a column. Higher is sicker, unless it is the score in use."""
    further = {score.name: score for score in further_scores(extract, study.validation)}
    if name in further:
        return further[name]
    column = (extract.columns["candidates"] | extract.columns["history"]).get(normal_name(name))
    if column and column.kind == "number":
        extract.covariates([normal_name(name)], {}, user="replay")
        in_use = _era(extract, study)[1].score
        return in_use if in_use and in_use.name == normal_name(name) else ColumnScore(name=normal_name(name))
    known = [*fitted, *further]
    needs = " It comes from [urgency] and [post_transplant] together." if name in POLICY_WEIGHTS else ""
    raise InputError(
        f"replay.scores names {name!r}, which is neither one of the study's scores nor a column of numbers."
        f"{needs or suggestion(name, known)} The scores are: {listing(known)}."
    )

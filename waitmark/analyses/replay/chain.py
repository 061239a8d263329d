"""The steps of a replay."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from waitmark.analyses.findings import Findings, Notice, Part, Spare
from waitmark.analyses.futures import Bundle, Future, Known, results
from waitmark.analyses.post_transplant.benefit import held_values
from waitmark.analyses.post_transplant.chain import PostTransplant
from waitmark.analyses.replay.afterwards import AfterModel
from waitmark.analyses.replay.findings import gather_replay
from waitmark.analyses.replay.rankings import ByFold, Rankings, choose_rankings, is_fitted, replayed_names
from waitmark.analyses.replay.real_list import RealList, build_real_list
from waitmark.analyses.replay.runs import acceptance_of, replay_runs
from waitmark.analyses.scores.fitted import model_score
from waitmark.analyses.scores.score import Score
from waitmark.analyses.steps import batches, submit, submit_parts, submit_uncached
from waitmark.analyses.urgency.models import HazardModel
from waitmark.analyses.validation.held_out import HeldOut
from waitmark.analyses.validation.subgroups import subgroup_columns
from waitmark.analyses.waitlist import Waitlist, history_covariates
from waitmark.errors import ModelError, WaitmarkError
from waitmark.stats.acceptance import Acceptance
from waitmark.stats.arrays import Floats
from waitmark.warehouse.eras import ERA
from waitmark.warehouse.history_terms import with_history
from waitmark.warehouse.living_donors import living_donors

RUNS_IN_A_TASK = 50


@dataclass(frozen=True)
class Replay(Bundle):
    """A replay under way. `runs` has a future for each batch of runs."""

    rankings: Rankings
    real: Future[RealList]
    acceptance: Future[Acceptance]
    runs: list[Future[Floats]]


def replay_findings(
    waitlist: Waitlist, held_out: HeldOut, after: PostTransplant | None, given: Mapping[str, Score] | None = None
) -> list[Part]:
    """Submit a replay and its findings. If it cannot be made, there is only a warning.

    Each fitted score is that of the fold which did not see a record's owner. `given` has any scores from elsewhere.
    """
    study, fitted = waitlist.study, held_out.every_score | {name: [x] for name, x in (given or {}).items()}
    assert study.replay
    names = replayed_names(study, study.replay)
    lost = [name for name in names if name not in fitted and is_fitted(name, study, waitlist.extract)]
    if study.score_in_force not in fitted or len(lost) == len(names):
        return [Known(_left_out(ModelError("Its scores could not be fitted without each fold.")))]
    settings = study.replay.model_copy(update={"scores": tuple(name for name in names if name not in lost)})
    replay = begin_replay(
        replace(waitlist, study=study.model_copy(update={"replay": settings})), held_out, fitted, after
    )
    notices = [Notice("model-left-out", f"The score {x} could not be fitted, so it is not replayed.") for x in lost]
    found = submit_uncached("findings:replay", gather_replay, replay.rankings, replay.real, replay.runs, settings)
    return [Known(Findings(warnings=tuple(notices))), Spare(found, _left_out)]


def begin_replay(
    waitlist: Waitlist, held_out: HeldOut, fitted: Mapping[str, ByFold], after: PostTransplant | None
) -> Replay:
    """Submit the steps that lay out the list, fit the model of acceptance and make the runs."""
    study, extract, cohort = waitlist.study, waitlist.extract, waitlist.cohort
    assert study.replay
    days_after, deaths_after = _after_transplant(waitlist, after)
    rankings, by = choose_rankings(study, extract, fitted, days_after), subgroup_columns(extract, study.validation)
    used = (each.columns for each in (study.replay, *rankings.every, deaths_after) if each)
    columns = sorted({*by, *[ERA] * bool(rankings.era)}.union(*used))
    every = study.urgency.spacing if study.urgency else rankings.guide[0].horizon
    intervals = waitlist.intervals("replay", columns, events=("transplant",), waited_every=every)
    if course := history_covariates(extract, sorted({x for score in rankings.every for x in score.history_terms})):
        intervals = submit("tables:replay-history", with_history, extract, cohort, intervals, course, every)
    living = submit("tables:living-donors", living_donors, extract, cohort)
    tables = (cohort, intervals, held_out.completed[:1], held_out.split.folds, living)
    layout = study.replay.model_copy(update={"scores": (), "runs": 0, "tolerance": 1.0})  # these leave it cached
    real = submit("replay:list", build_real_list, *tables, rankings, deaths_after, layout, by, study.seed)
    acceptance = submit("replay:acceptance", acceptance_of, real, study.seed)
    parts = batches(study.replay.runs, RUNS_IN_A_TASK)
    return Replay(
        rankings, real, acceptance, submit_parts("replay:runs", replay_runs, parts, real, acceptance, study.seed)
    )


def _after_transplant(waitlist: Waitlist, after: PostTransplant | None) -> tuple[Score | None, AfterModel | None]:
    """The score of days after a transplant, as benefit takes it, and the Cox model that gives the deaths.

    What the score holds equal for everyone still bears on their deaths, so the Cox model takes their own values.
    """
    if after is None:
        return None, None
    extract, hold, model = waitlist.extract, waitlist.study.scoring.held, after.benefit_model.result()
    days = model_score("after", model).holding(held_values(after, extract, hold) | hold)
    cox = model if isinstance(model, HazardModel) else results(after.cox)
    return days, AfterModel(cox, held_values(after, extract, {})) if cox else None


def _left_out(error: WaitmarkError) -> Findings:
    return Findings(warnings=(Notice("model-left-out", f"The list is not replayed. {error}"),))

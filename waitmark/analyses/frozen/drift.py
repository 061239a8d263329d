"""Judges an earlier version's model on the follow-up that has come in since, and tests whether it has drifted.

New follow-up is mostly shorter than the model's horizon, and a measure depends on its horizon. So the new follow-up is
compared with the time before it, in cross-sections that are followed for equally long, under the same model.
"""

from collections.abc import Sequence
from dataclasses import replace
from math import ceil
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from waitmark.analyses.findings import Findings, Notice
from waitmark.analyses.frozen.model import unseen_levels
from waitmark.analyses.futures import Future, Known
from waitmark.analyses.scores.in_use import EraScore, is_stale_after_listing
from waitmark.analyses.scores.score import Score, averaged
from waitmark.analyses.steps import submit, submit_uncached
from waitmark.analyses.validation.accuracy import ACCURACY, ALL, FEWEST_DEATHS, Ranking, Rows, Scored, accuracy_table
from waitmark.analyses.validation.follow_up import Correction, corrected_lifetimes
from waitmark.analyses.validation.judge import Judgement, completed_rows, judge_for, judged, sections_on
from waitmark.analyses.validation.occasions import MOST_DATES, Occasion
from waitmark.analyses.waitlist import Waitlist
from waitmark.errors import ModelError
from waitmark.messages import Headcount, Message
from waitmark.stats.arrays import Bools, Floats, floats, ints
from waitmark.stats.concordance import concordance
from waitmark.stats.lifetimes import Lifetimes
from waitmark.stats.measures import AtEqualScore, Measure
from waitmark.warehouse.cohort import Cohort
from waitmark.warehouse.intervals import Intervals

NEW, EARLIER, CHANGE, ENDING = "new follow-up", "earlier follow-up", "change", "horizon ends in new follow-up"
LEVEL = 0.01  # for the two tests together. It is low because a study is refreshed many times
_LONGEST = 92  # days. Cross-sections this close take in those who were listed since, and their newer values
_LOOK_BACK = 730  # the days of earlier follow-up with which the new is compared


def last_day(cohort: Cohort) -> float:
    """The day to which the list is followed. A death that is known beyond it does not move it."""
    ends, is_followed = cohort.rows["end_day"], cohort.censored_by(["waiting"])
    return float((ends[is_followed] if is_followed.any() else ends).max())


def why_not_judged(cohort: Cohort, since: float) -> str | None:
    """Why the follow-up after the day `since` is too little to judge a model on, if it is."""
    until, ends = last_day(cohort), cohort.rows["end_day"]
    if until < since + 1:
        return "there is no new follow-up"
    deaths = (cohort.died & (ends > since) & (ends <= until)).sum()
    return f"fewer than {FEWEST_DEATHS} died in the new follow-up" if deaths < FEWEST_DEATHS else None


def drift_findings(waitlist: Waitlist, score: Score, since: float) -> Future[Findings]:
    """Submit the steps that judge a score on the follow-up after the day `since`.

    They give the table `previous_accuracy`, the facts under `drift`, and any warning. They fail with `ModelError` if
    too few of those who wait on the new cross-sections die.
    """
    extract, horizon, until = waitlist.extract, score.horizon, last_day(waitlist.cohort.result())
    judge, (dates, days) = judge_for(waitlist, [Known(score)]), _back_to_back(since, until, horizon)
    occasion = Occasion(NEW, sections_on(extract, judge, dates, "drift"), days)
    in_use = None if is_stale_after_listing(judge.in_use) else judge.in_use
    tables = (score, in_use, judge.cohort, judge.correction, judge.completed)
    compared = submit("validation:drift", compare_periods, occasion, since, *tables)
    ending = floats(np.unique(np.floor(np.linspace(until, since, 4, endpoint=False) - horizon)))
    occasion = Occasion(ENDING, sections_on(extract, judge, ending, "ending"), horizon)
    whole = judged(judge, occasion, Known({score.name: [score]}), ())
    periods = {"method": score.name, "new_days": until - since, "horizon": days}
    periods["score_in_use"] = in_use and in_use.name
    return submit_uncached("findings:drift", gather_drift, score, judge.intervals, compared, whole, periods)


def gather_drift(
    score: Score,
    intervals: Intervals,
    compared: tuple[pd.DataFrame, dict[str, Any]],
    whole: Judgement,
    periods: dict[str, Any],
) -> Findings:
    """Gather the comparison of the two periods, and the error and bias over the score's `whole` horizon."""
    notes, (table, facts) = [notice.message for notice in unseen_levels(score, intervals)], compared
    parts, horizon = [table.assign(horizon=periods["horizon"])], score.horizon
    if (found := whole.tables.get("accuracy")) is not None:
        parts.append(found[found["measure"].isin(["error_days", "bias_days"])].assign(horizon=horizon))
    facts = facts | periods | {"days_not_judged": whole.facts.get("not_judged")}
    if unscored := facts.pop("unscored"):
        lacking = Headcount(unscored, "candidate")
        notes.append(Message("The gains leave out ", lacking, " while they lacked the score in use."))
    return Findings(
        tables={"previous_accuracy": pd.concat(parts, ignore_index=True)},
        facts={"drift": facts | {"notes": notes}},
        warnings=tuple(Notice("model-drifted", Message(_drifted(x))) for x in facts["changes"] if x["has_drifted"]),
    )


def _back_to_back(since: float, until: float, horizon: float) -> tuple[Floats, float]:
    """Dates that cut the new follow-up, and some of the earlier, into equal periods, and the days in a period."""
    count = min(ceil((until - since) / min(horizon, _LONGEST)), MOST_DATES)
    days = max((until - since) // count, 1.0)
    return floats(since + days * np.arange(-np.clip(_LOOK_BACK // days, 1, MOST_DATES), count)), days


def compare_periods(
    occasion: Occasion,
    since: float,
    score: Score,
    in_use: Score | None,
    cohort: Cohort,
    correction: Correction,
    completed: Sequence[pd.DataFrame],
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Measure the model on the cross-sections from the day `since` and on the earlier ones, and test the change."""
    starts = occasion.starts.result()
    who, is_new = starts.candidate, starts.days[starts.section] >= since
    died = cohort.died[who] & (cohort.follow_up[who] <= starts.waited + occasion.horizon)
    periods = pd.DataFrame({"period": pd.Categorical.from_codes(ints(~is_new), pd.Index([NEW, EARLIER]))})
    rows = Rows(NEW, who, cohort.person[who], starts.section, died, periods, np.zeros_like(who))
    if not rows.can_be_judged(is_new):
        raise ModelError(f"fewer than {FEWEST_DEATHS} of those who were waiting and active died in the new follow-up")
    lifetimes = corrected_lifetimes(cohort, correction, who, starts.waited, occasion.horizon)
    frame = completed_rows(starts, completed, score.history_terms)
    days = averaged(score.predict(frame), frame)
    compared = {in_use.name: averaged(in_use.urgency(frame), frame)} if in_use else {}
    of_eras = tuple(compared) if isinstance(in_use, EraScore) else ()
    scored = Scored({score.name: days}, compared, in_use.name if in_use else None, (score.name,), of_eras)
    table = accuracy_table(Ranking(rows, lifetimes, scored), in_days=False)
    if not is_new.all():
        table = table[table["by"] != ALL].assign(at=table["group"], by=ALL, group=ALL)
    changes = _changes(rows, lifetimes, -days, is_new) if rows.can_be_judged(~is_new) else []
    tested = pd.DataFrame(changes).assign(method=score.name, at=CHANGE, by=ALL, group=ALL).reindex(columns=ACCURACY)
    counts = {"candidates": rows.count(is_new), "deaths": rows.count(is_new & died)}
    counts["unscored"] = rows.count(np.isnan(compared[in_use.name])) if in_use else 0
    return pd.concat([table, *[tested] * bool(changes)], ignore_index=True), counts | {"changes": changes}


def _changes(rows: Rows, lifetimes: Lifetimes, urgency: Floats, is_new: Bools) -> list[dict[str, Any]]:
    """The change in concordance, of which only a fall is drift, and the ratio of the days lost at the same score."""
    new, earlier = (concordance(lifetimes, urgency, ints(np.where(x, rows.stratum, -1))) for x in (is_new, ~is_new))
    changes = []
    for name, change in (("concordance", new - earlier), ("days_lost_ratio", _log_ratio(lifetimes, urgency, is_new))):
        if np.isfinite(change.estimate) and (se := change.se(rows.person)) > 0:
            is_ratio, p = name != "concordance", float(2 * ndtr(-abs(change.estimate) / se))
            limits = (np.exp if is_ratio else np.array)(change.interval(rows.person)).tolist()
            found = dict(zip(("estimate", "lower", "upper"), limits, strict=True))
            has_drifted = p < LEVEL / 2 and (is_ratio or change.estimate < 0)
            changes.append({"measure": name, **found, "p": p, "has_drifted": bool(has_drifted)})
    return changes


def _log_ratio(lifetimes: Lifetimes, urgency: Floats, is_new: Bools) -> Measure:
    """The log of the days that the new rows lose to death, over those that earlier rows with their scores lost."""
    lived = lifetimes.lived()
    mean, gap = lived.mean(is_new), AtEqualScore(urgency, lived).gap(is_new)
    lost = lifetimes.horizon - mean.estimate
    if not (lost > 0 and (expected := lost + gap.estimate) > 0):
        return Measure(np.nan, gap.influence)
    influence = -mean.influence / lost - (gap.influence - mean.influence) / expected
    return replace(mean, estimate=float(np.log(lost / expected)), influence=influence)


def _drifted(change: dict[str, Any]) -> str:
    estimate, lower, upper = change["estimate"], change["lower"], change["upper"]
    found = (
        f"its concordance is {-100 * estimate:.1f} points lower than before ({-100 * upper:.1f} to {-100 * lower:.1f})"
        if change["measure"] == "concordance"
        else f"those with the same score lose {estimate:.2f} times the days that they did ({lower:.2f} to {upper:.2f})"
    )
    return f"The previous version's model has drifted: in the new follow-up, {found}. Check the data for that period."

"""`waitmark.replay`, on lists whose organs were really offered down a ranking."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from analysing import list_of

import waitmark
from waitmark import InputError, ModelError
from waitmark.analyses.replay.records import ACTIVE, INACTIVE, OFF_THE_LIST, on_the_calendar
from waitmark.analyses.scores.fixed import ColumnScore
from waitmark.simulate import offered
from waitmark.stats.arrays import floats, ints

MODELS = {"formula": "a + b + age + g", "censoring": "score + x", "pools": ["pool"], "access": "x", "runs": 20}


@cache
def world():
    return offered.generate(np.random.default_rng(1), 2000)


@cache
def recorded():
    return offered.recorded(world(), offered.allocated(world(), floats(world().visits["score"]), 1)[0])


def recipients(**columns):
    """Recipients who live for three years on average, or for one if they are in the group g."""
    rows = recorded()["candidates"].query("outcome == 'transplant'")
    lived = np.ceil(np.random.default_rng(2).exponential(np.where(rows["g"], 365, 1095)))
    after = {"transplanted": rows["end"], "end": rows["end"] + lived, "outcome": "death"}
    return pd.DataFrame({"id": rows["id"], **after, **columns})


def replay(candidates=None, recipients=None, **settings):
    candidates = recorded()["candidates"] if candidates is None else candidates
    return waitmark.replay(candidates, recorded()["history"], recipients, **MODELS | settings)


@pytest.fixture(scope="module")
def result():
    scores = {x: x for x in ("dr-windows", "dr-windows-points", "score", "noisy", "las")}
    scores |= {"doubled": "2 * score", "given": ColumnScore(name="age")}
    return replay(None, recipients(), scores=scores, points="score", post_transplant="g", by=["x", "g"])


def row(result, score, measure, by="all", group="all"):
    return result.table.set_index(["score", "measure", "by", "group"]).loc[score, measure, by, group]


def test_what_happened_is_counted_from_the_records_and_the_score_in_use_reproduces_it(result):
    rows = recorded()["candidates"]
    given = rows.query("outcome == 'transplant' and x == 1")
    assert row(result, "observed", "deaths")["estimate"] == (rows["outcome"] == "death").sum()
    assert row(result, "observed", "transplants", "x", "yes")["estimate"] == len(given)
    assert (
        row(result, "observed", "median_wait_days", "x", "yes")["estimate"] == (given["end"] - given["listed"]).median()
    )
    assert result.is_faithful and result.years == pytest.approx(4, abs=0.05)
    assert row(result, "score", "deaths")["estimate"] == pytest.approx((rows["outcome"] == "death").sum(), rel=0.05)


@pytest.mark.parametrize("score", ["score", "doubled"])
def test_a_score_against_itself_changes_exactly_nothing(result, score):
    changes = result.table[(result.table["score"] == score) & result.table["measure"].str.endswith("_change")]
    assert len(changes) == 5 * 6 and (changes[["estimate", "lower", "upper"]] == 0).all(axis=None)


def test_a_little_noise_does_not_help_a_group_that_accepts_half_as_often(result):
    changes = result.table.query("score == 'noisy' and measure == 'transplants_change'")
    assert (changes["lower"] <= 0).all() and (changes["upper"] >= 0).all() and (changes["estimate"].abs() < 8).all()


def test_a_better_score_saves_the_deaths_that_rerunning_the_list_shows(result):
    visits = world().visits
    hazard = floats(0.8 * visits["a"] + 0.8 * visits["b"] + 0.25 * visits["age"] + 0.4 * visits["g"])
    better, usual = (
        offered.counts(world(), offered.allocated(world(), x, 2, 4)) for x in (hazard, floats(visits["score"]))
    )
    for score in ("dr-windows", "dr-windows-points"):
        for (by, measure), group in ((("all", "deaths"), "all"), (("g", "transplants"), "yes")):
            found = row(result, score, f"{measure}_change", by, group)
            assert (
                found["lower"] < (better - usual)[by, measure] < found["upper"] and found["lower"] * found["upper"] > 0
            )
    assert (
        row(result, "given", "deaths_change")["estimate"]
        > 0
        > row(result, "dr-windows", "urgency_days_change")["upper"]
    )
    assert row(result, "given", "borrowed_deaths")["estimate"] > 2 * row(result, "score", "borrowed_deaths")["estimate"]


def test_deaths_after_a_transplant_follow_who_is_transplanted(result):
    after = recipients(g=recorded()["candidates"]["g"].map({0: "no", 1: "yes"}).loc[recipients().index])
    chances = dict((after["end"] - after["transplanted"] <= 365).groupby(after["g"]).mean())
    moved = {x: row(result, "dr-windows", "transplants_change", "g", x)["estimate"] for x in chances}
    later = row(result, "dr-windows", "post_transplant_deaths_change")["estimate"]
    assert later == pytest.approx(sum(moved[x] * chances[x] for x in chances), rel=0.2)
    waiting = row(result, "dr-windows", "deaths_change")["estimate"]
    assert row(result, "dr-windows", "all_deaths_change")["estimate"] == pytest.approx(waiting + later)
    # The allocation score also counts survival after a transplant, and so favours that group less.
    assert row(result, "las", "transplants_change", "g", "yes")["upper"] < moved["yes"]


def test_a_score_in_use_keeps_its_direction_and_is_replayed_where_it_was_not_the_priority():
    history = recorded()["history"].assign(status=lambda x: -x["score"])
    settings = MODELS | {"in_use": "status", "higher_is_sicker": False}
    given = (recorded()["candidates"], history)
    assert (waitmark.replay(*given, scores=["Status"], **settings).overall() == 0).all(axis=None)
    other = waitmark.replay(*given, scores=["status"], priority="noisy", **settings).overall("deaths")["estimate"]
    assert list(other.index) == ["observed", "status (in use)", "status"] and other.iloc[1] != other.iloc[2]


def test_without_access_the_replay_misses_a_group_and_gives_no_verdict():
    unfaithful = replay(access="none", by=["x"])
    (warning,) = unfaithful.warnings
    assert not unfaithful.is_faithful and "no verdict" in repr(unfaithful)
    assert warning.code == "replay-unfaithful" and "in a group of x by more than 5%" in warning.message


def test_a_list_that_loses_many_candidates_is_still_reproduced():
    rows, history = recorded()["candidates"], recorded()["history"]
    lost = rows["listed"] + np.ceil(np.random.default_rng(3).exponential(700, len(rows)))
    rows = rows.assign(end=np.minimum(rows["end"], lost), outcome=rows["outcome"].mask(lost < rows["end"], "waiting"))
    history = history[history["time"].to_numpy() < rows["end"].to_numpy()[history["id"]]]
    deaths = waitmark.replay(rows, history, **MODELS).overall("deaths")["estimate"]
    assert deaths["score"] == pytest.approx(deaths["observed"], rel=0.05)


def test_living_donors_stay_with_their_candidates():
    rows = recorded()["candidates"]
    is_living = (rows["outcome"] == "transplant") & (rows["id"] % 5 == 0)
    found = replay(
        rows.assign(living=1 * is_living),
        recipients(living_donor=1 * is_living[rows["outcome"] == "transplant"]),
        by=["living"],
    )
    assert (
        found.counts["living_donors"]
        == is_living.sum()
        == (rows["outcome"] == "transplant").sum() - found.counts["organs"]
    )
    own = found.table.query("group == 'yes' and score == 'dr-windows'").set_index("measure")
    assert own["lower"]["transplants"] == own["upper"]["transplants"] == is_living.sum()
    assert own["upper"]["deaths"] == own["upper"]["median_wait_days_change"] == 0


def test_those_who_are_kept_hold_their_priority_under_any_score():
    rows = recorded()["candidates"]
    found = replay(rows, scores={"flat": "18 + age", "same": "where(g == 1, score, 18 + age)"}, keep="g == 1", by=["g"])
    flat, same = (found.table[found.table["score"] == x].drop(columns="score").to_numpy() for x in ("flat", "same"))
    assert (flat == same).all() and 0.9 * rows["g"].sum() < found.counts["kept"] <= rows["g"].sum()


def test_a_candidate_with_no_score_ranks_last_and_is_counted():
    rows = recorded()["candidates"]
    rows = rows.assign(partly=rows["age"].where(rows["g"] == 0))
    rows.loc[0, "listed"] -= 3000  # which must not lengthen the period
    history = recorded()["history"].assign(time=lambda x: x["time"] - 3000 * (x.index == 0))
    found = waitmark.replay(rows, history, scores=["partly"], by=["g"], keep="partly > 9", **MODELS)
    assert found.years == pytest.approx(4, abs=0.05) and found.counts["without_keep"] == rows["g"].sum()
    assert found.counts["unscored"] == {"partly": rows["g"].sum()}
    assert (
        row(found, "partly", "transplants", "g", "yes")["upper"]
        < 0.2 * row(found, "observed", "transplants", "g", "yes")["estimate"]
    )


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"scores": ["dr-window"]}, "Did you mean 'dr-windows'"),
        ({"scores": ["cas"]}, r"comes from \[urgency\] and \[post_transplant\]"),
        ({"scores": {"mine": 3}}, "should be arithmetic"),
        ({"keep": "g == 1"}, "which is in days. Set scoring.points"),
        ({"keep": "g == 1", "scores": ["age"]}, "plainly on another scale"),
        ({"pools": ["centre"]}, r"\[replay\] names 'centre'"),
        ({"scores": {"observed": "age"}}, "stands for what happened"),
        ({"runs": 5}, "at least 20"),
    ],
)
def test_a_setting_that_cannot_be_followed_is_refused_by_name(settings, message):
    with pytest.raises(InputError, match=message):
        replay(**settings)


def test_a_list_with_no_calendar_or_no_score_in_use_or_few_organs_is_refused():
    rows, models = recorded()["candidates"], {"formula": "age", "censoring": "x"}
    with pytest.raises(InputError, match=r"needs a calendar.*column listed"):
        waitmark.replay(rows.assign(end=rows["end"] - rows["listed"]).drop(columns="listed"), in_use="age", **models)
    with pytest.raises(InputError, match=r"needs a score in use. Name its column in validation\.score"):
        waitmark.replay(rows, **models)
    with pytest.raises(ModelError, match="pools are too small"):
        waitmark.replay(rows, in_use="age", pools=["age"], **models)
    few = rows[(rows["outcome"] != "transplant") | (rows["id"] < 15)]
    with pytest.raises(ModelError, match="too few organs"):
        waitmark.replay(few, in_use="age", **models)


def test_a_removal_that_is_followed_for_death_splits_its_row():
    candidates = pd.DataFrame({"id": [1, 2], "listed": [10, 5], "end": [50, 30], "outcome": ["death", "transplant"]})
    history = pd.DataFrame({"id": [1], "time": [20], "active": [0]})
    waitlist = list_of({"candidates": candidates, "history": history})
    cohort, intervals = waitlist.cohort.result(), waitlist.intervals("replay", [], events=["transplant"]).result()
    cohort = replace(cohort, rows=cohort.rows.assign(days_on_list=[25.0, 25.0], left_by=["removed", "transplant"]))
    laid = on_the_calendar(cohort, intervals, ints([0, 0]), None)
    assert list(zip(laid.records.start, laid.records.stop, laid.state, strict=True)) == [
        (5, 30, ACTIVE), (10, 20, ACTIVE), (20, 35, INACTIVE), (35, 50, OFF_THE_LIST),
    ]  # fmt: skip

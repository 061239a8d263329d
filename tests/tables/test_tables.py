import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from support import table

from waitmark.analyses.urgency.tables import urgency_tables
from waitmark.api.studies import open_frames
from waitmark.errors import DataError
from waitmark.settings import CohortSettings, ExtractSettings
from waitmark.storage.digests import fingerprint
from waitmark.warehouse import database
from waitmark.warehouse.cohort import build_cohort
from waitmark.warehouse.database import require_sorted
from waitmark.warehouse.ingest import ingest, ingest_in_memory, source_files
from waitmark.warehouse.intervals import build_intervals
from waitmark.warehouse.windows import build_windows

CANDIDATES = table("""
    id listed end outcome    age score
    a  10     30  death      50  .
    b  0      12  transplant 60  7
    c  5      5   death      70  .
    d  0      20  removed    40  .
""")
HISTORY = table("""
    id time active score
    a  2    .      1
    a  9    .      2
    a  15   0      .
    a  18   1      3
    a  25   1      3
    a  30   1      99
    b  4    0      8
    b  9    .      .
    c  5    .      4
    d  0    .      5
    d  10   .      6
    d  40   .      99
""")


def waitlist(candidates=CANDIDATES, history=HISTORY, censoring="score", **urgency):
    frames = {"candidates": candidates, "history": history}
    return open_frames("test", frames, censoring={"formula": censoring}, urgency={"formula": "score + age", **urgency})[
        0
    ]


def rows_of(intervals):
    columns = [
        intervals.candidate,
        intervals.start,
        intervals.stop,
        intervals.is_active,
        *intervals.covariates.T.values,
    ]
    return np.column_stack(columns).tolist()


def test_intervals_row_by_row():
    intervals = waitlist().intervals("censoring", ["score"], events=["transplant"]).result()
    assert rows_of(intervals) == [
        [0, 0, 5, 1, 2],  # the latest value from before listing
        [0, 5, 8, 0, 2],  # an empty cell carries it forward
        [0, 8, 20, 1, 3],  # an unchanged row is merged, and the last day's value is not used
        [1, 0, 4, 1, 7],  # the candidates' own value stands until the first measurement
        [1, 4, 9, 0, 8],
        [1, 9, 12, 1, 8],  # transplanted while inactive: the last interval is made active
        [2, 0, 0.5, 1, 4],  # no follow-up becomes half a day
        [3, 0, 10, 1, 5],
        [3, 10, 20, 1, 6],  # a row after the end is not used
    ]
    assert intervals.made_active == 1


def test_one_transplanted_while_inactive_is_counted_though_their_last_interval_joins_the_one_before():
    history = HISTORY[(HISTORY["id"] != "b") | (HISTORY["time"] != 9)]
    intervals = waitlist(history=history).intervals("censoring", ["age"], events=["transplant"]).result()
    assert [row for row in rows_of(intervals) if row[0] == 1] == [[1, 0, 12, 1, 60]]
    assert intervals.made_active == 1


def test_naming_active_keeps_inactive_time_at_risk():
    intervals = waitlist().intervals("censoring", ["active"]).result()
    assert rows_of(intervals)[:5] == [
        [0, 0, 5, 1, 1],
        [0, 5, 8, 1, 0],
        [0, 8, 20, 1, 1],
        [1, 0, 4, 1, 1],
        [1, 4, 12, 1, 0],
    ]


def windows_of(study):
    return urgency_tables(study, study.study.urgency)[0].windows.result()


def test_windows_hold_those_followed_beyond_their_start_with_the_values_at_it():
    windows = windows_of(waitlist(formula="score + waited", horizon=15, spacing=10, windows=3))
    rows = np.column_stack([windows.candidate, windows.start, windows.covariates[["score", "waited"]]]).tolist()
    assert rows == [
        [0, 0, 2, 0],
        [0, 10, 3, 10],
        [1, 0, 7, 0],
        [1, 10, 8, 10],
        [2, 0, 4, 0],
        [3, 0, 5, 0],
        [3, 10, 6, 10],
    ]


def test_automatic_windows_need_25_deaths_and_always_keep_the_first():
    def count(*deaths_by_window):
        ends = np.repeat(10 * np.arange(1, len(deaths_by_window) + 1), deaths_by_window)  # on each window's last day
        candidates = pd.DataFrame({"id": range(len(ends)), "end": ends, "outcome": "death", "score": 1, "age": 1})
        return windows_of(waitlist(candidates, None, horizon=10, spacing=10)).number.max() + 1

    assert [count(30, 25, 24, 40), count(3, 40), count(25, 25)] == [2, 1, 2]


def test_ids_are_text_and_fractional_times_stay_tied():
    candidates = table("""
        id  listed end outcome score age
        007 0.1    0.4 death   1     1
        7   0      0.3 death   1     1
    """)
    cohort = waitlist(candidates, None).cohort.result()
    assert cohort.rows["id"].tolist() == ["007", "7"]
    assert cohort.follow_up.tolist() == [0.3, 0.3]


def test_the_time_of_day_orders_one_days_updates():
    candidates = pd.DataFrame(
        {"id": [1], "listed": ["2020-01-01"], "end": ["2020-01-09"], "outcome": "death", "age": 1}
    )
    times = ["2020-01-03 17:00", "2020-01-03 08:30", "2020-01-01 23:00"]
    history = pd.DataFrame({"id": 1, "time": times, "score": [3, 2, 1]})
    assert rows_of(waitlist(candidates, history).intervals("urgency", ["score"]).result()) == [
        [0, 0, 2, 1, 1],
        [0, 2, 8, 1, 3],
    ]


def test_a_users_names_stay_text_in_sql():
    name = 'x"; drop table cohort; --{{ 1 }}'
    study = waitlist(CANDIDATES.assign(**{name: [1, 2, 3, 4], "start_day": 9, "source_row": 8}))
    assert rows_of(study.intervals("urgency", [name, "source_row", "start_day"]).result())[1] == [1, 0, 12, 1, 8, 9, 2]


def test_an_automatic_window_needs_somebody_followed_to_its_end():
    def count(longest):
        candidates = pd.DataFrame({"id": range(61), "end": [15] * 30 + [25] * 30 + [longest], "outcome": "death"})
        return windows_of(waitlist(candidates.assign(score=1, age=1), None, horizon=20, spacing=10)).number.max() + 1

    assert [count(29), count(30), count(40)] == [1, 2, 3]


def random_list(seed, count=60):
    """Shuffled history with blanks, several rows on one day, and rows before listing and after the end."""
    rng = np.random.default_rng(seed)
    listed = rng.integers(0, 9, count)
    candidates = pd.DataFrame(
        {
            "id": [f"c{number:02}" for number in range(count)],
            "listed": listed,
            "end": listed + rng.integers(1, 25, count),
            "outcome": rng.choice(["death", "transplant", "waiting"], count),
            "age": rng.normal(size=count),
            "score": rng.choice([1, 2, np.nan], count),
        }
    )
    rows = 8 * count
    history = pd.DataFrame({"id": rng.choice(candidates["id"][5:], rows), "time": rng.integers(0, 35, rows)})
    history = history.drop_duplicates()
    statuses = history.assign(active=rng.choice([0, 1, np.nan], len(history)))
    scores = history.assign(score=rng.choice([1, 2, np.nan, np.nan], len(history)))
    return candidates, pd.concat([statuses, scores]).sample(frac=1, random_state=seed)


@pytest.mark.parametrize("seed", range(2))
def test_intervals_hold_each_days_last_values_and_none_of_another_candidates(seed):
    candidates, history = random_list(seed)
    frames = {"candidates": candidates, "history": history}
    study, _ = open_frames(
        "test", frames, urgency={"formula": "score + age", "methods": ["po"]}, cohort={"missing": "impute"}
    )
    intervals = study.intervals("urgency", ["score", "active", "age", "waited"], waited_every=7).result()
    who, days, expected, records = [], [], [], history.sort_values("time").to_dict("records")
    for number, own in enumerate(candidates.itertuples()):
        for day in range(own.end - own.listed):
            known = {"active": 1, "score": own.score, "age": own.age, "waited": day - day % 7}
            for row in records:
                if row["id"] == own.id and row["time"] <= own.listed + day:
                    known |= {name: row[name] for name in ("active", "score") if not np.isnan(row[name])}
            who, days, expected = [*who, number], [*days, day], [*expected, known]
    expected = pd.DataFrame(expected).astype(float)
    rows = intervals.rows_at(np.array(who), np.array(days, float))
    assert expected["score"].hasnans
    pd.testing.assert_frame_equal(intervals.covariates_of(rows)[list(expected)], expected)
    pd.testing.assert_frame_equal(intervals.covariates.take(rows).reset_index(drop=True)[list(expected)], expected)
    assert len(intervals.start) == expected.assign(who=who).fillna(-1).diff().ne(0).any(axis=1).sum()


def test_intervals_keep_their_covariates_when_pickled_or_replaced():
    intervals = waitlist().intervals("urgency", ["score", "age"]).result()
    expected = intervals.covariates
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(intervals)).covariates, expected)
    older = intervals.with_covariates(expected.assign(age=expected["age"] + 1))
    assert older.at_listing()["age"].tolist() == [51, 61, 71, 41]


@pytest.mark.parametrize("times", [[1, 2, 2], [2, 1, 2], [2, 2, 1]])
@pytest.mark.parametrize("ids", ["aaad", "adaa"])
def test_the_gate_finds_two_values_at_one_time_in_any_order_of_rows(ids, times):
    own = iter(times)
    history = pd.DataFrame({"id": list(ids), "time": [next(own) if x == "a" else 0 for x in ids], "score": range(4)})
    with pytest.raises(DataError, match=r"column score, 2 rows .* different values for the same id and time"):
        waitlist(history=history)


def test_rows_out_of_order_are_refused():
    require_sorted("windows", np.array([0, 0, 1]), np.array([0, 1, 0]))
    for candidate, number in ([0, 1, 0], [0, 0, 1]), ([0, 0, 1], [1, 0, 0]):
        with pytest.raises(RuntimeError, match="did not keep the order"):
            require_sorted("windows", np.array(candidate), np.array(number))


@pytest.mark.parametrize("on_disk", [True, False])
def test_threads_can_read_one_extract_together(tmp_path, monkeypatch, on_disk):
    candidates, history = random_list(0)
    candidates.to_csv(tmp_path / "candidates.csv", index=False)
    history.to_csv(tmp_path / "history.csv", index=False)
    settings = ExtractSettings(path=str(tmp_path))
    extract = ingest(source_files(settings), settings, tmp_path) if on_disk else ingest_in_memory(settings)
    engines, start_engine = [], database.in_memory
    monkeypatch.setattr(database, "in_memory", lambda: engines.append(1) or start_engine())

    def read(until):
        cohort = build_cohort(extract, (), CohortSettings(), until=until)
        intervals = build_intervals(extract, cohort, extract.covariates(["score", "age"], {}, user="test"))
        return fingerprint(intervals, build_windows(extract, cohort, intervals, horizon=5, spacing=3, count=4))

    days = [5.0, 10.0, 20.0, 30.0]
    with ThreadPoolExecutor(4) as threads:
        together = list(threads.map(read, days))
    assert together == list(map(read, days))
    assert len(set(together)) == len(days)
    assert not engines  # the one that loaded the files serves them all

"""One table, described in the study: its shape, codes, unit and events."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import table

import waitmark
from waitmark.errors import DataError, InputError
from waitmark.scoring.waiting import extract_on_day, waiting_list
from waitmark.settings import ExtractSettings
from waitmark.simulate.examples import example_list
from waitmark.study import make_study
from waitmark.warehouse.ingest import ingest_frames, ingest_in_memory

MODEL = {"formula": "severity + diabetes", "censoring": "severity + small", "edition": 2}
CODES = {"waiting": [0], "transplant": [1], "death": [2], "removed": [3]}
DAYS_IN = {"days": 1, "weeks": 7, "months": 30.4375, "years": 365.25}


def plain(rows, **settings):
    """The plain tables that a frame gives, without the columns that only the queries need."""
    frames = rows if isinstance(rows, dict) else {"candidates": table(rows) if isinstance(rows, str) else rows}
    return tables_of(ingest_frames(frames, ExtractSettings(**settings)))


def tables_of(extract):
    with extract.open() as database:
        found = {x: database.select(f"FROM plain_{x} ORDER BY id") for x in ("candidates", "history", "recipients")}
    return found | {"extract": extract}


def rows_of(frame, *columns):
    return sorted(
        frame[list(columns)].astype(object).where(frame.notna(), None).itertuples(index=False, name=None), key=str
    )


@pytest.fixture(scope="module")
def cohort():
    """One list with whole days since listing, as two tables, and as a long table and (start, stop] rows."""
    candidates, history, _ = example_list()
    candidates = candidates.head(400)
    history = history.merge(candidates[["id", "listed", "end"]]).query("time < end or time == listed")
    history = history.assign(time=(history["time"] - history["listed"]).dt.days)[["id", "time", "severity"]]
    candidates = candidates.assign(end=(candidates["end"] - candidates["listed"]).dt.days)
    candidates = candidates[["id", "end", "outcome", "diabetes", "small"]]
    long = history.merge(candidates).sort_values(["id", "time"])
    long["outcome"] = long["outcome"].map({name: codes[0] for name, codes in CODES.items()})
    following = long.groupby("id")["time"].shift(-1)
    spells = long.assign(stop=following.fillna(long["end"]), outcome=long["outcome"].where(following.isna(), 0))
    spells = spells.rename(columns={"time": "start"}).drop(columns="end")
    return {"tables": (candidates, history), "long": long, "intervals": spells}


@pytest.mark.parametrize(("shape", "unit"), [(x, y) for x in ("long", "intervals") for y in ("days", "weeks", "years")])
def test_shape_unit_and_row_order_change_no_estimate(cohort, shape, unit):
    rows = cohort[shape].sample(frac=1, random_state=1)
    times = rows.columns.intersection(["time", "end", "start", "stop"])
    rows[times] = (rows[times] / DAYS_IN[unit]).round(5)
    found = waitmark.urgency(rows, outcomes=CODES, unit=unit, **MODEL)
    assert_allclose(found.summary(), waitmark.urgency(*cohort["tables"], **MODEL).summary(), rtol=1e-9)


@pytest.mark.parametrize("unit", ["days", "weeks", "months", "years"])
def test_one_row_each_agrees_with_the_other_shapes_where_nothing_changes(cohort, unit):
    model = {"formula": "diabetes", "censoring": "small", "edition": 2}
    rows = cohort["tables"][0].drop(columns="id").rename(columns={"end": "wait"})
    rows["wait"] /= DAYS_IN[unit]
    found = waitmark.urgency(rows, columns={"end": "wait"}, unit=unit, **model)
    for shape in ("long", "intervals"):
        assert_allclose(found.summary(), waitmark.urgency(cohort[shape], outcomes=CODES, **model).summary(), rtol=1e-9)


def test_random_draws_do_not_depend_on_the_order_of_rows_that_have_no_id(cohort):
    rows, model = cohort["tables"][0].drop(columns="id"), {"formula": "diabetes", "censoring": "small", "method": "mi"}
    shuffled = rows.sample(frac=1, random_state=2)
    assert_allclose(waitmark.urgency(rows, **model).params, waitmark.urgency(shuffled, **model).params, rtol=1e-12)


def test_a_continuous_time_is_not_rounded_and_a_timedelta_has_no_unit():
    rows = table("id end outcome \n a 0.5 death \n b 1.25 waiting")
    assert plain(rows, unit="years")["candidates"]["end_day"].tolist() == [182.625, 456.5625]
    rows["end"] = pd.to_timedelta([3, 10], unit="D")
    assert plain(rows, unit="years")["candidates"]["end_day"].tolist() == [3, 10]


@pytest.mark.parametrize(
    ("cells", "outcomes"),
    [
        ([2, 1, 0], CODES),
        ([2.0, 1.0, np.nan], {"death": 2, "transplant": "1", "waiting": ""}),
        (["Died ", "LTX", "waiting"], {"death": ["died"], "transplant": ["ltx", "other"]}),
        (["2: dead", "1: liver", "0: alive"], {"death": np.int64(2), "transplant": range(1, 2), "waiting": {0}}),
    ],
)
def test_codes_become_outcomes(cells, outcomes):
    rows = pd.DataFrame({"id": list("abc"), "futime": [400, 900, 5169], "status": cells})
    found = plain(rows, columns={"end": "futime", "outcome": "status"}, outcomes=outcomes)
    assert found["candidates"]["outcome"].tolist() == ["death", "transplant", "waiting"]


def test_true_and_one_are_the_same_code():
    rows = pd.DataFrame({"end": [4, 9], "outcome": [True, False]})
    for outcomes in ({"death": [1], "waiting": [0]}, {"death": [True], "alive": [False]}):
        assert plain(rows, outcomes=outcomes)["candidates"]["outcome"].tolist() == ["death", "waiting"]


@pytest.mark.parametrize(
    ("labels", "outcomes"),
    [
        (["Waiting", "transplant", "death"], {}),
        (["alive", "graft", "dead"], {"death": "dead", "transplant": 1, "waiting": "Alive"}),
    ],
)
def test_a_stata_files_labels_give_the_outcome(tmp_path, labels, outcomes):
    rows = pd.DataFrame({"id": list("abc"), "days": [4, 9, 5], "outcome": pd.Categorical.from_codes([2, 1, 0], labels)})
    rows.to_stata(path := tmp_path / "any name.dta", write_index=False)
    found = tables_of(ingest_in_memory(ExtractSettings(path=str(path), columns={"end": "days"}, outcomes=outcomes)))
    assert found["candidates"]["outcome"].tolist() == ["death", "transplant", "waiting"]


def test_the_recipients_have_codes_of_their_own():
    frames = {
        "candidates": table("id end outcome \n a 5 1 \n b 6 1"),
        "recipients": table("id transplanted end outcome \n a 5 9 1 \n b 6 . 0"),
    }
    found = plain(frames, outcomes=CODES | {"recipients.death": [1], "alive": [0]}, cutoff=50)
    assert rows_of(found["recipients"], "id", "end_day", "outcome") == [("a", 9, "death"), ("b", 50, "alive")]


@pytest.mark.parametrize(
    ("unit", "listed"), [("days", "2015-03-13"), ("years", "2015-03-13 23:30"), ("weeks", "13MAR2015")]
)
def test_a_date_plus_a_duration(unit, listed):
    rows = pd.DataFrame({"id": "a", "listed": listed, "wait": 392, "outcome": "death", "day": [0, 30], "x": [1, 2]})
    rows[["wait", "day"]] /= DAYS_IN[unit]
    found = plain(rows, columns={"duration": "wait", "time": "day"}, unit=unit)
    days = pd.to_datetime([*found["candidates"]["end_day"], *sorted(found["history"]["measured_day"])], unit="D")
    assert list(days.strftime("%F")) == ["2016-04-08", "2015-03-13", "2015-04-12"]


@pytest.mark.parametrize("cutoff", [date(2017, 1, 1), "2017-01-01", pd.Timestamp("2017-01-01 08:00")])
def test_the_cutoff_ends_those_still_waiting_and_no_others(cutoff):
    rows = "id listed end outcome \n a 2015-03-15 . waiting \n b 2015-03-15 . . \n c 2015-03-15 . death"
    found = plain(rows + "\n d 2015-03-15 2015-03-20 death", cutoff=cutoff)["candidates"]
    assert rows_of(found.assign(days=found["end_day"] - found["listed_day"]), "id", "days", "outcome") == [
        ("a", 658, "waiting"),
        ("b", 658, "waiting"),
        ("c", None, "death"),
        ("d", 5, "death"),
    ]


def test_a_value_that_is_first_measured_later_is_not_known_at_listing():
    found = plain("id time end outcome sex lab \n a 0 90 death f . \n a 30 90 death f 7 \n b 10 50 waiting m 3")
    assert rows_of(found["candidates"], "id", "x_sex") == [("a", "f"), ("b", "m")]
    assert "x_lab" not in found["candidates"]
    assert rows_of(found["history"].dropna(subset="x_lab"), "id", "measured_day", "x_lab") == [
        ("a", 30, 7),
        ("b", 10, 3),
    ]


def test_an_onset_turns_a_covariate_and_its_columns_are_no_covariates():
    rows = "id end outcome rtime recur \n a 90 death 30 1 \n b 90 waiting 90 0 \n c 50 waiting 60 1 \n d 9 death . ."
    found = plain(rows, onsets={"recur": {"time": "rtime", "when": "recur"}})
    assert rows_of(found["candidates"], "id", "x_recur") == [("a", 0), ("b", 0), ("c", 0), ("d", None)]
    assert rows_of(found["history"], "id", "measured_day", "x_recur") == [("a", 30, 1)]
    assert list(found["extract"].columns["candidates"]) == ["recur"]
    assert "1 onset after the end not used" in found["extract"].files["candidates"].columns["recur"].how[0]


def test_an_onset_gives_the_fit_of_the_history_that_it_stands_for(cohort):
    candidates, history = cohort["tables"]
    first = history.query("severity > 0.5").groupby("id", as_index=False)["time"].min()
    model = {"formula": "ill", "censoring": "ill + small", "edition": 2}
    by_hand = waitmark.urgency(candidates.assign(ill=0), first.assign(ill=1), **model)
    rows = candidates.merge(first.rename(columns={"time": "fell ill"}), how="left")
    assert_allclose(waitmark.urgency(rows, onsets={"ill": {"time": "fell ill"}}, **model).params, by_hand.params)


def test_a_removed_candidate_is_inactive_and_followed_for_death():
    frames = {
        "candidates": table(
            "id end outcome off \n a 90 death 30 \n b 90 waiting 40 \n c 50 transplant 50 \n d 9 waiting ."
        ),
        "history": table("id time active \n a 10 1 \n a 30 1 \n a 60 1"),
    }
    found = plain(frames, columns={"removed": "off"})
    assert rows_of(found["candidates"], "id", "delisted_day", "end_day", "outcome") == [
        ("a", 30, 90, "death"),
        ("b", 40, 90, "removed"),
        ("c", 50, 50, "transplant"),
        ("d", 9, 9, "waiting"),
    ]
    statuses = found["history"].dropna(subset="x_active")
    assert rows_of(statuses, "id", "measured_day", "x_active") == [("a", 10, 1), ("a", 30, 0), ("b", 40, 0)]
    assert found["extract"].follows_removed


def test_a_removed_candidate_opens_no_window():
    rows = pd.DataFrame({"end": 100 + 7 * np.arange(40), "outcome": "death", "off": [50, None] * 20})
    fit = waitmark.urgency(
        rows,
        formula="1",
        method="ipcw-po-windows",
        censoring="1",
        columns={"removed": "off"},
        horizon=90,
        spacing=90,
        windows=2,
    )
    assert fit.nobs == 40 + 20


def test_a_covariate_with_a_roles_name_stays_a_covariate(tmp_path):
    rows = table("id end outcome time start stop duration removed \n a 90 death 1 2 3 4 5 \n b 90 waiting 2 3 4 5 6")
    extract = plain(rows)["extract"]
    assert list(extract.columns["candidates"]) == ["time", "start", "stop", "duration", "removed"]
    assert "removed is read as a covariate" in extract.files["candidates"].doubts[0]
    rows.to_csv(tmp_path / "one.csv", index=False)  # in one file, which no earlier study can have read, it is the role
    assert ingest_in_memory(ExtractSettings(path=str(tmp_path / "one.csv"))).follows_removed


@pytest.mark.parametrize(
    ("rows", "columns"),
    [
        ("id end outcome tx \n a 90 1 30 \n b 80 0 40 \n c 50 1 .", {"transplanted": "tx"}),
        (
            "id start stop outcome tx \n a 0 30 0 0 \n a 30 60 0 1 \n a 60 90 1 1 \n"
            "b 0 40 0 0 \n b 40 80 0 1 \n c 0 50 1 0",
            {"transplanted": "tx"},
        ),
    ],
)
def test_follow_up_after_a_transplant_makes_the_recipients(rows, columns):
    found = plain(rows, columns=columns, outcomes={"death": 1, "waiting": 0})
    assert rows_of(found["candidates"], "id", "end_day", "outcome") == [
        ("a", 30, "transplant"),
        ("b", 40, "transplant"),
        ("c", 50, "death"),
    ]
    assert rows_of(found["recipients"], "id", "transplant_day", "end_day", "outcome") == [
        ("a", 30, 90, "death"),
        ("b", 40, 80, "alive"),
    ]
    assert not (found["history"]["measured_day"] > 40).any()


INTERVALS = "id start stop outcome \n a 0 10 waiting \n "


@pytest.mark.parametrize(
    ("rows", "settings", "message"),
    [
        (INTERVALS + "a 5 20 death", {}, r"column start, 1 row \(first at row 1\): the row overlaps"),
        (INTERVALS + "a 15 20 death", {}, "Close the gap"),
        (INTERVALS + "b 5 2 death", {}, "column stop, .* stops before it starts"),
        (INTERVALS + "a 10 20 death \n a 20 30 waiting", {}, "the wait ends, but the candidate has later rows"),
        (INTERVALS + ". 10 20 death", {}, "column id, .* it is empty"),
        ("id listed start stop outcome \n a 0 5 9 death", {}, "does not start at listing"),
        (
            "id time t outcome \n a 0 9 death \n a 3 8 death",
            {"columns": {"end": "t"}},
            "column t, 2 rows .* each kind of event",
        ),
        (
            "pid end outcome \n 7 9 death \n 7 9 death",
            {},
            "looks like an id, and repeats. Name it as extract.columns.id",
        ),
        ("id listed end outcome \n a 2015-03-13 392 death", {}, "extract.columns.duration"),
        ("id duration outcome \n a -2 death", {}, "the duration is negative"),
        ("id end outcome \n a . waiting", {"cutoff": "2020-01-01"}, "extract.cutoff: .* give a number"),
        ("id end outcome \n a 5 1", {"outcomes": {"death": [1], "waiting": ["1.0"]}}, "under both death and waiting"),
        ("id end outcome r \n a 5 death 0 \n b 5 death 1", {"columns": {"removed": "r"}}, "says yes or no"),
        ("id end outcome r \n a 5 death 7", {"columns": {"removed": "r"}}, "after the end"),
        ("id end outcome r \n a 5 transplant 3", {"columns": {"removed": "r"}}, "extract.columns.transplanted"),
        ("id end outcome r \n a 5 death 7", {"columns": {"transplanted": "r"}}, "after the end of follow-up"),
        ("id end outcome t \n a 5 death 3", {"onsets": {"end": {"time": "t"}}}, "already has a column end"),
        ("id end outcome t w \n a 5 death . 1", {"onsets": {"x": {"time": "t", "when": "w"}}}, "the onset has no time"),
        ("id t outcome \n a 5 death", {"columns": {"end": "t", "time": "t"}}, "gives t two roles"),
        ("id t outcome \n a 5 death", {"columns": {"end": "t", "listed": "t"}}, "gives t two roles"),
        ("id end outcome on \n a 5 death 0", {"columns": {"active": "on"}}, "active, which needs the time"),
        (
            "id end outcome tx \n a 5 death 1 \n b 5 death . \n c 5 death 1",
            {"columns": {"transplanted": "tx"}},
            "column tx: it says yes or no",
        ),
        (
            "id start stop outcome tx \n a 0 5 waiting 1 \n a 5 9 death 0",
            {"columns": {"transplanted": "tx"}},
            "column tx, .* goes back from 1 to 0",
        ),
        ("id end outcome t \n a 5 death 3", {"onsets": {"active": {"time": "t"}}}, "active is the name of a role"),
        ("id end outcome t \n a 5 death 3", {"onsets": {"x": {"time": "t", "when": "outcome"}}}, "has another use"),
        ("id end outcome \n a 5 death", {"onsets": {"x": {"time": "id"}}}, "has another use"),
        ("id listed end outcome \n a 9 . waiting", {"cutoff": 5}, "column listed, .* after extract.cutoff"),
        (
            "id fu outcome \n a x5 death \n b 4 death \n c 5 death",
            {"columns": {"end": "fu"}},
            r"^candidates, column fu, 1 row \(first at row 0\): not a number. .* unknown.$",
        ),
        ("id fu outcome \n a 5 death", {"columns": {"end": "fu"}, "types": {"fu": "text"}}, "column fu: it cannot"),
        ("id t d outcome \n a 5 5 death", {"columns": {"end": "t", "duration": "d"}}, "both duration and end"),
        (
            "id end outcome age \n a 5 death 3",
            {"types": {"agee": "text"}},
            "no file has a column agee. Did you mean 'age'",
        ),
    ],
)
def test_a_table_that_its_description_does_not_fit_is_refused(rows, settings, message):
    with pytest.raises(InputError, match=message):
        plain(rows, **settings)


@pytest.mark.parametrize(
    ("rows", "settings", "message"),
    [
        (
            "id end status \n a 5 3",
            {"columns": {"outcome": "status"}},
            r"column status, .* '3' \(1 row\).* extract.outcomes",
        ),
        ("id end outcome \n a . waiting", {}, "extract.cutoff"),
        ("id wait outcome \n a . death", {"columns": {"duration": "wait"}}, "column wait, .* is empty"),
        ("id start stop outcome \n a 0 5 9 \n a 5 9 death", {}, "an unknown outcome, '9'"),
        ("id end outcome day \n a 5 death 1", {"columns": {"listed": "dya"}}, r"no column dya \(Is it 'day'\?\)"),
        ("id end outcome etype \n a 5 death 1 \n a 9 death 2", {}, "a repeated id.* a row for each kind of event"),
    ],
)
def test_the_gate_names_the_setting_that_would_pass_it(rows, settings, message):
    with pytest.raises(DataError, match=message):
        waitmark.urgency(table(rows), formula="1", method="po", **settings)


def test_what_had_to_be_assumed_is_a_warning(shell):
    (shell.folder / "rows.csv").write_text("id,start,stop,outcome\na,0,9,death\nb,4,70,waiting\n")
    shell.study.write_text('[extract]\npath = "rows.csv"\ncutoff = 50\n')
    (warning,) = shell.check().json["warnings"]
    assert warning["code"] == "candidates.as-described"
    assert "1 candidate does not start at 0" in warning["message"]
    assert "1 row after extract.cutoff" in warning["message"]


def doubts(rows, **settings):
    return "; ".join(ingest_frames({"candidates": rows}, ExtractSettings(**settings)).files["candidates"].doubts)


@pytest.mark.parametrize(
    ("flags", "last", "doubt"),
    [([1, 1], "death", "1 from the first row"), ([0, 1], "waiting", "nobody dies"), ([0, 1], "death", None)],
)
def test_a_flag_that_may_not_mark_the_rows_after_a_transplant_is_doubted(flags, last, doubt):
    rows = pd.DataFrame({"id": "a", "start": [0, 5], "stop": [5, 9], "outcome": ["waiting", last], "tx": flags})
    found = doubts(rows, columns={"transplanted": "tx"})
    assert doubt in found if doubt else not found


@pytest.mark.parametrize(
    ("times", "role", "doubt"),
    [
        ([1, 2] * 15, "transplanted", "as a code would"),
        ([0] * 20 + list(range(10)), "transplanted", "happened to everyone"),
        ([0] * 20 + list(range(10)), "removed", "happened to everyone"),
        (range(1, 31), "removed", None),
        ([*range(29), None], "transplanted", None),
    ],
)
def test_a_column_that_seems_not_to_hold_an_events_times_is_doubted(times, role, doubt):
    found = doubts(pd.DataFrame({"end": 90, "outcome": "death", "t": times}), columns={role: "t"})
    assert doubt in found if doubt else not found


def test_visits_on_another_clock_than_the_listing_are_doubted():
    rows = table("id listed duration day outcome \n a 18000 90 0 death \n a 18000 90 30 death")
    assert "day is before listed in 2 of 2 visits" in doubts(rows, columns={"time": "day"})


@pytest.mark.parametrize("name", ["transplanted", "time"])
def test_an_onsets_column_takes_no_role_by_its_name(name):
    found = plain(f"id end outcome {name} \n a 50 death 10 \n b 60 waiting .", onsets={"x": {"time": name}})
    assert rows_of(found["candidates"], "end_day", "outcome") == [(50, "death"), (60, "waiting")]
    assert rows_of(found["history"], "id", "measured_day", "x_x") == [("a", 10, 1)]


def test_rounding_to_whole_days_keeps_equal_times_in_two_columns_equal():
    rows = "id end outcome t \n a 0.0082 death 0.0082 \n b 0.0014 death ."  # 3 days, and half a day
    found = plain(rows, unit="years", onsets={"x": {"time": "t"}})
    assert found["history"]["measured_day"].tolist() == [found["candidates"]["end_day"][0]]


def test_a_named_index_is_a_column():
    rows = table("id time end outcome \n a 0 9 death \n a 2 9 death").set_index("id")
    assert rows_of(plain(rows)["candidates"], "id", "end_day") == [("a", 9)]


def test_a_folder_may_lack_the_table_whose_column_the_study_renames(tmp_path):
    (tmp_path / "candidates.csv").write_text("id,end,outcome\na,9,death\n")
    extract = ingest_in_memory(ExtractSettings(path=str(tmp_path), columns={"transplanted": "tx", "time": "day"}))
    assert rows_of(tables_of(extract)["candidates"], "id", "end_day", "outcome") == [("a", 9, "death")]
    assert "no column tx and there is no recipients file" in extract.files["candidates"].doubts[1]


def test_a_file_newer_than_the_models_cutoff_is_scored_as_it_stands(tmp_path):
    (path := tmp_path / "now.csv").write_text("id,listed,end,outcome,t\na,0,,,120\nb,110,,,\nc,0,130,death,\n")
    extract = extract_on_day(path, ExtractSettings(cutoff=100, onsets={"ill": {"time": "t"}}), 125)
    waiting = waiting_list(extract, 125, ["ill"], {})
    assert dict(zip(waiting.rows["id"], waiting.covariates["ill"], strict=True)) == {"a": 1, "b": 0, "c": 0}
    assert not waiting.warnings


def test_a_readers_refusal_names_the_files_own_column(tmp_path):
    (path := tmp_path / "one.csv").write_bytes("fu,st\n5,\u0443\u043c\u0435\u0440\n".encode("cp1251"))
    with pytest.raises(InputError, match=r"^one\.csv, column st.*the text cannot be decoded"):
        ingest_in_memory(ExtractSettings(path=str(path), encoding="utf-8", columns={"end": "fu", "outcome": "st"}))


def test_check_names_the_files_that_it_ignored(shell):
    shell.invented()
    (shell.extract / "histroy.csv").write_text("id,time\n")
    (shell.extract / "old").mkdir()
    assert shell.check().json["ignored_files"] == ["histroy.csv", "old/"]
    assert "ignored: histroy.csv and old/" in shell("check", shell.study, "--workspace", shell.workspace).out


def test_a_registry_refuses_the_settings_of_the_plain_layout():
    with pytest.raises(InputError, match=r"cutoff applies to the plain layout alone\. Use extract\.cleaning\.cutoff"):
        make_study({"extract": {"layout": "srtr-lung", "cutoff": date(2020, 1, 1)}}, source="study")


def test_a_long_table_whose_id_is_not_named_is_doubted():
    visits = pd.DataFrame({"zz": [*range(12)] * 2, "end": [*range(50, 62)] * 2, "outcome": "death", "x": range(24)})
    assert "rows with the same zz have the same follow-up" in doubts(visits)
    assert not doubts(visits.assign(end=range(50, 74)))

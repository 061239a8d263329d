"""Rows that are no patient's, dates that nobody has lived to, and times in the wrong unit."""

import numpy as np
import pandas as pd
import pytest

import waitmark

STUDY = """
[extract]
path = "list.csv"
{}
[urgency]
formula = "age"
methods = ["po"]
[cohort]
missing = "impute"
"""
CUTOFF = "cutoff = 2019-06-30"


def patients(size=60):
    rng = np.random.default_rng(3)
    listed = pd.Timestamp("2015-01-01") + pd.to_timedelta(rng.integers(700, size=size), "D")
    rows = pd.DataFrame({"id": np.arange(size) + 101, "listed": listed})
    rows["end"] = listed + pd.to_timedelta(rng.integers(5, 900, size), "D")
    rows["outcome"], rows["age"] = np.resize(["death", "waiting", "transplant"], size), rng.integers(20, 70, size)
    return rows


def checked(shell, text, settings=CUTOFF):
    (shell.folder / "list.csv").write_text(text)
    shell.study.write_text(STUDY.format(settings))
    return shell.check()


@pytest.mark.parametrize(
    ("line", "named"),
    [
        ("Total,,,,{total}", "totals"),
        (",,,,{total}", "totals"),
        ("Mean,,,,44.6", "totals"),
        ("N = 60,,,,44.6", "totals"),
        ("All (n=60),,,,44.6", "totals"),
        ("7830,,,,{total}", "totals"),
        ("* Ages are at listing,,,,", "units or a note"),
        (",Source: the centre's own list,,,", "units or a note"),
    ],
)
def test_a_last_row_of_totals_or_notes_is_named_and_is_no_patient(shell, line, named):
    rows = patients()
    reply = checked(shell, rows.to_csv(index=False) + line.format(total=rows["age"].sum()) + "\n")
    assert (reply.code, reply.json["tables"]["candidates"]["rows"]) == (0, 60), reply.err
    assert "row 62" in reply.err and named in reply.err


def test_a_last_line_of_one_cell_may_be_a_note_or_a_cut_and_is_refused_as_either(shell):
    reply = checked(shell, patients().to_csv(index=False) + "Source: the centre's own list\n")
    assert reply.code == 2 and all(words in reply.err for words in ("row 62", "a note", "truncated"))


@pytest.mark.parametrize("units", [",(date),(date),,(years)", ",,,-,-"])
def test_a_row_of_units_under_the_header_is_no_patient(shell, units):
    header, body = patients().to_csv(index=False).split("\n", 1)
    reply = checked(shell, f"{header}\n{units}\n{body}")
    assert (reply.code, reply.json["tables"]["candidates"]["rows"]) == (0, 60) and "row 2" in reply.err


@pytest.mark.parametrize(
    ("above", "below", "code"), [("", ",,{total}\n,,44.6\n", 0), (",,{total}\n", "", 0), ("", ",,44.6\n", 2)]
)
def test_with_no_ids_sums_are_left_out_and_a_lone_open_row_is_refused(shell, above, below, code):
    rows = patients().assign(end=np.arange(60) * 11 + 7)[["end", "outcome", "age"]]
    header, body = rows.to_csv(index=False).split("\n", 1)
    reply = checked(shell, f"{header}\n{above}{body}{below}".format(total=rows["age"].sum()), "cutoff = 1000")
    assert reply.code == code and "totals" in reply.err, reply.err
    assert code or reply.json["tables"]["candidates"]["rows"] == 60


@pytest.mark.parametrize("line", ["161,2016-03-01,,,51", "ABC,2016-03-01,,,51", "SUM,2016-03-01,2016-05-01,death,51"])
def test_a_last_patient_is_kept_whatever_the_id(shell, line):
    reply = checked(shell, patients().to_csv(index=False) + f"{line}\n")
    assert (reply.code, reply.json["tables"]["candidates"]["rows"]) == (0, 61)


def test_the_totals_change_no_coefficient(tmp_path):
    rows = patients().astype({"id": str})
    totals = pd.concat([rows, pd.DataFrame({"id": ["Total"], "age": rows["age"].sum()})])
    settings = {"method": "po", "cutoff": pd.Timestamp("2019-06-30").date()}
    sound, other = (waitmark.urgency(x, formula="age", **settings) for x in (rows, totals))
    pd.testing.assert_series_equal(other.params, sound.params)
    assert any("totals" in warning.message for warning in other.warnings)


@pytest.mark.parametrize(
    ("column", "day", "named"),
    [
        ("end", "2099-12-31", "a date in the future"),
        ("end", "9999-12-31", "placeholder"),
        ("end", "31/12/2999", "placeholder"),
        ("listed", "1900-01-01", "placeholder"),
        ("listed", "1904-01-01", "placeholder"),
        ("listed", "1970-01-01", "placeholder"),
    ],
)
def test_future_and_placeholder_dates_are_named_as_such(shell, column, day, named):
    rows = patients()
    for name in ("listed", "end"):
        rows[name] = rows[name].dt.strftime("%d/%m/%Y" if "/" in day else "%Y-%m-%d")
    rows.loc[rows["outcome"] == "waiting", column] = day
    reply = checked(shell, rows.to_csv(index=False))
    assert reply.code == 2 and f"list.csv, column {column}, 20 rows" in reply.err and named in reply.err


def test_a_cutoff_in_the_future_is_refused(shell):
    reply = checked(shell, patients().to_csv(index=False), "cutoff = 2099-12-31")
    assert reply.code == 2 and "extract.cutoff is in the future" in reply.err


def test_a_calendar_that_is_shifted_into_the_future_is_doubted_and_used(shell):
    rows = patients()
    shifts = pd.to_timedelta(np.random.default_rng(1).integers(31_000, 66_000, len(rows)), "D")
    rows = rows.assign(listed=rows["listed"] + shifts, end=rows["end"] + shifts)
    reply = checked(shell, rows.to_csv(index=False), "")
    assert reply.code == 0 and "is in the future in 60 rows" in reply.err


@pytest.mark.parametrize(
    ("days", "unit", "doubt"),
    [
        (365.25, "days", "deaths per 100 patient-years"),
        (7, "days", "half of the horizon"),
        (1, "years", "over 120 years"),
        (365.25, "years", None),
    ],
)
def test_times_in_the_wrong_unit_are_doubted(shell, days, unit, doubt):
    rows = patients()
    rows["end"] = (rows["end"] - rows.pop("listed")).dt.days / days
    reply = checked(shell, rows.to_csv(index=False), f'unit = "{unit}"')
    found = [x["message"] for x in reply.json["warnings"] if x["code"] == "cohort.plausible-times"]
    assert [doubt in message and "extract.unit" in message for message in found] == [True] * bool(doubt)

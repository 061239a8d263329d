"""What `waitmark init` guesses of a user's own table, and what it never does."""

import re
import tomllib

import numpy as np
import pandas as pd
import pytest

from waitmark.study import load_study


def written(shell, rows, name="my data.v2.csv"):
    rows.to_csv(shell.folder / name, index=False)
    reply = shell("init", shell.folder if name == "candidates.csv" else shell.folder / name, "--output", shell.study)
    assert reply.code == 0, reply.err
    return tomllib.loads(shell.study.read_text())


def test_a_copy_of_the_follow_up_or_the_outcome_is_no_predictor(shell):
    rows = pd.DataFrame({"id": [1, 2, 3], "futime": [400, 900, 5169], "status": [2, 1, 0], "age": [58, 44, 56]})
    study = written(
        shell, rows.assign(end=rows["futime"], outcome=["death", "transplant", "waiting"]), "candidates.csv"
    )
    assert study["urgency"]["formula"] == "age"
    assert study["extract"].keys() == {"path", "layout", "unit"}


def test_nor_is_one_under_a_name_that_gives_nothing_away(shell):
    rng = np.random.default_rng(1)
    days, code = rng.integers(1, 900, 200), rng.integers(0, 3, 200)
    rows = pd.DataFrame(
        {"a": np.arange(200), "b": rng.permutation(200) * 7 + 1000, "c": np.sqrt(days), "d": 1 * (code == 2)}
    )
    rows = rows.assign(e=np.where(code == 1, 1.5, np.nan), f=rng.normal(size=200), g=rng.integers(0, 2, 200))
    study = written(shell, rows.assign(os_months=days / 30, status=code))
    assert study["urgency"]["formula"] == "f + g"
    assert (study["extract"]["unit"], study["extract"]["columns"]["end"]) == ("months", "os_months")


@pytest.mark.parametrize("shape", ["dates", "intervals"])
def test_nor_is_one_beside_dates_or_among_start_stop_rows(shell, shape):
    rng = np.random.default_rng(2)
    days, code = rng.integers(3, 60, 100), rng.integers(0, 2, 100)
    rows = pd.DataFrame({"id": range(100), "status": code, "a": days, "b": code, "f": rng.normal(size=100)})
    if shape == "dates":
        listed = pd.to_datetime(rng.integers(15000, 18000, 100), unit="D")
        rows = rows.assign(listed=listed, end=listed + pd.to_timedelta(days, unit="D"))
    else:
        rows = pd.concat([rows.assign(start=0, stop=2, status=0, c=1), rows.assign(start=2, stop=days, c=2)])
    assert written(shell, rows)["urgency"]["formula"] == "f"


def test_with_no_guess_at_the_end_nothing_that_could_be_it_is_proposed(shell):
    study = written(
        shell, pd.DataFrame({"alter": [50, 60, 50], "dauer": [3, 8, 5], "tod": [0, 1, 0], "age": [1, 4, 4]})
    )
    assert study["urgency"]["formula"] == "age"
    assert shell.study.read_text().count("to do: name the column") == 2
    assert "To do: add the covariates" in shell.study.read_text()


@pytest.mark.parametrize(
    ("visit", "end", "is_known"),
    [("Visit date", "Last follow-up", True), ("Date of test", "End of FU", True), ("Visit date", "Slutt", False)],
)
def test_a_table_of_visits_with_dates_is_recognised(shell, visit, end, is_known):
    rows = pd.DataFrame(
        {"PatientNo": ["a", "a", "b"], "Date listed": "2015-03-13", "Status": ["Died", "Died", "Alive"]}
    )
    rows = rows.assign(**{visit: ["2015-03-13", "2015-04-20", "2015-03-13"], end: "2016-01-20"})
    columns = written(shell, rows)["extract"]["columns"]
    assert (columns["time"], columns.get("end")) == (visit.lower(), end.lower() if is_known else None)


@pytest.mark.parametrize("later", ["Last follow-up", "Last contact", "Date of last visit", "FU date"])
def test_the_wait_ends_at_removal_and_not_when_a_recipient_was_last_seen(shell, later):
    rows = pd.DataFrame({"Listing date": "2015-03-13", later: "2019-05-20", "Status": ["Died", "Transplanted"]})
    columns = written(shell, rows.assign(**{"Removal date": "2016-01-20"}))["extract"]["columns"]
    assert columns["end"] == "removal date"


def test_two_listings_of_one_person_are_not_taken_for_visits(shell):
    rows = pd.DataFrame({"id": [1, 1, 2], "Born": "1960-03-13", "Dialysis began": "2010-04-20", "Status": "Died"})
    for name, day in (("Lab date", 13), ("Listing date", 14), ("End date", 25)):
        rows[name] = [f"{year}-01-{day}" for year in (2015, 2016, 2015)]
    columns = written(shell, rows)["extract"]["columns"]
    assert (columns["listed"], columns["end"], columns.get("time")) == ("listing date", "end date", None)


def test_an_age_is_proposed_though_its_heading_gives_a_unit_of_time(shell):
    others = ["Age at death (years)", "Age at LT (years)", "Age at delisting", "Dialysis (years)"]
    rows = pd.DataFrame(np.random.default_rng(6).normal(50, 9, (60, 5)), columns=["Age (yrs)", *others])
    study = written(shell, rows.assign(end=range(1, 61), outcome=["death", "transplant"] * 30))
    assert study["urgency"]["formula"] == "`age (yrs)`"


def test_the_lines_for_a_score_in_use_work_once_they_are_uncommented(shell):
    rows = pd.DataFrame({"listed": "2015-03-13", "end": "2016-01-20", "outcome": ["death", "transplant"]})
    written(shell, rows.assign(meld=[30, 20], sex=["f", "m"]))
    shell.study.write_text(re.sub(r"(?m)^# (?=\[|\w+ = )", "", shell.study.read_text()))
    study = load_study(shell.study)
    assert (study.validation.score, study.scoring.points, study.replays) == ("meld", "meld", True)


def test_a_centres_headings_are_recognised_and_dates_with_no_role_are_named(shell):
    rows = pd.DataFrame(
        {"Date Listed": "2015-03-13", "Date Off List": "2015-04-20", "Removal Reason": ["Died", "Left"]}
    )
    columns = {"listed": "date listed", "end": "date off list", "outcome": "removal reason"}
    assert written(shell, rows)["extract"]["columns"] == columns
    shell.study.unlink()
    assert "unit" not in written(shell, rows.set_axis(["inn", "ut", "grunn"], axis=1))["extract"]
    text = shell.study.read_text()
    assert text.count("to do: name the column") == 3
    assert "hold dates: inn, ut" in text and "To do: name the covariates" in text


def test_headings_that_need_backticks_are_proposed_in_a_formula_that_can_be_read(shell):
    rng = np.random.default_rng(3)
    usable = ["MELD Na+", "Albumin, g/dL", "6MWD [m]", "class", "ph.ecog", "Größe"]
    left_out = ["Last MELD", "Ward No", "a`b", "2019"]
    rows = pd.DataFrame(rng.normal(size=(80, 10)), columns=left_out + usable)
    rows["Hospital No"] = [f"H{number}" for number in range(80)]
    study = written(shell, rows.assign(end=rng.integers(1, 900, 80), outcome=["death", "transplant"] * 40))
    assert study["urgency"]["formula"] == "`meld na+` + `albumin, g/dl` + `6mwd [m]` + `class` + `ph.ecog` + größe"
    assert study["extract"]["columns"] == {"id": "hospital no"}
    assert shell.check().code == 0


def test_the_codes_are_listed_and_check_blocks_until_they_are_assigned(shell):
    rows = pd.DataFrame({"listing date": "2015-03-13", "wait_days": [9, 8, 7], "event": ['dead\nx = "', "0", "0"]})
    study = written(shell, rows)
    assert study["extract"]["columns"] == {"listed": "listing date", "duration": "wait_days", "outcome": "event"}
    text = shell.study.read_text()
    assert "#   0: 2 rows" in text
    assert "extract.outcomes" in shell.check().err
    shell.study.write_text(
        text.replace("waiting = []", "waiting = [0]").replace("death = []", "death = ['''dead\nx = \"''']")
    )
    assert shell.check().json["tables"]["candidates"]["outcomes"] == {"death": 1, "waiting": 2}


@pytest.mark.parametrize(
    ("name", "message"), [("rows.json", "not in a supported format"), ("rows.csv", "no header row")]
)
def test_a_file_that_cannot_be_read_is_refused(shell, name, message):
    (shell.folder / name).write_text("1,400,2\n2,900,1\n")
    assert message in shell("init", shell.folder / name, "--output", shell.study).err
    assert not shell.study.exists()


def test_factors_are_proposed_and_a_centre_is_not(shell):
    rng = np.random.default_rng(4)
    columns = {
        "Centre": [101, 205, 317],
        "ctr_cd": ["NYCP", "CASF"],
        "Blood group": ["A", "B", "AB", "O"],
        "race": [8, 16, 64],
        "diagnosis_code": range(4100, 4130),
        "surgeon": [f"Dr {letter}" for letter in "ABCDEFGHIJKL"],
        "creatinine": ["0.9", "1.4 H", "1.6 H"],
        "support": ["1: None", "4: Ventilator", "9: ECMO"],
        "grade": [1, 2, 3],
        "outcome": ["death", "transplant", "waiting"],
        "end": range(1, 900),
    }
    rows = pd.DataFrame({name: rng.choice(values, 200) for name, values in columns.items()})
    rows["z"] = rows["outcome"].str.upper()
    assert written(shell, rows)["urgency"]["formula"] == "`blood group` + C(race) + C(support) + grade"
    assert shell.check().code == 0


def test_labelled_codes_are_proposed_as_a_factor(shell):
    rng = np.random.default_rng(5)
    rows = pd.DataFrame({"futime": rng.integers(1, 900, 90), "status": [0, 1] * 45, "inst": rng.integers(1, 6, 90)})
    rows.assign(organ=pd.Categorical(rng.choice(list("abc"), 90))).to_stata(path := shell.folder / "a.dta")
    assert shell("init", path, "--output", shell.study).code == 0
    assert tomllib.loads(shell.study.read_text())["urgency"]["formula"] == "C(organ)"

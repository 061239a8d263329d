"""The gate and the refusal of bad input, through `waitmark check`."""

from dataclasses import replace

import pandas as pd
import pytest
from support import QUICK_STUDY, put

from waitmark.gate.suites import Expectation
from waitmark.gate.validator import validate
from waitmark.refresh import gating
from waitmark.study import load_study

DEFECTS = [
    ("candidates", put("id", "2"), "candidates.unique-id", "candidates.csv, column id, 2 rows (first at row 2)"),
    ("candidates", put("id", None), "candidates.id-present", "the id is empty"),
    ("candidates", put("end", "2010-01-01", 4), "candidates.end-after-listing", "column end, 1 row (first at row 6)"),
    ("candidates", put("outcome", "Lost", [1, 2, 3]), "candidates.known-outcome", "'lost' (3 rows)"),
    ("candidates", put("outcome", None), "candidates.outcome-present", "the outcome is empty"),
    ("candidates", lambda r: r.assign(end=None), "candidates.end-present", "column end, 500 rows"),
    ("candidates", lambda r: r.drop(columns="listed"), "candidates.listed-present", "column listed, 500 rows"),
    ("candidates", lambda r: r.rename(columns={"end": "ended"}), "candidates.required-columns", "no column end (Is it"),
    ("candidates", lambda r: r.head(0), "candidates.has-rows", "candidates.csv is empty"),
    ("candidates", put("old", None, [7, 9]), "cohort.known-old", "column old, 2 rows (first at row 9)"),
    ("history", lambda r: r.head(0), "history.has-rows", "history.csv is empty"),
    ("history", put("id", "01", 1), "history.known-candidate", "leading zeros"),
    ("history", put("time", None, 1), "history.time-present", "the time is empty"),
    ("history", put("active", "2"), "history.known-status", "other than 0 or 1"),
    ("history", put("time", "2016-11-09", 1), "history.one-value-marker", "different values for the same id and time"),
    ("history", lambda r: r.assign(marker=None), "cohort.known-marker", "column marker, 500 rows"),
    ("recipients", put("id", "9999"), "recipients.known-candidate", "never a candidate"),
    ("recipients", put("id", "4"), "recipients.unique-id", "a repeated id"),
    ("recipients", put("outcome", "waiting"), "recipients.known-outcome", "'waiting' (1 row)"),
    ("recipients", put("end", "2001-01-01"), "recipients.end-after-transplant", "before the transplant"),
    ("recipients", put("transplanted", "2001-01-01"), "recipients.transplant-after-listing", "before the listing"),
]


def failed(reply):
    return [check["name"] for check in reply.json["checks"] if check["status"] == "failed"]


@pytest.mark.parametrize(("name", "change", "check", "message"), DEFECTS, ids=[defect[2] for defect in DEFECTS])
def test_a_defect_blocks(shell, monkeypatch, name, change, check, message):
    """Great Expectations and the SQL flags, which the Python calls use alone, must find the same failures."""
    verdicts = []
    monkeypatch.setattr(gating, "validate", lambda *arguments: verdicts.append(validate(*arguments)) or verdicts[-1])
    shell.invented().edit(name, change)
    reply = shell.check()
    assert (reply.code, reply.json["status"]) == (3, "blocked")
    assert check in failed(reply)
    assert message in reply.err
    assert sum(held is not True for suite in verdicts for held in suite) == len(failed(reply))


def test_a_warning_does_not_block_and_repeated_rows_are_harmless(shell):
    shell.invented().edit("history", lambda r: pd.concat([r, r.head(3), r.head(1).assign(time="2019-01-01")]))
    reply = shell.check()
    assert (reply.code, failed(reply)) == (0, ["history.within-follow-up"])


def test_a_check_that_raises_has_no_verdict():
    good = Expectation("expect_column_values_to_not_be_null", {"column": "x"}, {}, "warning")
    absent = replace(good, kwargs={"column": "absent"})
    frame = pd.DataFrame({"x": [1], "y": [None]})
    raised, *others = validate(frame, [absent, good, replace(good, kwargs={"column": "y"})])
    assert (raised.kind.endswith("Error"), "absent" in raised.text, others) == (True, True, [True, False])


def test_a_check_that_did_not_run_blocks_even_if_it_only_warns(shell, monkeypatch):
    monkeypatch.setattr(gating, "validate", lambda _, suite: [each.severity == "critical" or None for each in suite])
    reply = shell.invented().check()
    assert reply.code == 3
    assert "could not be run" in reply.err


def test_excluding_everyone_blocks(shell):
    shell.invented(QUICK_STUDY + '[cohort]\nmissing = "exclude"').edit("candidates", lambda r: r.assign(old=None))
    assert failed(shell.check()) == ["cohort.has-candidates"]


def test_a_shifted_column_is_not_quoted(shell):
    shell.invented().edit("candidates", put("outcome", "2016-11-09"))
    reply = shell.check()
    assert reply.code == 3
    assert "2016-11-09" not in reply.out + reply.err


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("windows = 3", "widows = 3", "Unknown key 'urgency.widows'. Did you mean 'windows'?"),
        ("[urgency]", "[urgancy]", "Did you mean 'urgency'?"),
        ("windows = 3", "weight_cap = 3", "It belongs under [censoring]"),
        ("windows = 3", "windows = 0", 'should be "auto" or a whole number'),
        ("windows = 3", "horizon = -1", "urgency.horizon: should be greater than 0"),
        ("windows = 3", "horizon = nan", "urgency.horizon"),
        ("windows = 3", 'primary = "po"', "methods does not list"),
        ("windows = 3", "windows = = 3", "not valid TOML"),
        ('"quick"', '"../up"', "names a folder"),
        ("marker + old", "marker + olde", "[urgency] names 'olde', which is not a column"),
        ("marker + old", "open('x')", "is not allowed"),
        ("[censoring]", '[extract]\npath = "nowhere"\n[censoring]', "Cannot open the extract's folder"),
    ],
)
def test_a_bad_study_file_exits_2(shell, old, new, message):
    reply = shell.invented(QUICK_STUDY.replace(old, new)).check()
    assert (reply.code, reply.json["status"]) == (2, "failed")
    assert message in reply.err


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_study_file_saved_on_windows(shell, encoding):
    shell.study.write_text(QUICK_STUDY.replace("quick", "d\u00e9mo"), encoding=encoding, newline="\r\n")
    assert load_study(shell.study).name == "d\u00e9mo"


def test_bad_calls_and_files_exit_2(shell):
    assert "Cannot read the study file" in shell.run().err
    assert [shell("run").code, shell("run", "a", "--nope", "--json").json["exit_code"], shell("fly").code] == [2, 2, 2]
    assert "waitmark status does not take a.toml. See waitmark status --help." in shell("status", "a.toml").err
    (shell.invented().extract / "history.parquet").write_text("not Parquet")
    assert "history.csv and history.parquet both hold" in shell.check().err
    (shell.extract / "history.csv").unlink()
    assert "history.parquet cannot be read" in shell.check().err
    (shell.extract / "candidates.csv").unlink()
    reply = shell.run()
    assert reply.code == 2
    assert "has no candidates file" in reply.err


EXCLUDING = QUICK_STUDY + '[cohort]\nmissing = "exclude"\n'


@pytest.fixture
def quick(shell, monkeypatch):
    monkeypatch.setattr(gating, "validate", None)  # the SQL flags alone
    return shell


def test_check_shows_a_lost_year_and_the_gate_names_its_column(quick):
    years = pd.read_csv(quick.invented(EXCLUDING).extract / "candidates.csv")["listed"].str[:4].astype(int)
    year = int(years.min())
    lost = years.index[years == year][::4].symmetric_difference(years.index[years == year])  # three in four
    quick.edit("candidates", put("old", None, lost))
    reply = quick.check()
    assert (reply.code, failed(reply)) == (0, ["cohort.excluded.share", "cohort.excluded.year"])
    assert f"listed in {year} are excluded for missing values of old." in reply.err
    cohort = reply.json["cohort"]
    assert cohort["exclusions"] == [{"year": year, "reason": "old unknown at listing", "candidates": len(lost)}]
    listed = {row["year"]: row["listed"] for row in cohort["yearly_rates"] if row["listed"]}
    assert listed == years.drop(lost).value_counts().to_dict()
    text = quick("check", quick.study, "--workspace", quick.workspace).out
    assert f"excluded: old unknown at listing: {len(lost)} (by listing year, {year}: {len(lost)})" in text
    assert "year  listed  transplants  deaths  removals  patient years" in text


@pytest.mark.parametrize(
    ("gate", "code", "message"),
    [
        ("", 0, "More than 10% of the eligible candidates are excluded for missing values of old."),
        ("max_excluded = 0.2", 0, ""),
        ('block = ["cohort.excluded"]', 3, "Blocked by the data gate: More than 10%"),
        ('block = ["cohort.excluded"]\nwaive.cohort.excluded.share = "Known."', 0, "Waived: Known."),
    ],
)
def test_the_share_excluded_warns_blocks_or_is_waived(quick, gate, code, message):
    quick.invented(f"{EXCLUDING}[gate]\n{gate}").edit("candidates", put("old", None, list(range(0, 500, 5))))
    reply = quick.check()
    assert (reply.code, reply.json["cohort"]["candidates"]) == (code, 400)
    assert message in reply.err if message else not reply.err


def test_an_exclusion_that_the_study_asked_for_is_shown_and_does_not_warn(quick):
    listed = pd.read_csv(quick.invented().extract / "candidates.csv")["listed"]
    first = listed.sort_values().iloc[300]
    quick.invented(f"{EXCLUDING}listed_from = {first}").edit("candidates", put("old", None, listed < first))
    reply = quick.check()
    assert (reply.json["cohort"]["excluded"], reply.err) == ({"listed before the period": (listed < first).sum()}, "")


def test_without_dates_exclusions_are_by_reason_alone(quick):
    quick.study.write_text('cohort.missing = "exclude"\n[urgency]\nformula = "x"\nmethods = ["po"]')
    quick.extract.mkdir()
    (quick.extract / "candidates.csv").write_text("id,end,outcome,x\n1,5,death,1\n2,6,death,\n3,9,transplant,2\n")
    reply = quick.check()
    assert reply.json["cohort"]["exclusions"] == [{"year": None, "reason": "x unknown at listing", "candidates": 1}]
    assert [(row["year"], row["deaths"]) for row in reply.json["cohort"]["yearly_rates"]] == [(None, 1)]
    assert failed(reply) == ["cohort.plausible-times", "cohort.excluded.share"]
    assert "excluded: x unknown at listing: 1\n" in quick("check", quick.study, "--workspace", quick.workspace).out

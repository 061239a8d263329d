"""What cleaning leaves out or repairs is counted, and blocks a first release where it is common."""

from datetime import date, timedelta
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from edited_releases import Edited
from polars.testing import assert_frame_equal
from support import Shell

from waitmark.gate import defects as gate_defects
from waitmark.simulate.registry import defects, draft
from waitmark.simulate.registry.release import ORGANS

pytestmark = pytest.mark.usefixtures("steps_at_once", "blank_figures")

QUARTER = pl.int_range(pl.len()) % 4 == 0
EARLY = timedelta(days=40)


def checks(verdict):
    return {check.name: check for check in verdict.checks}


def blocking(verdict):
    return [check.name for check in verdict.checks if check.blocks]


def removed_early(release, rows):
    """Date the removal before the listing in these rows, and return how many had a removal."""
    listed, removed = release.named(("CAN_LISTING_DT", "CAN_REM_DT"), ("INIT_DATE", "END_DATE"))
    rows &= pl.col(release.named("CAN_REM_CD", "REM_CD")).is_not_null()
    release.put(release.main, rows, **{removed: pl.col(listed) - EARLY})
    return removed, release.tables[release.main].filter(rows).height


@pytest.mark.parametrize("layout", ["srtr-lung", "star-kidney"])
def test_removals_before_listing_block_a_first_release_by_file_column_and_count(shell, layout):
    release = Edited(shell, layout)
    column, count = removed_early(release, QUARTER)
    release.read(form="csv")
    reply = shell.check()
    cause = f"{release.main}.csv, column {column}, {count} rows"
    assert (reply.code, reply.json["error"].startswith(cause)) == (3, True), reply.json["error"]
    assert "waive" not in reply.err
    page = next((shell.workspace / "checks").rglob("*.html")).read_text()
    assert cause in page and "waive" not in page
    assert checks(release.verdict())["candidates.end-after-listing"].status == "cleaned"


def test_a_few_are_counted_whether_they_are_excluded_or_repaired(shell):
    release = Edited(shell, "srtr-lung")
    _, count = removed_early(release, pl.int_range(pl.len()) < 12)
    verdict = release.read().verdict()
    found = checks(verdict)["records.removal-after-listing"]
    assert (verdict.is_blocked, found.status, found.rows) == (False, "cleaned", count)
    excluded, repaired = release.count("removed before listing"), release.count("removal date before the listing")
    assert excluded and repaired and excluded + repaired == count
    stricter = release.read("[extract.cleaning]\nmax_defects = 0.01").verdict()
    assert blocking(stricter) == ["records.removal-after-listing"]


@pytest.mark.parametrize(
    ("values", "check"),
    [
        ({"CAN_LISTING_DT": None}, "records.listing-dated"),
        ({"PERS_OPTN_DEATH_DT": pl.col("CAN_LISTING_DT") - EARLY}, "records.death-after-listing"),
        ({"REC_TX_DT": pl.col("CAN_LISTING_DT") - EARLY}, "records.transplant-after-listing"),
        ({"CAN_AGE_IN_MONTHS_AT_LISTING": 9999}, "registrations.possible-age"),
        ({"WL_ORG": "XX"}, "registrations.known-organ"),
    ],
)
def test_other_common_defects_block_too(shell, values, check):
    release = Edited(shell, "srtr-liver")
    release.put(release.main, QUARTER, **values)
    assert check in blocking(release.read().verdict())


def test_a_refresh_gives_the_cause_before_the_fall_in_deaths_and_suggests_no_waiver(shell):
    release = Edited(shell, "srtr-kidney")
    study = '[urgency]\nformula = "age"\nmethods = ["po"]\n[validation]\nsplit = "none"'
    release.read(study)
    assert shell.run().code == 0
    release.put(release.main, pl.col("CAN_REM_CD") == 8, CAN_REM_DT=pl.col("CAN_LISTING_DT") - EARLY)
    release.put(release.main, pl.col("CAN_REM_CD") == 8, PERS_OPTN_DEATH_DT=None, PERS_SSA_DEATH_DT=None)
    release.read(study)
    reply = shell.run()
    assert reply.code == 3 and reply.json["error"].startswith("cand_kipa.parquet, column CAN_REM_DT")
    assert "deaths in candidates fell" in reply.json["error"] and "waive" not in reply.err


def test_each_harmless_repair_is_one_that_the_cleaning_reports():
    text = "".join(path.read_text() for path in (Path(__file__).parents[2] / "sql").rglob("cleaning_counts.sql"))
    assert [reason for reason in gate_defects._HARMLESS if reason not in text] == []


def planted(shell, organ, plant, monkeypatch):
    """A release with one kind of defect in a quarter of the registrations, or in all that can have it."""
    monkeypatch.setattr(draft, "DEFECT_SHARE", 0.25)
    release = Edited(shell, f"srtr-{organ}")
    copy = draft.Draft(np.random.default_rng(1), ORGANS[organ], dict(release.tables))
    plant(copy)
    release.tables = copy.tables
    return release.read()


def analysed(release):
    """What the models see: the adults' rows, and each one's values on every day on which some value changes."""
    candidates = release.table("candidates").filter(pl.col("age") >= release.study.cohort.min_age)
    history = release.table("history").rename({"measured_day": "day"})
    values = history.drop("id", "moment", "day").columns
    history = history.join(candidates.select("id", "end_day"), "id")
    daily = (
        history.filter(pl.col("day") < pl.col("end_day"))
        .sort("id", "day", "moment")
        .select("id", "day", pl.col(values).forward_fill().over("id"))
        .unique(["id", "day"], keep="last", maintain_order=True)
    )
    changes = daily.filter(pl.struct("id", *values).ne_missing(pl.struct("id", *values).shift()))
    return candidates, changes, release.table("recipients").filter(pl.col("id").is_in(candidates["id"].implode()))


BLOCKED = {
    "listed_in_error": "records.real-listing",
    "removed_before_listing": "records.removal-after-listing",
    "_impossible_bmi": "registrations.possible-bmi",
}


@pytest.fixture(scope="module", params=["lung", "liver", "kidney"])
def sound(request, tmp_path_factory):
    """An organ, and what the models see of its sound release."""
    return request.param, analysed(Edited(Shell(tmp_path_factory.mktemp("sound")), f"srtr-{request.param}").read())


@pytest.mark.parametrize("plant", defects.PLANTERS[:-1], ids=lambda plant: plant.__name__)
def test_a_planted_defect_in_a_quarter_of_the_rows_is_repaired_or_blocked_by_name(shell, sound, plant, monkeypatch):
    organ, expected = sound
    release = planted(shell, organ, plant, monkeypatch)
    if check := BLOCKED.get(plant.__name__):
        assert blocking(release.verdict())[0] == check
        return
    assert not release.verdict().is_blocked
    for found, table in zip(analysed(release), expected, strict=True):
        assert_frame_equal(found, table)


def test_an_unknown_ventilation_code_is_unknown_warns_and_can_be_classified(shell):
    release = Edited(shell, "srtr-lung")
    who = release.first(True)
    release.put(release.main, who, CAN_VENTILATOR=None)
    release.put(release.risks, who, CANHX_CALC_VENTILATOR_USE=9)
    verdict = release.read().verdict()
    assert release.history(who, "ventilator") == [] and not verdict.is_blocked
    assert "extract.codes" in checks(verdict)["risks.known-ventilator"].message
    verdict = release.read('[extract.codes]\nventilator = { 9 = "yes" }').verdict()
    assert set(release.history(who, "ventilator")) == {1}
    assert checks(verdict)["risks.known-ventilator"].status == "passed"


@pytest.mark.parametrize(
    ("layout", "column", "code", "key", "meaning", "covariate", "value"),
    [
        ("srtr-liver", "CAN_MALIG", "Q", "malignancy", "yes", "malignancy", 1),
        ("srtr-kidney", "CAN_FUNCTN_STAT", 2105, "no_help", "yes", "no_help", 1),
        ("star-kidney", "ETHCAT", 77, "race", "black", "race", "black"),
        ("star-lung", "GENDER", "W", "sex", "female", "female", 1),
    ],
)
def test_no_coded_column_has_a_silent_default(shell, layout, column, code, key, meaning, covariate, value):
    release = Edited(shell, layout)
    who = release.read().table("candidates")["id"][0]
    release.put(release.main, who, **{column: code})
    found = checks(release.read().verdict())[f"registrations.known-{key.replace('_', '-')}"]
    assert (release.candidate(who)[covariate], found.status, found.rows) == (None, "failed", 1)
    assert column in found.message.upper() and key in found.message
    assert release.read(f'[extract.codes]\n{key} = {{ {code} = "{meaning}" }}').candidate(who)[covariate] == value


def test_a_registrys_open_ended_dates_are_named_and_lose_nothing(shell):
    release = Edited(shell, "srtr-kidney").read()
    sound = analysed(release)
    release.put(release.statuses, pl.col("PX_ID").is_last_distinct(), CANHX_END_DT=date(2099, 12, 31))
    verdict = release.read().verdict()
    (warning,) = verdict.warnings
    assert not verdict.is_blocked and "has a date in the future in 300 rows" in warning.message
    for found, expected in zip(analysed(release), sound, strict=True):
        assert_frame_equal(found, expected)


def test_statuses_from_long_before_the_listing_block(shell):
    release = Edited(shell, "srtr-liver")
    release.put(release.statuses, QUARTER, CANHX_BEGIN_DT=pl.col("CANHX_BEGIN_DT") - timedelta(days=4000))
    assert blocking(release.read().verdict()) == ["statuses.after-listing"]


def test_score_takes_the_waivers_of_the_study(shell):
    release = Edited(shell, "srtr-kidney")
    release.put(release.main, QUARTER, CAN_AGE_IN_MONTHS_AT_LISTING=9999)
    waiver = '[gate.waive]\n"registrations.possible-age" = "Known."\n[cohort]\nmissing = "exclude"\n'
    release.read(f'{waiver}[urgency]\nformula = "age"\nmethods = ["po"]\n[validation]\nsplit = "none"')
    options = ("--on", "2005-06-01", "--keep-unscored", "--output", shell.folder / "scores.csv")
    reply = shell("score", shell.run().report, shell.extract, *options)
    assert reply.code == 0 and "Waived: Known." in reply.err, reply.err


def test_values_that_are_missing_in_a_quarter_of_the_rows_are_named_and_never_invented(shell, monkeypatch):
    """No cleaning can restore them. They are imputed, or else their candidates are excluded with a warning."""
    release = planted(shell, "lung", defects.PLANTERS[-1], monkeypatch)
    assert release.table("candidates")["diabetes"].null_count() == 75
    reply = shell.check()
    (message,) = (x["message"] for x in reply.json["warnings"] if x["code"] == "cohort.excluded.share")
    assert "walk" in message

"""A few bad rows of a registry's file are set aside, counted and listed. Too many block the run."""

from datetime import date

import pandas as pd
import polars as pl
import pytest
from edited_releases import Edited
from polars.testing import assert_frame_equal
from support import put

from waitmark.errors import InputError
from waitmark.warehouse.ingest import ingest_in_memory

ROW, LINE, WHO = 4, 6, 1_000_005  # one registration's position in its table, its row in a CSV file, and its id
NONE_ALLOWED = "[extract.cleaning]\nmax_set_aside = 0"


def listed(verdict):
    return sorted(verdict.offending_rows[["check", "row"]].itertuples(index=False, name=None))


def test_a_removal_with_no_date_is_set_aside_and_listed_in_private(shell):
    release = Edited(shell, "srtr-kidney")
    release.put_row(release.main, ROW, CAN_LISTING_DT=date(1989, 5, 1), CAN_REM_CD=9, CAN_REM_DT=None, REC_TX_DT=None)
    release.read("[cohort]\nlisted_from = 2000-01-01", form="csv")
    reply = shell.check()
    assert (reply.code, reply.json["tables"]["candidates"]["rows"]) == (0, 299)
    assert {"action": "excluded", "reason": "set aside for a removal with no date", "count": 1} in reply.json[
        "cleaning"
    ]
    assert f"column CAN_REM_DT, 1 row (first at row {LINE}): a removal code with no date" in reply.err
    (private,) = (shell.workspace / "private" / "_checks").rglob("*.csv")
    assert pd.read_csv(private).to_numpy().tolist() == [["registrations.removal-dated", "cand_kipa.csv", LINE, WHO]]
    assert str(WHO) not in reply.out + reply.err + next((shell.workspace / "checks").rglob("*.html")).read_text()


def test_each_fault_of_a_registration_is_set_aside_up_to_the_share(shell):
    release = Edited(shell, "srtr-kidney")
    faults = [{"PX_ID": None}, {"WL_ORG": None}, {"CAN_REM_CD": 77}, {"CAN_INIT_STAT": 4555}, {"PX_ID": WHO + 1}]
    for row, values in enumerate(faults):
        release.put_row(release.main, row, **values)
    verdict = release.read("[extract.cleaning]\nmax_set_aside = 0.02").verdict()
    checks = ["id-present", "organ-present", "known-removal", "known-status", "unique-id", "unique-id"]
    assert listed(verdict) == sorted((f"registrations.{name}", row) for row, name in enumerate(checks, 1))
    assert (verdict.is_blocked, release.count("set aside for"), len(release.table("candidates"))) == (False, 6, 294)
    verdict = release.read("[extract.cleaning]\nmax_set_aside = 0.019").verdict()
    assert (verdict.is_blocked, release.count("set aside for")) == (True, 0)
    assert "more bad rows than extract.cleaning.max_set_aside allows" in verdict.reasons


@pytest.mark.parametrize("layout", ["srtr-kidney", "star-kidney"])
def test_an_exact_duplicate_changes_nothing(shell, layout):
    release = Edited(shell, layout).read()
    expected = {name: release.table(name) for name in ("candidates", "history", "recipients")}
    rows = release.tables[release.main]
    release.tables[release.main] = pl.concat([rows, rows.filter(pl.col(release.id) == expected["recipients"]["id"][0])])
    verdict = release.read().verdict()
    for name, table in expected.items():
        assert_frame_equal(release.table(name), table)
    assert (verdict.is_blocked, release.count("an exact duplicate")) == (False, 1)
    assert listed(verdict) == [("registrations.unique-id", 301)]


@pytest.mark.parametrize(
    ("layout", "table", "values", "check"),
    [
        ("srtr-kidney", "stathist_kipa", {"CANHX_STAT_CD": 4555}, "statuses.known-status"),
        ("srtr-kidney", "stathist_kipa", {"CANHX_CPRA": 85}, "cpra.cpra-range"),
        ("star-liver", "LIVER_WLHISTORY_DATA", {"MELD_PELD_LAB_SCORE": 225}, "meld.meld-range"),
        ("star-lung", "THORACIC_LAS_AUDIT_DATA", {"CALC_LAS": 345}, "scores.score-range"),
        ("star-lung", "THORACIC_LAS_HISTORY_DATA", {"CHG_DATE": None}, "risks.date-present"),
    ],
)
def test_a_bad_row_of_a_history_is_as_if_absent(shell, layout, table, values, check):
    release = Edited(shell, layout)
    rows = release.tables[table]
    release.tables[table] = rows[1:]
    expected = release.read().table("history")
    release.tables[table] = rows
    release.put_row(table, 0, **values)
    verdict = release.read().verdict()
    assert_frame_equal(release.table("history"), expected)
    assert (verdict.is_blocked, listed(verdict), release.count("set aside")) == (False, [(check, 1)], 1)


def test_a_history_with_too_many_bad_rows_blocks(shell):
    release = Edited(shell, "srtr-kidney")
    release.put(release.statuses, pl.lit(True), CANHX_CPRA=100 * pl.col("CANHX_CPRA"))
    assert "a value outside 0 to 1. Divide percentages by 100." in release.read().verdict().reasons


def test_a_row_with_a_cell_that_cannot_be_read_is_set_aside(shell):
    release = Edited(shell, "star-kidney")
    release.put_row(release.main, ROW, INIT_DATE="2005-02-30")
    release.put_row(release.main, ROW + 1, BMI_TCR="heavy")
    release.put_row(release.statuses, 0, CHG_TIME="noon")
    verdict = release.read(form="csv").verdict()
    checks = [f"kidpan_{name}.readable-cells" for name in ("data", "data", "wlhistory_data")]
    assert listed(verdict) == list(zip(checks, [LINE, LINE + 1, 2], strict=True))
    assert (verdict.is_blocked, len(release.table("candidates"))) == (False, 298)
    assert (release.extract.cleaning[0].count, release.count("cannot be read")) == (300, 3)
    assert "column bmi_tcr, 1 row (first at row 7): not a number" in verdict.warnings[0].message
    assert "heavy" not in verdict.warnings[0].message
    with pytest.raises(InputError, match=r"column init_date, 1 row \(first at row 6\): not a date"):
        release.read(NONE_ALLOWED, form="csv")


def test_unreadable_and_faulty_rows_share_one_limit(shell):
    release = Edited(shell, "srtr-kidney")
    release.put(release.main, pl.col("PX_ID") < 1_000_003, CAN_BMI="heavy")
    release.put(release.main, pl.col("PX_ID") > 1_000_298, CAN_REM_CD=77)
    assert "an unknown removal code, '77' (2 rows)" in release.read().verdict().reasons


def test_other_organs_do_not_dilute_the_share_of_unreadable_rows(shell):
    release = Edited(shell, "srtr-lung")
    lungs = release.tables[release.main]
    hearts = [lungs.with_columns(pl.col("PX_ID", "PERS_ID") + k * 10**7, WL_ORG=pl.lit("HR")) for k in range(1, 4)]
    release.tables[release.main] = pl.concat([lungs, *hearts])
    release.put(release.main, pl.col("PX_ID") <= 1_000_010, CAN_BMI="heavy")
    with pytest.raises(InputError, match=r"can_bmi, 10 rows .* rows for this organ"):
        release.read()


def test_a_ragged_row_is_set_aside_unless_the_file_may_be_cut(shell):
    release = Edited(shell, "star-kidney").read(form="dat")
    path = shell.extract / "KIDPAN_DATA.DAT"
    lines = path.read_text().splitlines(keepends=True)
    path.write_text("".join([*lines[:ROW], "stray\t" + lines[ROW], *lines[ROW + 1 :]]))
    release.extract = ingest_in_memory(release.study.extract)
    assert listed(release.verdict()) == [("kidpan_data.readable-cells", ROW + 1)]
    assert set(range(1_000_001, 1_000_301)) - set(release.table("candidates")["id"]) == {WHO}
    for damaged in ("".join(lines)[:-40], "".join(["stray\n"] * 4 + lines)):
        path.write_text(damaged)
        with pytest.raises(InputError, match="may be truncated"):
            ingest_in_memory(release.study.extract)


def test_ids_that_match_nobody_block_and_a_mistyped_organ_warns(shell):
    release = Edited(shell, "star-kidney")
    release.put_row(release.main, ROW, WL_ORG="KI.")
    release.put(release.statuses, pl.lit(True), WL_ID_CODE=pl.format("1,{}", pl.col("WL_ID_CODE")))
    verdict = release.read().verdict()
    assert "no id in the file is that of a registration" in verdict.reasons
    assert "column WL_ORG, 1 row (first at row 5): an unknown organ, 'ki.'" in verdict.warnings[0].message


def test_the_plain_layout_stays_strict(shell):
    shell.invented().edit("candidates", put("end", "2015-02-30"))
    assert shell.check().code == 2

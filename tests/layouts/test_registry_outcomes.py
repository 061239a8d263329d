"""How real releases record exits, dates and folders. Each input is an edit to a synthetic release."""

from datetime import date, time, timedelta

import polars as pl
import pytest
from edited_releases import Edited
from polars.testing import assert_frame_equal

from waitmark.simulate.registry.writing import write_tables
from waitmark.warehouse.ingest import ingest_in_memory

OTHER_ID = 9_000_001
SRTR = {"listed": "CAN_LISTING_DT", "end": "CAN_REM_DT", "code": "CAN_REM_CD", "operation": "REC_TX_DT"}
STAR = {"listed": "INIT_DATE", "end": "END_DATE", "code": "REM_CD", "operation": "TX_DATE"}


def add_registration(release, who, new=OTHER_ID, **values):
    """Give a person a second registration: a copy of their first, with some columns changed."""
    rows = release.tables[release.main]
    copy = rows.filter(pl.col(release.id) == who).with_columns(pl.lit(new, pl.Int64).alias(release.id))
    release.tables[release.main] = pl.concat([rows, copy])
    release.put(release.main, new, **values)


@pytest.mark.parametrize(
    ("layout", "cases"),
    [
        ("srtr-kidney", [("PA", 4, None, "death"), ("KP", 4, None, "transplant")]),
        ("star-kidney", [("KP", 4, "PA", "death"), ("KP", 42, None, "death"), ("PA", 44, None, "transplant")]),
        ("star-lung", [("HR", 4, "HR", "death"), ("HL", 4, "HL", "transplant")]),
        ("srtr-liver", [("IN", 4, None, "death")]),
    ],
)
def test_only_a_transplant_of_the_studys_organ_ends_the_wait(shell, layout, cases):
    release = Edited(shell, layout)
    names = release.named(SRTR, STAR)
    day = pl.col(names["listed"]) + timedelta(days=1)
    died = release.tables[release.main].filter(pl.col(names["code"]) == 8, pl.col(names["end"]) > day)[release.id]
    for number, (listed_for, code, received, _) in enumerate(cases):
        values = {"WL_ORG": listed_for, names["code"]: code, names["end"]: day, names["operation"]: day}
        add_registration(release, died[number], OTHER_ID + number, **values, ORGAN=received)
    release.read('[extract.cleaning]\nretransplants = "keep"')
    outcomes = [outcome for *_, outcome in cases]
    assert [release.candidate(who)["outcome"] for who in died[: len(cases)]] == outcomes
    assert release.count("transplant of another organ") == outcomes.count("death")


def test_stars_further_removal_codes_are_classed(shell):
    release = Edited(shell, "star-kidney")
    codes = dict.fromkeys((2, 3, 41, 43, 44), "transplant") | dict.fromkeys((40, 42, 45), "removed")
    alive = release.tables[release.main].filter(pl.col("COMPOSITE_DEATH_DATE").is_null(), REM_CD=4)[release.id]
    for who, code in zip(alive, codes, strict=False):
        release.put(release.main, who, REM_CD=code, TX_DATE=None, ORGAN=None)
    rows = release.read().table("candidates").filter(pl.col("id").is_in(alive[: len(codes)].implode()))
    assert rows["outcome"].to_list() == list(codes.values())
    assert [x.name for x in release.verdict().checks if x.status != "passed"] == ["records.has-transplant-record"]


@pytest.mark.parametrize("source", ["srtr", "star"])
def test_a_death_only_in_the_retransplants_row_is_found(shell, source):
    release = Edited(shell, f"{source}-liver")
    names = release.named(SRTR, STAR)
    deaths = release.named(["PERS_OPTN_DEATH_DT", "PERS_SSA_DEATH_DT"], ["COMPOSITE_DEATH_DATE", "SSDMF_DEATH_DATE"])
    who = release.first(pl.col(names["code"]) == 4, pl.col(deaths[0]).is_null())
    first = release.tables[release.main].filter(pl.col(release.id) == who)[names["operation"]][0]
    listed, again, died = (first + timedelta(days) for days in (10, 20, 40))
    release.tables[release.main] = release.tables[release.main].drop(deaths)
    add_registration(release, who, **{names["listed"]: listed, names["end"]: again, names["operation"]: again})
    if release.is_star:
        release.put(release.main, who, PX_STAT="R", PX_STAT_DATE=again)
        release.put(release.main, OTHER_ID, PX_STAT="D", PX_STAT_DATE=died)
    else:
        record = pl.DataFrame({"PX_ID": OTHER_ID, "REC_TX_DT": again, "TFL_DEATH_DT": died})
        release.tables["tx_li"] = pl.concat([release.tables["tx_li"], record], how="diagonal")
    (found,) = release.read().table("recipients").filter(id=who).to_dicts()
    assert (found["outcome"], found["end_day"] - found["transplant_day"]) == ("death", 40)
    assert release.count("death recorded only on another") == 1


@pytest.mark.parametrize(
    ("layout", "form"), [("srtr-kidney", "csv"), ("srtr-kidney", "parquet"), ("star-kidney", "dat")]
)
def test_the_placeholder_date_is_unknown(shell, layout, form):
    release = Edited(shell, layout)
    death, placeholder = release.named("PERS_SSA_DEATH_DT", "SSDMF_DEATH_DATE"), date(1900, 1, 1)
    who = release.first(pl.col(release.named(SRTR, STAR)["code"]).is_null())
    add_registration(release, who, WL_ORG="PA", **{death: placeholder})
    assert release.read(form=form).candidate(who)["outcome"] == "waiting"
    assert release.count("placeholder dates") == 1


def test_files_are_found_in_the_folders_of_a_real_release(shell):
    release = Edited(shell, "star-lung").read(form="dat")
    expected, top = release.table("history"), shell.folder / "release"
    for name, rows in release.tables.items():
        below = "Waiting List History/" * (name != release.main) + "LAS History" * ("_LAS_" in name)
        write_tables({name: rows}, top / "Delimited Text File 201306/Delimited Text File/Thoracic" / below, form="dat")
    release.extract = ingest_in_memory(release.study.extract.model_copy(update={"path": str(top)}))
    assert_frame_equal(release.table("history"), expected)


def test_a_typed_time_orders_the_changes_of_one_day(shell):
    release = Edited(shell, "star-kidney")
    log = release.tables[release.statuses].with_columns(pl.col("CHG_TIME").str.to_time())
    row = log.filter(UNOS_CAND_STAT_CD=4010, CHG_TY="A").head(1)
    overruled = row.with_columns(CHG_TIME=time(0, 5), UNOS_CAND_STAT_CD=pl.lit(4999, pl.Int64))
    release.tables[release.statuses] = pl.concat([log, overruled])  # later in the file, but earlier in the day
    assert release.read().history(row[release.id][0], "active")[0] == 1
    assert release.count("status rows overruled") == 1

from functools import cache

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from waitmark.errors import InputError
from waitmark.simulate.registry import liver
from waitmark.simulate.registry.course import follow
from waitmark.simulate.registry.frames import stem_of
from waitmark.simulate.registry.organ import take
from waitmark.simulate.registry.release import synthesize
from waitmark.simulate.registry.star import star_tables
from waitmark.simulate.registry.writing import write_tables

SIZES = {"lung": 10_740, "liver": 4000, "kidney": 4000}
INACTIVE = [7999, 6999, 4999]
EXIT = pl.col("CAN_REM_DT").fill_null(pl.col("CAN_ENDWLFU"))
every_organ = pytest.mark.parametrize("organ", SIZES)


@cache
def release(organ, defects=False):
    return synthesize(organ, SIZES[organ], 1, defects=defects)


def table(organ, prefix, defects=False):
    tables = release(organ, defects).srtr
    return tables[stem_of(tables, prefix)]


def since_listing(day):
    return (day - pl.col("CAN_LISTING_DT")).dt.total_days()


def holds(frame, *conditions):
    return frame.height > 0 and frame.filter(*conditions).height == frame.height


def test_lung_outcomes_match_tayob_and_murray():
    code = table("lung", "cand_")["CAN_REM_CD"].fill_null(0)
    shares = [(code == 4).mean(), (code == 8).mean(), (~code.is_in([0, 4, 8])).mean(), (code == 0).mean()]
    assert shares == pytest.approx([0.685, 0.082, 0.105, 0.128], abs=0.015)


def test_each_lung_group_is_transplanted_as_often_as_in_tayob_and_murray():
    rows = table("lung", "cand_").join(table("lung", "lu_alloc").unique("PX_ID"), on="PX_ID")
    shares = rows.group_by("CANHX_GROUPING").agg(pl.col("REC_TX_DT").is_not_null().mean()).sort("CANHX_GROUPING")
    assert shares["REC_TX_DT"].to_list() == pytest.approx([0.652, 0.509, 0.674, 0.726], abs=0.025)


def test_lung_risk_factors_at_listing_match_table_iv():
    first = table("lung", "lu_alloc").unique("PX_ID", keep="first").join(table("lung", "cand_"), on="PX_ID")
    groups = first.group_by("CANHX_GROUPING").agg(
        share=pl.len() / first.height,
        age=pl.mean("CAN_AGE_IN_MONTHS_AT_LISTING") / 12,
        fvc=pl.mean("CANHX_CALC_FVC_PREDICTED"),
        oxygen=pl.mean("CANHX_CALC_O2_AMT"),
        walk=pl.mean("CANHX_CALC_SIX_MIN_WALK"),
    )
    table_iv = [
        [0.337, 58.1, 54.0, 3.0, 783.4],
        [0.044, 45.7, 66.4, 4.0, 776.7],
        [0.121, 28.4, 40.0, 2.9, 970.6],
        [0.499, 57.1, 47.6, 4.9, 797.2],
    ]
    found = groups.sort("CANHX_GROUPING").drop("CANHX_GROUPING").to_numpy()
    assert found == pytest.approx(np.array(table_iv), rel=0.1, abs=0.01)
    sarcoidosis = first.filter(CAN_DGN=1605)
    assert holds(sarcoidosis, (pl.col("CAN_PULM_ART_MEAN") > 30) == (pl.col("CANHX_GROUPING") == "D"))


@pytest.mark.parametrize("organ", ["lung", "liver"])
@pytest.mark.parametrize(("day", "bias"), [(365, 0.025), (730, 0.05)])
def test_kaplan_meier_is_too_optimistic(organ, day, bias):
    end = since_listing(pl.coalesce("REC_TX_DT", "PERS_OPTN_DEATH_DT", "CAN_ENDWLFU"))
    death = pl.col("REC_TX_DT").is_null() & pl.col("PERS_OPTN_DEATH_DT").is_not_null()
    days, died = table(organ, "cand_").select(end=end, died=death).to_numpy().T
    hazard = np.bincount(days, died) / np.bincount(days)[::-1].cumsum()[::-1]
    assert np.prod(1 - hazard[: day + 1]) > (release(organ).truth["death_days"] > day).mean() + bias


@every_organ
def test_the_seed_decides_the_tables(organ):
    first, again, other = (synthesize(organ, 200, seed, defects=True) for seed in (5, 5, 6))
    for stem, rows in first.srtr.items():
        assert_frame_equal(rows, again.srtr[stem], check_exact=True)
    assert first.truth.equals(again.truth)
    assert not first.truth.equals(other.truth)


@every_organ
def test_recorded_deaths_agree_with_the_truth(organ):
    rows = table(organ, "cand_").join(release(organ).truth, left_on="PX_ID", right_on="id", validate="1:1")
    latent, death = pl.col("death_days"), pl.col("PERS_OPTN_DEATH_DT")
    seen = pl.when(latent <= since_listing(pl.col("CAN_ENDWLFU"))).then(latent)
    assert holds(rows, since_listing(EXIT) >= 1, pl.col("CAN_ENDWLFU") >= EXIT)
    assert holds(rows, pl.col("CAN_LISTING_DT").is_between(release(organ).listed_from, release(organ).listed_to))
    assert holds(rows.filter(pl.col("REC_TX_DT").is_null()), since_listing(death).eq_missing(seen))
    assert holds(rows.filter(CAN_REM_CD=8), pl.col("CAN_DEATH_DT") == death, death == EXIT)
    assert holds(rows.drop_nulls("REC_TX_DT"), latent > since_listing(EXIT), pl.col("REC_TX_DT") == EXIT)
    assert table(organ, "tx_")["PX_ID"].equals(rows.drop_nulls("REC_TX_DT")["PX_ID"].sort())
    assert holds(table(organ, "tx_"), pl.col("TFL_LAFUDATE").is_between("REC_TX_DT", "TFL_ENDTXFU"))


@every_organ
def test_status_periods_cover_each_listed_day_once(organ):
    periods = table(organ, "stathist_").group_by("PX_ID")
    spans = periods.agg(
        days=((pl.col("CANHX_END_DT") - pl.col("CANHX_BEGIN_DT")).dt.total_days() + 1).sum(),
        begin=pl.first("CANHX_BEGIN_DT"),
        first=pl.first("CANHX_STAT_CD"),
        last=pl.last("CANHX_STAT_CD"),
    )
    rows = table(organ, "cand_").join(spans, on="PX_ID", how="left")
    assert holds(rows, pl.col("days") == since_listing(EXIT) + 1, pl.col("begin") == pl.col("CAN_LISTING_DT"))
    assert holds(rows, pl.col("first") == pl.col("CAN_INIT_STAT"))
    assert 0.007 < rows.drop_nulls("REC_TX_DT")["last"].is_in(INACTIVE).mean() < 0.025


def test_lung_has_a_score_for_each_listed_day():
    scores, day = table("lung", "las_"), pl.col("CANHX_LAS_SCORE_BEGIN_DT")
    spans = scores.group_by("PX_ID").agg(days=day.n_unique(), rows=pl.len(), begin=day.min(), end=day.max())
    rows = table("lung", "cand_").join(spans, on="PX_ID", how="left")
    assert holds(rows, pl.col("days") == since_listing(EXIT) + 1, pl.col("days") == pl.col("rows"))
    assert holds(rows, pl.col("begin") == pl.col("CAN_LISTING_DT"), pl.col("end") == EXIT)
    assert (scores["CANHX_LAS_SCORE_CALC"] == 0).mean() == pytest.approx(0.02, abs=0.005)


def test_meld_follows_from_the_labs_and_fills_every_band():
    rows = table("liver", "stathist_")
    labs = [rows[name].to_numpy() for name in ("CANHX_BILI", "CANHX_INR", "CANHX_SERUM_CREAT")]
    score = liver.meld(*labs, (rows["CANHX_DIAL_PRIOR_WEEK"] == "Y").to_numpy())
    assert (rows["CANHX_SRTR_LAB_MELD"].to_numpy() == 6200 + score).all()
    assert np.histogram(score, [21, 24, 27, 30, 33, 36, 41])[0].min() > 500
    assert 0.028 < (table("liver", "cand_")["CAN_INIT_STAT"] == 6010).mean() < 0.044
    assert liver.meld(np.array([2.0]), np.array([1.5]), np.array([1.9]), np.array([False, True])).tolist() == [20, 27]


def liver_rate(**changes):
    """The true rate of death of a man with normal laboratory values, or of one who differs from him in these."""
    labs = {"BILI": 1.0, "INR": 1.0, "SERUM_CREAT": 1.0, "SERUM_SODIUM": 140, "ALBUMIN": 4.0, "DIAL_PRIOR_WEEK": "N"}
    now = dict.fromkeys(("female", "urgent", "diabetic", "hepatitis_c"), False) | {"age": 53, "day": 0}
    now |= {"CAN_MALIG": "N", "CAN_MED_COND": 3} | {f"CANHX_{x}": changes.pop(x, value) for x, value in labs.items()}
    return liver.death_rate({name: np.array([value]) for name, value in (now | changes).items()})[0]


def test_the_true_liver_risk_has_floors_and_caps():
    assert liver_rate(BILI=0.3, INR=0.9, SERUM_CREAT=0.5, SERUM_SODIUM=137, ALBUMIN=5) == liver_rate() == 0.008
    assert liver_rate(SERUM_CREAT=8) == liver_rate(DIAL_PRIOR_WEEK="Y") == pytest.approx(0.008 * 3**1.7)
    assert liver_rate(SERUM_SODIUM=118) == pytest.approx(0.008 * np.exp(0.13 * 12))
    assert liver_rate(female=True, SERUM_CREAT=1.56) == pytest.approx(liver_rate(SERUM_CREAT=2))


def test_meld_understates_the_risk_of_women_who_are_then_transplanted_less():
    course = follow(np.random.default_rng(1), liver.LIVER, 4000)
    now = course.people | course.first_visits()
    now = take(now, ~now["urgent"])
    death, transplant = np.log(liver.death_rate(now)), np.log(liver.transplant_rate(now))

    def ratio_for_women(rate, at_the_same):
        return np.exp(np.linalg.lstsq(np.column_stack([now["female"], at_the_same, np.ones(len(rate))]), rate)[0][0])

    assert 1.15 < ratio_for_women(death, now["meld"]) < 1.35
    assert 0.7 < ratio_for_women(transplant, death) < 0.83 < ratio_for_women(transplant, now["match_meld"]) < 0.9


def test_liver_cancer_earns_an_exception_above_the_laboratory_score():
    rows = table("liver", "stathist_").filter(pl.col("CANHX_STAT_CD").is_between(6101, 6299))
    rows = rows.join(table("liver", "cand_"), on="PX_ID")
    assert holds(rows, (pl.col("CANHX_STAT_CD") > pl.col("CANHX_OPTN_LAB_MELD")) == (pl.col("CANHX_EXC_FLG") == 1))
    assert holds(rows.filter(CANHX_EXC_FLG=1), pl.col("CAN_DGN").is_in(liver.MALIGNANT))


def test_the_thoracic_file_has_the_columns_of_a_real_one():
    columns = set(star_tables(release("lung"))["THORACIC_DATA"].columns)
    assert {"INIT_HGT_CM_CALC", "HGT_CM_TCR", "GROUPING", "HEMO_PA_MN_TCR", "HEMO_SYS_TCR", "INIT_CREAT"} <= columns
    assert not {"INIT_HGT_CM", "MED_COND_TCR", "SSDMF_DEATH_DATE"} & columns


@every_organ
def test_the_true_cohort_can_be_recovered_from_the_defects(organ):
    clean, dirty = table(organ, "cand_"), table(organ, "cand_", True)
    kept = dirty.filter(
        pl.col("WL_ORG") == clean["WL_ORG"][0],
        pl.col("CAN_SOURCE") != "L",
        pl.col("CAN_REM_CD").ne_missing(10),
        pl.col("CAN_LISTING_DT") <= EXIT,
        pl.col("CAN_AGE_IN_MONTHS_AT_LISTING") >= 144,
    )
    people = kept.group_by("PERS_ID").agg(
        pl.min("PX_ID", "CAN_LISTING_DT", "REC_TX_DT", "PERS_OPTN_DEATH_DT"), end=EXIT.max()
    )
    assert dirty.height > kept.height > clean.height
    assert dirty["PX_ID"].is_unique().all()
    assert_frame_equal(people.sort("PX_ID"), clean.with_columns(end=EXIT).select(people.columns))
    assert release(organ, True).truth.equals(release(organ).truth)


def test_defects_reach_the_histories_and_the_values():
    candidates, statuses = table("lung", "cand_", True), table("lung", "stathist_", True)
    assert {7, 10, 14} <= set(candidates["CAN_REM_CD"])
    assert {0, 7099} <= set(statuses["CANHX_STAT_CD"])
    assert statuses.select("PX_ID", "CANHX_BEGIN_DT").is_duplicated().any()
    assert not statuses.select("PX_ID", "CANHX_BEGIN_DT_TM").is_duplicated().any()
    assert (candidates["PERS_SSA_DEATH_DT"] > candidates["PERS_OPTN_DEATH_DT"]).any()
    assert candidates["CAN_BMI"].max() > 100
    assert table("lung", "lu_alloc", True)["CANHX_CI"].has_nulls()


@pytest.mark.parametrize(("organ", "stem"), [("lung", "THORACIC"), ("liver", "LIVER"), ("kidney", "KIDPAN")])
def test_the_star_form_holds_the_same_cohort(organ, stem):
    star, candidates = star_tables(release(organ)), table(organ, "cand_")
    years = pl.col("CAN_AGE_IN_MONTHS_AT_LISTING") // 12
    expected = candidates.select(WL_ID_CODE="PX_ID", END_DATE=EXIT, TX_DATE="REC_TX_DT", INIT_AGE=years)
    assert_frame_equal(star[f"{stem}_DATA"].select(expected.columns), expected)
    log = star[f"{stem}_WLHISTORY_DATA"]
    assert log.filter(CHG_TY="A")["CHG_DATE"].equals(candidates["CAN_LISTING_DT"])
    assert log.filter(CHG_TY="D")["CHG_DATE"].equals(candidates["CAN_REM_DT"].drop_nulls())
    assert log.filter(pl.col("CHG_TY") != "D")["UNOS_CAND_STAT_CD"].equals(table(organ, "stathist_")["CANHX_STAT_CD"])


def test_each_written_form_reads_back(tmp_path):
    tables = star_tables(synthesize("liver", 100, 2, defects=True))
    for form in ("csv", "parquet", "dat"):
        write_tables(tables, tmp_path / form, form=form)
    rows = tables["LIVER_DATA"]
    assert_frame_equal(pl.read_parquet(tmp_path / "parquet/LIVER_DATA.parquet"), rows)
    assert_frame_equal(pl.read_csv(tmp_path / "csv/LIVER_DATA.csv", schema=rows.schema), rows)
    page = (tmp_path / "dat/LIVER_DATA.htm").read_text()
    names = [row.split("</td>")[0] for row in page.split("</th><td>")[1:]]
    first = dict(zip(names, (tmp_path / "dat/LIVER_DATA.DAT").read_text().splitlines()[0].split("\t"), strict=True))
    assert names == rows.columns
    assert first["INIT_DATE"] == f"{rows['INIT_DATE'][0]:%m/%d/%Y}"


@every_organ
def test_one_candidate_is_enough(organ):
    assert synthesize(organ, 1, 0, defects=True).truth.height == 1


@pytest.mark.parametrize("arguments", [("pancreas", 10, 1), ("lung", 0, 1), ("lung", 10**7, 1), ("lung", 10, -1)])
def test_impossible_requests_are_refused(arguments):
    with pytest.raises(InputError):
        synthesize(*arguments)

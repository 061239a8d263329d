"""What real releases hold in their covariates, and how each is read. Each input is an edit to a synthetic release."""

import polars as pl
import pytest
from edited_releases import Edited
from polars.testing import assert_frame_equal

from waitmark.organs.lung import POLICY_VALUES

FIRST = 1_000_001
EVERY_ROW = pl.lit(True)
both = pytest.mark.parametrize("source", ["srtr", "star"])


def is_visit(release, number):
    return pl.int_range(pl.len()).over(release.id) == number


def seen_often(release, table):
    """The first registration with at least four rows in a history."""
    return release.tables[table].filter(pl.len().over(release.id) >= 4)[release.id][0]


@both
def test_a_blank_cpra_is_zero(shell, source):
    release = Edited(shell, f"{source}-kidney").read()
    expected = [release.table(name) for name in ("candidates", "history")]
    column = release.named("CANHX_CPRA", "CPRA")
    release.put(release.statuses, pl.col(column) == 0, **{column: None})
    if release.is_star:
        release.put(release.main, pl.col("INIT_CPRA") == 0, INIT_CPRA=None)
    release.read()
    assert_frame_equal(release.table("candidates"), expected[0])
    assert_frame_equal(release.table("history"), expected[1])
    assert release.count("blank CPRA, taken as 0") >= (expected[1]["cpra"] == 0).sum() > 200


def test_stars_cpra_may_be_a_fraction_or_only_at_listing(shell):
    release = Edited(shell, "star-kidney").read()
    who = release.first(pl.col("INIT_CPRA") > 50)
    expected, percentages = release.history(who, "cpra"), release.count("given as a percentage")
    assert 0.5 < expected[0] == release.candidate(who)["cpra"] <= 1
    release.put(release.statuses, EVERY_ROW, CPRA=pl.col("CPRA") / 100)
    assert release.read().history(who, "cpra") == pytest.approx(expected)
    assert percentages > release.count("given as a percentage") == 0
    release.put(release.statuses, who, CPRA=None)
    assert (release.read().history(who, "cpra"), release.candidate(who)["cpra"]) == ([], expected[0])


@both
def test_an_exception_raises_the_match_meld(shell, source):
    release = Edited(shell, f"{source}-liver")
    status = release.named("CANHX_STAT_CD", "UNOS_CAND_STAT_CD")
    scores = {"CANHX_OPTN_LAB_MELD": 6208, "CANHX_SRTR_LAB_MELD": 6207, "CANHX_EXC_FLG": 1}
    who = seen_often(release, release.statuses)
    release.put(release.statuses, who, **{status: 6228}, **release.named(scores, {"MELD_PELD_LAB_SCORE": 8}))
    for visit, code in ((1, 6999), (2, 6010)):
        release.put(release.statuses, (pl.col(release.id) == who) & is_visit(release, visit), **{status: code})
    release.read()
    found = [release.history(who, name)[:3] for name in ("meld", "match_meld", "exception")]
    assert found == [[8, 8, 8], [28, 28, 8], [1, 1, 0]]  # with the exception, then inactive, then in Status 1
    assert {"match_meld", "exception"} <= set(release.study.censoring.columns)
    assert bool(release.count("counted as an exception")) == release.is_star


@both
def test_newer_liver_diagnoses_are_classed(shell, source):
    release = Edited(shell, f"{source}-liver")
    for row, code in enumerate((4218, 4219, 4593)):
        release.put_row(release.main, row, **{release.named("CAN_DGN", "DGN_TCR"): code})
    rows = release.read('[extract.cleaning]\nretransplants = "keep"').table("candidates").head(3)
    assert rows.select("diagnosis", "hepatitis_c").rows() == [("acute", 0), ("cirrhosis", 0), ("acute", 1)]
    assert not release.verdict().warnings


@pytest.mark.parametrize(
    ("layout", "column"), [("srtr-lung", "CAN_DGN"), ("star-liver", "DGN_TCR"), ("srtr-kidney", "CAN_DGN")]
)
def test_an_unknown_diagnosis_warns(shell, layout, column):
    release = Edited(shell, layout)
    release.put(release.main, FIRST, **{column: 4999})
    (warning,) = release.read().verdict().warnings
    assert f"column {column}, 1 row (first at row 1): an unknown diagnosis code, '4999'" in warning.message


def test_the_thoracic_file_alone_gives_heights_and_groups(shell):
    release = Edited(shell, "star-lung")
    main = release.tables[release.main]
    del release.tables[release.risks]
    release.put_row(release.main, 0, INIT_HGT_CM_CALC=None)
    rows = release.read().table("candidates")
    names = {"height": "HGT_CM_TCR", "group": "GROUPING", "pa_systolic": "HEMO_SYS_TCR", "creatinine": "INIT_CREAT"}
    assert rows.select(*names).rows() == main.select(*names.values()).rows()
    assert rows["sarcoidosis_d"].sum() == len(main.filter(TCR_DGN=1605, GROUPING="D")) > 0
    # With no GROUPING the pressure decides, and the height's earlier name is still read.
    release.tables[release.main] = main.drop("GROUPING", "HGT_CM_TCR").rename({"INIT_HGT_CM_CALC": "INIT_HGT_CM"})
    assert_frame_equal(release.read().table("candidates"), rows)


@both
def test_an_unknown_diabetes_code_lets_the_last_value_stand(shell, source):
    release = Edited(shell, f"{source}-lung")
    who, column = seen_often(release, release.risks), release.named("CANHX_CALC_DIAB", "DIABETES")
    release.put(release.risks, who, **{column: pl.when(is_visit(release, 0)).then(pl.lit("I")).otherwise(pl.lit("U"))})
    assert release.read().history(who, "diabetes") == [1]
    assert release.count("codes that mean unknown") == len(release.history(who, "walk")) - 1


@both
def test_an_unknown_malignancy_or_race_is_unknown(shell, source):
    release = Edited(shell, f"{source}-liver")
    release.put(
        release.main, FIRST, **release.named({"CAN_MALIG": "U", "CAN_RACE": 1024}, {"MALIG_TCR": "U", "ETHCAT": 998})
    )
    if not release.is_star:
        release.put(release.main, FIRST, CAN_ETHNICITY_SRTR="NLATIN")
    found = release.read().candidate(FIRST)
    assert [found[name] for name in ("malignancy", "race", "black", "other_race")] == [None] * 4
    assert release.count("codes that mean unknown") == 2


def test_each_coding_of_hispanic_origin_gives_one_result(shell):
    release = Edited(shell, "srtr-kidney")
    codings = [(2000, None, None), (None, None, "LATINO"), (8, "WHITE", "LATINO"), (None, "WHITE", "LATINO")]
    for row, (code, race, ethnicity) in enumerate([*codings, (8, "WHITE", "NLATIN"), (16, "BLACK", "LATINO")]):
        release.put_row(release.main, row, CAN_RACE=code, CAN_RACE_SRTR=race, CAN_ETHNICITY_SRTR=ethnicity)
    assert release.read().table("candidates")["race"][:6].to_list() == ["other"] * 4 + ["white", "black"]


@both
def test_ecmo_counts_as_ventilation(shell, source):
    release = Edited(shell, f"{source}-lung")
    who, ecmo = seen_often(release, release.risks), release.named("CAN_ECMO", "ECMO_TCR")
    release.put(release.risks, who, **{release.named("CANHX_CALC_VENTILATOR_USE", "CALC_VENT_USE"): 1})
    release.put(release.main, EVERY_ROW, **{ecmo: (pl.col(release.id) == who).cast(int)})
    assert release.read().history(who, "ventilator")[:2] == [1, 0]
    assert (release.candidate(who)["ventilator"], release.count("on ECMO")) == (1, 1)


@both
def test_an_impossible_height_and_undated_dialysis_are_unknown(shell, source):
    release = Edited(shell, f"{source}-kidney")
    height, start, flag = release.named(
        ("CAN_HGT_CM", "CAN_DIAL_DT", "CAN_ON_DIAL"), ("INIT_HGT_CM", "DIALYSIS_DATE", "ON_DIALYSIS")
    )
    for row, (cm, is_on) in enumerate([(15, "Y"), (68, "N"), (150, "N")]):
        release.put_row(release.main, row, **{height: cm, start: None, flag: is_on})
    rows = release.read().table("candidates").head(3)
    assert rows.select("height", "dialysis_years").rows() == [(None, None), (None, 0), (150, 0)]
    assert (release.count("impossible values of height"), release.count("on dialysis with no start date")) == (2, 1)


RISK_COLUMNS = {
    "walk": ("CANHX_CALC_SIX_MIN_WALK", "CALC_SIX_MIN_WALK"),
    "bmi": ("CANHX_CALC_BMI", "CALC_BMI"),
    "fvc": ("CANHX_CALC_FVC_PREDICTED", "CALC_FVC_PRE"),
}


@both
def test_a_filled_in_policy_value_is_read_as_a_blank(shell, source):
    release = Edited(shell, f"{source}-lung")
    columns = {name: release.named(*names) for name, names in RISK_COLUMNS.items()}
    columns |= release.named({"creatinine": "CANHX_CALC_SERUM_CREAT"}, {})
    at_listing = release.named({"bmi": "CAN_BMI"}, {"bmi": "BMI_TCR", "creatinine": "INIT_CREAT"})
    chosen = pl.int_range(pl.len()) % 25 == 0
    release.put(release.main, chosen, CAN_WGT_KG=None)  # or a blank index would be worked out from the weight
    found = []
    for value in (lambda name: None, POLICY_VALUES.get):
        release.put(release.risks, chosen, **{column: value(name) for name, column in columns.items()})
        release.put(release.main, chosen, **{column: value(name) for name, column in at_listing.items()})
        found.append([release.read().table("candidates"), release.table("history")])
    for blank, filled in zip(*found, strict=True):
        assert_frame_equal(filled, blank)
    rows = len(release.tables[release.risks].filter(chosen))
    assert [release.count(f"policy's value for a missing {name}") for name in ("walk", "bmi")] == [rows, rows + 12]


def test_a_policy_value_that_can_be_real_stays(shell):
    release = Edited(shell, "srtr-lung")
    values = {"CANHX_CALC_O2_AMT": 0, "CANHX_CALC_PCO2": 40, "CANHX_CI": 3, "CANHX_CALC_SIX_MIN_WALK": 200}
    release.put(release.risks, FIRST, CANHX_CALC_SERUM_CREAT=0.09999084, **values)  # 0.1, as SAS keeps it in 3 bytes
    release.read()
    found = [set(release.history(FIRST, name)) for name in ("oxygen", "pco2", "cardiac_index", "walk", "creatinine")]
    assert found == [{0}, {40}, {3}, {200}, set()]


def test_a_blank_that_means_no_or_does_not_apply_is_not_unknown(shell):
    release = Edited(shell, "srtr-lung").read()
    expected = release.table("history").select("pco2_rise", "cvp_b")
    release.put(release.risks, pl.col("CANHX_PCO2_THRESHOLD_CHG") == 0, CANHX_PCO2_THRESHOLD_CHG=None)
    release.put(release.risks, pl.col("CANHX_GROUPING") != "B", CANHX_CVP_INT=None)
    history = release.read().table("history")
    assert_frame_equal(history.select(expected.columns), expected)
    assert history["cvp"].equals(history["cvp_b"])  # no pressure is invented for a formula that names cvp itself
    assert release.count("blank rise in PCO2") == (expected["pco2_rise"] == 0).sum()
    groups = release.table("candidates").select(pl.col("group") == "B", "cvp_b").unique()
    assert set(groups.rows()) == {(True, None), (False, 0)}
    assert "cvp" not in release.study.urgency.columns


@pytest.mark.parametrize(
    ("layout", "table", "columns", "unsupported"),
    [
        ("srtr-lung", "lu_alloc1203", ["CANHX_PCO2_THRESHOLD_CHG", "CANHX_CVP_INT"], {"pco2_rise", "cvp", "cvp_b"}),
        ("srtr-kidney", "stathist_kipa", ["CANHX_CPRA"], {"cpra"}),
        ("star-kidney", "KIDPAN_DATA", ["DIALYSIS_DATE"], {"dialysis_years"}),
    ],
)
def test_a_column_that_a_release_lacks_is_unsupported(shell, layout, table, columns, unsupported):
    release = Edited(shell, layout)
    release.tables[table] = release.tables[table].drop(columns)
    extract = release.read().extract
    assert set(map(extract.why_unsupported, unsupported)) == {"the release holds no values for it"}


@pytest.mark.parametrize(("organ", "codes"), [("kidney", (3072, 3073, 3074)), ("liver", (4598,))])
def test_the_newer_diagnoses_are_other_as_an_unknown_one_is_but_do_not_warn(shell, organ, codes):
    release = Edited(shell, f"srtr-{organ}")
    for row, code in enumerate((*codes, 9876)):
        release.put_row(release.main, row, CAN_DGN=code)
    edited = release.tables[release.main].filter(pl.col("CAN_DGN").is_in([*codes, 9876]))["PX_ID"]
    assert set(release.read().table("candidates").filter(pl.col("id").is_in(edited.implode()))["diagnosis"]) == {
        "other"
    }
    assert release.count("unknown diagnosis codes") == 1

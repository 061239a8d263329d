"""The heart layout: a small cohort worked out by hand, the defaults, and the synthetic list."""

import numpy as np
import pandas as pd
import pytest
from analysing import analysed, gated_version
from small_releases import cohort, counts, history, select, write

from waitmark.analyses.default_terms import supported_study
from waitmark.analyses.scores.fixed import score_in_use
from waitmark.errors import InputError
from waitmark.gate.checks import run_gate
from waitmark.simulate.registry.course import DIED, follow
from waitmark.simulate.registry.heart import HEART
from waitmark.simulate.synthetic_study import write_synthetic_study
from waitmark.study import load_study
from waitmark.study.starter import choose_layout

CAND_THOR = """
PX_ID PERS_ID WL_ORG CAN_LISTING_DT CAN_REM_DT CAN_REM_CD REC_TX_DT CAN_ENDWLFU CAN_INIT_STAT CAN_GENDER CAN_AGE_AT_LISTING CAN_DGN CAN_VAD_TY CAN_VAD1 CAN_ECMO CAN_DIAL
1     1       HR     1500           1600       4          1600      2000        2160          M          50                 1000    1          .        0        1
2     2       HR     1500           1540       8          .         2000        2140          F          60                 1007    2          236      0        .
3     3       HR     1500           .          .          .         2000        2999          M          40                 1203    2          225      0        2
4     4       HR     1300           .          .          .         2000        2020          F          30                 1051    2          .        0        1
5     5       HR     1500           1510       4          1510      2000        2110          M          45                 1101    3          .        1        1
6     6       HR     1500           .          .          .         2000        2160          M          55                 1201    6          .        0        1
7     6       LU     1500           1700       4          1700      2000        7010          M          55                 1604    .          .        0        1
8     8       HR     1500           1810       9          .         2000        2160          M          55                 1202    1          .        0        1
9     8       HL     1500           1800       4          1800      2000        1160          M          55                 1202    1          .        0        1
"""  # noqa: E501
STATHIST_THOR = """
PX_ID CANHX_BEGIN_DT CANHX_STAT_CD
1     1500           2160
1     1520           2999
1     1530           2120
1     1560           2110
2     1500           2140
3     1500           2999
3     1550           2150
4     1300           2020
4     1386           2140
5     1500           2110
"""
LABS = """
px_id WlregAuditId ChangeDate HrSevFailCreatinine HrSevFailAlbumin HrSevFailBnp HrSevFailNtBnpType
1     11           1501       1.0                 4.0              300          BNP
1     12           1530       0.45                .                9000         "NT Pro BNP"
1     14           1560       1.0                 3.1              .            BNP
1     13           1560       2.0                 3.0              .            .
1     15           1580       1.0                 45               700          .
1     16           1600       5.0                 2.0              .            .
2     21           1500       0.6                 3.5              .            .
2     22           1520       1.4                 3.5              .            .
3     31           1500       1.0                 3.5              .            .
4     41           1386       1.0                 3.5              .            .
8     81           1600       1.0                 3.5              .            .
8     82           1650       1.0                 3.5              .            .
"""
FORMS = {
    "JustFormHRDataLink": "WlregAuditId JustId\n12 102\n13 103\n14 104\n81 108\n82 109",
    "JustFormHRStat1": "JustId CriteriaEcmoSupport CriteriaBivadSupport\n104 1 .\n999 1 0",
    "JustFormHRStat2": "JustId CriteriaLvadSupport\n102 0\n109 1",
    "JustFormHRStat3": "JustId CriteriaVaEcmoSupport CriteriaLvadSupport CriteriaLvadDiscSupport\n103 0 0 1",
    "JustFormHRStat4": "JustId CriteriaLvadSupport\n108 1",
}
STANDARD = {"cand_thor": CAND_THOR, "stathist_thor": STATHIST_THOR}


def failed(extract, study):
    return {check.name for check in run_gate(extract, {}, study.cohort, None).checks if check.status == "failed"}


def test_a_small_heart_cohort(shell):
    extract = write(shell, "srtr-heart", **STANDARD, RiskStratDataHR=LABS, **FORMS)
    assert cohort(extract) == [
        (1, 1500, 1600, "transplant"),
        (2, 1500, 1540, "death"),
        (3, 1500, 2000, "waiting"),
        (4, 1300, 2000, "waiting"),
        (5, 1500, 1510, "transplant"),
        (6, 1500, 2000, "waiting"),  # a lung alone does not end the wait
        (8, 1500, 1800, "transplant"),  # a heart and lungs do
    ]
    columns = "x_status, x_allocation_status, x_diagnosis, x_lvad, x_short_support"
    assert select(extract, f"SELECT {columns} FROM plain_candidates ORDER BY id") == [
        (6, "Status 6", "dilated", 0, 0),
        (4, "Status 4", "ischaemic", 1, 0),
        (None, "Status 6", "congenital", 0, 0),  # listed as inactive, with a temporary brand of device
        (None, "Status 1B", "restrictive", 1, 0),  # listed under the older statuses, with no brand
        (1, "Status 1", "retransplant", 0, 1),  # a right device
        (6, "Status 6", "hypertrophic", None, 0),  # a device of unspecified side
        (6, "Status 6", "valvular", 0, 0),
    ]
    assert history(extract, "status", 1) == [(1500, 6), (1530, 2), (1560, 1)]
    assert history(extract, "active", 1) == [(1500, 1), (1520, 0), (1530, 1)]
    assert history(extract, "status", 3) == [(1550, 5)]
    assert history(extract, "status", 4) == [(1386, 4)]
    assert history(extract, "allocation_status", 4) == [(1300, "Status 1B"), (1386, "Status 4")]

    # The first row is a day late. Of the two on day 1560, form 104 counts. The row of the transplant's day is not used.
    assert history(extract, "albumin", 1) == [(1500, 4.0), (1560, 3.1)]
    assert history(extract, "bnp", 1) == [(1500, 300), (1530, 9000)]
    assert history(extract, "nt_pro_bnp", 1) == [(1500, 0), (1530, 1)]
    assert history(extract, "short_support", 1) == [(1560, 1)] and history(extract, "lvad", 1) == []
    assert history(extract, "lvad", 8) == [(1600, 1)] and history(extract, "short_support", 8) == [(1650, 1)]

    man, woman = 142 * 0.9938**50, 142 * 0.9938**60 * 1.012
    expected = {1: [man / (1 / 0.9) ** 1.2, man * 2**0.302], 2: [woman * (7 / 6) ** 0.241, woman / 2**1.2], 3: [0]}
    for candidate, values in expected.items():
        assert [egfr for _, egfr in history(extract, "egfr", candidate)][:2] == pytest.approx(values)

    assert counts(extract).items() >= {
        ("listed for another organ", 2),
        ("listed as inactive, given the lowest allocation status until active", 1),
        ("left ventricular device of unknown brand, counted as durable", 1),
        ("BNP with no known kind of test, taken as unknown", 1),
        ("impossible values of albumin, taken as unknown", 1),
        ("dialysis unknown at listing, so eGFR is from the creatinine", 1),
        ("status forms that are linked to no lab row, not used", 1),
        ("lab rows overruled on the same day", 1),
        ("lab rows written at or after the exit, not used", 1),
        ("late first lab rows, moved to the listing", 1),
    }
    assert failed(extract, load_study(shell.study)) == set()


def test_a_status_whose_forms_are_absent_warns(shell):
    forms = {name: text for name, text in FORMS.items() if name != "JustFormHRStat2"}
    extract = write(shell, "srtr-heart", **STANDARD, RiskStratDataHR=LABS, **forms)
    assert failed(extract, load_study(shell.study)) == {"devices.has-forms"}


def test_an_unknown_kind_of_bnp_test_warns_and_can_be_classified(shell):
    files = {**STANDARD, **FORMS, "RiskStratDataHR": LABS.replace('"NT Pro BNP"', "NT")}
    extract = write(shell, "srtr-heart", **files)
    assert failed(extract, load_study(shell.study)) == {"labs.known-nt-pro-bnp"}
    assert history(extract, "bnp", 1) == [(1500, 300)]
    extract = write(shell, "srtr-heart", 'codes.nt_pro_bnp = { NT = "yes" }', **files)
    assert history(extract, "nt_pro_bnp", 1) == [(1500, 0), (1530, 1)]


@pytest.mark.parametrize(
    ("validation", "name", "urgency"),
    [("", "status", [-1, -6]), ('score = "STATUS"', "status", [-1, -6]), ('score = "age"', "age", [1, 6])],
)
def test_status_1_is_the_most_urgent_and_another_score_keeps_its_own_direction(shell, validation, name, urgency):
    extract = write(shell, "srtr-heart", f"[validation]\n{validation}", **STANDARD)
    score = score_in_use(extract, load_study(shell.study).validation)
    assert score.name == name and score.urgency(pd.DataFrame({name: [1.0, 6.0]})).tolist() == urgency


def test_a_release_without_the_supplement_is_fitted_and_says_what_it_lacks(tmp_path):
    path = write_synthetic_study(tmp_path / "list", "heart", 1500, 1)
    for file in (*path.parent.glob("extract/RiskStrat*"), *path.parent.glob("extract/JustForm*")):
        file.unlink()
    gated = gated_version(path, tmp_path / "workspace")[2]
    assert [(x.name, x.blocks) for x in gated.verdict.checks if x.status == "failed"] == [("devices.has-forms", False)]
    notices = supported_study(load_study(path), gated.extract).notices
    assert all("the heart laboratory supplement (riskstratdatahr)" in x.message for x in notices) and len(notices) == 2
    assert gated.study.urgency.formula == "lvad + short_support" and "urgency" in analysed(gated)[1].models


@pytest.mark.parametrize(
    ("own", "layout"),
    [("", "srtr-lung"), ("tx_hr", "srtr-heart"), ("RiskStratDataHR", "srtr-heart"), ("tx_hr tx_lu", "srtr-lung")],
)
def test_the_files_beside_cand_thor_choose_between_heart_and_lung(tmp_path, own, layout):
    for name in ("cand_thor", "stathist_thor", "institution", *own.split()):
        (tmp_path / f"{name}.csv").write_text("PX_ID\n1\n")
    assert choose_layout(tmp_path) == layout


def test_the_synthetic_list_is_near_the_published_one():
    """Zhang et al. (2024): 16,905 adults of mean age 53, of whom 73% were men and 4.7% died waiting."""
    course = follow(np.random.default_rng(1), HEART, 16_905)
    assert course.people["age"].mean() == pytest.approx(53, abs=0.5)
    assert 1 - course.people["female"].mean() == pytest.approx(0.73, abs=0.01)
    assert (course.outcome == DIED).mean() == pytest.approx(0.047, abs=0.005)


def test_there_is_no_star_form_and_nothing_is_written(tmp_path):
    with pytest.raises(InputError, match="no STAR layout"):
        write_synthetic_study(tmp_path / "list", "heart", 10, 1, form="star")
    assert not (tmp_path / "list").exists()

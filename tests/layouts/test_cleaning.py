"""Small synthetic releases, written from the registries' dictionaries, with each cohort worked out by hand.

Times in the tables are days after 1 January 2015, and reach the files as dates.
"""

import pytest
from small_releases import cohort, counts, history, select, write

from waitmark.study import load_study

CAND_THOR = """
PX_ID PERS_ID WL_ORG CAN_SOURCE CAN_LISTING_DT CAN_REM_DT CAN_REM_CD REC_TX_DT CAN_DEATH_DT PERS_OPTN_DEATH_DT PERS_SSA_DEATH_DT CAN_ENDWLFU CAN_DGN
1     1       LU     R          0              100        4          100       .            400                .                 1000        1604
2     2       LU     R          10             50         8          .         50           50                 55                1000        1607
3     3       LU     A          20             .          .          .         .            .                  .                 1000        1605
4     4       LU     R          0              60         13         .         .            .                  90                1000        1602
5     5       LU     R          0              70         12         .         .            .                  .                 1000        1605
6     6       HR     A          0              .          .          .         .            .                  .                 1000        1000
7     7       LU     L          .              .          .          30        .            .                  .                 1000        1604
8     8       LU     R          5              6          10         .         .            .                  .                 1000        1604
9     9       LU     R          0              210        14         .         .            .                  .                 1000        1601
10    9       LU     R          40             200        4          200       .            .                  .                 1000        1604
11    11      LU     R          0              80         7          .         .            300                .                 1000        1608
12    11      LU     R          0              300        8          .         300          300                .                 1000        1608
13    13      LU     R          0              30         12         .         .            800                .                 1000        1604
14    13      LU     R          500            600        4          600       .            800                .                 1000        1604
15    15      LU     R          50             40         9          .         .            .                  .                 1000        1604
16    16      LU     R          0              45         21         45        45           45                 .                 1000        1604
17    1       LU     R          100            400        8          .         400          400                .                 1000        1612
18    18      LU     R          900            1100       4          1100      .            .                  .                 1000        1604
"""  # noqa: E501
STATHIST_THOR = """
PX_ID CANHX_BEGIN_DT CANHX_END_DT CANHX_BEGIN_DT_TM CANHX_STAT_CD
1     0              29           0                 7010
1     30             39           30                7099
1     40             40           40.7              7010
1     40             40           40.2              7999
1     60             99           60                0
1     100            100          100               7999
9     0              19           0                 7010
9     20             210          20                7999
10    40             200          40                7010
6     0              .            0                 2010
99    0              .            0                 7010
"""
LAS = """
PX_ID CANHX_LAS_SCORE_BEGIN_DT CANHX_LAS_SCORE_CALC CANHX_LAS_SCORE_MATCH
1     1                        33                   33
1     2                        33                   33
1     3                        0                    0
1     4                        35                   50
1     4                        36                   50
1     5                        .                    .
2     13                       40                   40
"""
RISKS = """
PX_ID CANHX_CHG_DT CANHX_GROUPING CANHX_CALC_BMI CANHX_CALC_DIAB CANHX_CALC_VENTILATOR_USE CANHX_CALC_PAP_MEAN
1     0            D              24             N               1                         20
1     9            D              240            .               6                         20
3     20           .              22             .               1                         31
"""
TX_LU = """
PX_ID REC_TX_DT TFL_LASTATUS TFL_LAFUDATE TFL_DEATH_DT
1     100       R            100          .
10    200       A            700          .
14    600       D            800          800
"""
LUNG_COHORT = [
    (1, 0, 100, "transplant"),  # the later death is after transplant
    (2, 10, 50, "death"),  # the earlier of two dates
    (3, 20, 1000, "waiting"),
    (4, 0, 90, "death"),  # after removal
    (5, 0, 1000, "removed"),  # followed to the cut-off; 6, 7 and 8 are a heart, never listed and an error
    (9, 0, 200, "transplant"),  # concurrent with 10
    (11, 0, 300, "death"),  # transferred to 12
    (13, 0, 500, "removed"),  # followed until listed again
    (14, 500, 600, "transplant"),  # 15 was removed before listing
    (16, 0, 45, "transplant"),  # died during the operation
    (17, 100, 400, "death"),  # listed again on the day of the first transplant
    (18, 900, 1000, "waiting"),  # transplanted after the cut-off
]


def lung(shell, settings="", **changes):
    tables = {
        "cand_thor": CAND_THOR,
        "stathist_thor": STATHIST_THOR,
        "las_saf2603": LAS,
        "lu_alloc2603": RISKS,
        "tx_lu": TX_LU,
    }
    return write(shell, "srtr-lung", settings, **{name: text for name, text in (tables | changes).items() if text})


def test_srtr_lung(shell):
    extract = lung(shell)
    assert cohort(extract) == LUNG_COHORT
    assert history(extract, "active", 1) == [(0, 1), (30, 0), (40, 1)]
    assert history(extract, "active", 4) == [(0, 1), (60, 0)]
    assert history(extract, "active", 9) == [(0, 1), (20, 0), (40, 1)]  # active while either registration is
    assert history(extract, "active", 11) == [(0, 1)]
    assert history(extract, "las", 1) == [(0, 33), (3, 0), (4, 36)]
    assert history(extract, "las", 2) == [(13, 40)]  # too late to stand for the listing
    assert [history(extract, name, 1) for name in ("bmi", "diabetes", "ventilator")] == [
        [(0, 24)],
        [(0, 1)],
        [(0, 0), (9, 1)],
    ]
    groups = select(
        extract, "SELECT x_group, x_sarcoidosis_d FROM plain_candidates WHERE id::INT < 10 ORDER BY id::INT"
    )
    assert groups == [("D", 0), ("A", 0), ("D", 1), ("C", 0), ("A", 0), ("B", 0)]
    assert select(extract, "SELECT id::INT, transplant_day @, end_day @, outcome FROM plain_recipients ORDER BY 1") == [
        (1, 100, 400, "death"),
        (9, 200, 1000, "alive"),
        (14, 600, 800, "death"),
    ]
    assert counts(extract) == {
        "registrations": 18,
        "listed for another organ": 1,
        "never listed": 1,
        "not a real listing": 1,
        "removed before listing": 1,
        "concurrent or transferred registrations": 2,
        "impossible values of bmi, taken as unknown": 1,
        "conflicting death dates, settled by the rule": 1,
        "death after removal, counted as a death": 1,
        "died during the operation, counted as a transplant": 1,
        "exit after the cut-off, counted as still waiting": 1,
        "transplanted with no transplant record, so not among the recipients": 1,
        "late first score rows, moved to the listing": 1,
        "score rows overruled on the same day": 1,
        "score rows with no score, not used": 1,
        "status rows of no registration in the file, not used": 1,
        "status rows overruled on the same day": 1,
        "status rows written at or after the exit, not used": 1,
        "status codes that leave the last status standing": 1,
        "status periods whose stated end disagrees with the next start": 1,
    }


@pytest.mark.parametrize(
    ("setting", "gone", "changed"),
    [
        ('death_date = "latest"', [], [(2, 10, 55, "death")]),
        ('after_removal = "censor"', [], [(4, 0, 60, "removed"), (5, 0, 70, "removed"), (13, 0, 30, "removed")]),
        ('too_sick = "death"', [], [(4, 0, 60, "death")]),
        ('operative_death = "death"', [], [(16, 0, 45, "death")]),
        ('concurrent = "separate"', [], [(10, 40, 200, "transplant")]),
        ('retransplants = "exclude"', [17], []),
        (
            "cutoff = 2016-02-05",  # day 400
            [14, 18],
            [(3, 20, 400, "waiting"), (5, 0, 400, "removed"), (13, 0, 400, "removed")],
        ),
    ],
)
def test_each_rule_is_a_setting(shell, setting, gone, changed):
    expected = {row[0]: row for row in (*LUNG_COHORT, *changed) if row[0] not in gone}
    assert cohort(lung(shell, f"[extract.cleaning]\n{setting}")) == sorted(expected.values())


@pytest.mark.parametrize(
    ("setting", "expected"),
    [
        ('same_day = "first"', [(0, 33), (3, 0), (4, 35)]),
        ('score = "match"', [(0, 33), (3, 0), (4, 50)]),
        ('zero_score = "missing"', [(0, 33), (4, 36)]),
        ("first_value_days = 0", [(1, 33), (3, 0), (4, 36)]),
    ],
)
def test_score_settings(shell, setting, expected):
    assert history(lung(shell, f"[extract.cleaning]\n{setting}"), "las", 1) == expected


MODEL = '[cohort]\nmin_age = 0\n[censoring]\nformula = "las"\n'


def test_an_unknown_code_blocks_until_the_study_classifies_it(shell):
    odd = {
        "cand_thor": CAND_THOR.replace("70         12", "70         77"),
        "stathist_thor": STATHIST_THOR.replace("7099", "7555"),
    }
    lung(shell, MODEL, **odd)
    reply = shell.check()
    assert reply.code == 3
    assert (
        "cand_thor.csv, column CAN_REM_CD, 1 row (first at row 6): an unknown removal code, '77' (1 row)" in reply.err
    )
    assert (
        "stathist_thor.csv, column CANHX_STAT_CD, 1 row (first at row 3): an unknown status code, '7555'" in reply.err
    )
    extract = lung(shell, MODEL + '[extract.codes]\nremoval = {77 = "death"}\nstatus = {7555 = "inactive"}', **odd)
    assert (5, 0, 70, "death") in cohort(extract)
    assert shell.check().code == 0


def test_a_renamed_column_and_a_kept_one(shell):
    renamed = CAND_THOR.replace("CAN_REM_CD", "WHY").replace("CAN_SOURCE", "MY_NOTE")
    lung(shell, MODEL, cand_thor=renamed)
    assert "cand_thor.csv has no column can_rem_cd" in shell.check().err
    extract = lung(shell, 'keep = ["MY_NOTE"]\ncolumns = {CAN_REM_CD = "why"}', cand_thor=renamed)
    assert cohort(extract) == LUNG_COHORT
    assert select(extract, "SELECT x_my_note FROM plain_candidates WHERE id = '3'") == [("A",)]


def test_an_absent_supplement_names_its_terms(shell):
    lung(shell, "[cohort]\nmin_age = 0", las_saf2603=None, lu_alloc2603=None)
    reply = shell.check()
    assert reply.code == 0
    assert "maximum(las - 60, 0): this needs the lung score supplement" in reply.err
    assert "I(walk / 1000): this needs the lung risk-factor supplement" in reply.err
    lung(shell, MODEL, las_saf2603=None)
    reply = shell.check()
    assert reply.code == 2
    assert "The term las cannot be used: this needs the lung score supplement" in reply.err
    (shell.extract / "stathist_thor.csv").unlink()
    assert "has no stathist_thor file" in shell.check().err


def test_a_studys_default_beats_the_policys_in_any_case(shell):
    lung(shell, "[cohort.defaults]\nFVC = 55")
    study = load_study(shell.study)
    assert study.cohort.defaults == {"fvc": 55}
    assert [study.scoring.defaults.get(name) for name in ("fvc", "walk")] == [None, 4000]


def test_a_release_with_nobody_of_the_organ_blocks(shell):
    lung(shell, '[extract.cleaning]\norgans = ["HL"]')
    reply = shell.check()
    assert reply.code == 3
    assert "every registration is excluded" in reply.err


LIVER_COHORT = [(1, 0, 90, "transplant"), (2, 0, 8, "death")]  # 3 has had a liver before


def check_liver(extract):
    assert cohort(extract) == LIVER_COHORT
    assert history(extract, "meld", 1) == [(0, 22), (30, 22), (50, 41)]
    assert history(extract, "meld_band", 1) == [(0, "MELD 21-23"), (30, "MELD 21-23"), (50, "MELD 36-40")]
    assert history(extract, "active", 1) == [(0, 1), (30, 0), (50, 1)]
    assert history(extract, "dialysis", 1) == [(0, 0), (50, 1)]
    assert history(extract, "meld_band", 2) == [(0, "Status 1"), (3, "MELD 06-20")]
    assert history(extract, "active", 2) == [(0, 1)]  # 6199 is a score, though it ends in 99
    assert select(
        extract, "SELECT x_age, x_blood_type, x_region, x_hepatitis_c, x_diagnosis FROM plain_candidates ORDER BY id"
    ) == [
        (50, "AB", "5", 1, "cirrhosis"),
        (20, "A", "11", 0, "acute"),
    ]


def test_srtr_liver(shell):
    candidates = """
    PX_ID WL_ORG CAN_LISTING_DT CAN_REM_DT CAN_REM_CD CAN_PREV_LI CAN_AGE_IN_MONTHS_AT_LISTING CAN_ABO CAN_DGN CAN_LISTING_CTR_CD CAN_LISTING_CTR_TY
    1     LI     0              90         4          0           611                          A2B     4204    AAAA               TX1
    2     LI     0              8          8          0           240                          A1      4100    BBBB               TX1
    3     LI     0              .          .          1           700                          O       4215    AAAA               TX1
    """  # noqa: E501
    statuses = """
    PX_ID CANHX_BEGIN_DT CANHX_STAT_CD CANHX_SRTR_LAB_MELD CANHX_DIAL_PRIOR_WEEK
    1     12             6225          6222                N
    1     30             6999          .                   .
    1     50             6240          6241                Y
    2     0              6010          6199                N
    2     3              6199          6199                N
    """
    centres = "CTR_CD CTR_TY REGION\nAAAA TX1 5\nBBBB TX1 11"
    check_liver(write(shell, "srtr-liver", cand_liin=candidates, stathist_liin=statuses, institution=centres))


def test_star_liver(shell):
    candidates = """
    WL_ID_CODE PT_CODE INIT_DATE END_DATE REM_CD TX_DATE NUM_PREV_TX INIT_AGE ABO DGN_TCR REGION
    1          1       0         90       4      90      0           50       A2B 4204    5
    2          2       0         8        8      .       0           20       A1  4100    11
    3          3       0         500      .      .       1           58       O   4215    5
    """
    statuses = """
    WL_ID_CODE CHG_DATE CHG_TIME CHG_TY UNOS_CAND_STAT_CD MELD_PELD_LAB_SCORE DIALYSIS_PRIOR_WEEK
    1          12       09:00:00 A      6225              22                  N
    1          30       09:00:00 M      6999              .                   .
    1          50       15:00:00 M      6240              41                  Y
    1          50       08:00:00 M      6230              30                  N
    1          60       09:00:00 D      6999              9                   N
    2          0        09:00:00 A      6010              -1                  N
    2          3        09:00:00 M      6199              -1                  N
    """
    check_liver(write(shell, "star-liver", LIVER_DATA=candidates, LIVER_WLHISTORY_DATA=statuses))


def test_star_lung(shell):
    candidates = """
    WL_ID_CODE PT_CODE WL_ORG INIT_DATE END_DATE REM_CD TX_DATE COMPOSITE_DEATH_DATE PX_STAT PX_STAT_DATE TCR_DGN
    1          1       LU     0         700      .      .       .                    .       .            1604
    2          2       LU     0         40       13     .       .                    .       .            1607
    .          2       .      .         .        .      .       65                   .       .            .
    3          3       LU     5         30       4      30      .                    D       230          1602
    4          4       HR     0         700      .      .       .                    .       .            1000
    """
    scores = "WL_ID_CODE BEGIN_DT MATCH_LAS\n1 0.4 31\n1 7.9 44\n1 7.1 0"
    extract = write(shell, "star-lung", THORACIC_DATA=candidates, THORACIC_LAS_AUDIT_DATA=scores)
    assert cohort(extract) == [
        (1, 0, 700, "waiting"),
        (2, 0, 65, "death"),
        (3, 5, 30, "transplant"),
    ]  # a death on another row
    assert history(extract, "las", 1) == [(0, 31), (7, 44)]
    assert select(extract, "SELECT id, end_day @, outcome FROM plain_recipients") == [("3", 230, "death")]


def test_srtr_kidney(shell):
    candidates = """
    PX_ID PERS_ID WL_ORG CAN_LISTING_DT CAN_REM_DT CAN_REM_CD CAN_DIAL_DT CAN_DGN CAN_ENDWLFU PERS_SSA_DEATH_DT
    1     1       KI     0              300        15         -1461       3011    900         .
    2     2       KI     0              100        17         50          3008    900         700
    3     2       KP     100            400        4          50          3008    900         700
    """
    statuses = "PX_ID CANHX_BEGIN_DT CANHX_STAT_CD CANHX_CPRA\n1 0 4099 0\n1 20 4010 0.85"
    extract = write(shell, "srtr-kidney", cand_kipa=candidates, stathist_kipa=statuses)
    assert cohort(extract) == [
        (1, 0, 300, "transplant"),
        (2, 0, 400, "removed"),
    ]  # until the kidney-pancreas transplant
    assert select(extract, "SELECT x_dialysis_years, x_diagnosis FROM plain_candidates ORDER BY id") == [
        (4, "diabetes"),
        (0, "polycystic"),
    ]
    assert (history(extract, "active", 1), history(extract, "cpra", 1)) == ([(0, 0), (20, 1)], [(0, 0), (20, 0.85)])
    others = write(shell, "srtr-kidney", '[extract.cleaning]\nliving_donor = "removed"')
    assert cohort(others)[0] == (1, 0, 900, "removed")

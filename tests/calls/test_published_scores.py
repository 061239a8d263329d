"""MELD and its successors in the formula language."""

import pytest
from support import table

from waitmark import InputError
from waitmark.formulas.design import fit_design
from waitmark.formulas.syntax import as_one_term
from waitmark.settings import ValidationSettings

SCORES = (
    "meld(bilirubin, inr, creatinine, dialysis) + meld_na(bilirubin, inr, creatinine, sodium, dialysis) + "
    "meld_3(bilirubin, inr, creatinine, sodium, albumin, female, dialysis)"
)
# Worked from the published formulas. The last four are at the floors, at the caps, on dialysis, and at MELD-Na's start.
WORKED = table("""
female bilirubin sodium inr creatinine albumin dialysis meld meld_na meld_3
0      1.5       135    1.1 2.7        3.5     0        19   20      21
1      2.5       131    1.0 1.2        3.8     0        12   18      17
1      6.0       131    1.5 1.5        2.2     0        22   26      27
1      12.0      128    2.2 2.8        2.0     0        35   36      39
0      0.3       150    0.8 0.5        5.0     0        6    6       6
1      50        110    6.0 9.0        1.0     0        40   40      40
0      1.0       137    1.0 0.7        3.5     1        20   20      18
0      3.3       125    1.0 1.0        3.5     0        11   11      18
""")


def test_the_scores_give_the_worked_values_beside_columns_of_the_same_names():
    x = fit_design(f"{SCORES} + meld + meld_na + meld_3", WORKED, intercept=False)[0]
    assert x[:, :3].tolist() == x[:, 3:].tolist()


def test_a_half_is_rounded_away_from_zero():
    assert fit_design("round(x)", table("x\n-2.5\n-0.4\n0.5\n1.49\n2.5"))[0][:, 1].tolist() == [-3, 0, 1, 1, 3]


@pytest.mark.parametrize("call", ["meld(inr, bilirubin, creatinine, 0)", "meld(bilirubin, inr, creatinine)"])
def test_arguments_out_of_place_are_refused(call):
    with pytest.raises(InputError, match=r"Write meld\(bilirubin, inr, creatinine, dialysis\), in that order"):
        fit_design(call, WORKED)


def test_a_compared_score_may_run_over_several_lines():
    text = ValidationSettings(scores={"long": "2 * inr\n  + female"}).scores["long"]
    assert fit_design(as_one_term(text), WORKED, intercept=False)[0][:2, 0].tolist() == [2.2, 3]

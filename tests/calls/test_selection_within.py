"""Selection within a period from listing, from frames to findings."""

import math

import numpy as np
import pandas as pd
import pytest
from analysing import gathered, list_of
from support import table

from waitmark.analyses.post_transplant.chain import fit_post_transplant, fitted_models
from waitmark.analyses.post_transplant.findings import post_transplant_findings
from waitmark.api.post_transplant import post_transplant
from waitmark.errors import InputError, ModelError
from waitmark.simulate.long_waits import CUTOFF, WITHIN, analyse, generate
from waitmark.study import make_study
from waitmark.warehouse.recipients import LISTED_RECENTLY, STILL_WAITING

# The cut-off is day 20, and the period 10 days. b is transplanted on its last day, and d has waited just that long.
CANDIDATES = table("""
    id listed end outcome    x
    a   0      2  transplant 0
    b   0     10  transplant 0
    c   1     12  transplant 0
    d  10     20  waiting    0
    e   2      6  transplant 1
    f   3      4  death      1
    g   4     10  removed    1
    h   5     20  waiting    1
    i  11     12  transplant 0
    j  17     20  waiting    1
    k  12     13  death      1
""")
RECIPIENTS = table("""
    id transplanted end outcome
    a   2            3  death
    b  10           13  death
    c  12           20  alive
    e   6            8  death
    i  12           20  alive
""")
SAMPLE = generate(np.random.default_rng(2), 600, selective=True, drifts=True)


def by_hand(candidates=CANDIDATES, recipients=RECIPIENTS, warn_of_period=True, **selection):
    settings = {"formula": "x", "horizon": 5, "selection": {"formula": "x", "within": 10} | selection}
    report = {"warn_of_period": warn_of_period}
    waitlist = list_of({"candidates": candidates, "recipients": recipients}, post_transplant=settings, report=report)
    after = fitted_models(fit_post_transplant(waitlist, waitlist.study.post_transplant))
    return gathered(post_transplant_findings(waitlist, after))


def weights_of(findings):
    return findings.private["selection_weights"].set_index("id")["weight"].dropna().to_dict()


def long_waits():
    start = pd.Timestamp("2005-01-01")
    listed = start + pd.to_timedelta(SAMPLE.listed, "D")
    end = listed + pd.to_timedelta(SAMPLE.wait, "D")
    outcome = np.select([SAMPLE.is_waiting, SAMPLE.is_recipient], ["waiting", "transplant"], "death")
    rows = pd.DataFrame({"id": range(len(end)), "listed": listed, "end": end, "outcome": outcome})
    after = {"transplanted": end, "end": end + pd.to_timedelta(np.floor(SAMPLE.lived), "D")}
    recipients = rows[["id"]].assign(**after, outcome=np.where(SAMPLE.died, "death", "alive"))[SAMPLE.is_recipient]
    return rows.assign(diabetes=SAMPLE.diabetes, frailty=SAMPLE.frailty), recipients


def fit(candidates, recipients, selection="diabetes * frailty", **options):
    return post_transplant(candidates, recipients, formula="diabetes", selection=selection, band_draws=100, **options)


def codes(result):
    return [notice.code for notice in result.warnings if notice.code.startswith("selection-")]


def test_with_a_calendar_by_hand():
    """Of those listed by day 10, 2 of 4 with x = 0 are selected, and 1 of 4 with x = 1. They die in the order 0, 1, 0.

    So the likelihood is r^w / ((2v + wr)^v (v + wr)^w), for weights v and w and the hazard ratio r.
    """
    findings = by_hand()
    assert np.exp(findings.estimates["selection", "logistic"].coef) == pytest.approx([1, 1 / 3])
    assert weights_of(findings) == pytest.approx({"a": 2, "b": 2, "e": 4})
    ratios = [np.exp(findings.estimates["post-transplant", method].coef[0]) for method in ("cox", "selection-cox")]
    assert ratios == pytest.approx([math.sqrt(2), (1 + math.sqrt(17)) / 4])
    assert findings.estimates["post-transplant", "selection-bias"].coef == pytest.approx(np.log(ratios[1] / ratios[0]))
    facts = findings.facts["selection"]
    assert (facts["candidates"], facts["selected"], facts["excluded"]) == (8, 3, {LISTED_RECENTLY: 3})
    assert facts["period"]["excluded"] == {LISTED_RECENTLY: 1, "transplanted after the period": 1}
    assert any("leaves out 3 candidates" in warning.message for warning in findings.warnings)
    key = ("post-transplant", "restricted-mean")
    assert findings.estimates[key].coef.tolist() == by_hand(within=math.inf).estimates[key].coef.tolist()


def test_those_left_out_may_be_counted_with_no_warning_unless_they_are_most():
    findings = by_hand(warn_of_period=False)
    assert (codes(findings), findings.facts["selection"]["excluded"]) == ([], {LISTED_RECENTLY: 3})
    recent = pd.concat([CANDIDATES, *[CANDIDATES[CANDIDATES["id"] == "j"].assign(id=f"j{n}") for n in range(6)]])
    assert codes(by_hand(recent, warn_of_period=False)) == ["selection-period"]


def test_without_a_calendar_by_hand():
    """j's wait is cut short on day 3, and 6 go on, so each of those weighs 7/6."""
    listed = CANDIDATES.set_index("id")["listed"][RECIPIENTS["id"]].to_numpy()
    candidates = CANDIDATES.assign(end=CANDIDATES["end"] - CANDIDATES["listed"]).drop(columns="listed")
    recipients = RECIPIENTS.assign(transplanted=RECIPIENTS["transplanted"] - listed, end=RECIPIENTS["end"] - listed)
    findings, v = by_hand(candidates, recipients), 7 / 6
    chance = (2 + v) / (2 + 3 * v), v / (2 + 3 * v)
    expected = {"a": 1 / chance[0], "b": v / chance[0], "e": v / chance[1], "i": 1 / chance[0]}
    assert weights_of(findings) == pytest.approx(expected)
    assert findings.facts["selection"]["excluded"] == {STILL_WAITING: 1}
    assert "selection-follow-up" in [notice.code for notice in findings.warnings]
    assert by_hand(candidates, recipients, weight_cap=1.9).facts["selection"]["capped"] == 2


def test_one_lost_from_the_list_is_weighted_for_among_the_early_listings():
    """g is lost on day 6, and b, c, d and h go on."""
    findings, v = by_hand(CANDIDATES.replace("removed", "waiting")), 5 / 4
    assert findings.facts["selection"]["excluded"] == {LISTED_RECENTLY: 3, STILL_WAITING: 1}
    assert weights_of(findings)["e"] == pytest.approx(2 + v)


def test_a_marked_recipient_must_also_be_within_the_period():
    marked = CANDIDATES.assign(chosen=CANDIDATES["id"].isin(RECIPIENTS["id"]).astype(int))
    assert weights_of(by_hand(marked, selected="chosen")) == weights_of(by_hand())


@pytest.mark.parametrize("within", [WITHIN, None])
def test_the_call_is_what_the_simulation_studies(within):
    result, expected = fit(*long_waits(), within=within), analyse(SAMPLE, within=within or np.inf)
    for own, draw in zip((result.selection, result, result.bias), expected.values(), strict=True):
        assert (own.params["diabetes"], own.bse["diabetes"]) == pytest.approx(draw[:2])
    assert (result.within, codes(result)) == (within, ["selection-period"] if within else [])
    assert result.nobs + sum(result.excluded.values()) == SAMPLE.is_recipient.sum()


@pytest.mark.parametrize("lost", [False, True])
def test_with_imputed_covariates(lost):
    candidates, recipients = long_waits()
    candidates = candidates.replace("death", "waiting") if lost else candidates
    whole = fit(candidates, recipients, within=WITHIN)
    blank = candidates.assign(frailty=candidates["frailty"].mask(candidates["id"] % 10 == 0))
    imputed = fit(blank, recipients, within=WITHIN, missing="impute", covariate_imputations=2, adapt_within=lost)
    assert imputed.selection.imputed["frailty"] > 10
    assert ("selection-follow-up" in codes(imputed)) == lost
    assert 0 < abs(imputed.params - whole.params).max() < whole.bse.min() / 2


def test_a_period_that_is_too_long_stops_a_run_unless_it_may_be_adapted():
    with pytest.raises(ModelError, match=r"selection\.within.*nobody was listed that long"):
        fit(*long_waits(), within=4000)
    assert "most of the list" in fit(*long_waits(), within=2500).warnings[0].message
    result = fit(*long_waits(), within=4000, adapt_within=True)
    assert result.within == np.sort(CUTOFF - SAMPLE.listed)[300]
    assert codes(result) == ["selection-period-shortened", "selection-period"]


def test_a_period_that_cannot_be_fitted_is_given_up_if_it_may_be_adapted():
    candidates, recipients = long_waits()
    candidates["rare"] = ((SAMPLE.wait > WITHIN) & (candidates["id"] % 3 == 0)).astype(int)
    with pytest.raises(ModelError, match="never selected"):
        fit(candidates, recipients, "rare + diabetes", within=1500)
    result = fit(candidates, recipients, "rare + diabetes", within=1500, adapt_within=True)
    assert (result.within, codes(result)) == (None, ["selection-period-dropped"])
    pd.testing.assert_frame_equal(result.summary(), fit(candidates, recipients, "rare + diabetes").summary())


@pytest.mark.parametrize("within", [0, -1, math.nan, "five years"])
def test_bad_periods(within):
    with pytest.raises(InputError, match=r"selection\.within"):
        fit(CANDIDATES, RECIPIENTS, within=within)
    with pytest.raises(InputError, match="needs a selection formula"):
        fit(CANDIDATES, RECIPIENTS, None, within=within)


@pytest.mark.parametrize(
    ("edition", "layout", "stated", "expected"),
    [
        (2, "srtr-kidney", {}, (1826, True)),
        (2, "star-kidney", {"adapt_within": False}, (1826, False)),
        (2, "srtr-kidney", {"within": 1826}, (1826, False)),
        (2, "srtr-kidney", {"within": math.inf}, (math.inf, False)),
        (2, "srtr-kidney", {"within": "inf"}, (math.inf, False)),
        (2, "srtr-kidney", {"selected": "chosen"}, (math.inf, False)),
        (1, "srtr-kidney", {}, (math.inf, False)),
        (2, "srtr-lung", {"formula": "age"}, (math.inf, False)),
    ],
)
def test_what_the_editions_choose(edition, layout, stated, expected):
    values = {"edition": edition, "extract": {"layout": layout}, "post_transplant": {"selection": stated}}
    selection = make_study(values, source="test").post_transplant.selection
    assert (selection.within, selection.adapt_within) == expected

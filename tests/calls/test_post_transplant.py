"""The post-transplant models, from frames to findings."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from analysing import gathered, list_of
from scipy.stats import norm
from support import REFERENCE, table

from waitmark.analyses.post_transplant.benefit import benefit_findings
from waitmark.analyses.post_transplant.chain import fit_post_transplant, fitted_models
from waitmark.analyses.post_transplant.findings import post_transplant_findings
from waitmark.analyses.urgency.chain import fit_urgency
from waitmark.api.post_transplant import post_transplant
from waitmark.errors import DataError, InputError, ModelError
from waitmark.plain_data import plain_data


def frames(case=REFERENCE / "invented"):
    return [pd.read_csv(case / "extract" / f"{name}.csv") for name in ("candidates", "recipients")]


def fitted(candidates, recipients, history=None, **sections):
    waitlist = list_of({"candidates": candidates, "recipients": recipients, "history": history}, **sections)
    return waitlist, fit_post_transplant(waitlist, waitlist.study.post_transplant)


def findings_of(candidates, recipients, formula, horizon=365):
    urgency = {"formula": "old", "methods": ["po"], "windows": 1}
    settings = {"formula": formula, "horizon": horizon}
    waitlist, after = fitted(candidates, recipients, post_transplant=settings, urgency=urgency)
    benefit = benefit_findings(waitlist, after, fit_urgency(waitlist, waitlist.study.urgency))
    return after, gathered([*post_transplant_findings(waitlist, fitted_models(after)), benefit])


@pytest.mark.parametrize(
    ("case", "formula", "selection"),
    [("stanford", "age + surgery", "age + surgery"), ("invented", "old", "old + small")],
)
def test_agrees_with_r(cases, case, formula, selection):
    settings = {"formula": formula, "selection": {"formula": selection}}
    waitlist, after = fitted(*frames(cases / case), post_transplant=settings)
    estimates = gathered(post_transplant_findings(waitlist, fitted_models(after))).estimates
    expected = pd.read_csv(REFERENCE / case / "expected" / "estimates.csv").query("model == 'post-transplant'")
    assert len(expected) >= 3
    for row in expected.itertuples():
        fit = estimates[row.model, row.method]
        j = fit.terms.index(row.term)
        assert (fit.coef[j], fit.se[j]) == pytest.approx((row.estimate, row.se), abs=1e-5 * row.se)


def test_the_logistic_model_is_over_all_candidates():
    candidates, recipients = frames()
    result = post_transplant(candidates, recipients, formula="old", selection="old + small", weight_cap="mse")
    expected = smf.logit("y ~ old + small", candidates.assign(y=1.0 * candidates.id.isin(recipients.id))).fit(disp=0)
    np.testing.assert_allclose(result.selection.params, expected.params, rtol=1e-7)
    np.testing.assert_allclose(result.selection.bse, expected.bse, rtol=1e-7)
    assert result.bias.joint_test("old").p == pytest.approx(result.bias.pvalues["old"])


def test_the_one_sided_tests_are_the_two_tails():
    result = post_transplant(*frames(), formula="old + small", selection="old + small")
    z = result.bias.params / result.bias.bse
    np.testing.assert_allclose(result.one_sided[["p_higher", "p_lower"]].T, [norm.sf(z), norm.cdf(z)])


def test_without_censoring_the_restricted_mean_is_least_squares():
    candidates, recipients = frames()
    result = post_transplant(candidates, recipients.assign(outcome="death"), formula="old", horizon=400)
    rows = recipients.merge(candidates[["id", "old"]])
    days = (pd.to_datetime(rows["end"]) - pd.to_datetime(rows["transplanted"])).dt.days.clip(0.5, 400)
    expected = smf.ols("y ~ old", rows.assign(y=np.log(days))).fit(cov_type="HC0")
    np.testing.assert_allclose(result.params, expected.params, rtol=1e-8)
    np.testing.assert_allclose(result.bse, expected.bse, rtol=1e-8)


def test_where_covariates_come_from():
    candidates = table(
        "id end outcome age score\na 10 transplant 1 1\nb 0 transplant 2 2\nc 9 transplant 3 3\nd 5 death 4 4"
    )
    history = table("id time score\na 4 11\na 6 .\na 10 99\nb 0 22\nd 2 44")
    recipients = table("id transplanted end outcome age\na 10 30 death 7\nb 0 0 death 8\nc 9 12 alive 9")
    settings = {"formula": "age + score + waited", "selection": {"formula": "age + score"}}
    _, after = fitted(candidates, recipients, history, post_transplant=settings)
    rows, population = after.recipients.sets[0].result(), after.selection.tables.sets[0].result()
    assert rows.covariates.to_dict("list") == {"age": [7, 8, 9], "score": [11, 22, 3], "waited": [10, 0, 9]}
    assert (list(rows.follow_up), rows.zero_follow_up) == ([20, 0.5, 3], 1)
    assert population.covariates.to_dict("list") == {"age": [1, 2, 3, 4], "score": [1, 22, 3, 4]}


def test_missing_values_follow_the_cohort_rules():
    candidates, recipients = frames()
    candidates["site"] = np.where(candidates.id.isin([4, 5]), None, np.where(candidates.small, "b", "c"))
    with pytest.raises(DataError, match=r"column site, 2 rows \(first at row \d+\).*exclude"):
        post_transplant(candidates, recipients, formula="site")
    result = post_transplant(candidates, recipients, formula="site", selection="old", missing="exclude")
    assert (result.excluded, result.nobs) == ({"site unknown at transplant": 2}, len(recipients) - 2)
    result = post_transplant(candidates, recipients, formula="site", defaults={"site": "a"})
    assert list(result.params.index) == ["Intercept", "site[T.b]", "site[T.c]"]


def test_another_column_can_mark_the_selected():
    candidates, recipients = frames()
    subgroup = recipients[recipients.id % 3 > 0]
    candidates["chosen"] = candidates.id.isin(subgroup.id).astype(int)
    model = {"formula": "old", "selection": "small", "method": "selection-bias"}
    marked = post_transplant(candidates, recipients, selected="chosen", **model)
    pd.testing.assert_frame_equal(marked.summary(), post_transplant(candidates, subgroup, **model).summary())
    with pytest.raises(DataError, match="selected, but with no row"):
        post_transplant(candidates, recipients, selected="old", **model)
    with pytest.raises(DataError, match="neither 0 nor 1"):
        post_transplant(candidates.assign(chosen=2), recipients, selected="chosen", **model)


def test_certain_groups():
    candidates, recipients = frames()
    is_recipient = candidates.id.isin(recipients.id)
    candidates["site"] = np.select([is_recipient & (candidates.id < 60), candidates.id % 2 == 0], ["a", "b"], "c")
    result = post_transplant(candidates, recipients, formula="old", selection="site + small")
    assert [notice.code for notice in result.warnings] == ["always-selected"]
    assert result.selection.joint_test("site").terms == 1
    candidates.loc[~is_recipient & (candidates.id < 60), "site"] = "d"
    with pytest.raises(ModelError, match=r"selection model failed.*marked by site\[T.d\], is never selected"):
        post_transplant(candidates, recipients, formula="old", selection="site + small")


def test_formulas_without_terms():
    assert post_transplant(*frames(), formula="old", selection="1").bias.pvalues["old"] == 1
    assert post_transplant(*frames(), formula="1", selection="small").band_pvalue > 0


def test_bad_input():
    candidates, recipients = frames()
    with pytest.raises(InputError, match="file of recipients"):
        fitted(candidates, None, post_transplant={"formula": "old"})
    with pytest.raises(DataError, match="never a candidate"):
        post_transplant(candidates[candidates.id != 2], recipients, formula="old")
    with pytest.raises(InputError, match="Did you mean 'donor'"):
        post_transplant(candidates, recipients.assign(donor=1), formula="donr")
    with pytest.raises(InputError, match="needs a selection formula"):
        post_transplant(candidates, recipients, formula="old", method="selection-cox")
    with pytest.raises(ModelError, match="no recipient died"):
        post_transplant(candidates, recipients.assign(outcome="alive"), formula="old")


def test_benefit_holds_what_only_recipients_have():
    candidates, recipients = frames()
    recipients = recipients.assign(donor=recipients.id % 7, kind=np.where(recipients.id % 4, "late", "living"))
    candidates["site"] = np.where(candidates.id == 1, "z", np.where(candidates.small, "b", "c"))
    after, findings = findings_of(candidates, recipients, "old + site + donor + kind")
    published = json.loads(json.dumps(plain_data(findings.models)))["post_transplant"]
    assert published["held"] == {"donor": pytest.approx(recipients.donor.mean()), "kind": "late"}
    rows = findings.private["benefit"].astype({"id": int}).merge(candidates).query("id != 1")
    expected = after.restricted_mean.result().model.days(rows.assign(**published["held"]))
    np.testing.assert_allclose(rows["benefit_days"] + rows["urgency_days"], expected)
    assert findings.facts["benefit"]["unscored"] == 1


def test_no_benefit_across_different_horizons():
    _, findings = findings_of(*frames(), "old", horizon=200)
    assert [notice.code for notice in findings.warnings] == ["no-benefit"]
    assert "benefit" not in findings.private

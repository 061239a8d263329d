"""`missing = "impute"`, against fitting each completed set on its own and pooling by hand."""

import numpy as np
import pandas as pd
import pytest
from analysing import findings_of, fits_of, list_of, recorded_steps
from numpy.testing import assert_allclose

import waitmark
from waitmark.analyses.auxiliary.chain import fit_auxiliary
from waitmark.analyses.auxiliary.findings import completed_sets
from waitmark.analyses.futures import results
from waitmark.analyses.missing.pooling import pool_sets
from waitmark.analyses.post_transplant.tables import recipient_tables
from waitmark.analyses.quality.chain import fit_quality
from waitmark.analyses.quality.sensitivity import sensitivity
from waitmark.analyses.urgency.chain import fit_urgency
from waitmark.api.studies import open_frames
from waitmark.errors import DataError
from waitmark.simulate.accuracy import validated
from waitmark.simulate.examples import example_list
from waitmark.stats.estimate import Estimate
from waitmark.stats.pooling import pool

SETS = 3
IMPUTE = {"missing": "impute", "covariate_imputations": SETS}
COHORT = {"missing": "impute", "imputations": SETS}
FORMULA, CENSORING = "severity + diabetes + site", "severity + small"


@pytest.fixture(scope="module")
def full():
    candidates, history, recipients = example_list(400)
    candidates["site"] = np.resize(["a", "b", "c"], len(candidates))
    return {"candidates": candidates, "history": history, "recipients": recipients}


@pytest.fixture(scope="module")
def blanked(full):
    """A fifth of `diabetes`, of `site`, and of `severity` at listing is missing."""
    hidden, rows, history = np.random.default_rng(1).random((3, 400)) < 0.2, full["candidates"], full["history"]
    return full | {
        "candidates": rows.assign(diabetes=rows["diabetes"].mask(hidden[0]), site=rows["site"].mask(hidden[1])),
        "history": history.assign(
            severity=history["severity"].mask(hidden[2][history["id"]] & ~history["id"].duplicated())
        ),
    }


def opened(frames, **sections):
    return list_of(frames, cohort=COHORT, **sections)


def written_in(frames, ids, completed):
    """The candidates' table with a completed set's values, which then stand until the history measures them."""
    values = completed.set_axis(ids.astype(int)).reindex(frames["candidates"]["id"]).reset_index(drop=True)
    return frames["candidates"].assign(**values)


def assert_pooled(fit, parts):
    coefs = np.array([part.params for part in parts])
    within, between = np.mean([part.cov_params() for part in parts], axis=0), np.atleast_2d(np.cov(coefs.T))
    assert np.diag(between).min() > 0
    assert_allclose(fit.params, coefs.mean(axis=0), rtol=1e-7)
    assert_allclose(fit.cov_params(), within + (1 + 1 / SETS) * between, rtol=1e-6)


def completed_candidates(frames, **sections):
    waitlist = open_frames("test", frames, cohort=COHORT, **sections)[0]
    return [written_in(frames, waitlist.cohort.result().rows["id"], each) for each in results(waitlist.completed)]


@pytest.mark.parametrize("method", ["dr-windows", "ipcw-cox"])
def test_urgency_runs_the_whole_chain_on_each_set(blanked, method):
    def fit(candidates, **options):
        settings = {"formula": FORMULA, "censoring": CENSORING, "method": method, "windows": 2, "edition": 2}
        return waitmark.urgency(candidates, blanked["history"], **settings, **options)

    sets = completed_candidates(blanked, censoring={"formula": CENSORING}, urgency={"formula": FORMULA})
    pooled, parts = fit(blanked["candidates"], **IMPUTE), [fit(each) for each in sets]
    assert_pooled(pooled, parts)
    assert_pooled(pooled.censoring, [part.censoring for part in parts])
    rows = pd.DataFrame({"severity": [0, 1.5], "diabetes": [0, 1], "site": ["a", "c"]})
    assert_allclose(pooled.predict(rows), np.mean([part.predict(rows) for part in parts], axis=0), atol=1)
    assert pooled.imputed["diabetes"] == blanked["candidates"]["diabetes"].isna().sum()
    assert ("Imputed: diabetes (" in repr(pooled), "Imputed" in repr(parts[0])) == (True, False)
    assert (pooled.excluded, pooled.missing_information.between(0, 1, "neither").all()) == ({}, True)


def test_the_landmark_model_and_its_history_terms_use_each_set(blanked):
    def fit(candidates, **options):
        return waitmark.landmark(candidates, blanked["history"], censoring=CENSORING, **settings, **options)

    settings = {"formula": "diabetes + slope(severity)", "spacing": 180}
    sets = completed_candidates(blanked, censoring={"formula": CENSORING}, landmark=settings)
    assert_pooled(fit(blanked["candidates"], **IMPUTE), [fit(each) for each in sets])


def test_quality_is_pooled_in_its_fit_and_in_its_sensitivity_analysis(blanked):
    frames = blanked | {
        "history": blanked["history"].assign(state=lambda own: np.where(own.wellbeing > 0.7, "well", "ill"))
    }
    settings = {"formula": "diabetes", "state": "state", "utilities": {"well": 1.0, "ill": 0.5}}

    def fit(candidates, **options):
        return waitmark.quality(candidates, frames["history"], method="po", **settings, **options)

    sets = completed_candidates(frames, quality=settings)
    assert_pooled(fit(blanked["candidates"], **IMPUTE), [fit(each) for each in sets])
    waitlist = opened(frames, quality=settings | {"imputations": 6, "sensitivity": "ill"})
    fitted = fit_quality(waitlist, waitlist.study.quality)
    varied = sensitivity(fitted).result().table.query("utility == 0.5 and method == 'mi'")
    assert_allclose(varied["se"], fitted.estimates["mi"].result().se)
    assert len(fitted.completed_days.result()) == 6


@pytest.mark.parametrize("method", ["restricted-mean", "cox", "selection-cox", "selection-bias"])
def test_recipients_have_completed_sets_of_their_own(full, method):
    def fit(recipients, **options):
        settings = {"formula": "donor + diabetes", "method": method, "selection": "small + severity", "band_draws": 100}
        return waitmark.post_transplant(full["candidates"], recipients, full["history"], **settings, **options)

    rng, rows = np.random.default_rng(2), full["recipients"]
    rows = rows.assign(donor=np.where(rng.random(len(rows)) < 0.3, np.nan, rng.normal(size=len(rows))))
    waitlist = opened(full | {"recipients": rows}, post_transplant={"formula": "donor + diabetes"})
    parts = []
    for each in results(recipient_tables(waitlist, waitlist.study.post_transplant).sets):
        donor = each.covariates["donor"].set_axis(waitlist.cohort.result().ids(each.candidate).astype(int))
        parts.append(fit(rows.assign(donor=rows["id"].map(donor))))
    pooled = fit(rows, **IMPUTE)
    assert_pooled(pooled, parts)
    assert (pooled.imputed, pooled.nobs) == ({"donor": rows["donor"].isna().sum()}, len(rows))


def test_the_selection_model_is_pooled_too(blanked, full):
    def fit(frames, **options):
        tables = (frames["candidates"], frames["recipients"], frames["history"])
        return waitmark.post_transplant(*tables, formula="small", selection="diabetes", band_draws=100, **options)

    pooled, exact = fit(blanked, **IMPUTE), fit(full)
    assert pooled.selection.imputed == {"diabetes": blanked["candidates"]["diabetes"].isna().sum()}
    assert pooled.selection.bse["diabetes"] > exact.selection.bse["diabetes"]
    assert_allclose(pooled.params, exact.params, atol=0.25 * exact.bse.min())


@pytest.mark.parametrize("method", ["po", "cox"])
def test_sets_with_their_own_scalings_are_pooled_on_the_same_terms(blanked, method):
    rows = pd.DataFrame({"severity": [-1, 0, 2]})
    alike = IMPUTE | {"working": "I(severity ** 2) + poly(severity, 2)"}  # so that both fits get the same draws
    plain, scaled = (
        waitmark.urgency(blanked["candidates"], blanked["history"], formula=formula, method=method, **alike)
        for formula in ("severity + I(severity ** 2)", "poly(severity, 2)")
    )
    assert_allclose(scaled.predict(rows), plain.predict(rows), rtol=1e-3 if method == "cox" else 1e-8)
    assert scaled.joint_test("poly(severity, 2)").p == pytest.approx(plain.joint_test("severity", "I(severity ** 2)").p)


def test_draws_within_sets_are_pooled_by_the_nested_rule():
    draws = [[1.0, 3.0], [4.0, 8.0], [0.0, 2.0]]  # the sets' means are 2, 6 and 1, and their variances 2, 8 and 2
    sets = [pool([Estimate(terms=("x",), coef=np.array([b]), cov=np.eye(1) * 10) for b in own]) for own in draws]
    assert pool_sets(sets).coef == pytest.approx([3])
    assert pool_sets(sets).cov[0, 0] == pytest.approx(10 + (1 - 1 / 2) * 4 + (1 + 1 / 3) * 7)


def test_imputation_methods_and_the_bootstrap_spread_their_draws(blanked):
    sections = {
        "urgency": {"formula": FORMULA, "methods": ["mi-windows"], "imputations": 6, "windows": 2},
        "auxiliary": {"event": "severity", "methods": ["kmib"], "imputations": 6},
    }
    waitlist = opened(blanked, censoring={"formula": CENSORING}, **sections)
    urgency = fit_urgency(waitlist, waitlist.study.urgency)
    assert [len(each.imputations.result().death) for each in urgency.fits["mi-windows"]] == [2] * SETS
    fits = [fit.coef for each in urgency.fits["mi-windows"] for fit in each.regressions.result().fits]
    assert_allclose(urgency.models["mi-windows"].result().estimate.coef, np.mean(fits, axis=0))

    auxiliary = fit_auxiliary(waitlist, waitlist.study.auxiliary)
    long = completed_sets(auxiliary, "kmib", waitlist.is_imputed.result()).groupby(".imp")["severity"]
    assert long.count().tolist() == [400 - waitlist.missing["severity"], *[400] * 6]
    assert long.sum()[1:].nunique() == SETS

    tables, settings = (blanked["candidates"], blanked["history"]), {"formula": "severity", "method": "po", **IMPUTE}
    sandwich, resampled = (waitmark.urgency(*tables, bootstrap=count, **settings) for count in (0, 90))
    assert_allclose(resampled.params, sandwich.params)
    assert_allclose(resampled.bse, sandwich.bse, rtol=0.25)
    assert not np.allclose(resampled.bse, sandwich.bse)


def steps_and_findings(frames, missing, censoring=CENSORING):
    sections = {"censoring": {"formula": censoring}, "post_transplant": {"formula": "diabetes"}}
    sections |= {"urgency": {"formula": "diabetes", "methods": ["mi"], "imputations": 2}, "validation": {"folds": 2}}
    with recorded_steps() as steps:
        findings = findings_of(fits_of(list_of(frames, cohort=COHORT | {"missing": missing}, **sections)))
    return [step.name for step in steps], findings


def test_with_nothing_missing_imputing_changes_no_number_and_adds_no_step(full):
    (steps, imputing), (plain_steps, plain) = (steps_and_findings(full, missing) for missing in ("impute", "block"))
    assert steps == plain_steps
    assert imputing.tables.keys() == plain.tables.keys()
    for key, estimate in plain.estimates.items():
        assert_allclose(imputing.estimates[key].cov, estimate.cov, rtol=0)
        assert_allclose(imputing.estimates[key].coef, estimate.coef, rtol=0)


def test_the_sets_share_their_tables_and_any_weights_that_impute_nothing(blanked):
    steps, findings = steps_and_findings(blanked, "impute", censoring="small")
    assert "gee:mi (set 3)" in steps
    assert [name for name in steps if "(set" in name and name.startswith(("tables", "censoring", "weights"))] == []
    compared = findings.tables["missing_information"].set_index(["model", "term"])
    excluding = steps_and_findings(blanked, "exclude", censoring="small")[1].estimates
    assert_allclose(compared.loc["urgency", "complete_case_estimate"], excluding["urgency", "mi"].coef)
    assert_allclose(compared.loc["urgency", "se"], findings.estimates["urgency", "mi"].se)


def test_validation_does_not_predict_from_values_that_were_imputed_from_the_outcome(full):
    """The marker tells who dies, and is known for a tenth. The rest cannot be ranked, though imputation could."""
    rows = full["candidates"]
    marker = ((rows["outcome"] == "death") + np.random.default_rng(3).normal(0, 0.3, 400)).where(rows["id"] % 10 == 0)
    frames = full | {"candidates": rows.assign(marker=marker)}
    waitlist = opened(frames, urgency={"formula": "marker", "methods": ["po"]}, validation={"folds": 2})
    assert np.corrcoef(waitlist.completed[0].result()["marker"], waitlist.cohort.result().died)[0, 1] > 0.5
    found = validated(waitlist, fit_urgency(waitlist, waitlist.study.urgency)).tables["validation"]
    assert found["concordance_weighted"][0] < 0.62


def test_a_column_that_is_mostly_missing_warns_and_one_that_is_hardly_known_is_refused(full):
    def fit(known):
        rows = full["candidates"].assign(marker=lambda own: (own["id"] % 7).where(own["id"] < known))
        return waitmark.urgency(rows, formula="marker", method="po", **IMPUTE)

    assert [notice.code for notice in fit(150).warnings] == ["mostly-imputed"]
    with pytest.raises(DataError, match="marker is known for fewer than 10 candidates"):
        fit(9)


def test_a_column_that_defines_a_published_group_excludes_instead(blanked):
    waitlist = opened(blanked, auxiliary={"event": "severity", "by": "site"})
    assert waitlist.cohort.result().excluded == {"site unknown at listing": blanked["candidates"]["site"].isna().sum()}
    assert list(waitlist.missing) == ["severity"]

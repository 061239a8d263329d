"""The logit scale and the doubly robust method against R, and what the editions choose."""

import tomllib

import numpy as np
import pandas as pd
import pytest
from analysing import list_of
from numpy.testing import assert_allclose
from scipy.special import expit
from support import REFERENCE

import waitmark
from waitmark.analyses.post_transplant.chain import fit_post_transplant
from waitmark.simulate.designs import fit_urgency_with
from waitmark.study import make_study
from waitmark.study.editions import changed_by_edition_2

CANDIDATES, HISTORY, RECIPIENTS = (
    pd.read_csv(REFERENCE / "invented/extract" / f"{name}.csv") for name in ("candidates", "history", "recipients")
)
STUDY = {"censoring": "marker + small", "formula": "marker + old", "horizon": 365, "spacing": 180, "windows": 3}
INTERPOLATED = 0.002  # in standard errors: m comes from a table, where R computes it exactly


def fit(candidates=CANDIDATES, **settings):
    return waitmark.urgency(candidates, HISTORY, **STUDY | settings)


def open_case(folder, scale, weight_cap, removal=None):
    study = tomllib.loads((folder / "study.toml").read_text())
    study["censoring"] |= {"weight_cap": weight_cap, "removal": removal}
    sections = {name: study[name] | {"scale": scale} for name in ("urgency", "post_transplant") if name in study}
    frames = {path.stem: pd.read_csv(path) for path in (folder / "extract").glob("*.csv")}
    return list_of(frames, censoring=study["censoring"], **sections)


@pytest.mark.parametrize("case", ["pbc", "stanford", "invented"])
def test_every_scale_agrees_with_r(case, cases):
    expected = pd.read_csv(REFERENCE / case / "expected/scales.csv", keep_default_na=False)
    assert {"dr-windows", "ipcw-po-windows"} <= set(expected["method"])
    for (scale, cap, removal), rows in expected.groupby(["scale", "weight_cap", "removal"]):
        waitlist = open_case(cases / case, scale, cap, removal or None)
        for (model, method), own in rows.groupby(["model", "method"]):
            if model == "removal":
                ours = waitlist.censoring[0].models[1].result().fit
            elif model == "post-transplant":
                ours = (
                    fit_post_transplant(waitlist, waitlist.study.post_transplant)
                    .restricted_mean.result()
                    .model.estimate
                )
            else:  # R's sandwich takes the response as data
                fitted = fit_urgency_with(waitlist, method).primary
                (ours,) = fitted.regressions.result().fits
                assert_allclose(fitted.model.result().estimate.coef, ours.coef)
            gaps = np.abs([ours.coef - own["estimate"], ours.se - own["se"]]) / own["se"].to_numpy()
            assert gaps.max() < (INTERPOLATED if method == "dr-windows" else 1e-6), (scale, cap, removal, method)


@pytest.mark.parametrize("case", ["pbc", "stanford", "invented"])
def test_each_doubly_robust_response_agrees_with_r(case, cases):
    urgency = fit_urgency_with(open_case(cases / case, "logit", 20), "dr-windows")
    cohort, windows = urgency.tables.cohort.result(), urgency.tables.windows.result()
    ours = pd.DataFrame({"id": cohort.ids(windows.candidate).astype(int)})
    ours = ours.assign(window_start=windows.start.astype(int), ours=urgency.primary.response.result())
    rows = pd.read_csv(REFERENCE / case / "expected/doubly_robust.csv").merge(ours, "outer")
    assert_allclose(rows["ours"], rows["response"], atol=0.1)


def test_predictions_are_expected_days_and_never_reach_a_bound():
    result, rows = fit(edition=2), pd.DataFrame({"marker": [-9, 0, 9], "old": [0, 1, 1]})
    predictor = result.params["Intercept"] + rows @ result.params[["marker", "old"]]
    assert_allclose(result.predict(rows), 365 * expit(predictor))
    assert result.predict(rows).between(0, 365, inclusive="neither").all()


def test_imputation_draws_as_on_the_scale_of_days(cases):
    methods = ("mi-windows", "ipcw-po-windows")
    days, logit = (fit_urgency_with(open_case(cases / "invented", scale, 20), *methods) for scale in ("days", "logit"))
    assert_allclose(logit.primary.response.result(), days.primary.response.result())
    pooled, weighted = (logit.models[method].result().estimate for method in methods)
    assert (np.abs(pooled.coef - weighted.coef) < weighted.se).all()


def test_effects_are_the_average_change_in_predicted_days():
    candidates = CANDIDATES.assign(site=np.array(["a", "b", "c"])[CANDIDATES["id"] % 3])
    result = fit(candidates, formula="marker + old + site", edition=2)
    rows = candidates.merge(HISTORY.sort_values("time").drop_duplicates("id"))

    def change(before, after):
        return (result.predict(rows.assign(**after)) - result.predict(rows.assign(**before))).mean()

    expected = [
        change({}, {"marker": rows["marker"] + 1}),
        change({"old": 0}, {"old": 1}),
        change({"site": "a"}, {"site": "b"}),
        change({"site": "a"}, {"site": "c"}),
    ]
    assert_allclose(result.effects["days"], expected)
    assert_allclose(result.effects[["ratio_upper", "ratio_lower"]], np.exp(-result.conf_int()[1:]))

    draws = np.random.default_rng(1).multivariate_normal(result.params, result.cov_params(), 4000)
    rest = np.column_stack([np.ones(len(rows)), rows["marker"], rows["old"]]) @ draws[:, :3].T
    spread = (365 * (expit(rest + draws[:, 4]) - expit(rest)).mean(axis=0)).std()
    assert (result.effects["days_upper"] - result.effects["days"])["site[T.c]"] == pytest.approx(
        1.96 * spread, rel=0.05
    )
    assert fit().effects is None


@pytest.mark.parametrize("method", ["po", "mi"])
def test_a_level_with_no_days_lost_is_penalised_with_a_warning(method):
    rows = pd.DataFrame({"id": range(60), "end": np.arange(1, 61) * 10, "outcome": "death"})
    rows["well"] = rows["end"] > 550
    result = waitmark.urgency(rows, censoring="well", formula="well", method=method, scale="logit")
    assert any(x.code == "penalised-fit" and "coefficient for well" in x.message for x in result.warnings)
    assert 355 < result.predict(pd.DataFrame({"well": [1]})).iloc[0] < 365


def test_the_calls_keep_edition_1_unless_asked():
    assert fit().summary().equals(fit(method="mi-windows", scale="log").summary())
    assert fit(edition=2).summary().equals(fit(method="dr-windows", scale="logit").summary())
    assert fit(edition=3).summary().equals(fit(edition=2).summary())
    assert fit(edition=2, method="mi-windows", scale="log").summary().equals(fit().summary())
    new, stated = (
        waitmark.post_transplant(CANDIDATES, RECIPIENTS, formula="old", **own)
        for own in ({"edition": 2}, {"scale": "logit"})
    )
    assert new.summary().equals(stated.summary())
    assert new.effects.loc["old", "ratio"] == pytest.approx(np.exp(-new.params["old"]))


def study(edition=None, **urgency):
    values = {"censoring": {"formula": "x"}, "urgency": {"formula": "x", **urgency}}
    return make_study(values | ({} if edition is None else {"edition": edition}), source="study.toml")


@pytest.mark.parametrize(
    ("stated", "primary", "scale", "changed"),
    [
        ({}, "dr-windows", "logit", ["urgency.primary", "urgency.scale"]),
        ({"scale": "log"}, "dr-windows", "log", ["urgency.primary"]),
        ({"primary": "mi", "scale": "days"}, "mi", "days", []),
        ({"methods": ["po", "mi-windows"]}, "mi-windows", "logit", ["urgency.scale"]),
        ({"methods": "dr-windows"}, "dr-windows", "logit", ["urgency.scale"]),
    ],
)
def test_an_edition_only_fills_in_what_a_study_leaves_out(stated, primary, scale, changed):
    new = study(2, **stated)
    assert (new.urgency.primary, new.urgency.scale, new.post_transplant) == (primary, scale, None)
    assert list(changed_by_edition_2(study(**stated))) == changed
    assert changed_by_edition_2(new) == {}
    assert study(1, **stated) == study(**stated)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"edition": 4}, "later Waitmark"),
        ({"edition": "2"}, "edition"),
        ({"edition": True}, "edition"),
        ({"edition": 2, "correlation": "ar1"}, 'set scale = "log"'),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(waitmark.InputError, match=message):
        study(**settings)

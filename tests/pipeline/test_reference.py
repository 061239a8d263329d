"""The published numbers against R's, on two real cohorts and a synthetic one."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from analysing import undrawn, without_tasks
from numpy.testing import assert_allclose
from support import REFERENCE, Shell

import waitmark

CASES = ["pbc", "stanford", "invented"]


@pytest.fixture(scope="module")
def replies(cases, tmp_path_factory):
    """Stanford's study runs as tasks and has its figures drawn, as a user's does."""
    shell = Shell(tmp_path_factory.mktemp("reference"))
    with without_tasks(), undrawn():
        others = {case: shell.run(cases / case / "study.toml") for case in ("pbc", "invented")}
    return others | {"stanford": shell.run(cases / "stanford" / "study.toml")}


def beside_expected(case, name, ours, keys):
    return pd.read_csv(REFERENCE / case / "expected" / f"{name}.csv").merge(ours, "left", keys, suffixes=("_r", ""))


@pytest.mark.parametrize("case", CASES)
def test_estimates(case, replies):
    rows = beside_expected(case, "estimates", replies[case].table("estimates"), ["model", "method", "term"])
    for column in ("estimate", "se"):
        assert ((rows[column] - rows[f"{column}_r"]).abs() <= 1e-6 * rows["se_r"]).all()


@pytest.mark.parametrize("case", CASES)
def test_survival(case, replies):
    ours = replies[case].table("survival")
    rows = beside_expected(case, "survival", ours, ["method", "time"])
    assert_allclose(rows["survival"], rows["survival_r"], atol=1e-8)
    assert ((ours["lower"] <= ours["survival"]) & (ours["survival"] <= ours["upper"])).all()
    both = ours.query("method == 'mi'").merge(ours.query("method == 'ipcw'"), on="time")
    assert len(both) > 10
    assert ((both["survival_x"] - both["survival_y"]).abs() < 1.5 * both["se_y"]).all()


@pytest.mark.parametrize("case", CASES)
def test_pseudo_observations(case, replies):
    ours = replies[case].private("pseudo_observations").query("method == 'ipcw-po-windows'").astype({"id": int})
    rows = beside_expected(case, "pseudo", ours.astype({"window_start": int}), ["id", "window_start"])
    assert len(rows) == len(ours)
    assert_allclose(rows["pseudo"], rows["pseudo_r"], atol=1e-7)


def test_imputation_is_close_to_weighting_where_few_are_transplanted(replies):
    rows = replies["pbc"].table("estimates").set_index(["method", "term"]).sort_index()
    assert (
        (rows.loc["mi-windows", "estimate"] - rows.loc["ipcw-po-windows", "estimate"]).abs()
        < 0.75 * rows.loc["ipcw-po-windows", "se"]
    ).all()


def test_stanfords_weights_are_dominated(replies):
    assert "weights-dominated" in [warning["code"] for warning in replies["stanford"].manifest["warnings"]]
    assert replies["stanford"].manifest["weights"]["largest_death_share"] == pytest.approx(0.21, abs=0.005)
    assert replies["pbc"].manifest["warnings"] == []


def test_the_python_call_gives_the_reports_numbers(replies, cases):
    frames = [pd.read_csv(cases / "pbc/extract" / f"{name}.csv") for name in ("candidates", "history")]
    formula = "log(bili) + albumin + age"
    result = waitmark.urgency(
        *frames, censoring=formula, formula=formula, horizon=730, spacing=365, windows=6, weight_cap=np.inf
    )
    published = replies["pbc"].table("estimates").query("method == 'mi-windows'")
    assert_allclose(result.summary(), published[["estimate", "se", "lower", "upper", "p"]], rtol=1e-9)


def test_imputed_windows_agree_with_what_was_observed(replies):
    reply = replies["invented"]
    rows = reply.private("imputed_windows").query("method == 'mi-windows'").merge(reply.private("weights"), on="id")
    seen = rows["follow_up_days"] - rows["window_start"]
    assert_allclose(rows["days"][~rows["is_imputed"]], seen.clip(upper=365)[~rows["is_imputed"]])
    assert ((rows["days"] > seen) & (rows["days"] <= 365))[rows["is_imputed"]].all()
    deaths = (
        rows[rows["days"] < 365]
        .assign(death=rows["days"] + rows["window_start"])
        .groupby(["id", "imputation"])["death"]
    )
    assert (deaths.max() - deaths.min()).max() < 1e-9  # one drawn time completes all of a candidate's windows
    assert len(rows) == 10 * reply.table("windows")["candidates"].sum()


def test_the_report_is_strict_json_and_a_self_contained_page(replies):
    report = replies["stanford"].report
    for name in ("manifest", "model"):
        assert json.loads((report / f"{name}.json").read_text(), parse_constant=pytest.fail)["format"] == 1
    page = (report / "report.html").read_text()
    assert page.count("<svg") >= 5
    assert not re.search(r"https?:|<script|src=", page)

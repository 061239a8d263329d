"""A published model, frozen, on another extract and on the follow-up that a refresh brings."""

import json
import re
import shutil
from datetime import date
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from analysing import analysed, gated_version, recorded_steps
from support import REFERENCE, Reply, Shell, put, table

from waitmark.analyses.frozen.model import as_only_model
from waitmark.analyses.frozen.populations import compare_populations
from waitmark.analyses.futures import Known, map_futures
from waitmark.analyses.scores.fitted import model_score
from waitmark.analyses.steps import run_at_once, running_with
from waitmark.analyses.validation.subgroups import subgroups
from waitmark.analyses.waitlist import open_waitlist
from waitmark.intake.dates import day_of
from waitmark.refresh import gating, publishing
from waitmark.refresh.external_extract import read_external
from waitmark.refresh.external_validation import _overlap, validate_externally
from waitmark.refresh.frozen_version import FrozenVersion
from waitmark.refresh.previous_model import previous_model_findings
from waitmark.report import report_page
from waitmark.report.external_page import TABLES
from waitmark.report.pages import render_page
from waitmark.report.small_counts import UNDISCLOSED
from waitmark.settings import Study
from waitmark.simulate.drifting import CHANGE_DAY, drifting_list
from waitmark.storage.checksums import sound_manifest, write_manifest
from waitmark.storage.digests import fingerprint
from waitmark.storage.workspace import Workspace
from waitmark.study import load_study
from waitmark.warehouse.extract import Extract
from waitmark.warehouse.ingest import ingest_frames
from waitmark.warehouse.needs import factor_columns
from waitmark.wording import normal_name

OLD = Path(__file__).parents[1] / "compatibility/stored/workspace/reports/defaults"
STUDY = """
name = "drifting"
edition = 2
[extract]
cutoff = 2017-12-16
[cohort]
listed_to = 2017-12-16
[censoring]
formula = "severity + x"
[urgency]
formula = "severity + C(g)"
methods = ["dr-windows"]
windows = 1
[scoring]
hold = { x = 0 }
[landmark]
formula = "severity + slope(severity) + x"
methods = ["unweighted"]
spacing = 180
horizon = 90
[validation]
split = "none"
score = "x"
by = ["g"]
"""
CANDIDATES = 2500


def write(folder, tables):
    """Write a list whose candidates have no `end` while they wait."""
    folder.mkdir(exist_ok=True)
    rows = tables["candidates"]
    rows = rows.assign(id="P" + rows["id"].astype(str).str.zfill(6), end=rows["end"].mask(rows["outcome"] == "waiting"))
    rows.to_csv(folder / "candidates.csv", index=False)
    history = tables["history"]
    history.assign(id="P" + history["id"].astype(str).str.zfill(6)).to_csv(folder / "history.csv", index=False)


def codes(reply):
    return {warning["code"]: warning["message"] for warning in reply.json["warnings"]}


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    """A version fitted up to the day of the change. Its page is left to the tests that read one."""
    shell = Shell(tmp_path_factory.mktemp("frozen"))
    write(shell.extract, drifting_list(1, CANDIDATES, CHANGE_DAY))
    shell.study.write_text(STUDY)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(gating, "validate", None)
        patch.setattr(report_page, "_BEFORE_MODELS", ())
        patch.setattr(publishing, "report_sections", lambda study: ())
        workspace, version, gated = gated_version(shell.study, shell.workspace)
        fits, findings = analysed(gated)
        findings |= previous_model_findings(workspace, fits.waitlist).result()
        publishing.publish(workspace, version, gated, findings, {})
    shell.published = Reply(0, json.dumps({"report": str(workspace.report("drifting", version.id))}), "")
    return shell


def test_a_later_period_is_judged_whole_with_no_refit_and_small_counts_stay_hidden(first, shell):
    later = drifting_list(2, 900, CHANGE_DAY + 365)
    write(shell.extract, later)
    shell.edit("candidates", put("g", "7", [0, 1, 2]))
    options = ("--output", shell.folder / "out", "--json")
    with recorded_steps() as steps:
        reply = shell("validate", first.published.report.parent, shell.extract, *options)
    assert {step.name.partition(":")[0] for step in steps} - {"ingest", "gate"} == {"tables", "validation"}
    assert (reply.code, reply.json["status"], reply.json["same_extract"]) == (0, "validated", False)
    assert reply.json["candidates"] == len(later["candidates"])
    assert reply.json["verdict"]["finding"] == "better"
    assert "extract.cutoff and cohort.listed_to" in codes(reply)["period-lifted"]
    assert "for fewer than 11 candidates" in codes(reply)["unseen-levels"]
    tables = {path.stem: pd.read_csv(path) for path in (shell.folder / "out/tables").iterdir()}
    assert set(tables) == set(TABLES)
    assert list(tables["accuracy"]) == ["method", "at", "by", "group", "measure", "estimate", "lower", "upper"]
    assert set(tables["accuracy"]["at"]) == {"listing", "cross-sections"}
    assert set(tables["accuracy"]["by"]) == {"all", "g"}
    levels = tables["populations"].query("column == 'g'").set_index("level")
    assert np.isnan(levels.loc["7", "new"]) and levels["new"].isna().sum() == 2
    assert levels["published"].gt(0.4).sum() == 2 and len(levels) == 3
    page = (shell.folder / "out/validation.html").read_text()
    verdict = "The urgency model ranks candidates better than the score in use."
    assert verdict in page and page.count("<svg") == 3 and "with no refit" in page
    assert "populations-differ" not in codes(reply) and "horizon-not-reached" not in codes(reply)
    assert "judge \u201cg: 7" in page and "P00" not in page + reply.out + reply.err


def test_the_landmark_score_is_judged_with_its_held_term(first, shell):
    write(shell.extract, drifting_list(2, 500, CHANGE_DAY))
    shell.edit("candidates", lambda rows: rows.assign(x=rows["x"].astype(int) * 1000))
    reply = shell("validate", first.published.report, shell.extract, "--method", "landmark", "--json")
    assert (reply.code, reply.json["horizon"]) == (0, 90)
    own = {row["measure"]: row for row in reply.json["accuracy"] if row["method"] == "landmark"}
    assert own["concordance"]["lower"] > 0.6 and abs(own["bias_days"]["estimate"]) < 2


def judged(first, shell, *options, code=0):
    reply = shell("validate", first.published.report, shell.extract, *options)
    assert reply.code == code, reply.err
    return reply


def test_a_held_column_need_not_be_in_the_extract_and_its_blanks_exclude_nobody(first, shell):
    write(shell.extract, drifting_list(2, 500, CHANGE_DAY))
    shell.study.write_text('censoring.formula = "severity"\nvalidation.score = "severity"\ncohort.missing = "exclude"')
    options = ("--method", "landmark", "--study", shell.study, "--json")
    shell.edit("candidates", put("x", "", range(50)))
    with_blanks = judged(first, shell, *options).json
    shell.edit("candidates", lambda rows: rows.drop(columns="x"))
    assert judged(first, shell, *options).json == with_blanks and with_blanks["hold"] == {"x": 0}
    assert "[censoring] names 'x'" in judged(first, shell, "--method", "landmark", code=2).err


def test_the_columns_to_read_keep_their_factors_and_shapes_without_the_held_ones():
    encoding = SimpleNamespace(formula="C(site) * old + log(Bili) + slope(old) + I(old * `a b`)")
    score = model_score("landmark", SimpleNamespace(encoding=encoding, horizon=90))
    study = as_only_model(Study(), score.holding({"old": 0}))
    assert set(study.columns["landmark"]) == {"site", "bili", normal_name("a b")}
    assert factor_columns(study) == {"site"} and "log(Bili)" in study.landmark.formula


def test_a_study_file_with_only_a_period_keeps_the_models_other_settings(first, shell):
    write(shell.extract, later := drifting_list(2, 2500, CHANGE_DAY + 365))
    shell.study.write_text("[cohort]\nlisted_from = 2017-12-17\n")
    version = FrozenVersion.read(first.published.report)
    settings = version.manifest["settings"]
    settings["cohort"]["missing"], settings["extract"]["columns"] = "exclude", {"outcome": "status"}
    shell.edit("candidates", lambda rows: rows.rename(columns={"outcome": "status"}))
    external = read_external(version, shell.extract, shell.study)
    assert (external.study.cohort.missing, external.study.cohort.listed_to) == ("exclude", None)
    summary = validate_externally(version, external).summary
    assert summary["candidates"] == (later["candidates"]["listed"] >= "2017-12-17").sum()
    assert "periods-overlap" not in [x["code"] for x in summary["warnings"]]


def test_those_listed_after_the_period_of_the_fit_do_not_overlap_with_it(first):
    version = FrozenVersion.read(first.published.report)
    version.manifest["settings"]["cohort"]["listed_to"] = "2016-12-31"
    external = SimpleNamespace(is_fitted_on=True, extract=SimpleNamespace(is_dated=True))
    for listed, expected in ((date(2016, 12, 31), ["same-extract"]), (date(2017, 1, 1), [])):
        waitlist = SimpleNamespace(cohort=Known(SimpleNamespace(rows={"listed_day": np.array([day_of(listed)])})))
        assert [x.code for x in _overlap(version, external, waitlist)] == expected


def test_days_are_not_judged_over_a_horizon_that_nobody_reaches(first, shell):
    write(shell.extract, drifting_list(2, 25_000, 60))
    shell.study.write_text("[extract]\ncutoff = 2015-03-02\n")
    reply = judged(first, shell, "--study", shell.study, "--json")
    assert {row["measure"] for row in reply.json["accuracy"]} == {"concordance", "concordance_gain"}
    assert "for the whole 365 days" in codes(reply)["horizon-not-reached"]


def test_other_units_other_codes_and_a_missing_score_do_not_pass_in_silence(first, shell):
    write(shell.extract, drifting_list(2, 500, CHANGE_DAY))
    shell.study.write_text('validation.score = "old_score"')
    shell.edit("candidates", lambda rows: rows.assign(old_score=rows["x"].mask(rows.index < 3)))
    shell.edit("history", lambda rows: rows.assign(severity=rows["severity"].astype(float) + 2))
    reply = judged(first, shell, "--study", shell.study, "--json")
    assert "for severity." in codes(reply)["populations-differ"] and "old_score" in codes(reply)["unscored"]
    assert reply.json["occasions"][0]["unscored_share"] == {"old_score": UNDISCLOSED}
    shell.edit("candidates", lambda rows: rows.assign(g=rows["g"].map({"0": "no", "1": "SECRET"})))
    error = judged(first, shell, code=2).err
    assert "Column g has none of the model's levels" in error and "SECRET" not in error
    (shell.extract / "candidates.csv").unlink()
    assert "The model's layout is plain. For another, give --study." in judged(first, shell, code=2).err


def test_hidden_results_are_called_hidden(first, shell):
    report = shutil.copytree(first.published.report, shell.folder / "report")
    manifest = sound_manifest(report)
    manifest["settings"]["report"]["small_counts"] = 1000
    write_manifest(report, manifest, [])
    write(shell.extract, drifting_list(2, 500, CHANGE_DAY))
    reply = shell("validate", report, shell.extract, "--output", shell.folder / "out")
    assert reply.code == 0 and "The verdict is hidden." in reply.out and "concordance, %: hidden" in reply.out
    assert not re.search(r"\bnan\b", (shell.folder / "out/validation.html").read_text())


def test_ages_in_one_band_are_cut_into_thirds():
    for ages, count in ((np.linspace(0, 17, 90), 3), (np.linspace(10, 70, 90), 5)):
        assert subgroups(pd.DataFrame({"age": ages}))["age"].nunique() == count


def test_a_model_of_the_first_release_is_judged_and_its_own_extract_is_named(shell):
    reply = shell("validate", OLD, shell.invented().extract)
    assert reply.code == 0
    assert "(same-extract)" in reply.err and "(geometric-means)" in reply.err
    assert "candidates: 500 -> 500" in reply.out and "old, yes: 52.4% -> 52.4% (0.00)" in reply.out
    assert "predicted_days, percentile 50: 225 -> 225 (0.00)" in reply.out
    assert FrozenVersion.read(OLD / "22be000f1ee6").last_day() == (pd.Timestamp("2018-01-31") - pd.Timestamp(0)).days


def test_another_study_file_says_how_to_read_the_extract_and_the_gate_still_blocks(shell):
    shell.invented('[extract]\ncolumns = { outcome = "status" }\n[censoring]\nformula = "marker"\n')
    shell.edit("candidates", lambda rows: rows.drop(columns="small").rename(columns={"outcome": "status"}))
    assert shell("validate", OLD, shell.extract).code == 3
    reply = shell("validate", OLD, shell.extract, "--study", shell.study, "--method", "ipcw-po", "--json")
    assert (reply.code, reply.json["method"], reply.json["verdict"]) == (0, "ipcw-po", None)
    assert {row["published"] for row in reply.json["populations"] if row["column"] == "predicted_days"} == {None}
    shell.edit("candidates", lambda rows: rows.drop(columns="old"))
    reply = shell("validate", OLD, shell.extract, "--study", shell.study)
    assert reply.code == 2 and "The model names 'old'" in reply.err


def test_the_output_may_not_land_in_a_report_or_an_extract(shell):
    report = shutil.copytree(OLD / "22be000f1ee6", shell.folder / "report")
    shutil.copytree(REFERENCE / "invented/extract", shell.extract)
    for output in (report, report / "more", shell.extract, shell.extract / "history.csv"):
        reply = shell("validate", report, shell.extract, "--output", output)
        assert reply.code == 2 and "--output" in reply.err


def test_standardised_differences_by_hand():
    def tables(share, quartiles):
        text = f"column level share lower_quartile median upper_quartile\nage . . {quartiles}\nold yes {share} . . ."
        return {"characteristics": table(text).fillna({"level": ""})}

    rest = {"outcomes": table("outcome share\ndeath 1"), "urgency_percentiles": table("percentile urgency_days\n50 9")}
    found = compare_populations(tables(0.2, "40 50 60"), tables(0.5, "40 56 70") | rest, (10, 20))
    expected = [6 / np.sqrt((20**2 + 30**2) / 2) * 1.349, 0.3 / np.sqrt((0.2 * 0.8 + 0.5 * 0.5) / 2)]
    assert found["standardised_difference"].dropna().tolist() == pytest.approx(expected)


def as_cached(step):
    """Run a step, once its arguments have given a key for the cache. An extract in memory has none."""
    if step.kind != "uncached":
        arguments = map_futures([step.args, step.kwargs], lambda future: "a future has its step's key")
        assert fingerprint([x for x in arguments[0] if not isinstance(x, Extract)], arguments[1])
    return run_at_once(step)


def refreshed(first, tables, missing="block", **urgency):
    study = load_study(first.study)
    changes = {
        "extract": study.extract.model_copy(update={"cutoff": None}),
        "cohort": study.cohort.model_copy(update={"listed_to": None, "missing": missing}),
        "urgency": study.urgency.model_copy(update=urgency),
    }
    study = study.model_copy(update=changes)
    waitlist = open_waitlist(Known(ingest_frames(tables, study.extract)), study)
    return previous_model_findings(Workspace.open(first.workspace), waitlist).result()


@pytest.mark.parametrize("factor", [1, 3])
def test_a_planted_rise_in_the_hazard_is_found_and_no_change_is_not(first, factor):
    tables = drifting_list(1, CANDIDATES, CHANGE_DAY + 90, factor=factor)
    tables["candidates"] = tables["candidates"].assign(g=lambda rows: rows["g"].mask(np.arange(len(rows)) < 3))
    with running_with(as_cached):
        found = refreshed(first, tables, missing="exclude", formula="severity")
    assert "leaves out fewer than 11 candidates of the cohort" in found.facts["drift"]["notes"][0]
    assert [notice.code for notice in found.warnings] == ["model-drifted"] * (factor > 1)
    rows = found.tables["previous_accuracy"].query("method == 'dr-windows'").set_index(["at", "measure"])
    ratio, concordance = rows.loc["change", "days_lost_ratio"], rows.xs("concordance", level="measure")["estimate"]
    assert ratio["lower"] < factor < ratio["upper"] and ratio["horizon"] == 90
    assert concordance["change"] == pytest.approx(concordance["new follow-up"] - concordance["earlier follow-up"])
    assert rows.loc[("horizon ends in new follow-up", "bias_days"), "horizon"] == 365
    page = render_page(
        "sections/drift", facts=found.facts, tables={"previous_accuracy": rows.reset_index().to_dict("records")}
    )
    assert ("has drifted" if factor > 1 else "No drift is detected") in page and f"{ratio['estimate']:.2f} (" in page


def test_what_cannot_be_judged_is_said_in_a_line_and_runs_no_step(first):
    manifest = first.published.manifest
    assert (manifest["followed_to"], manifest["drift"]) == ("2017-12-16", None)
    assert "previous model" not in (first.published.report / "report.html").read_text()
    with recorded_steps() as steps:
        for days, why in ((0, "there is no new follow-up"), (3, "fewer than 10 died in the new follow-up")):
            found = refreshed(first, drifting_list(1, 500, CHANGE_DAY + days))
            assert (found.facts["drift"]["not_judged"], found.tables, found.warnings) == (why, {}, ())
        tables = drifting_list(1, CANDIDATES, CHANGE_DAY + 90)
        tables["candidates"] = tables["candidates"].drop(columns="g")
        assert "names 'g'" in refreshed(first, tables, formula="severity").facts["drift"]["not_judged"]
    assert {step.name for step in steps} == {"tables:cohort"}


def test_a_previous_version_with_no_score_is_not_blamed_on_the_extract(first, shell):
    shutil.copytree(first.workspace, shell.workspace)
    shutil.copy(first.study, shell.study)
    report = shell.workspace / first.published.report.relative_to(first.workspace)
    manifest = sound_manifest(report)
    manifest["settings"]["urgency"] = manifest["settings"]["landmark"]["horizon"] = None
    write_manifest(report, manifest, [])
    found = refreshed(shell, drifting_list(1, 200, CHANGE_DAY + 90))
    assert found.facts["drift"]["not_judged"] == "the previous version has no model that gives a score"

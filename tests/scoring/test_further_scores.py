"""`[scores.NAME]`, the score in force and whole points, on versions published without Prefect."""

import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from analysing import analysed, findings_of, fits_of, gated_version
from numpy.testing import assert_allclose, assert_array_equal
from support import REFERENCE, Shell

from waitmark import InputError, load
from waitmark.analyses.frozen.model import as_only_model
from waitmark.analyses.futures import Known, results
from waitmark.analyses.held import require_held_columns
from waitmark.analyses.points import points_by_fold, scale_of
from waitmark.analyses.urgency import refits
from waitmark.analyses.validation import judge
from waitmark.analyses.validation.refits import urgency_refits
from waitmark.analyses.validation.splits import split_of
from waitmark.analyses.waitlist import open_waitlist, with_weights
from waitmark.errors import ModelError
from waitmark.export import export
from waitmark.export.model import _points
from waitmark.export.withheld import Withheld
from waitmark.refresh import gating, publishing
from waitmark.refresh.frozen_version import FrozenVersion
from waitmark.refresh.rehearsal import rehearse
from waitmark.report import report_page
from waitmark.report.brief import drivers
from waitmark.report.changes import read_snapshot
from waitmark.report.effect_rows import effects_of
from waitmark.scoring.published import read_model
from waitmark.study import make_study
from waitmark.warehouse.ingest import ingest_frames

CANDIDATES, HISTORY = (pd.read_csv(REFERENCE / f"invented/extract/{name}.csv") for name in ("candidates", "history"))
CANDIDATES["site"] = np.where(np.arange(len(CANDIDATES)) < 3, "rare", np.resize(list("ab"), len(CANDIDATES)))
CANDIDATES["noise"], CANDIDATES["one"] = np.random.default_rng(1).normal(size=len(CANDIDATES)), 1
HISTORY["meld"] = np.clip(np.round(15 + 4 * HISTORY["marker"] + np.resize([-3, 0, 2, 1], len(HISTORY))), 6, 40)
BASE = {
    "edition": 2,
    "censoring": {"formula": "marker + small"},
    "urgency": {"formula": "marker + old", "methods": ["dr-windows"], "windows": 2},
    "sensitivity": {"excess_risks": [], "weight_caps": []},
}
STUDY = """
name = "several"
edition = 2
censoring.formula = "marker + small"
urgency = { formula = "marker + old", methods = ["dr-windows"], windows = 2 }
post_transplant.formula = "small"
sensitivity = { excess_risks = [2], weight_caps = [] }
scoring = { score = "simple", points = "meld" }
scores.simple = { formula = "marker + noise + small", hold = { small = 0 } }
scores.by_site.formula = "marker + site"
scores.broken.formula = "marker + one"
"""


def waitlist_of(candidates=CANDIDATES, **sections):
    study = make_study(BASE | sections, source="test")
    extract = ingest_frames({"candidates": candidates, "history": HISTORY}, study.extract)
    return with_weights(open_waitlist(Known(extract), study))


def gated_in(folder, study):
    shell = Shell(folder).invented(study)
    shell.edit("candidates", lambda _: CANDIDATES)
    shell.edit("history", lambda _: HISTORY)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(gating, "validate", None)
        return shell, *gated_version(shell.study, shell.workspace)


def publish(folder, study):
    shell, workspace, version, gated = gated_in(folder, study)
    fits, findings = analysed(gated)
    publishing.publish(workspace, version, replace(gated, study=fits.waitlist.study), findings, {})
    return shell, workspace.report(version.study.name, version.id), fits, findings


@pytest.fixture(scope="module")
def several(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(report_page, "_BEFORE_MODELS", ())  # figures are slow
        return publish(tmp_path_factory.mktemp("several"), STUDY)


def score(shell, report, *options):
    output = shell.folder / "scores.parquet"
    reply = shell("score", report, shell.extract, "--on", "2016-06-25", "--output", output, *options)
    assert reply.code == 0, reply.err
    return pd.read_parquet(output).set_index("id")


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"scores": {"../up": {}}}, "will name files"),
        ({"scores": {"a-Points": {}}}, "ends in -points"),
        ({"scores": {"MI": {}}}, "is that of a method"),
        ({"scores": {"a": {}, "A": {}}}, "another score"),
        ({"scores": {"a": {}}, "validation": {"scores": {"a": "marker"}}}, "another score"),
        ({"scoring": {"points": "meld"}, "validation": {"scores": {"dr-windows-points": "marker"}}}, "whole points"),
        ({"scores": {"a": {"horizon": 9}}}, "Unknown key 'scores.a.horizon'. It belongs under .urgency."),
        ({"scores": {"formula": "old"}}, r"such as \[scores.simple\]"),
        ({"scores": {"a": {}}, "urgency": None}, "Add that section"),
        ({"scores": {"a": {}}, "scoring": {"score": "b"}}, "are: dr-windows and a"),
        (
            {"scores": {"a": {"formula": "slope(x)"}}, "cohort": {"enter": "first-measurement"}},
            "scores.a: cohort.enter",
        ),
        ({"scores": {"a": {"formula": "slope(x)"}}, "urgency": {"formula": "x", "methods": "po"}}, "a: po cannot take"),
        ({"scoring": {"score": "mi"}}, "set urgency.primary"),
        (
            {
                "scores": {"a": {"formula": "smooth(x)"}},
                "urgency": {"formula": "x", "scale": "log", "correlation": "ar1"},
            },
            "scores.a: the ar1 correlation cannot take",
        ),
    ],
)
def test_settings_that_are_refused(sections, message):
    with pytest.raises(InputError, match=message):
        make_study(BASE | sections, source="test")


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"scores": {"MELD": {}}}, "name of the score in use"),
        ({"scores": {"a": {"formula": "absent"}}}, "scores.a"),
        ({"scores": {"a": {"formula": "marker", "hold": {"old": 0}}}}, "scores.a.hold names old"),
        ({"scores": {"a": {"formula": "site", "hold": {"site": "z"}}}}, "scores.a. cannot score the value"),
        ({"scoring": {"points": "site"}}, "columns of numbers"),
    ],
)
def test_settings_that_the_extract_refuses(sections, message):
    with pytest.raises(InputError, match=message):
        waitlist = waitlist_of(**sections)
        require_held_columns(waitlist.study, waitlist.extract)
        fits_of(waitlist)


@pytest.mark.parametrize(
    "sections",
    [
        {},
        {"validation": {"split": "period"}},
        {"urgency": {"formula": "marker + old", "methods": ["po", "mi"], "primary": "mi", "imputations": 2}},
    ],
)
def test_the_same_formula_gives_the_same_fit_in_every_fold_from_one_censoring_model(sections, monkeypatch):
    fits = fits_of(waitlist_of(scores={"same": {"formula": "marker + old"}, "other": {"formula": "noise"}}, **sections))
    urgency, split, calls, fit_weights = fits.models["urgency"], split_of(fits.waitlist), [], refits.fit_weights
    monkeypatch.setattr(refits, "fit_weights", lambda tables: calls.append(1) or fit_weights(tables))
    found = results(urgency_refits(urgency, split, list(fits.scores.values())))
    assert len(calls) == len(found) == split.count
    for own in (
        *(x.scores for x in found),
        {x.score.result().name: x.score.result() for x in (urgency, fits.scores["same"])},
    ):
        assert_array_equal(*(own[name].model.estimate.coef for name in ("same", urgency.settings.primary)))


def test_a_further_score_changes_no_other_number_even_with_imputed_values():
    blanks = CANDIDATES.assign(old=CANDIDATES["old"].mask(CANDIDATES.index % 9 == 0))
    shared = {"cohort": {"missing": "impute", "imputations": 2}, "scoring": {"points": "meld"}}
    before, after = (
        findings_of(fits_of(waitlist_of(blanks, scores=scores, **shared)))
        for scores in ({}, {"new": {"formula": "C(old) + noise + poly(meld, 2) + slope(meld)"}})
    )
    assert after.tables.keys() == before.tables.keys()
    for name, table in after.tables.items():
        is_new = table.astype(str).isin(["new", "new-points"]).any(axis=1)
        kept = table[~is_new].reset_index(drop=True)
        if len(kept) or len(before.tables[name]):
            pd.testing.assert_frame_equal(kept, before.tables[name].reset_index(drop=True), rtol=1e-7, obj=name)
    assert_array_equal(*(x.estimates["urgency", "dr-windows"].cov for x in (before, after)))
    pd.testing.assert_frame_equal(before.private["scores"], after.private["scores"])


def test_a_column_that_only_a_further_score_has_is_imputed():
    blanks = CANDIDATES.assign(noise=CANDIDATES["noise"].mask(CANDIDATES.index % 9 == 0))
    fits = fits_of(
        waitlist_of(blanks, scores={"a": {"formula": "noise"}}, cohort={"missing": "impute", "imputations": 2})
    )
    assert [len(x.fits["dr-windows"]) for x in (fits.models["urgency"], fits.scores["a"])] == [1, 2]


def test_a_further_score_is_the_urgency_model_of_a_study_of_its_own(several):
    alone = fits_of(waitlist_of(urgency=BASE["urgency"] | {"formula": "marker + noise + small"})).models["urgency"]
    rows = pd.read_csv(several[1] / "tables/estimates.csv").query("model == 'urgency' and method == 'simple'")
    expected = alone.models["dr-windows"].result().estimate
    assert_allclose(rows[["estimate", "se"]].T, [expected.coef, expected.se])


def test_a_score_that_fails_is_left_out_unless_it_is_in_force(several, tmp_path):
    (warning,) = (x.message for x in several[3].warnings if x.code == "model-left-out")
    assert warning.startswith("The score broken failed: ") and "urgency model" not in warning
    assert list(json.loads((several[1] / "model.json").read_text())["settings"]["scores"]) == ["simple", "by_site"]
    assert any(x.message.startswith("The score by_site has no finite") for x in several[3].warnings)
    gated = gated_in(tmp_path, STUDY)[3]
    assert [x.message[:24] for x in rehearse(gated, None)] == ["The score broken failed:"]
    with pytest.raises(ModelError, match="broken, which is in force"):
        fits_of(waitlist_of(scores={"broken": {"formula": "one"}}, scoring={"score": "broken"}))


def test_the_score_in_force_leads(several):
    _, report, fits, findings = several
    assert [x["method"] for x in findings.facts["accuracy"]["verdicts"]] == ["simple", "dr-windows", "by_site"]
    assert findings.facts["views"]["method"] == "simple"
    listed = fits.scores["simple"].at_listing.result()
    days = fits.scores["simple"].models["dr-windows"].result().days(listed.assign(small=0))
    assert_allclose(findings.private["scores"].query("window_start == 0")["urgency_days"], days)
    assert_allclose(findings.private["benefit"]["urgency_days"], days)
    assert findings.tables["urgency_percentiles"]["urgency_days"][9] == pytest.approx(np.median(days))
    brief = (report / "report.html").read_text().partition('class="appendix"')[0]
    assert "<strong>The score “simple” " in brief and "urgency model " not in brief.partition("What could")[0]
    gains = findings.tables["accuracy"].query("method == 'simple' and measure == 'concordance' and at != 'listing'")
    assert (
        read_snapshot(report).results["concordance", "urgency", "cross-sections"]["estimate"]
        == gains["estimate"].item()
    )


def test_score_ranks_by_the_one_in_force_and_gives_the_tables_points(several):
    shell, report, *_ = several
    rows, table = score(shell, report), pd.read_csv(report / "tables/points.csv").query("score == 'simple'")
    pd.testing.assert_frame_equal(rows, score(shell, report, "--method", "simple"))
    assert not rows["urgency_days"].equals(score(shell, report, "--score", "dr-windows")["urgency_days"])
    assert rows["points"].tolist() == [table["points"][table["most_days"] >= x].max() for x in rows["urgency_days"]]
    tied = score(shell, report, "--score", "simple-points")
    assert tied["rank"].tolist() == [1 + (tied["points"] > x).sum() for x in tied["points"]]
    assert tied["rank"].nunique() < rows["rank"].nunique()
    both = ("--score", "simple", "--method", "mi", "--on", "2016-06-25", "--output", shell.folder / "x.csv")
    assert "Give one of them" in shell("score", report, shell.extract, *both).err


def test_published_points_have_the_deciles_of_the_scale(several):
    _, report, fits, _ = several
    for name in fits.waitlist.study.fitted_scores:
        points = read_model(report, name).points
        rows = scale_of(fits.waitlist, [points.score]).sections.result().covariates
        deciles = [np.quantile(x, np.arange(1, 10) / 10) for x in (points.predict(rows), rows["meld"])]
        assert np.abs(np.subtract(*deciles)).max() <= 1


def test_a_folds_points_take_nothing_from_those_it_holds_out(several):
    _, report, fits, _ = several
    scores, folds = [read_model(report).urgency] * 2, split_of(fits.waitlist).folds.result()
    scale = scale_of(fits.waitlist, scores)
    sections = scale.sections.result()
    altered = sections.covariates.assign(meld=sections.covariates["meld"] + 9 * (folds[sections.candidate] == 0))
    other = replace(scale, sections=Known(replace(sections, covariates=altered)))
    before, after = ([x.published() for x in points_by_fold(scores, own, folds)] for own in (scale, other))
    assert before[0] == after[0] and after[1]["points"] == tuple(x + 9 for x in before[1]["points"])


def test_points_are_judged_with_their_ties_and_in_the_scales_direction():
    # Points from a score that is the scale itself, turned round, order and tie the candidates just as the scale does.
    history = HISTORY.assign(meld=-HISTORY["meld"].clip(14, 20))
    sections = {
        "scores": {"a": {"formula": "meld"}},
        "scoring": {"points": "meld"},
        "validation": {"higher_is_sicker": False},
    }
    study = make_study(BASE | sections, source="test")
    extract = ingest_frames({"candidates": CANDIDATES, "history": history}, study.extract)
    found = findings_of(fits_of(open_waitlist(Known(extract), study)))
    assert found.tables["points"].query("score == 'a'")["points"].tolist() == list(range(-20, -13))
    rows = found.tables["accuracy"].query("method == 'a-points'")
    assert "error_days" not in set(rows["measure"])
    assert rows.query("measure == 'concordance_gain'")["estimate"].tolist() == [0, 0]


def test_an_export_scores_alike_and_withholds_the_points_of_a_withheld_score(several, monkeypatch):
    shell, report, *_ = several
    monkeypatch.setattr(report_page, "_BEFORE_MODELS", ())  # figures are slow
    monkeypatch.setattr(report_page, "_AFTER_MODELS", ())
    sections = [x for x in export.report_sections(several[2].waitlist.study) if x.anchor in ("scores", "points")]
    monkeypatch.setattr(export, "report_sections", lambda _: sections)
    made, folder = export.make_export(report), shell.folder / "export"
    export.write_export(made, folder)
    assert made.withheld[made.withheld["why"].str.contains("not declared")].empty
    assert_array_equal(*(score(shell, x, "--formula", "none")["points"] for x in (report, folder)))
    assert list(made.model["points"]["scores"]) == ["dr-windows", "simple"]
    assert made.findings.tables["points"].query("score == 'by_site'")["most_days"].isna().all()
    assert made.findings.tables["accuracy"].query("method == 'by_site-points'")["estimate"].isna().all()
    assert not [x.name for x in folder.rglob("*.*") if "T.rare" in x.read_text()]


def test_an_export_withholds_points_that_its_rounding_could_move_by_two_steps():
    table, withheld, policy = (
        {"points": [8, 7, 6], "most_days": [80, 80.5, 90]},
        {},
        SimpleNamespace(withheld=Withheld()),
    )
    fits = {("urgency", "methods", "a"): {"moved_days": 0.4}, ("landmark", "score"): {"moved_days": 0.6}}
    assert list(_points({"a": table, "landmark": table}, fits, withheld, policy)) == ["a"]
    assert list(withheld) == ["points landmark"]


def test_validate_judges_the_score_in_force_and_its_points(several, monkeypatch):
    shell, report, *_ = several
    monkeypatch.setattr(FrozenVersion, "last_day", lambda _: None)  # the gate's suites, which record it, were skipped
    reply = shell("validate", report, shell.extract, "--json", "--output", shell.folder / "validated")
    assert reply.code == 0, reply.err
    assert {x["method"] for x in reply.json["accuracy"]} == {"simple", "simple-points", "meld"}
    assert reply.json["hold"] == {"small": 0}


def test_validate_cuts_published_points_where_it_cuts_the_score_in_use(several, monkeypatch):
    shell, report, *_ = several
    monkeypatch.setattr(FrozenVersion, "last_day", lambda _: None)
    asked = []
    monkeypatch.setattr(judge, "move_tables", lambda *_, shares_scale, **__: asked.append(shares_scale) or {})
    assert shell("validate", report, shell.extract).code == 0 and asked == [True]


def test_a_history_term_of_the_score_in_force_is_no_characteristic():
    sections = {"scores": {"a": {"formula": "marker + slope(marker)"}}, "scoring": {"score": "a"}}
    found = findings_of(fits_of(waitlist_of(**sections, validation={"split": "none"})))
    assert set(found.tables["characteristics"]["column"]) == {"marker", "old", "small"}
    assert "no-view" not in {notice.code for notice in found.warnings}


def test_a_curve_that_rests_on_few_people_is_not_exported_and_does_not_lead_the_brief(tmp_path, monkeypatch):
    for sections in ("_BEFORE_MODELS", "_AFTER_MODELS"):  # figures are slow
        monkeypatch.setattr(report_page, sections, ())
    monkeypatch.setattr(publishing, "report_sections", lambda _: [])
    rare = np.resize([3.0, 5, 8], len(CANDIDATES)) * (np.arange(len(CANDIDATES)) < 6)
    monkeypatch.setitem(globals(), "CANDIDATES", CANDIDATES.assign(rare=rare))
    study = """
    edition = 2
    censoring.formula = "smooth(marker) + smooth(rare)"
    urgency = { formula = "marker + smooth(rare)", methods = ["ipcw-po"] }
    validation.split = "none"
    sensitivity = { excess_risks = [], weight_caps = [] }
    """
    _, report, fits, findings = publish(tmp_path, study)
    curves = export.make_export(report).findings.tables["shapes"].dropna(subset="effect")
    assert set(zip(curves["score"], curves["column"], strict=True)) == {("censoring", "marker")}
    findings.tables["smooth_terms"]["p"] = 0.0
    leading = drivers(fits.waitlist.study, findings, effects_of(fits.waitlist.study, findings))
    assert list(leading.effects.rows["term"]) == ["marker"] and leading.has_set_aside


def test_the_landmark_score_can_be_in_force(tmp_path, monkeypatch):
    for sections in ("_BEFORE_MODELS", "_AFTER_MODELS"):  # figures are slow
        monkeypatch.setattr(report_page, sections, ())
    monkeypatch.setattr(publishing, "report_sections", lambda _: [])
    study = STUDY.partition("post_transplant")[0] + 'scoring = { score = "landmark", points = "meld" }\n'
    study += "sensitivity = { excess_risks = [], weight_caps = [] }\n"
    study += 'landmark = { formula = "marker + slope(marker)", methods = ["unweighted"], horizon = 180, spacing = 90 }'
    shell, report, _, findings = publish(tmp_path, study)
    assert [x["method"] for x in findings.facts["accuracy"]["verdicts"]] == ["landmark", "dr-windows"]
    assert "landmark-points" in set(findings.tables["accuracy"]["method"])
    assert max(findings.private["scores"]["urgency_days"].max(), score(shell, report)["urgency_days"].max()) <= 180
    assert "What drives the risk of death while waiting" in (report / "report.html").read_text()


def test_scores_and_points_work_under_late_entry_with_no_calendar():
    listed = pd.to_datetime(CANDIDATES.set_index("id")["listed"])
    candidates = CANDIDATES.drop(columns="listed").assign(
        end=(pd.to_datetime(CANDIDATES["end"]) - listed.array).dt.days
    )
    history = HISTORY.assign(time=(pd.to_datetime(HISTORY["time"]) - listed[HISTORY["id"]].array).dt.days)
    history = history[(history["time"] > 0) | (history["id"] % 3 > 0)]
    sections = {"cohort": {"enter": "first-measurement"}, "scores": {"a": {"formula": "marker"}}}
    study = make_study(BASE | sections | {"scoring": {"score": "a", "points": "meld"}}, source="test")
    extract = ingest_frames({"candidates": candidates, "history": history}, study.extract)
    found = findings_of(fits_of(open_waitlist(Known(extract), study)))
    rows = found.tables["accuracy"].query("measure == 'concordance' and at == 'entry'").set_index("method")["estimate"]
    assert found.facts["entry"]["late"] > 0 and rows["a-points"] == pytest.approx(rows["a"], abs=0.02)


def test_the_next_refresh_reads_the_score_in_force_as_the_previous_model(several):
    _, report, fits, _ = several
    previous = FrozenVersion.read(report).score
    study = as_only_model(fits.waitlist.study, previous)
    assert (previous.name, previous.held["small"]) == ("simple", 0)
    assert study.columns == {"censoring": ("marker", "small"), "urgency": ("marker", "noise")}


def test_a_loaded_score_has_the_points_held_values_and_reference_of_its_version(several, tmp_path):
    shell, report, *_ = several
    rows, loaded = score(shell, report, "--explain"), load(report.parent)
    values = rows[["value_marker", "value_noise"]].set_axis(loaded.inputs, axis=1).assign(small=1)
    assert loaded.points(values).tolist() == rows["points"].tolist()
    assert loaded.predict(values).tolist() == pytest.approx(rows["urgency_days"].tolist())
    assert (loaded.explain(values)["small"] == 0).all()
    assert loaded.reference["noise"] == pytest.approx(CANDIDATES["noise"].median(), abs=0.2)
    assert shell("export", report, "--output", tmp_path / "out").code == 0
    exported = load(tmp_path / "out")
    assert exported.reference == loaded.reference
    assert exported.points(values.iloc[0]) == rows["points"].iloc[0]

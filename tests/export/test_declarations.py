"""Everything that Waitmark publishes is declared, so that the export knows what it is."""

import json
import re
from pathlib import Path

import pandas as pd
import pytest
from analysing import analysed, gated_version
from support import documented_keys, put

import waitmark.analyses
from waitmark.analyses.validation.accuracy import ACCURACY
from waitmark.export.export import make_export
from waitmark.refresh import gating, publishing
from waitmark.refresh.catalogue import report_sections
from waitmark.report import report_page
from waitmark.report.declared.tables import TABLES
from waitmark.report.declared.warnings import WARNINGS

STORED = Path(__file__).parents[1] / "compatibility" / "stored" / "workspace" / "reports"
EVERY_MODEL = """
name = "every"
edition = 2
cohort = { missing = "impute", imputations = 2 }
censoring.formula = "smooth(marker)"
urgency = { formula = "marker + old", methods = ["mi"], primary = "mi", windows = 1, imputations = 2 }
landmark = { formula = "marker", methods = ["unweighted"], horizon = 180, first = 2015-09-01, spacing = 120, count = 3 }
post_transplant = { formula = "marker + small", selection = { formula = "old", weight_cap = "mse", band_draws = 100 } }
auxiliary = { match = ["old"], methods = ["rsi"], imputations = 2, by = "old" }
quality = { formula = "old", state = "active", utilities = { 1 = 0.9, 0 = 0.5 }, methods = ["po"], by = "old" }
scoring.points = "marker"
validation = { score = "marker", by = ["old"] }
replay.runs = 20
sensitivity = { excess_risks = [2], weight_caps = [5] }
"""


def undeclared(paths):
    headers = [(path.stem, pd.read_csv(path, nrows=0).columns) for path in paths]
    return [
        (name, x) for name, columns in headers for x in columns if name not in TABLES or x not in TABLES[name].columns
    ]


def test_a_study_with_every_model_publishes_nothing_undeclared(shell, monkeypatch):
    monkeypatch.setattr(gating, "validate", None)
    monkeypatch.setattr(publishing, "report_page", lambda *_: "")
    shell.invented(EVERY_MODEL).edit("candidates", put("small", "", slice(0, 40)))
    workspace, version, gated = gated_version(shell.study, shell.workspace)
    findings = analysed(gated, version.truth)[1]
    publishing.publish(workspace, version, gated, findings, {})
    paths = list((workspace.report("every", version.id) / "tables").iterdir())
    assert undeclared(paths) == []
    needs_more = {"true_accuracy", "previous_accuracy"}  # a synthetic extract, and an earlier version
    assert {x for x in TABLES if not x.startswith("changes_")} - {path.stem for path in paths} == needs_more
    assert all(set(ACCURACY) <= set(TABLES[name].columns) for name in needs_more)
    report = workspace.report("every", version.id)
    manifest, model = (set(json.loads((report / f"{x}.json").read_text())) for x in ("manifest", "model"))
    assert manifest - set(findings.facts) <= documented_keys("manifest.json") <= manifest | {"drift", "suites"}
    assert model | {"removal"} == documented_keys("model.json")
    export = make_export(report)
    assert export.withheld[export.withheld["why"].str.contains("not declared")].empty
    assert export.model["withheld"] == {} and "ends" in export.model["landmark"]["score"]["baseline"]
    monkeypatch.setattr(report_page, "_BEFORE_MODELS", ())  # figures are slow, so only some sections are drawn
    monkeypatch.setattr(report_page, "_AFTER_MODELS", report_page._AFTER_MODELS[:1])
    sections = [x for x in report_sections(export.study) if x.template in ("auxiliary", "landmark", "post_transplant")]
    page = report_page.report_page(export.study, export.findings, export.manifest, sections)
    assert "Markup(" not in page and 'aria-label="Survival in each group"' in page
    assert "percentile is \u2013" not in page and "those waiting on a day in 201" in page


def test_the_released_tables_are_declared():
    assert undeclared(STORED.glob("*/*/tables/*.csv")) == []


@pytest.mark.parametrize("name", ["secrets", "windows"])
def test_an_undeclared_column_is_found(tmp_path, name):
    (tmp_path / f"{name}.csv").write_text("oldest\n97\n")
    assert undeclared(tmp_path.iterdir()) == [(name, "oldest")]


def test_every_warning_of_an_analysis_has_a_sentence_for_the_export():
    sources = (x for x in Path(waitmark.analyses.__file__).parent.rglob("*.py") if x.parent.name != "frozen")
    codes = {code for path in sources for code in re.findall(r'Notice\(\s*"([a-z-]+)"', path.read_text())}
    assert len(codes) > 25 and codes <= set(WARNINGS)

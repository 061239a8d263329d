"""The published page and its CSVs, made without Prefect."""

import json
import re
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from analysing import analysed, gated_version
from chromium import broken_words, complaints, figure_widths
from numpy.testing import assert_allclose
from support import QUICK_STUDY, Reply, Shell, linked_files, put

from waitmark.analyses import correction
from waitmark.analyses.findings import Findings
from waitmark.errors import ModelError
from waitmark.export.export import make_export, write_export
from waitmark.organs.catalogue import ORGANS
from waitmark.refresh import gating
from waitmark.refresh.publishing import publish
from waitmark.report.figure_files import write_figures
from waitmark.report.term_labels import TermLabels
from waitmark.settings import ExtractSettings, Study

SCRIPT = "<script>console.error(1)</script>"
UNVALIDATED = '\n[validation]\nsplit = "none"\n'
HOSTILE = f"""{QUICK_STUDY.replace('"marker + old"', '"marker + old + `=1+1`"')}{UNVALIDATED}
[report]
by = "kind"
notice = "{SCRIPT} Supplied under agreement."
labels = {{ marker = "{SCRIPT}" }}
"""
PLAIN = 'name = "quick"\n[urgency]\nformula = "{}"\nmethods = {}\nwindows = 1\n' + UNVALIDATED


def fitted(shell):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(gating, "validate", None)
        workspace, version, gated = gated_version(shell.study, shell.workspace)
    return workspace, version, gated, analysed(gated, version.truth)[1]


def published(shell):
    workspace, version, *rest = fitted(shell)
    publish(workspace, version, *rest, {})
    return Reply(0, json.dumps({"report": str(workspace.report(version.study.name, version.id))}), "")


def page_of(reply):
    return " ".join((reply.report / "report.html").read_text().split())


@pytest.fixture(scope="module")
def hostile(tmp_path_factory):
    """Three candidates were removed, and four are of a rare kind."""
    shell = Shell(tmp_path_factory.mktemp("hostile")).invented(HOSTILE)
    shell.edit("candidates", lambda r: r.assign(kind=r["old"].map({"0": "=1+1", "1": SCRIPT}), **{"=1+1": r["small"]}))
    shell.edit("candidates", put("kind", "rare", [0, 1, 2, 3]))
    shell.edit("candidates", lambda r: r.replace({"removed": "waiting"}))
    shell.edit("candidates", lambda r: put("outcome", "removed", r.index[r["outcome"] == "waiting"][:3])(r))
    return published(shell)


def test_small_counts_are_hidden_with_their_complements(hostile):
    outcomes = hostile.table("outcomes").set_index("outcome")
    assert outcomes.loc["removed"].isna().all()
    assert outcomes.isna().sum().tolist() == [2, 2]
    assert hostile.table("correction_groups")["candidates"].isna().sum() == 2
    assert hostile.manifest["cohort"]["outcomes"]["removed"] == 3
    assert "Removed</th><td>hidden</td>" in page_of(hostile)
    for path in (hostile.report / "tables").iterdir():
        counts = pd.read_csv(path).filter(["candidates", "deaths", "censored", "at_risk", "count", "rows"])
        assert not ((counts > 0) & (counts < 11)).any(axis=None), path.name


def test_labels_stay_text(hostile):
    page = page_of(hostile)
    assert "<script" not in page
    assert "&lt;/script&gt; Supplied under agreement." in page
    drawn = "".join(re.findall(r"<svg.*?</svg>", page, re.DOTALL))
    assert "&lt;script&gt;" in drawn and ">=1+1<" in drawn
    assert "'=1+1" in set(hostile.table("correction_groups")["group"]) & set(hostile.table("characteristics")["column"])
    for path in (hostile.report / "tables").iterdir():
        assert not re.search(r'(^|,)"?=', path.read_text(), re.MULTILINE), path.name


def test_the_page_is_in_order_and_its_contents_lead_somewhere(hostile):
    page = page_of(hostile)
    headings = re.findall(r'<h2 id="(.*?)"', page)
    order = "findings appendix cohort characteristics data incidence survival weights urgency correction"
    assert " ".join(name for name in headings if name != "warnings") == f"{order} views equation assumptions methods"
    assert re.findall(r'<li><a href="#(.*?)"', page) == headings[2:]
    assert set(re.findall(r'<a href="#(.*?)"', page)) <= set(headings)
    assert "3 windows that start 180 days apart" in page


def test_every_link_leads_to_a_file_and_every_table_and_figure_has_one(hostile, tmp_path):
    write_export(make_export(hostile.report), tmp_path / "export")
    for folder in (hostile.report, tmp_path / "export"):
        linked = linked_files(folder / "report.html")
        wanted = {*folder.glob("tables/*"), *folder.glob("figures/*"), folder / "model.json", folder / "checklist.html"}
        assert len(wanted) > 30 and wanted <= linked
        assert folder / "report.html" in linked_files(folder / "checklist.html")
    page = page_of(hostile)
    tables = re.sub(r'<h2 id="equation".*?<h2', "", page)  # the equation links to its calculator and SQL
    assert tables.count("<table") == tables.count('<caption class="source"><a href="tables/') > 10
    assert page.count("<svg") == page.count('</svg><a class="source"')


def test_a_phone_cuts_off_no_number_and_splits_no_word(hostile, tmp_path):
    page = page_of(hostile)
    assert broken_words(page, tmp_path, 375) == []
    faulty = page.replace("<h1>", f'<h1>{"m" * 30}</h1><p style="white-space: nowrap">{"1 to " * 12}2.5</p><h1>')
    assert {f"split: {'m' * 30}", "cut off: 2.5"} <= set(broken_words(faulty, tmp_path, 375))


def test_a_phone_shows_a_wide_figure_whole_and_enlarges_it_on_a_tap(hostile, tmp_path):
    widths = figure_widths(page_of(hostile), tmp_path, 375)
    assert len(widths) > 5 and all(whole <= 375 < 750 < tapped for whole, tapped in widths)


def test_the_page_has_one_name_for_the_score(hostile):
    assert not re.findall("new score|primary model|main model", re.sub("<.*?>", "", page_of(hostile)))


def test_chromium_requests_nothing_and_logs_no_error(hostile, tmp_path):
    assert complaints(page_of(hostile), tmp_path) == set()


@pytest.mark.parametrize("has_policy", [False, True])
def test_that_check_fails_on_a_page_that_makes_a_request(hostile, tmp_path, has_policy):
    """Without the page's policy the request arrives. With it, the browser refuses, and says so."""
    asked = []

    class Listener(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_response(204)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Listener) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        page = page_of(hostile).replace("</body>", f'<img src="http://127.0.0.1:{server.server_port}/dot.png"></body>')
        try:
            found = complaints(page if has_policy else re.sub("<meta http-equiv.*?>", "", page), tmp_path)
        finally:
            server.shutdown()
    assert ("console" if has_policy else "request") in found
    assert asked == ([] if has_policy else ["/dot.png"])


def test_each_figure_is_also_a_file_that_stands_alone(hostile, tmp_path):
    page = page_of(hostile)
    write_figures(page, tmp_path)
    drawn = {path.name[3:]: ElementTree.parse(path).getroot() for path in tmp_path.iterdir()}
    assert len(drawn) == page.count("<svg")
    assert {root.tag for root in drawn.values()} == {"{http://www.w3.org/2000/svg}svg"}
    assert any(text.startswith(SCRIPT) for text in drawn["forest-plot-of-urgency.svg"].itertext())


def test_the_barest_model_has_five_figures_and_versions_are_listed(shell):
    first = published(shell.invented(PLAIN.format("1", '["po"]')))
    assert page_of(first).count("<svg") >= 5
    assert first.table("correction_top")["candidates"].tolist()[1:3] == [0, 0]
    second = published(shell.invented(PLAIN.format("1", '["cox"]').replace('"1"', '"old"')))
    index = (first.report.parent / "index.html").read_text()
    assert re.findall(r'href="(\w+)/report.html"', index) == [second.report.name, first.report.name]
    assert len(second.table("changes_settings"))


def test_unadjusted_urgency_is_the_unweighted_methods(shell):
    study = PLAIN.format("old", '["ipcw-po", "po"]') + '[censoring]\nformula = "marker"\n[report]\nby = "absent"'
    findings = fitted(shell.invented(study))[-1]
    groups = findings.tables["correction_groups"]
    assert groups["group"].tolist() == ["no", "yes"]
    for column, method in (("unadjusted", "po"), ("adjusted", "ipcw-po")):
        assert_allclose(groups[column], np.exp(np.cumsum(findings.estimates["urgency", method].coef)).clip(max=365))
    assert "report-by" in [warning.code for warning in findings.warnings]


def test_a_failed_comparison_is_a_warning(shell, monkeypatch):
    def fail(*_, **__):
        raise ModelError("it diverged.")

    monkeypatch.setattr(correction, "gather_correction", fail)
    reply = published(shell.invented(PLAIN.format("old", '["po"]')))
    assert "no-unadjusted-model" in page_of(reply) and page_of(reply).count("<svg") >= 5


def test_moves_at_the_top():
    days = np.arange(20.0)
    assert correction.top_tenth(days, np.where(days == 1, 99, days))["candidates"].tolist() == [1, 1, 1, 17]


def test_a_trial_is_not_about_transplant(shell):
    page = page_of(published(shell.invented('[auxiliary]\nevent = "old"\nmethods = ["kmi"]\nimputations = 2')))
    assert "without a transplant" not in page
    assert re.findall(r"<h3>(.*?\?)</h3>", page) == [
        "Who was studied?",
        "How many survive?",
        "What changed since the last version?",
        "What could overturn this?",
    ]


@pytest.mark.parametrize("organ", ORGANS)
def test_every_default_term_has_a_label(organ):
    label = TermLabels(Study(extract=ExtractSettings(layout=f"srtr-{organ}")), Findings())
    sections = [own for own in ORGANS[organ].defaults.values() if "formula" in own]
    assert not [term for own in sections for term in own["formula"] if label(term) == term]

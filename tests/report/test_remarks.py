"""A warning on a method that is only a comparison stands beside that method, from edition 3."""

import json

import pytest
from analysing import analysed, gated_version

from waitmark.analyses.findings import Notice
from waitmark.export.export import make_export
from waitmark.refresh import gating, publishing
from waitmark.report.declared.warnings import WARNINGS
from waitmark.study import make_study

SHORT_OF_DONORS = """
name = "remarked"
edition = 3
censoring.formula = "marker"
urgency = { formula = "marker + old", windows = 1, imputations = 2, within = { marker = 0.0001 } }
validation.split = "none"
sensitivity = { excess_risks = [], weight_caps = [] }
"""


def test_a_remark_is_in_its_section_the_manifest_and_the_export_but_not_the_brief(shell, monkeypatch, blank_figures):
    monkeypatch.setattr(gating, "validate", None)
    shell.invented(SHORT_OF_DONORS)
    workspace, version, gated = gated_version(shell.study, shell.workspace)
    publishing.publish(workspace, version, gated, analysed(gated)[1], {})
    folder = workspace.report("remarked", version.id)
    manifest, page = json.loads((folder / "manifest.json").read_text()), (folder / "report.html").read_text()
    (remark,) = (x for x in manifest["remarks"] if x["code"] == "few-donors")
    assert (remark["method"], remark["section"]) == ("mi-windows", "urgency")
    assert "few-donors" not in [x["code"] for x in manifest["warnings"]]
    assert page.count("In mi-windows, ") == 1
    assert "In mi-windows, " in page.partition('<h2 id="urgency">')[2].partition("<h2")[0]
    assert remark | {"message": WARNINGS["few-donors"]} in make_export(folder).manifest["remarks"]


@pytest.mark.parametrize(
    ("edition", "stated", "remarked"),
    [
        (1, {}, []),
        (2, {}, []),
        (3, {}, ["mi-windows"]),
        (3, {"urgency": {"primary": "mi-windows"}}, ["dr-windows"]),
        (3, {"report": {"warn_of_comparisons": True}}, []),
    ],
)
def test_only_a_comparisons_warning_becomes_a_remark(edition, stated, remarked):
    study = make_study({"edition": edition, "extract": {"layout": "srtr-liver"}, **stated}, source="test")
    methods = ["dr-windows", "mi-windows", "landmark"]
    notices = [*(Notice(x, "Of one method.").about(x) for x in methods), Notice("general", "Of all.")]
    found = publishing.warnings_and_remarks(notices, study)
    assert [x.method for x in found["remarks"]] == remarked
    assert [x.code for x in found["warnings"]] == [x for x in (*methods, "general") if x not in remarked]

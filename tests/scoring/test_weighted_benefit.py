"""Benefit from the model that is weighted for selection: its truth, and its way to everything that is published."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from analysing import analysed, gated_version
from numpy.testing import assert_allclose
from support import Shell

from waitmark.errors import InputError
from waitmark.refresh import gating, publishing
from waitmark.simulate import benefit
from waitmark.study import make_study

pytestmark = pytest.mark.usefixtures("blank_figures")

STUDY = """
edition = 3
censoring.formula = "diabetes + frail"
urgency = { formula = "diabetes", methods = ["ipcw-po"], windows = 1 }
post_transplant = { formula = "diabetes", selection = { formula = "diabetes * frail", band_draws = 100 } }
validation.split = "none"
sensitivity.excess_risks = []
"""


def publish(folder, study=STUDY):
    shell, tables = Shell(folder), benefit.generate(np.random.default_rng(1), 1500, is_proportional=True)
    shell.extract.mkdir()
    tables["candidates"]["passed_over"] = (tables["candidates"]["outcome"] != "transplant") * (np.arange(1500) % 2)
    for name, rows in tables.items():
        rows.to_csv(shell.extract / f"{name}.csv", index=False)
    shell.study.write_text(study)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(gating, "validate", None)
        workspace, version, gated = gated_version(shell.study, shell.workspace)
    fits, findings = analysed(gated)
    publishing.publish(workspace, version, replace(gated, study=fits.waitlist.study), findings, {})
    return shell, workspace.report("study", version.id), fits, findings


def scored(shell, report, *options):
    """The reply, and the scores of a candidate without diabetes and of one with it."""
    table, output = shell.folder / "two.csv", shell.folder / "scores.csv"
    table.write_text("id,diabetes\n0,0\n1,1\n")
    reply = shell("score", report, table, "--output", output, "--json", *options)
    assert reply.code == 0, reply.err
    return reply.json, pd.read_csv(output).sort_values("id")


def test_only_the_weighted_model_recovers_the_candidates_benefit():
    truth = benefit.true_benefit(is_proportional=True)
    methods = benefit.analyse(benefit.generate(np.random.default_rng(1), 12_000, is_proportional=True))
    errors = {
        method: [draw.estimate - truth[group] for group, draw in fit().items()] for method, fit in methods.items()
    }
    assert np.abs(errors["selection-cox"]).max() < 5  # its standard deviation is under 3 days
    assert min(*errors["restricted-mean"], *errors["cox"]) > 9


def test_the_report_the_scores_and_the_export_have_one_benefit(tmp_path):
    shell, report, fits, findings = publish(tmp_path)
    weighted = fits.models["post_transplant"].selection.correction.result().model
    expected = weighted.days(pd.DataFrame({"diabetes": [0.0, 1.0]}))
    assert_allclose(np.unique(findings.private["benefit"]["post_transplant_days"].round(8))[::-1], expected)
    assert json.loads((report / "model.json").read_text())["post_transplant"]["benefit"] == "selection-cox"
    assert "So they are for all candidates" in " ".join((report / "report.html").read_text().split())

    reply, rows = scored(shell, report)
    assert reply["post_transplant_method"] == "selection-cox"
    assert_allclose(rows["post_transplant_days"], expected)
    groups, columns = pd.read_csv(report / "tables/allocation_groups.csv"), ["benefit_days", "allocation_score"]
    assert list(groups) == ["method", "group", "urgency_days", "benefit_days", "allocation_score", "in_top_100"]
    assert groups["method"].tolist() == ["ipcw-po"] * 2 + ["unadjusted"] * 2
    assert_allclose(groups[columns][:2], rows[columns])
    assert_allclose(groups["urgency_days"][2:], findings.tables["correction_groups"]["unadjusted"])
    unweighted = scored(shell, report, "--post-transplant-method", "restricted-mean")[1]
    assert (unweighted["post_transplant_days"] > expected + 5).all()

    assert shell("export", report, "--output", tmp_path / "export").code == 0
    exported = json.loads((tmp_path / "export/model.json").read_text())["post_transplant"]["methods"]["selection-cox"]
    assert exported["moved_days"] < 2  # by its coarse baseline
    assert_allclose(
        scored(shell, tmp_path / "export")[1]["post_transplant_days"], expected, atol=exported["moved_days"]
    )
    assert_allclose(pd.read_csv(tmp_path / "export/tables/allocation_groups.csv")[columns], groups[columns], rtol=1e-3)


def test_without_its_selection_model_benefit_is_unweighted_and_says_so(tmp_path):
    shell, report, _, findings = publish(tmp_path, STUDY.replace("diabetes * frail", "passed_over"))
    assert "benefit-unweighted" in [notice.code for notice in findings.warnings]
    assert "like those who were chosen" in " ".join((report / "report.html").read_text().split())
    assert scored(shell, report)[0]["post_transplant_method"] == "restricted-mean"


@pytest.mark.parametrize(
    ("edition", "stated", "expected"),
    [
        (2, {"selection": {"formula": "x"}}, "restricted-mean"),
        (3, {"selection": {"formula": "x"}}, "selection-cox"),
        (3, {"selection": {"formula": "x"}, "benefit": "cox"}, "cox"),
        (3, {}, "restricted-mean"),
    ],
)
def test_the_edition_chooses_the_default(edition, stated, expected):
    study = make_study({"edition": edition, "post_transplant": {"formula": "x", **stated}}, source="test")
    assert study.post_transplant.benefit == expected


def test_weighted_benefit_needs_a_selection_model():
    with pytest.raises(InputError, match=r"Add \[post_transplant.selection\]"):
        make_study({"post_transplant": {"formula": "x", "benefit": "selection-cox"}}, source="test")

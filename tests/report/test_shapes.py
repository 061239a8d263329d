"""Smooth terms in every model of one study, with imputed values, folds, the report, the export and scoring."""

import json

import numpy as np
import pandas as pd
import pytest
from analysing import analysed, gated_version
from support import Shell

from waitmark import InputError
from waitmark.refresh import gating, publishing
from waitmark.simulate import bent
from waitmark.study import make_study

STUDY = """
name = "bent"
edition = 2
cohort = { missing = "impute", imputations = 2 }
censoring.formula = "smooth(bilirubin, higher='worse') + log(inr) + log(creatinine)"
post_transplant.formula = "smooth(age)"
landmark = { formula = "smooth(creatinine) + inr", methods = ["weight-b"], first = 0, spacing = 150 }
sensitivity = { weight_caps = [50], excess_risks = [2] }
scoring.defaults = { age = 55 }
report.labels = { sodium = "Sodium <i>" }
[urgency]
formula = '''smooth(bilirubin, higher='worse') + smooth(sodium) + smooth(age) + smooth(creatinine)
  + smooth(inr, higher='better') + female'''
methods = ["dr-windows", "mi-windows", "ipcw-cox"]
horizon = 90
spacing = 90
windows = 3
imputations = 2
"""


@pytest.fixture(scope="module")
def published(tmp_path_factory):
    shell, rng = Shell(tmp_path_factory.mktemp("bent")), np.random.default_rng(1)
    sample = bent.generate(rng, bent.bent, 2500)
    listed, given = sample.candidates, sample.candidates.query("outcome == 'transplant'")
    lived = np.ceil(rng.exponential(900 * np.exp((55 - given["age"]) / 20)))
    after = given[["id"]].assign(transplanted=given["end"], end=given["end"] + lived, outcome="death")
    shell.extract.mkdir()
    listed = listed.assign(listed=0, age=listed["age"].mask(rng.random(len(listed)) < 0.08))
    for name, rows in {"candidates": listed, "history": sample.history, "recipients": after}.items():
        rows.to_csv(shell.extract / f"{name}.csv", index=False)
    shell.study.write_text(STUDY)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(gating, "validate", None)
        workspace, version, gated = gated_version(shell.study, shell.workspace)
        publishing.publish(workspace, version, gated, analysed(gated)[1], {})
    return shell, workspace.report("bent", version.id)


def read(folder, name):
    return pd.read_csv(folder / "tables" / f"{name}.csv")


def test_every_fit_has_its_curves_and_a_direction_survives_pooling(published):
    shapes = read(published[1], "shapes")
    assert list(shapes) == ["score", "column", "value", "effect", "lower", "upper"]
    assert set(shapes["score"]) == {
        *(
            "censoring",
            "dr-windows",
            "mi-windows",
            "ipcw-cox",
            "landmark weight-b",
            "post-transplant restricted-mean",
            "post-transplant cox",
        )
    }
    for score, curve in shapes.query("column == 'bilirubin'").groupby("score"):
        risk = curve["effect"] * (1 if score in ("censoring", "ipcw-cox") else -1)
        assert (np.diff(risk) > -1e-12).all() and np.ptp(risk) > 1
    codes = {x["code"] for x in json.loads((published[1] / "manifest.json").read_text())["warnings"]}
    assert not codes & {"model-left-out", "not-validated", "small-level", "penalised-fit"}
    assert not read(published[1], "tipping_points")["term"].astype(str).str.endswith("]").any()
    assert "not checked" not in set(read(published[1], "assumptions")["status"])


def test_the_page_shows_curves_and_never_their_coefficients(published):
    page = (published[1] / "report.html").read_text()
    assert "<strong>inr</strong> came to nothing" in page  # the data say that a higher INR is worse
    assert page.count("the curve of each smooth term") == 4
    assert "Sodium &lt;i&gt;: " in page and "Sodium <i>" not in page and ")[1]" not in page


def test_an_export_keeps_the_curves_and_scores_alike(published):
    shell, report = published
    assert shell("export", report, "--output", shell.folder / "export").code == 0
    assert read(shell.folder / "export", "shapes")["effect"].to_numpy() == pytest.approx(
        read(report, "shapes")["effect"], rel=0.01
    )
    assert (shell.folder / "export" / "report.html").read_text().count("the curve of each smooth term") == 4
    days = []
    for folder in (report, shell.folder / "export"):
        reply = shell("score", folder, shell.extract, "--on", 100, "--output", shell.folder / f"{folder.name}.csv")
        assert reply.code == 0, reply.err
        days.append(pd.read_csv(shell.folder / f"{folder.name}.csv")["urgency_days"].to_numpy())
    assert days[0] == pytest.approx(days[1]) and np.ptp(days[0]) > 20
    for folder in (report, shell.folder / "export"):
        model, page = json.loads((folder / "model.json").read_text()), (folder / "report.html").read_text()
        names = [*model["urgency"]["methods"], *["landmark"] * ("score" in model.get("landmark", {}))]
        files = {f"handover/{name}{end}" for name in names for end in (".sql", ".html", "-tests.csv")}
        assert files == {f"handover/{path.name}" for path in (folder / "handover").iterdir()}
        assert files < json.loads((folder / "manifest.json").read_text())["checksums"].keys()
        assert all(f'href="{name}"' in page for name in files) and "The rows cannot be added" in page


@pytest.mark.parametrize(
    "section",
    [
        {"quality": {"formula": "smooth(x)"}},
        {"auxiliary": {"event": "smooth(x)"}},
        {"post_transplant": {"formula": "x", "selection": {"formula": "smooth(x)"}}},
        {"post_transplant": {"formula": "smooth(x)", "selection": {"formula": "x"}}},
        {"landmark": {"formula": "smooth(x)", "variance": "full"}},
        {"urgency": {"formula": "smooth(x)", "correlation": "ar1"}},
    ],
)
def test_a_model_that_cannot_take_a_smooth_term_says_so(section):
    with pytest.raises(InputError, match=rf"{next(iter(section))}.*cannot take smooth\(x\)"):
        make_study({"censoring": {"formula": "x"}} | section, source="test")

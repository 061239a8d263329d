"""A study that moves from edition 1 to edition 2."""

import json
import re

import pandas as pd
import pytest
from numpy.testing import assert_allclose

pytestmark = pytest.mark.usefixtures("blank_figures")

STUDY = """
[censoring]
formula = "marker + small"
removal = "marker"

[urgency]
formula = "marker + old"
imputations = 2

[post_transplant]
formula = "old"

[validation]
split = "none"

[sensitivity]
weight_caps = []
excess_risks = []
"""


def text_of(reply):
    return " ".join(re.sub(r"<svg.*?</svg>|<.*?>", "", (reply.report / "report.html").read_text(), flags=re.S).split())


def test_moving_to_edition_2(shell):
    old = shell.invented(STUDY).run()
    assert "edition = 2 would lead with the doubly robust method" in text_of(old)
    assert "It compares geometric means" in text_of(old)
    assert "Hazard ratio for removal" in text_of(old)

    shell.study.write_text("edition = 2\n" + STUDY)
    new = shell.run()
    assert {"censoring", "removal", "weights"} <= set(new.json["cached"])
    assert "Both are expected days" in text_of(new)
    assert "edition = 2 would" not in text_of(new)
    assert {"ipcw-po", "mi", "mi-windows", "dr-windows"} <= set(new.table("estimates")["method"])
    assert new.table("urgency_effects")["term"].tolist() == ["marker", "old"]
    assert json.loads((new.report / "model.json").read_text())["urgency"]["methods"]["dr-windows"]["scale"] == "logit"

    changes = new.manifest["changes"]  # coefficients on another scale have not jumped
    assert changes["rescaled"] == ["urgency", "post-transplant"]
    assert {row["method"] for row in changes["coefficients"]} == {"cox"}
    assert "change.coefficients" not in [warning["code"] for warning in new.json["warnings"]]

    listed = pd.read_csv(shell.extract / "candidates.csv", dtype=str).query("listed == listed.max()")
    output = shell.folder / "scores.parquet"
    assert shell("score", new.report, shell.extract, "--on", listed["listed"].iloc[0], "--output", output).code == 0
    scored, fitted = (
        rows.set_index("id").loc[listed["id"]] for rows in (pd.read_parquet(output), new.private("benefit"))
    )
    assert_allclose(scored[["urgency_days", "benefit_days"]], fitted[["urgency_days", "benefit_days"]])

"""The published tables and the report's sections on exclusions and exits."""

import numpy as np
import pandas as pd
from analysing import analysed, gated_version
from support import put

from waitmark.refresh import gating
from waitmark.refresh.publishing import publish

STUDY = """
validation.split = "none"
cohort.missing = "exclude"
report = { by = "kind", small_counts = 0 }
urgency = { formula = "old", methods = ["po"], windows = 1 }
"""


def test_a_version_publishes_its_exclusions_and_exits(shell, monkeypatch):
    monkeypatch.setattr(gating, "validate", None)
    shell.invented(STUDY).edit("candidates", put("old", None, list(range(20))))
    shell.edit("candidates", lambda r: r.assign(kind=np.where(r["outcome"] == "transplant", "<b>", "never")))
    workspace, version, gated = gated_version(shell.study, shell.workspace)
    publish(workspace, version, gated, analysed(gated)[1], {})
    report, files = workspace.report("study", version.id), pd.read_csv(shell.extract / "candidates.csv")
    excluded, incidence, medians = (
        pd.read_csv(report / "tables" / f"{name}.csv") for name in ("exclusions", "incidence", "time_to_transplant")
    )
    years = files["listed"][:20].str[:4].astype(int).value_counts()
    assert excluded.set_index("year")["candidates"].to_dict() == years.to_dict()
    assert list(incidence) == ["by", "group", "outcome", "time", "incidence", "se"]
    assert set(incidence["by"] + " " + incidence["group"]) == {"all all", "kind <b>", "kind never"}
    waits = (pd.to_datetime(files["end"]) - pd.to_datetime(files["listed"])).dt.days[20:][files["kind"] == "<b>"]
    assert medians.set_index("group")["median_days"]["<b>"] == waits.quantile(0.5, interpolation="lower")
    page = (report / "report.html").read_text()
    assert "<b>" not in page and "not reached" in page
    assert f"{years.index[0]}:&nbsp;{years.iloc[0]}" in page

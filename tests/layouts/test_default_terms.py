"""A default term that an extract cannot estimate is left out with a warning. A study's own is an error."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

from waitmark.analyses.terms import Terms, estimable

pytestmark = pytest.mark.usefixtures("steps_at_once", "blank_figures")

ROWS = pd.DataFrame({"x": [1.0, 2, 4, 8], "same": 1.0, "group": pd.Categorical(["A", "A", "D", "D"])})


@pytest.mark.parametrize(
    ("terms", "rows", "kept", "reason"),
    [
        (["same", "x"], ROWS, "x", "constant"),
        (["x", "I((group == 'B') * x)"], ROWS, "x", "constant"),
        (["group", "x"], ROWS[:2], "x", "constant"),
        (["x", "group", "minimum(x, 30)"], ROWS, "x + group", "determine"),
        (["same"], ROWS, "1", "constant"),
    ],
)
def test_idle_terms(terms, rows, kept, reason):
    found = estimable(Terms("urgency", tuple(terms), is_default=True), rows)
    (notice,) = found.left_out
    assert found.formula == kept
    assert reason in notice.message


def test_a_rare_value_that_a_sample_misses_still_counts():
    rows = pd.DataFrame({"rare": (np.arange(50_000) == 1).astype(float)})
    found = estimable(Terms("urgency", ("rare",), is_default=True), rows)
    assert (found.formula, found.left_out) == ("rare", ())


def test_a_term_that_is_constant_at_listing(shell):
    assert shell("synthesize", shell.folder, "--candidates", 1500, "--format", "parquet").code == 0
    (path,) = shell.extract.glob("lu_alloc[0-9]*")
    risks = pl.read_parquet(path)
    (rise,) = (name for name in risks.columns if "RISE" in name.upper() or "THRESH" in name.upper())
    is_first = pl.int_range(pl.len()).over("PX_ID") == 0
    risks.with_columns(pl.when(is_first).then(0).otherwise(pl.col(rise)).alias(rise)).write_parquet(path)
    few = "[cohort]\nimputations = 2\n[sensitivity]\nweight_caps = []\nexcess_risks = []\n[replay]\nruns = 0\n"
    stated = shell.study.read_text() + few
    stated += '[validation]\nsplit = "none"\n[urgency]\nmethods = ["ipcw-po", "dr-windows"]\n'
    shell.study.write_text(stated)
    reply = shell.run()
    assert any("leaves out pco2_rise in the methods that use the first" in x["message"] for x in reply.json["warnings"])
    assert reply.table("estimates").query("term == 'pco2_rise'")["method"].tolist() == ["dr-windows"]
    shell.study.write_text(stated + 'formula = "ventilator + pco2_rise"\n')
    reply = shell.run()
    (cause,) = (x["message"] for x in reply.json["warnings"] if x["code"] == "model-left-out")
    assert "pco2_rise is constant" in cause and "ipcw-po is left out" in cause
    shell.study.write_text(stated + 'formula = "ventilator + pco2_rise"\nprimary = "ipcw-po"\n')
    reply = shell.run()
    assert (reply.code, "pco2_rise is constant" in reply.json["error"]) == (4, True)

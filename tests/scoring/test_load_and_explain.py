"""`waitmark.load`, plain tables and `--explain`, on the versions and exports that earlier releases stored."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
from compatibility.second.records import HERE, STORED
from numpy.testing import assert_allclose
from scipy.special import expit
from support import REFERENCE

import waitmark
from waitmark import InputError
from waitmark.analyses.scores.reference import typical_patient
from waitmark.formulas.design import fit_design

EXTRACT, REPORTS, FIRST = REFERENCE / "invented/extract", STORED / "workspace/reports", HERE.parent / "stored"
STATED, LUNG, LIVER = (REPORTS / name for name in ("stated", "lung", "liver"))
PATIENT = {"marker": 2.0, "old": 1, "small": 0}


def scored(shell, report, source, *options):
    reply = shell("score", report, source, "--output", shell.folder / "scores.parquet", "--json", *options)
    assert reply.code == 0, reply.err
    return pd.read_parquet(shell.folder / "scores.parquet").set_index("id"), reply.json


def prefixed(rows, prefix):
    return rows.filter(regex=f"^{prefix}").rename(columns=lambda name: name.removeprefix(prefix))


@pytest.mark.parametrize(
    ("report", "name", "extract", "on"),
    [
        (FIRST / "workspace/reports/stated", None, EXTRACT, "2017-06-01"),
        (FIRST / "workspace/reports/stated", "ipcw-cox", EXTRACT, "2017-06-01"),
        (STORED / "exports/stated", "landmark", EXTRACT, "2018-06-01"),
        (LUNG, None, HERE / "extracts/lung", "2009-06-01"),
        (LIVER, "landmark", HERE / "extracts/liver", "2008-06-01"),
    ],
)
def test_load_and_a_table_give_the_numbers_of_an_extract(shell, report, name, extract, on):
    options = ("--formula", "none", "--explain", *(("--score", name) if name else ()))
    rows, _ = scored(shell, report, extract, "--on", on, "--keep-unscored", *options)
    rows, score = rows.dropna(subset="rank"), waitmark.load(report, name)
    values = prefixed(rows, "value_")
    assert tuple(values) == score.inputs
    assert rows["urgency_days"].nunique() > 10
    assert_allclose(score.predict(values), rows["urgency_days"], rtol=1e-12)
    assert score.predict(values.iloc[3].to_dict()) == pytest.approx(rows["urgency_days"].iloc[3], rel=1e-12)
    pd.testing.assert_frame_equal(score.explain(values), prefixed(rows, "part_"))
    values.to_csv(shell.folder / "table.csv")
    again, _ = scored(shell, report, shell.folder / "table.csv", *options)
    columns = ["urgency_days", "urgency_lower", "rank"]
    pd.testing.assert_frame_equal(again.loc[rows.index, columns], rows[columns])


def test_a_part_is_the_coefficient_times_the_distance_from_the_reference():
    score = waitmark.load(STATED)
    stored = json.loads(next(STATED.glob("*/model.json")).read_text())["urgency"]["methods"][score.name]
    coef, parts = dict(zip(stored["encoding"]["terms"], stored["coef"], strict=True)), score.explain(PATIENT)
    assert parts["marker"] == pytest.approx((2 - score.reference["marker"]) * coef["marker"])
    assert score.horizon * expit(parts.sum()) == pytest.approx(score.predict(PATIENT), rel=1e-12)
    assert score.horizon * expit(parts["(reference)"]) == pytest.approx(score.predict(score.reference), rel=1e-12)


def test_any_spelling_of_the_rows_gives_the_same_days():
    score, rows = waitmark.load(str(STATED)), pd.DataFrame([PATIENT] * 2, index=["a", "a"])
    days = score.predict(PATIENT)
    assert list(score.predict(rows).items()) == [("a", pytest.approx(days))] * 2
    for other in (pl.from_pandas(rows), rows.astype(str).rename(columns=str.upper), rows.convert_dtypes()):
        assert_allclose(score.predict(other), days)


def test_a_blank_takes_its_default_with_a_warning(shell):
    score = waitmark.load(LUNG)
    patient, default = score.reference, score.defaults["pco2"]
    days = score.predict(patient | {"pco2": default})
    assert days != score.predict(patient)
    left_out = {name: value for name, value in patient.items() if name != "pco2"}
    for blank in (left_out, *(patient | {"pco2": x} for x in (None, np.nan, pd.NA, " "))):
        with pytest.warns(UserWarning, match=r"pco2 \(1 row\)"):
            assert score.predict(blank) == days
    pd.DataFrame([patient | {"pco2": None, "las": 41.5}]).to_csv(shell.folder / "one.csv", index=False, sep=";")
    rows, said = scored(shell, LUNG, shell.folder / "one.csv", "--explain")
    assert rows.iloc[0][["value_pco2", "defaulted", "score_in_use"]].tolist() == [default, "pco2", 41.5]
    assert (rows["urgency_days"].item(), said["defaulted"]) == (pytest.approx(days), {"pco2": 1})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"diagnosis": "secret"}, "level that the model was not fitted on"),
        ({"diagnosis": ""}, r"no default: diagnosis \(1 row\)"),
        ({"meld": None}, r"no default: meld \(1 row\)"),
        ({"meld": "secret"}, "meld holds text"),
        ({"meld": np.inf}, "infinite: meld"),
        ({"meld": [1, 2]}, "data frame, or a mapping"),
    ],
)
@pytest.mark.parametrize("call", ["predict", "explain"])
def test_a_patient_who_cannot_be_scored_is_refused(change, message, call):
    score = waitmark.load(LIVER)
    with pytest.raises(InputError, match=message) as caught:
        getattr(score, call)(score.reference | change)
    assert "secret" not in str(caught.value)


def test_what_is_absent_is_named():
    score = waitmark.load(LIVER)
    with pytest.raises(InputError, match="no column named meld"):
        score.predict(pd.DataFrame([score.reference]).drop(columns="meld"))
    with pytest.raises(InputError, match=r"scoring\.points"):
        score.points(score.reference)
    with pytest.raises(InputError, match="no urgency method other"):
        waitmark.load(LIVER, "other")


def test_an_explanation_dates_each_value_by_its_last_measurement(shell):
    rows, said = scored(shell, STATED, EXTRACT, "--on", "2018-06-01", "--explain")
    history = pd.read_csv(EXTRACT / "history.csv", dtype={"id": str}).dropna(subset="marker")
    last = history[history["time"] <= "2018-06-01"].sort_values("time").groupby("id").last().loc[rows.index]
    listed = pd.read_csv(EXTRACT / "candidates.csv", dtype=str).set_index("id")["listed"][rows.index]
    assert rows["date_marker"].astype(str).tolist() == last["time"].tolist() != listed.tolist()
    assert rows["value_marker"].tolist() == rows["score_in_use"].tolist() == last["marker"].tolist()
    assert rows[f"date_{waitmark.load(STATED).inputs[-1]}"].astype(str).tolist() == listed.tolist()
    assert said["explanation"]["score_in_use"] == "marker"
    plain, _ = scored(shell, STATED, EXTRACT, "--on", "2018-06-01")
    pd.testing.assert_frame_equal(rows[plain.columns], plain)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,marker,old,small\n7,1,0,0\n7,2,0,0\n", "column id, 1 row (first at row 3)"),
        ("id,markr,old,small\n7,1,0,0\n", "lacks marker"),
        ("id,marker,old,small\n7,1,0,0\n8,2,0,0\n9,high,0,0\n", "column marker"),
        ("id,marker,old,small\n", "no rows"),
    ],
)
def test_a_faulty_table_is_refused(shell, text, message):
    (table := shell.folder / "table.csv").write_text(text)
    reply = shell("score", STATED, table, "--output", shell.folder / "scores.csv")
    assert (reply.code, message in reply.err) == (2, True), reply.err


def test_a_table_is_not_overwritten_and_may_lack_the_columns_for_benefit(shell):
    report = FIRST / "workspace/reports/defaults"
    (table := shell.folder / "table.csv").write_text("marker,old,outcome\n1,0,death\n")
    assert "would replace" in shell("score", report, table, "--output", table).err
    assert "has outcomes" in str(scored(shell, report, table)[1]["warnings"])
    pd.DataFrame([waitmark.load(LIVER, "landmark").reference]).to_csv(table, index=False)
    rows, said = scored(shell, LIVER, table, "--score", "landmark", "--on", "2008-06-01")
    assert "benefit_days" not in rows
    assert "table.csv lacks meld" in str(said["warnings"])


def test_the_reference_patient_is_round_and_owes_nothing_to_a_few():
    rows = pd.DataFrame({"x": np.linspace(10.3, 110.3, 201), "site": np.resize(list("abb"), 201)})
    encoding = fit_design("x + site", rows)[1]
    found = typical_patient(encoding, rows, np.arange(201), 11)
    assert (found.values, found.ranges) == ({"x": 60, "site": "b"}, {"x": (14, 106)})  # from 15.3 to 105.3, in twos
    rows.loc[191:, "x"] = 987.6
    assert typical_patient(encoding, rows, np.arange(201), 11) == found


def test_loading_imports_nothing_that_fits_or_reads_an_extract():
    heavy = {"prefect", "great_expectations", "numba", "duckdb", "polars", "matplotlib"}
    script = f"import sys, waitmark; s = waitmark.load({str(STATED)!r}, 'landmark'); s.explain(s.reference); "
    script += f"s.predict(s.reference); print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"

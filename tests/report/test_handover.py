"""A score's SQL, calculator, test patients and equation, each beside Waitmark's own predictions."""

import html
import math
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from handing_over import (
    EVERY_FUNCTION,
    LEVELS,
    candidates,
    far_patients,
    in_chromium,
    in_duckdb,
    in_sqlite,
    largest_difference,
    stored_patients,
    write_model,
)

from waitmark import InputError
from waitmark.formulas.expressions import FITTED, HISTORY
from waitmark.formulas.functions import ELEMENTWISE
from waitmark.formulas.published_scores import PUBLISHED_SCORES
from waitmark.handover.files import write_handover
from waitmark.report.pages import render_page
from waitmark.settings import Study

STORED = Path(__file__).parents[1] / "compatibility"


@pytest.fixture(scope="module")
def every(tmp_path_factory):
    folder = write_model(tmp_path_factory.mktemp("every"), defaults={"sodium": 137, "site": "plain"})
    handover = write_handover(folder, str)
    assert not handover.unwritten
    return folder, handover.equations["own"].description


def test_a_calculator_has_the_name_that_the_report_uses_and_any_caution(tmp_path):
    (liver,) = (STORED / "second" / "stored" / "workspace" / "reports" / "liver").glob("*/model.json")
    shutil.copy(liver, tmp_path)
    write_handover(tmp_path, str)
    main, other = ((tmp_path / "handover" / f"{x}.html").read_text(encoding="utf-8") for x in ("dr-windows", "mi"))
    assert "<h1>liver: the urgency model</h1>" in main and "Do not use it to rank them." in main
    assert ", for comparison</h1>" in other


def sql_of(folder, name="own"):
    return (folder / "handover" / f"{name}.sql").read_text(encoding="utf-8")


def check_sql(folder, name, description, engines=(in_duckdb, in_sqlite)):
    patients = pd.concat([stored_patients(folder, name, description), far_patients(description, 300)])
    patients = patients.assign(id=range(len(patients)))
    assert patients["urgency_days"].notna().mean() > 0.5
    for engine in engines:
        assert largest_difference(engine(sql_of(folder, name), candidates(patients, description)), patients) < 1e-6


def test_the_sql_of_every_function_gives_waitmarks_days_and_points(every):
    assert all(f"{name}(" in EVERY_FUNCTION for name in (*ELEMENTWISE, *FITTED, *HISTORY, *PUBLISHED_SCORES))
    check_sql(every[0], "own", every[1])


@pytest.mark.parametrize(
    ("formula", "scale", "hold"),
    [
        ("1", "logit", {}),
        ("C(visits // 500) + I(2 ** -age > 0) + I(exp(-sodium) > 0)", "logit", {}),
        ("age * site + slope(inr) + kind", "days", {"inr": 1, "kind": "B"}),
        ("age", "log", {"age": 3}),
    ],
)
def test_other_scales_and_held_values(tmp_path, formula, scale, hold):
    description = write_handover(write_model(tmp_path, formula, scale, hold=hold), str).equations["own"].description
    assert not {x.name for x in description.inputs} & {*hold, "slope(inr)"}
    check_sql(tmp_path, "own", description)


@pytest.mark.parametrize(
    "pattern",
    ["stored/workspace/reports/stated/*", "second/stored/workspace/reports/liver/*", "second/stored/exports/lung"],
)
def test_the_models_of_earlier_editions(tmp_path, pattern):
    shutil.copy(next(STORED.glob(f"{pattern}/model.json")), tmp_path)
    handover = write_handover(tmp_path, str)
    assert handover.equations and all(why.startswith("The export withholds") for why in handover.unwritten.values())
    for name, equation in handover.equations.items():
        check_sql(tmp_path, name, equation.description, [in_sqlite, *[in_duckdb] * bool(equation.description.baseline)])


def test_the_patients_cover_each_rule_and_are_blank_only_where_waitmark_refuses(every):
    patients, score = stored_patients(every[0], "own", every[1]), every[1].score
    assert {x if x != "=1+1" else "'=1+1" for x in LEVELS} < set(patients["site"]) and "=1+1" not in set(
        patients["site"]
    )
    knots = score.model.encoding.transforms["bs(age, df=5)"]["knots"]
    assert {40, 60, *knots} < set(patients["age"]) and {125, 135, 137} < set(patients["sodium"])
    assert np.isclose(patients["slope(inr)"], 1 / 30).any()
    assert patients["covers"].str.contains("cut-point").sum() == 8 and set(patients["points"].dropna()) == {
        6,
        10,
        20,
        30,
        40,
    }
    by_reason, inputs = patients.set_index("covers")["urgency_days"], [x.name for x in every[1].inputs]
    assert np.isnan(
        by_reason[
            [
                "site: an unknown level",
                "region: an unknown level",
                "grade: an unknown level",
                "age: missing, with no default",
            ]
        ]
    ).all()
    assert by_reason["sodium: missing, so the default"] == pytest.approx(
        patients.query("sodium == 137")["urgency_days"].iloc[0]
    )
    for _, row in patients[patients["urgency_days"].isna()][inputs].dropna().iterrows():
        with pytest.raises(InputError):
            score.require_scorable(pd.DataFrame([dict(row)]))


def test_sqlite_takes_no_text_for_zero_and_no_absent_column_for_text(tmp_path):
    write_handover(write_model(tmp_path, "age + kind"), str)
    table = pd.DataFrame({"id": range(5), "age": ["50", "50.0", "", "NA", "50"], "kind": ["B", " b", "B", "B", "Z"]})
    days = in_sqlite(sql_of(tmp_path), table).sort_values("id")["urgency_days"]
    assert days.isna().tolist() == [False, False, True, True, True] and days.nunique() == 1
    with pytest.raises(pd.errors.DatabaseError, match="no such column"):
        in_sqlite(sql_of(tmp_path), table.drop(columns="kind"))


def equation_page(handover):
    study = Study.model_validate(
        {"urgency": {"formula": "age", "methods": ["ipcw-po"]}, "censoring": {"formula": "age"}}
    )
    named = type(handover)(dict(zip(["ipcw-po"], handover.equations.values(), strict=False)), handover.unwritten)
    return render_page("sections/equation", study=study, handover=named, person="candidate")


def test_a_reader_can_work_the_printed_equation(tmp_path):
    handover = write_handover(write_model(tmp_path, "smooth(bilirubin) + scale(age) + site"), str)
    page, patient = equation_page(handover), {"bilirubin": 7.0, "age": 33.0, "site": LEVELS[2]}
    codes = [html.unescape(x) for x in re.findall(r"<code>(.*?)</code>", page, re.DOTALL)]
    names = patient | {"log": math.log, "exp": math.exp, "clip": np.clip}
    x = eval(next(code for code in codes if code.startswith("x = "))[4:], names)
    rows = [
        [float(y) for y in re.findall(r">([^<]+)</t", row)] for row in page.split("<tbody>")[-1].split("</tr>")[:-1]
    ]
    start, *powers = [row for row in rows if row[0] <= x][-1]
    scaled = eval(next(code for code in codes if code.startswith("scale(age) = "))[13:], names)
    lines = [code.replace("scale(age)", repr(scaled)) for code in codes if re.match(r"(\+ )?-?\d+\.\d", code)]
    predictor = sum(eval(line, names) for line in lines) + np.polyval(powers[::-1], x - start)
    days = eval(next(code for code in codes if "predictor" in code), names | {"predictor": predictor})
    score = handover.equations["own"].description.score
    assert days == pytest.approx(score.predict(pd.DataFrame([patient]))[0], abs=1e-3) and "<script" not in page
    assert handover.equations["own"].predictor == pytest.approx(score.risk(pd.DataFrame([score.reference.values]))[0])


def test_a_score_that_cannot_be_written_down_is_named_and_has_no_files(tmp_path):
    handover = write_handover(write_model(tmp_path, "poly(age, 9)"), str)
    assert "<code>own</code> is not written down. It has a polynomial of a degree over 8" in equation_page(handover)
    assert not (tmp_path / "handover").exists()


def test_the_calculator_offers_yes_and_no_only_for_a_column_that_held_nothing_else(every):
    page = (every[0] / "handover" / "own.html").read_text(encoding="utf-8")
    offered = re.findall(r'name="([^"]+)"[^>]*>\s*<option value="0"[^>]*>No \(0\)</option>\s*<option value="1"', page)
    assert sorted(offered) == ["dialysis", "female"]  # and not share(dialysis), which also runs from 0 to 1


def test_the_calculator_gives_the_test_patients_results(every, tmp_path):
    patients, seen = in_chromium(every[0], "own", every[1], tmp_path)
    results = ["urgency_days", "urgency_lower", "urgency_upper", "points"]
    np.testing.assert_allclose(seen[results].astype(float), patients[results].astype(float), atol=1e-6, rtol=0)
    last = patients[-1:][[x.name for x in every[1].inputs]].replace("'=1+1", "=1+1")
    assert seen["parts"].iloc[-1] == pytest.approx(every[1].score.parts(last).iloc[0].tolist(), abs=1e-9)
    remarks = dict(zip(patients["covers"], seen["remarks"], strict=True))
    assert "beyond the data" in remarks["age: very high"] and remarks["the reference patient"] == ""
    assert "default stands in" in remarks["sodium: missing, so the default"] and seen["overflow"].max() <= 0

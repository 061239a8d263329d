"""A score with every function of the formula language, and ways to run a score's SQL beside Waitmark."""

import base64
import hashlib
import html
import json
import re
import sqlite3
from contextlib import closing

import chromium
import duckdb
import numpy as np
import pandas as pd

from waitmark.analyses.scores.reference import typical_patient
from waitmark.analyses.urgency.models import MeanModel
from waitmark.formulas.design import fit_design
from waitmark.handover.patients import expected_results
from waitmark.plain_data import plain_data
from waitmark.stats.estimate import Estimate

LEVELS = ["plain", "'; DROP TABLE candidates; --", "</script><script>alert(1)</script>", "=1+1", 'a "b"\\']
EVERY_FUNCTION = """site + C(region, Treatment(2)) + cut(age, [40, 60]):female + smooth(bilirubin) + smooth(sodium)
 + bs(age, df=5):female + bs(inr, knots=[2, 2], degree=1):poly(albumin, 2) + poly(creatinine, 3) + center(sodium)
 + scale(log(bilirubin)) + log2(inr) + I(log10(visits) >= 3) + log1p(age) + exp(age / 50) + sqrt(age) + abs(age - 50)
 + round(albumin - 3) + minimum(age / visits, 9) + maximum(log(visits), 1) + clip(30 * slope(inr), -1, 1)
 + share(dialysis) + where(dialysis, 4, creatinine)
 + I(visits / region) + I(age // 7) + I(albumin % 0.1) + I(visits % -3) + I(-age ** 2 / 999)
 + I(inr ** albumin / 99) + I((age - 50) ** -1 > 0.1) + I(bilirubin ** 0.5) + I((age > 60) & ~female | (inr <= 1.5))
 + I((kind == 'B') * +age) + I((kind != 'A') / 2) + C(sodium < 135) + I(grade >= 'mid') + log(`body mass`)
 + meld(bilirubin, inr, creatinine, 0)
 + C(cut(log(inr), [0.5]), Treatment('>=0.5')) + smooth(meld_na(bilirubin, inr, creatinine, sodium, dialysis))
 + meld_3(bilirubin, inr, creatinine, sodium, albumin, female, dialysis)"""


def invented_rows(size=600):
    random = np.random.default_rng(1)
    lows = {
        "age": 18,
        "sodium": 120,
        "albumin": 1.5,
        "inr": 0.8,
        "creatinine": 0.5,
        "body mass": 40,
        "slope(inr)": -0.05,
    }
    highs = dict(zip(lows, (80, 145, 5, 4, 5, 120, 0.05), strict=True))
    levels = {"site": LEVELS, "kind": list("ABC"), "region": [1, 2, 3], "visits": [1, 2, 7, 10, 30, 1000]}
    levels |= {"female": [0, 1], "dialysis": [0, 0, 1], "share(dialysis)": [0, 0.3, 1]}
    return pd.DataFrame(
        {name: random.uniform(lows[name], highs[name], size) for name in lows}
        | {name: random.choice(own, size) for name, own in levels.items()}
        | {"bilirubin": random.lognormal(1, 1, size)}
        | {"grade": pd.Categorical(random.choice(["low", "mid", "high"], size), ["low", "mid", "high"], ordered=True)}
    )


def write_model(folder, formula=EVERY_FUNCTION, scale="logit", **scoring):
    """Write the model.json of a score named `own`. Its coefficients are made up, so that every column matters."""
    rows, random = invented_rows(), np.random.default_rng(2)
    x, encoding = fit_design(formula, rows)
    coef = random.normal(0, 0.15, x.shape[1]) / np.where(x.std(axis=0) > 1e-9, x.std(axis=0), 1)
    coef[0] -= np.median(x @ coef) - (scale != "logit") * 3
    estimate = Estimate(terms=encoding.terms, coef=coef, cov=np.diag(coef**2) / 900 + np.outer(coef, coef) / 900)
    own = MeanModel(encoding, estimate, 90.0, scale).published()
    own["reference"] = typical_patient(encoding, rows, np.arange(len(rows)), 11)
    settings = {"urgency": {}, "extract": {}, "cohort": {"defaults": {}}, "scoring": scoring}
    model = {"format": 1, "name": "<b>every</b>", "version": "0", "synthetic": True, "settings": settings}
    model["urgency"] = {"primary": "own", "methods": {"own": own}}
    model["points"] = {"scores": {"own": {"points": [40, 30, 20, 10, 6], "most_days": [15, 35.5, 50, 70, "inf"]}}}
    (folder / "model.json").write_text(json.dumps(plain_data(model)), encoding="utf-8")
    return folder


def stored_patients(folder, name, description):
    """A score's test patients as the CSV has them."""
    text = {x.name: object for x in description.inputs if x.is_text}
    path = folder / "handover" / f"{name}-tests.csv"
    return pd.read_csv(path, dtype=text, keep_default_na=False, na_values=[""])


def far_patients(description, size):
    """Random patients with Waitmark's results. Some values are up to a million times too large or small, or missing."""
    random, columns = np.random.default_rng(3), {}
    for own in description.inputs:
        if own.levels:
            values = pd.Series([own.levels[j] for j in random.integers(len(own.levels), size=size)])
        else:
            low, high = own.range or (0, 2 * own.reference + 1)
            values = pd.Series(random.uniform(low, high, size))
            values = values.mask(random.random(size) < 0.3, values.round())
            far = values * 10 ** random.uniform(-6, 6, size) * random.choice([1, 1, 1, 1, 0, -1], size)
            values = values.mask(random.random(size) < 1.5 / len(description.inputs), far)
        columns[own.name] = values.mask(random.random(size) < 0.005)
    rows = pd.DataFrame(columns, range(size))
    with np.errstate(over="ignore", invalid="ignore"):  # in the interval, which is not compared
        return pd.concat([rows, expected_results(description, rows)], axis=1).assign(id=range(size))


def candidates(patients, description):
    """The table that the SQL reads. A column of whole numbers is one of integers."""
    return patients[["id", *(x.name for x in description.inputs)]].convert_dtypes()


def in_duckdb(sql, table):
    with duckdb.connect(config={"threads": 1}) as database:
        return database.register("candidates", table).sql(sql).df()


def in_sqlite(sql, table):
    with closing(sqlite3.connect(":memory:")) as database:
        table.to_sql("candidates", database, index=False)
        return pd.read_sql(sql, database)


def largest_difference(found, patients):
    """The largest difference in days, once the same rows are seen to be blank and any points to be equal."""
    assert list(found) == ["id", "urgency_days", *["points"] * ("points" in patients)] and len(found) == len(patients)
    found = found.set_index("id").loc[patients["id"]].astype(float)
    expected = patients[list(found)].astype(float)
    np.testing.assert_array_equal(found.isna(), expected.isna())
    if "points" in found:
        np.testing.assert_array_equal(found["points"], expected["points"])
    return np.nanmax(np.abs(found["urgency_days"].to_numpy() - expected["urgency_days"].to_numpy()))


# Types each patient into the calculator, in a page as wide as a phone's, and leaves what it showed in the title.
TYPIST = """
document.documentElement.style.width = "375px";
const value = (x) => (x && x.dataset.value !== "" ? Number(x.dataset.value) : null);
document.title = JSON.stringify(%s.map((patient) => {
  for (const field of document.querySelectorAll("input, select")) {
    const typed = patient[field.name] ?? "", options = [...(field.options ?? [])];
    const chosen = options.find((x) =>
      [x.text, "'" + x.text].includes(String(typed)) || x.text.endsWith(`(${typed})`));
    const other = options.find((x) => x.text === "(any other)");
    field.value = field.options && typed !== "" ? (chosen ?? other).value : typed;
  }
  document.querySelector("main").dispatchEvent(new Event("input", { bubbles: true }));
  const ids = ["urgency_days", "urgency_lower", "urgency_upper", "points"];
  return {
    ...Object.fromEntries(ids.map((id) => [id, value(document.getElementById(id))])),
    parts: [...document.querySelectorAll("[id^=part-]")].map(value),
    remarks: document.getElementById("remarks").textContent,
    overflow: document.body.scrollWidth - 375,
  };
}));
"""


def in_chromium(folder, name, description, scratch):
    """The test patients but those with an unknown level, which cannot be chosen, and what the calculator shows them."""
    patients = stored_patients(folder, name, description)
    patients = patients[~patients["covers"].str.endswith("an unknown level")].reset_index(drop=True)
    typed = patients.astype(object).where(patients.notna(), None).to_dict("records")
    script = TYPIST % json.dumps(typed).replace("<", "\\u003c")
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    page = (folder / "handover" / f"{name}.html").read_text(encoding="utf-8")
    assert page.count("<script") == 2
    page = page.replace("script-src ", f"script-src 'sha256-{digest}' ").replace(
        "</body>", f"<script>{script}</script>"
    )
    shown, complaints = chromium.loaded(page, scratch)
    assert not complaints
    return patients, pd.DataFrame(json.loads(html.unescape(re.search("<title>(.*?)</title>", shown)[1])))

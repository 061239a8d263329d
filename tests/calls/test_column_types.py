"""A column means the same whatever type holds it, in fitting, in prediction and in files."""

import json
from datetime import UTC, timedelta, timezone
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_allclose

import waitmark
from waitmark.analyses.scores.fitted import model_score
from waitmark.analyses.urgency.models import MeanModel
from waitmark.formulas.design import Encoding, fit_design
from waitmark.intake.convert import convert
from waitmark.intake.frames import raw_frame
from waitmark.intake.readers import read_frame, read_table
from waitmark.intake.tables import RawTable, TableSpec
from waitmark.plain_data import plain_data
from waitmark.scoring.published import PublishedModel
from waitmark.scoring.scores import score_list
from waitmark.scoring.waiting import waiting_list
from waitmark.settings import ExtractSettings
from waitmark.stats.estimate import Estimate
from waitmark.warehouse.ingest import ingest_frames

N, RISKS, SETTINGS = 90, ["low", "mid", "high"], ExtractSettings()
LEAST_SQUARES = {"method": "po", "scale": "days", "horizon": 1000}  # everyone dies within the horizon
RNG = np.random.default_rng(4)
PEOPLE = pd.DataFrame(
    {
        "id": np.arange(N),
        "end": RNG.integers(5, 400, N),
        "outcome": "death",
        "event": 1,
        "dose": RNG.integers(10, 60, N) / 10,
        "wait": RNG.integers(1, 50, N),
        "flag": RNG.integers(0, 2, N),
        "site": pd.Categorical(RNG.choice([2, 10, 1], N)),
        "risk": pd.Categorical(RNG.choice(RISKS, N), RISKS),
        "city": RNG.choice(["São Paulo", "Zürich 2", "Zürich 10"], N),
    }
)
FORMULA = "dose + wait + flag + site + risk + city"
TERMS = ["dose", "wait", "flag", "site[T.2]", "site[T.10]", "risk[T.mid]", "risk[T.high]"]
TERMS += ["city[T.Zürich 2]", "city[T.Zürich 10]"]


def arrow_backed(values, kind=None):
    return pd.Series(pd.arrays.ArrowExtensionArray(pa.array(values).cast(kind) if kind else pa.array(values)))


def decimals(values):
    return values.map(lambda value: Decimal(str(value)))


def lookalikes(values):
    other = values.str.replace(" ", "\u00a0").str.normalize("NFD") + "\u200b"
    return values.where(np.arange(len(values)) % 2 == 0, other)


def same(values):
    return values


WHOLE = [
    same,
    decimals,
    arrow_backed,
    *(lambda x, t=t: x.astype(t) for t in ("Int16", "uint16", object, "Sparse[int]")),
]
DURATIONS = [
    lambda x: pd.to_timedelta(x, unit="D"),
    lambda x: pd.to_timedelta(x, unit="D").astype(object),
    lambda x: arrow_backed(pd.to_timedelta(x, unit="D").dt.as_unit("ns")),
]
FORMS = {
    "id": [*WHOLE, lambda x: x.astype("category"), lambda x: x.astype(str)],
    "end": WHOLE + DURATIONS,
    "wait": WHOLE + DURATIONS,
    "outcome": [same, lambda x: x.astype("category"), arrow_backed],
    "event": [*WHOLE, lambda x: x.astype(bool), lambda x: x.astype("category")],
    "dose": [
        same,
        decimals,
        lambda x: arrow_backed(decimals(x)),
        lambda x: x.astype("float32"),
        lambda x: x.astype("Float64"),
    ],
    "flag": [*WHOLE, *(lambda x, t=t: x.astype(bool).astype(t) for t in (bool, "boolean", object, "bool[pyarrow]"))],
    "site": [
        same,
        lambda x: x.cat.rename_categories(str),
        lambda x: arrow_backed(pa.array(x.astype(int)).dictionary_encode()),
    ],
    "risk": [same, lambda x: x.cat.add_categories("unused"), lambda x: arrow_backed(x.cat.as_ordered())],
    "city": [same, lookalikes, lambda x: x.astype(object), lambda x: arrow_backed(pa.array(x).dictionary_encode())],
}
IN_POLARS = {
    "dose": pl.col("dose").cast(pl.Decimal(10, 3)),
    "end": pl.duration(days="end"),
    "wait": pl.duration(days="wait"),
    "flag": pl.col("flag").cast(pl.Boolean),
    "site": pl.col("site").cast(pl.String).cast(pl.Categorical),
    "risk": pl.col("risk").cast(pl.Enum(RISKS)),
    "city": pl.col("city").cast(pl.Categorical),
}


def stored(seed):
    """The same people in shuffled rows, each column in a type drawn at random, and in one of four kinds of table."""
    rng = np.random.default_rng(seed)
    rows = PEOPLE.iloc[rng.permutation(N)].reset_index(drop=True)
    if seed % 4 < 2:
        frame = pd.DataFrame({name: rng.choice(forms)(rows[name]) for name, forms in FORMS.items()})
    else:
        frame = pl.DataFrame(rows.to_dict("list")).with_columns(**IN_POLARS)
        frame = frame.lazy() if seed % 4 == 2 else frame.to_arrow()
    return frame, rows["id"].to_numpy()


@pytest.fixture(scope="module")
def by_hand():
    levels = [PEOPLE[name] == level for name, level in [("site", 2), ("site", 10), ("risk", "mid"), ("risk", "high")]]
    levels += [PEOPLE["city"] == level for level in ("Zürich 2", "Zürich 10")]
    x = np.column_stack([np.ones(N), PEOPLE[["dose", "wait", "flag"]], *levels])
    coef = np.linalg.lstsq(x, PEOPLE["end"])[0]
    return (
        coef,
        x @ coef,
        waitmark.cox(pd.DataFrame(x[:, 1:], columns=list("abcdefghi")).join(PEOPLE), "a+b+c+d+e+f+g+h+i", stop="end"),
    )


@pytest.mark.parametrize("seed", range(8))
def test_any_types_and_any_order_of_rows_give_the_same_fit_and_predictions(seed, by_hand):
    coef, fitted, cox = by_hand
    (rows, _), (new, who) = stored(seed), stored(seed + 101)
    fits = [waitmark.gee(rows, f"end ~ {FORMULA}", cluster="id")]
    if seed < 4:
        fits.append(waitmark.urgency(rows, formula=FORMULA, **LEAST_SQUARES))
    for fit in fits:
        assert list(fit.params.index) == ["Intercept", *TERMS]
        assert_allclose(fit.params, coef, rtol=1e-7)
        assert_allclose(fit.predict(new), fitted[who], rtol=1e-7)
    assert_allclose(waitmark.cox(rows, FORMULA, stop="end").params, cox.params, rtol=1e-7)


@pytest.mark.parametrize(
    "call",
    [
        lambda rows: waitmark.landmark(rows, formula=FORMULA, method="unweighted", first=1, count=1),
        lambda rows: waitmark.quality(rows, formula=FORMULA, state="flag", utilities={0: 0.5, 1: 1}, method="po"),
        lambda rows: waitmark.post_transplant(
            PEOPLE[["id"]].assign(end=0, outcome="transplant"), rows, formula=FORMULA, method="cox"
        ),
    ],
    ids=["landmark", "quality", "post_transplant"],
)
def test_the_other_calls_read_types_alike(call):
    plain, other = call(PEOPLE.assign(transplanted=0)), call(stored(2)[0].with_columns(transplanted=0))
    assert list(other.params.index[-9:]) == TERMS
    assert_allclose(other.params, plain.params, rtol=1e-7)


def read(frame, types=None, **raw):
    spec = TableSpec("candidates", {"id": "id", "end": "time"}, (), types=types or {})
    frame = pd.DataFrame(frame) if isinstance(frame, dict) else frame
    loaded = raw_frame(frame.assign(id=range(len(frame))), spec).frame
    return convert(RawTable(loaded, (), **raw), spec, SETTINGS, "list.csv")


@pytest.mark.parametrize("seed", range(16))
def test_intake_reads_every_type_alike_from_a_frame_or_from_parquet(seed, tmp_path):
    spec = TableSpec("candidates", {"id": "id", "end": "time", "outcome": "code", "event": "flag"}, ())
    rows, who = stored(seed)
    tables, path = [read_frame(rows, spec, SETTINGS)], tmp_path / "candidates.parquet"
    if isinstance(rows, pl.LazyFrame):
        rows.collect().write_parquet(path)
    else:
        pq.write_table(rows if isinstance(rows, pa.Table) else pa.Table.from_pandas(PEOPLE.iloc[who]), path)
    expected = PEOPLE.iloc[who].astype({"id": str, "site": str}).to_dict("list")
    for table in (*tables, read_table(path, spec, SETTINGS)):
        assert {name: table.frame[name].to_list() for name in expected} == expected
        assert table.info.columns["risk"].levels == tuple(RISKS)
        assert "mid" not in json.dumps(plain_data(table.info)) + repr(table.info)


@pytest.mark.parametrize(
    "zone", [timezone(timedelta(hours=5, minutes=30)), timezone(-timedelta(hours=3.5)), UTC, "Asia/Kathmandu"]
)
def test_a_zoned_time_keeps_its_own_clock(zone, tmp_path):
    times = pd.Series(pd.to_datetime(["1970-01-03 00:00", "1970-01-04 18:00"])).dt.tz_localize(zone)
    for form in (times, times.astype(object), arrow_backed(times), times.astype("category")):
        assert read({"end": form}).frame["end"].to_list() == [2, 3.75]
    pd.DataFrame({"end": times}).to_parquet(path := tmp_path / "a.parquet")
    assert read_table(path, TableSpec("a", {"end": "time"}, ()), SETTINGS).frame["end"].to_list() == [2, 3.75]


def test_numbers_of_mixed_or_very_wide_types_are_numbers():
    mixed = PEOPLE["dose"].astype(object).where(PEOPLE["flag"] == 1, decimals(PEOPLE["dose"]))
    for dose in (mixed, arrow_backed(decimals(PEOPLE["dose"]), pa.decimal256(76, 38))):
        fit = waitmark.gee(PEOPLE.assign(dose=dose), "end ~ dose", cluster="id")
        assert_allclose(fit.params, np.polyfit(PEOPLE["dose"], PEOPLE["end"], 1)[::-1])


def test_bands_are_levels_in_their_own_order():
    bands = pd.cut(pd.Series([50, 3, 7]), [0, 5, 10, 100])
    for form in (
        bands,
        bands.astype("interval"),
        bands.astype(str).astype(pd.CategoricalDtype(map(str, bands.cat.categories))),
    ):
        assert read({"x": form}).info.columns["x"].levels == ("(0, 5]", "(5, 10]", "(10, 100]")


def test_value_labels_are_levels_if_the_format_or_the_study_says_so():
    codes, labels = {"x": [3.0, 1.0, None]}, {"x": {"1": "stage: mild", "2": "moderate", "3": "stage: grave"}}
    for table in (read(codes, labels=labels, labels_are_levels=True), read(codes, {"x": "text"}, labels=labels)):
        assert table.frame["x"].to_list() == ["stage: grave", "stage: mild", None]
        assert table.info.columns["x"].levels == ("stage: mild", "stage: grave")
    for table in (read(codes, labels=labels), read({"x": [3, 70]}, labels=labels, labels_are_levels=True)):
        assert table.frame["x"][0] == 3
        assert 'extract.types = { x = "text" }' in table.info.columns["x"].how[0]


@pytest.mark.parametrize(
    ("name", "cells", "stated", "expected"),
    [
        ("x", [1.0, 2.0], "text", ["1", "2"]),
        ("x", ["01", "1"], "text", ["01", "1"]),
        ("x", pd.Categorical([1, 2]), "number", [1, 2]),
        ("end", [19700103], None, [2]),
        ("end", [19700103], "number", [19700103]),
        ("end", ["19700103"], "number", [19700103]),
        ("end", ["19700103"], "date", [2]),
    ],
)
def test_a_stated_type_wins(name, cells, stated, expected):
    assert read({name: cells}, stated and {name: stated}).frame[name].to_list() == expected


@pytest.mark.parametrize(("stated", "message"), [("date", "extract.day_numbers"), ("text", 'give it "number" or')])
def test_an_impossible_type_is_refused(stated, message):
    with pytest.raises(waitmark.InputError, match=f"list.csv, column end: .*{message}"):
        read({"end": [12, 400]}, {"end": stated})


def test_a_covariate_of_dates_is_unusable_but_stops_nothing():
    days = pd.Series(pd.to_datetime(["2015-03-01", "2016-04-17"]))
    forms = {
        "a": days,
        "b": days.dt.date,
        "c": days.astype(str),
        "d": days.dt.to_period("D"),
        "e": [20150301, 20160417],
    }
    columns = read(forms | {"lists": [[1], [2]]}, {"e": "date"}).info.columns
    assert all(f"column {name}: it holds dates" in columns[name].problem for name in forms)
    assert "another type" in columns["lists"].problem


@pytest.mark.parametrize("codes", [["1A", "1B", "2", "2", "2"], ["1", "2", "3", "4", "unstaged"]])
def test_codes_that_are_mostly_numbers_are_a_factor_only_if_the_formula_says_so(codes):
    rows = PEOPLE.assign(status=codes * (N // 5))
    means = rows.groupby("status")["end"].mean().to_numpy()
    assert_allclose(
        waitmark.urgency(rows, formula="C(status)", **LEAST_SQUARES).params, [means[0], *means[1:] - means[0]]
    )
    with pytest.raises(waitmark.InputError, match=r'column status.*extract.types = \{ status = "text" \}'):
        waitmark.urgency(rows, formula="status", **LEAST_SQUARES)


def test_a_factor_of_codes_takes_its_codes_as_numbers_in_settings():
    rows = PEOPLE.assign(site=PEOPLE["site"].where(PEOPLE["site"] != 2))
    fit = waitmark.urgency(rows, formula="C(site, Treatment(10))", defaults={"site": 1}, **LEAST_SQUARES)
    assert_allclose(fit.params.cumsum(), PEOPLE.groupby(PEOPLE["site"] != 10)["end"].mean())


@pytest.mark.parametrize("formula", ["x", "C(x)", "I(x == '2')", "I(x > '1')"])
def test_new_rows_are_coded_as_the_fit_was(formula):
    x, encoding = fit_design(formula, pd.DataFrame({"x": pd.Categorical([2, 1, 3] * 4, [3, 1, 2], ordered=True)}))
    encoding = Encoding(**json.loads(json.dumps(plain_data(encoding))))
    for new in ([2, 1], [2.0, 1.0], ["2", " 1"], pd.Categorical([2, 1], [2, 1], ordered=True)):
        assert_allclose(encoding.matrix(pd.DataFrame({"x": new})), x[:2])


def test_a_number_stays_a_number_in_new_rows():
    _, encoding = fit_design("x", pd.DataFrame({"x": [1, 2, 3]}))
    assert_allclose(encoding.matrix(pd.DataFrame({"x": pd.Categorical([7, 5])})), [[1, 7], [1, 5]])
    with pytest.raises(waitmark.InputError, match="text in 1 row, but the model was fitted on numbers"):
        encoding.matrix(pd.DataFrame({"x": ["7", "secret"]}))


@pytest.mark.parametrize("held", [["2", "2", "1a"], [2, 2, None]])
def test_a_list_is_scored_by_the_fitted_levels_whatever_it_looks_like(held):
    _, encoding = fit_design("C(status)", pd.DataFrame({"status": ["1A", "1B", "2"] * 2}))
    estimate = Estimate(terms=encoding.terms, coef=np.array([10.0, 20, 90]), cov=np.eye(3))
    score = model_score("po", MeanModel(encoding, estimate, 365, "days"))
    model = PublishedModel("a", "1", False, SETTINGS, {}, score, None, {})
    extract = ingest_frames({"candidates": PEOPLE[:3].assign(end=9, outcome="waiting", status=held)}, SETTINGS)
    scores = score_list(model, waiting_list(extract, 5, ["status"], {"status": "1A"}), None).rows
    assert scores.sort_values("id")["urgency_days"].tolist() == [100, 100, 10]


def test_text_that_looks_the_same_is_one_id_one_code_and_one_name():
    spec = TableSpec("candidates", {"id": "id", "outcome": "code"}, ())
    rows = pd.DataFrame({"\u200bid": ["é 1", "e\u0301\u00a01"], "outcome": ["de\u00adath", "death"], "o2\u202fflow": 1})
    frame = read_frame(rows, spec, SETTINGS).frame
    assert frame.select("id", "outcome", "o2 flow").unique().rows() == [("é 1", "death", 1)]
    quoted = waitmark.gee(PEOPLE, "end ~\u00a0I(city == 'Sa\u0303o\u00a0Paulo')", cluster="id")
    assert_allclose(quoted.params.sum(), PEOPLE["end"][PEOPLE["city"] == "São Paulo"].mean())
    assert_allclose(quoted.predict(pd.DataFrame({"city": ["são\u00a0paulo"]})), quoted.params.sum())

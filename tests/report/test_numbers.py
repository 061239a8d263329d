"""The rule for numbers, the steps in which effects are shown, and the forest plot."""

import math
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from waitmark.analyses.findings import Findings
from waitmark.report import numbers
from waitmark.report.drawing import style
from waitmark.report.effect_rows import effects_of
from waitmark.report.forest import forest_figure
from waitmark.report.term_labels import TermLabels
from waitmark.settings import Study
from waitmark.stats.estimate import Estimate


@pytest.mark.parametrize(
    ("values", "kind", "written"),
    [
        ((332.3111, 290.2, 371.9), "plain", "332 (290 to 372)"),
        ((332.3111, 332.1, 332.52), "plain", "332.31 (332.10 to 332.52)"),
        ((-0.06, -7.6, 7.5), "signed", "0 (-8 to +8)"),
        ((0.99974, 0.91, 1.0982), "ratio", "1.00 (0.91 to 1.10)"),
        ((1.49, 0.0004, 5554.2), "ratio", "1.49 (<0.01 to 5,554)"),
        ((2e9, 0, math.inf), "ratio", "2.0e+09 (<0.01 to \u221e)"),
        ((0.65, 0.561, 0.724), "percent", "65% (56% to 72%)"),
        ((1, 1, 1), "percent", "100% (100% to 100%)"),
        ((12.345, None, math.nan), "plain", "12.3"),
        ((None, None, None), "ratio", "\u2013"),
    ],
)
def test_digits_follow_the_interval(values, kind, written):
    assert str(numbers.interval(*values, kind)) == written.replace("-", "\u2212")


def test_a_column_shares_its_decimals_and_no_interval_vanishes():
    random = np.random.default_rng(1)
    for _ in range(200):
        middle, half = random.normal(0, 50, 6), 10 ** random.uniform(-3, 2, 6)
        cells = numbers.column(zip(middle, middle - half, middle + half, strict=True))
        assert len({len(text.partition(".")[2]) for x in cells for text in (x.estimate, x.lower, x.upper)}) == 1
        read = [float(x.estimate.replace("\u2212", "-").replace(",", "")) for x in cells]
        assert (np.abs(read - middle) <= half / 2).all() and all(x.lower != x.upper for x in cells)


def test_rounding_never_claims_none_or_all():
    assert [numbers.correlation(x) for x in (0.99974, 1.0, 0.9)] == [">0.999", "1.000", "0.900"]
    assert [numbers.percent(x) for x in (0, 1e-5, 1 - 1e-5, 1)] == ["0.0%", "<0.1%", ">99.9%", "100.0%"]
    assert [numbers.whole(x) for x in (1234, None, math.nan)] == ["1,234", "hidden", "hidden"]


def labels_of(layout="plain", **labels):
    columns = ["column", "level", "lower_quartile", "upper_quartile"]
    rows = [("platelets", "", 190, 320), ("age", "", 42, 57), ("old", "yes", np.nan, np.nan)]
    profiles = {"history.dose": {"mean": 0.3, "sd": 0.04}, "recipients.living": {"mean": 0.2, "sd": 0.4}}
    findings = Findings(tables={"characteristics": pd.DataFrame(rows, columns=columns)}, facts={"covariates": profiles})
    return TermLabels(Study.model_validate({"extract": {"layout": layout}, "report": {"labels": labels}}), findings)


@pytest.mark.parametrize(
    ("label", "term", "step"),
    [
        (labels_of("srtr-lung"), "I(walk / 1000)", ("Six-minute walk, per 100 feet", 0.1)),
        (labels_of("srtr-lung"), "I(age / 20)", ("Age, per 10 years", 0.5)),
        (labels_of("srtr-lung", **{"I(age / 20)": "Age in scores"}), "I(age / 20)", ("Age in scores", 1)),
        (labels_of(), "platelets", ("platelets, per 100", 100)),
        (labels_of(), "dose", ("dose, per 0.05", 0.05)),
        (labels_of(age="Age (years)"), "age", ("Age (years), per 10", 10)),
        (labels_of(age="Age, per year"), "age", ("Age, per year", 1)),
        (labels_of(bili="Bilirubin"), "log(bili)", ("Bilirubin, per doubling", math.log(2))),
        (labels_of(), "I(age / 5)", ("age, per 5", 1)),
        *((labels_of(), term, (term, 1)) for term in ("old", "living", "age:old", "maximum(age, 60)")),
        (labels_of(), "I(age > 60)", ("age over 60", 1)),
        (labels_of(), "log2(clip(dose, 1, 4))", ("dose, per doubling from 1 to 4", 1)),
    ],
)
def test_a_label_says_the_step_of_its_effect(label, term, step):
    assert label.step(term) == step


def test_effects_in_clinical_steps_by_hand():
    """1,000 feet multiply the odds of a day lived by 2^10, so 100 feet double them: from 4 to 1, to 8 to 1."""
    urgency = {"formula": "I(walk / 1000)", "methods": ["po", "cox"], "scale": "logit", "horizon": 90}
    study = Study.model_validate({"extract": {"layout": "srtr-lung"}, "urgency": urgency})
    ten = 10 * math.log(2)
    fit = Estimate(
        terms=("Intercept", "I(walk / 1000)"), coef=np.array([1, ten]), cov=np.eye(2) * (ten / 1.959964) ** 2
    )
    percentiles = pd.DataFrame({"percentile": [50], "urgency_days": [72.0]})
    findings = Findings({("urgency", "po"): fit, ("urgency", "cox"): fit}, tables={"urgency_percentiles": percentiles})
    days, hazards = (each.rows for each in effects_of(study, findings).values())
    assert_allclose(days[["estimate", "lower", "upper"]], [[1 / 2, 1 / 4, 1]], atol=1e-5)
    assert_allclose(days[["days", "days_lower", "days_upper"]], [[8, 0, 90 * 16 / 17 - 72]], atol=1e-5)
    assert_allclose(hazards[["estimate", "lower", "upper"]], [[2, 1, 4]], atol=1e-5)


def test_a_long_forest_plot_is_one_page_though_a_term_is_withheld_or_has_no_finite_limit():
    terms = tuple(f"x{j}" for j in range(70))
    whole = Estimate(terms=terms, coef=np.zeros(70), cov=np.diag([1e12] + [0.1] * 69))
    part = Estimate(terms=terms[:2], coef=np.ones(2), cov=np.eye(2))
    study = Study.model_validate({"urgency": {"formula": "x0", "methods": ["po", "cox"]}})
    effects = effects_of(study, Findings({("urgency", "po"): whole, ("urgency", "cox"): part}))
    with style():
        svg = forest_figure({method: fit for (_, method), fit in effects.items()}, "urgency")
    assert re.findall(r">(x\d+)<", svg) == list(terms)
    width, height = map(float, re.search(r'viewBox="0 0 (\S+) (\S+?)"', svg).groups())
    assert height / width < 215 / 178  # the tallest figure over the text's width on A4, in millimetres

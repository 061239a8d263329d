"""Readable names for columns and terms, for the report's page. The CSVs keep the formula library's own names."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from waitmark.analyses.findings import Findings
from waitmark.formulas.design import Encoding
from waitmark.formulas.syntax import smoothed
from waitmark.report import numbers
from waitmark.report.units import CLINICAL_STEPS, Step, round_step, spreads
from waitmark.settings import Study

# The registry layouts' columns, whose meaning and units are known.
_COLUMNS = {
    "active": "Active on the list",
    "age": "Age (years)",
    "albumin": "Albumin (g/dL)",
    "ascites": "Ascites",
    "bilirubin": "Bilirubin (mg/dL)",
    "black": "Black race",
    "blood_type": "Blood type",
    "bmi": "Body mass index",
    "bronchiectasis": "Bronchiectasis",
    "bronchiolitis": "Obliterative bronchiolitis",
    "cardiac_index": "Cardiac index",
    "cpra": "Calculated PRA",
    "creatinine": "Creatinine (mg/dL)",
    "cvp": "Central venous pressure (mmHg)",
    "cvp_b": "Central venous pressure (mmHg), taken as 0 outside group B",
    "diabetes": "Diabetes",
    "diagnosis": "Diagnosis",
    "dialysis": "On dialysis",
    "dialysis_years": "Years on dialysis",
    "eisenmenger": "Eisenmenger syndrome",
    "encephalopathy": "Encephalopathy",
    "exception": "MELD exception",
    "expanded_donor": "Expanded-criteria donor",
    "female": "Female",
    "fvc": "FVC (% of predicted)",
    "group": "Diagnosis group",
    "height": "Height (cm)",
    "hepatitis_c": "Hepatitis C",
    "hospitalised": "In hospital",
    "inr": "INR",
    "lam": "Lymphangioleiomyomatosis",
    "las": "Lung allocation score (LAS)",
    "malignancy": "Malignancy",
    "match_meld": "MELD score for allocation",
    "meld": "MELD score",
    "meld3": "MELD 3.0",
    "meld_na": "MELD-Na",
    "meld_band": "Band",
    "no_help": "Needs no help with daily living",
    "other_fibrosis": "Other pulmonary fibrosis",
    "other_race": "Race neither Black nor White",
    "oxygen": "Oxygen at rest (L/min)",
    "pa_systolic": "PA systolic pressure (mmHg)",
    "pco2": "PCO2 (mmHg)",
    "pco2_rise": "Rising PCO2",
    "race": "Race",
    "region": "Region",
    "sarcoidosis_a": "Sarcoidosis, group A",
    "sarcoidosis_d": "Sarcoidosis, group D",
    "sodium": "Sodium (mmol/L)",
    "status1": "Status 1",
    "ventilator": "On a ventilator",
    "walk": "Six-minute walk (feet)",
}

_TERMS = {
    "I(age / 10)": "Age, per 10 years",
    "I(age / 20)": "Age, per 20 years",
    "I(height < 160)": "Height under 160 cm (vs over 175)",
    "I((height >= 160) & (height < 168))": "Height 160 to under 168 cm (vs over 175)",
    "I((height >= 168) & (height <= 175))": "Height 168 to 175 cm (vs over 175)",
    "I(las > 0)": "LAS above 0",
    "minimum(las, 30)": "LAS, per point up to 30",
    "clip(las - 30, 0, 5)": "LAS, per point from 30 to 35",
    "clip(las - 35, 0, 5)": "LAS, per point from 35 to 40",
    "clip(las - 40, 0, 20)": "LAS, per point from 40 to 60",
    "maximum(las - 60, 0)": "LAS, per point above 60",
    "maximum(20 - bmi, 0)": "Body mass index, per point below 20",
    "I(cardiac_index < 2)": "Cardiac index under 2",
    "I((group == 'B') * cvp / 10)": "Central venous pressure, per 10 mmHg, group B",
    "I(cvp_b / 10)": "Central venous pressure, per 10 mmHg, group B",
    "I((age >= 18) * creatinine)": "Creatinine, per mg/dL, adults",
    "I((group == 'D') * maximum(80 - fvc, 0) / 10)": "FVC, per 10 points below 80%, group D",
    "I((group == 'B') * oxygen)": "Oxygen, per L/min, group B",
    "I((group != 'B') * oxygen)": "Oxygen, per L/min, groups A, C and D",
    "I(pco2 / 10)": "PCO2, per 10 mmHg",
    "I((group == 'A') * maximum(pa_systolic - 40, 0) / 10)": "PA systolic, per 10 mmHg above 40, group A",
    "I((group != 'A') * pa_systolic / 10)": "PA systolic, per 10 mmHg, groups B, C and D",
    "I(walk / 1000)": "Six-minute walk, per 1,000 feet",
    "clip(slope(meld), -1, 1)": "Trend in MELD, per day",
    "clip(30 * slope(albumin), -1, 1)": "Trend in albumin, per 30 days",
    "I(1 - share(active))": "Share of the wait spent inactive",
    "share(dialysis)": "Share of the wait spent on dialysis",
}

_FACTOR = re.compile(r"C\(([^,()]+)(?:,.*)?\)")
_LEVEL = re.compile(r"([^\[\]]+)\[T\.([^\[\]]*)\]")
_LOG = re.compile(r"(log|log2|log10)\((\w+)\)")
_DOUBLING = {"log": math.log(2), "log2": 1, "log10": math.log10(2)}
_DIVIDED = re.compile(r"I\((\w+) / (\d+)\)")
_STATES_A_STEP = re.compile(r"\b(per|each|every)\b", re.IGNORECASE)


class TermLabels:
    """Gives a readable name for a column or term, when called with it.

    The name comes from `report.labels` if it is there, and then from the names known for the registry layouts. Failing
    both, it is the term as the formula spells it. A factor's level is shown with its reference level, if that is known.
    """

    def __init__(self, study: Study, findings: Findings) -> None:
        self._known = ({} if study.extract.layout == "plain" else _COLUMNS | _TERMS) | study.report.labels
        self._own, self._steps = study.report.labels, {} if study.extract.layout == "plain" else CLINICAL_STEPS
        self._spreads = spreads(findings.tables.get("characteristics"), findings.facts.get("covariates", {}))
        references: dict[str, set[str]] = {}
        for encoding in _encodings(findings.models):
            for factor, levels in encoding.levels.items():
                left_out = {str(level) for level in levels if f"{factor}[T.{level}]" not in encoding.terms}
                if len(left_out) < len(levels):
                    references.setdefault(factor, set()).update(left_out)
        self._references = {factor: own.pop() for factor, own in references.items() if len(own) == 1}

    def __call__(self, term: str) -> str:
        if term in self._known:
            return self._known[term]
        if column := smoothed(term):
            return self(column)
        if level := _LEVEL.fullmatch(term):
            reference = self._references.get(level[1])
            return f"{self(level[1])}: {level[2]}" + (f" (vs {reference})" if reference else "")
        return self(factor[1]) if (factor := _FACTOR.fullmatch(term)) else term

    def step(self, term: str) -> Step:
        """The step for which a term's effect is shown, and a label that says it.

        A registry's number has its clinical step, a logarithm a doubling, and another column a round step near its
        spread. A term keeps its own unit if it is any other arithmetic, or if the study's label states a step.
        """
        name = self(term)
        if term in self._own and (term not in self._spreads or _STATES_A_STEP.search(name)):
            return Step(name)
        if term in self._steps and term not in self._own:
            return self._steps[term]
        if term in self._spreads:
            size = round_step(self._spreads[term])
            return Step(f"{name}, per {numbers.setting(size)}", size)
        if term not in self._known and (found := _LOG.fullmatch(term) or _DIVIDED.fullmatch(term)):
            is_log = found.re is _LOG
            column = found[2 if is_log else 1]
            name = column if _STATES_A_STEP.search(self(column)) else self(column)
            return Step(f"{name}, per doubling", _DOUBLING[found[1]]) if is_log else Step(f"{name}, per {found[2]}")
        return Step(name)

    def in_steps(self, rows: Iterable[Mapping[str, Any]], *keys: str) -> list[dict[str, Any]]:
        """Rows of coefficients with their `label`, and with the values under `keys` scaled to that label's step."""
        stepped = ((row, self.step(row["term"])) for row in rows)
        return [
            {**row, "label": step.label} | {x: step.size * row[x] for x in keys if numbers.is_known(row[x])}
            for row, step in stepped
        ]

    def within(self, sentence: str) -> str:
        """Give their readable names to the terms that a sentence has in backticks."""
        return re.sub(r"`([^`]+)`", lambda term: self(term[1]), sentence)


def _encodings(published: object) -> Iterator[Encoding]:
    if isinstance(published, Encoding):
        yield published
    elif isinstance(published, Mapping):
        for part in published.values():
            yield from _encodings(part)

"""Readable names for columns and terms, for the report's page. The CSVs keep the formula library's own names."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any

from waitmark.analyses.findings import Findings
from waitmark.analyses.report_groups import FIFTHS
from waitmark.analyses.validation.subgroups import THIRDS
from waitmark.formulas.design import Encoding
from waitmark.formulas.syntax import smoothed
from waitmark.layouts.editions import organ_of
from waitmark.organs.organ import Step
from waitmark.report import numbers
from waitmark.report.labels import short
from waitmark.report.units import CLINICAL_STEPS, round_step, spreads
from waitmark.settings import Study
from waitmark.wording import listing, normal_name

# The columns and terms that organs share, whose meaning and units are known.
_LABELS = {
    "active": "Active on the list",
    "age": "Age (years)",
    "albumin": "Albumin (g/dL)",
    "bilirubin": "Bilirubin (mg/dL)",
    "black": "Black race",
    "blood_type": "Blood type",
    "bmi": "Body mass index",
    "creatinine": "Creatinine (mg/dL)",
    "diabetes": "Diabetes",
    "diagnosis": "Diagnosis",
    "dialysis": "On dialysis",
    "female": "Female",
    "height": "Height (cm)",
    "hospitalised": "In hospital",
    "no_help": "Needs no help with daily living",
    "other_race": "Race neither Black nor White",
    "race": "Race",
    "region": "Region",
    "sodium": "Sodium (mmol/L)",
    "I(age / 10)": "Age, per 10 years",
}

_FACTOR = re.compile(r"C\(([^,()]+)(?:,.*)?\)")
_LEVEL = re.compile(r"([^\[\]]+)\[T\.([^\[\]]*)\]")
_COLUMN = r"(\w+|`[^`]+`)"
_LOG = re.compile(rf"(log|log2|log10)\({_COLUMN}\)")
_DOUBLING = {"log": math.log(2), "log2": 1, "log10": math.log10(2)}
_DIVIDED = re.compile(rf"I\({_COLUMN} / (\d+)\)")
_NUMBER = r"(-?[\d.]+)"
_CLIPPED = re.compile(rf"(?:(log|log2|log10)\()?clip\({_COLUMN}, {_NUMBER}, {_NUMBER}\)(?(1)\))")
_COMPARED = re.compile(rf"I\({_COLUMN} ([<>]=?) {_NUMBER}\)(?:\[T\.True\])?")
_SIDES = {"<": "under {}", "<=": "{} or less", ">": "over {}", ">=": "{} or more"}
_CALL_OR_PRODUCT = re.compile(r"\w\(|[\w)\]]:\w")
_SEXES = {("female", "no"): "Men", ("female", "yes"): "Women"}
_RACES = {"black": "Black", "white": "White"}
# How a sentence names a registry's groups, by their column.
_PHRASES = {"age": "those aged {}", "blood_type": "blood type {}", "group": "diagnosis group {}"}
_STATES_A_STEP = re.compile(r"\b(per|each|every)\b", re.IGNORECASE)


class TermLabels:
    """Gives a readable name for a column or term, when called with it.

    The name comes from `report.labels` if it is there, and then from the names known for the registry layouts. Failing
    both, it is the term as the formula spells it. A factor's level is shown with its reference level, if that is known.
    """

    def __init__(self, study: Study, findings: Findings) -> None:
        organ = organ_of(study.extract.layout)
        self._known = ({**_LABELS, **organ.labels} if organ else {}) | study.report.labels
        self._own, self._steps = study.report.labels, {**CLINICAL_STEPS, **organ.steps} if organ else {}
        self.meanings = organ.levels if organ else {}  # by column, what each of its coded levels stands for
        self._is_registry, self._cautions = bool(organ), organ.cautions if organ else {}
        self._ranges = _ranges(findings.facts.get("thirds", {}), THIRDS)
        self._ranges |= _ranges(findings.facts.get("fifths", {}), FIFTHS)
        self._columns = {column for own in study.columns.values() for column in own}
        self._spreads = spreads(findings.tables.get("characteristics"), findings.facts.get("covariates", {}))
        references: dict[str, set[str]] = {}
        self._spelled: dict[str, str] = {}  # each column as a formula spells it, with its capitals
        for encoding in _encodings(findings.models):
            self._spelled |= {normal_name(name): name for name in self._columns_in(encoding.formula)}
            for factor, levels in encoding.levels.items():
                left_out = {str(level) for level in levels if f"{factor}[T.{level}]" not in encoding.terms}
                if len(left_out) < len(levels):
                    references.setdefault(factor, set()).update(left_out)
        self._references = {factor: own.pop() for factor, own in references.items() if len(own) == 1}

    def __call__(self, term: str) -> str:
        if (key := self._key(term)) in self._known:
            return self._known[key]
        if key in self._spelled:
            return self._spelled[key]
        if column := smoothed(term):
            return self(column)
        if level := _LEVEL.fullmatch(term):
            reference = self._references.get(level[1])
            return f"{self(level[1])}: {level[2]}" + (f" (vs {reference})" if reference else "")
        return self(factor[1]) if (factor := _FACTOR.fullmatch(term)) else term

    def _key(self, term: str) -> str:
        """What a term is looked up by. A column is the same whatever its capitals, and with or without backticks."""
        column = normal_name(term.strip("`"))
        return column if term not in self._known and column in self._columns else term

    def _columns_in(self, formula: str) -> list[str]:
        """The study's columns that a formula or a term names, as it spells them."""
        return [name.strip("`") for name in re.findall(_COLUMN, formula) if self._key(name) in self._columns]

    def step(self, term: str) -> Step:
        """The step for which a term's effect is shown, and a label that says it.

        A registry's number has its clinical step, a logarithm a doubling, and another column a round step near its
        spread. A term keeps its own unit if it is any other arithmetic, or if the study's label states a step.
        """
        name, term = self(term), self._key(term)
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
            name = column.strip("`") if _STATES_A_STEP.search(self(column)) else self(column)
            return Step(f"{name}, per doubling", _DOUBLING[found[1]]) if is_log else Step(f"{name}, per {found[2]}")
        return (None if term in self._known else self._bounded(term)) or Step(name)

    def _bounded(self, term: str) -> Step | None:
        """The step of a column that is kept between two numbers, or that is compared with one."""
        if found := _CLIPPED.fullmatch(term):
            log, column, low, high = found.groups()
            step = "doubling" if log else "unit"
            return Step(f"{self(column)}, per {step} from {low} to {high}", _DOUBLING.get(log, 1))
        if found := _COMPARED.fullmatch(term):
            return Step(f"{self(found[1])} {_SIDES[found[2]].format(found[3])}")
        return None

    def in_words(self, term: str) -> str | None:
        """For a term whose label would be a formula, a name that only says which columns it uses. Else None."""
        calls = set(_CALL_OR_PRODUCT.findall(term)) & set(_CALL_OR_PRODUCT.findall(self.step(term).label))
        if not calls or term in self._known or self._key(term) in self._columns:
            return None
        used = dict.fromkeys(map(self, self._columns_in(term)))
        return f"A term in {listing(used)}" if used else "A term of the study's own"

    def quoted(self, columns: Iterable[str]) -> str:
        """Some columns' names as a sentence lists them, each in quotation marks."""
        return listing(f"\u201c{self(column)}\u201d" for column in columns)

    def heading(self, by: str) -> str:
        """What stands over the groups that the column `by` forms."""
        return "Sex" if by == "female" else self(by)

    def level(self, by: str | None, group: str) -> str:
        """What a group is called under its `heading`. `group` is its name in the CSVs."""
        if meaning := self.meanings.get(by or "", {}).get(group):
            return f"{group} ({meaning})"
        if limits := self._ranges.get((by or "", group)):
            return f"{group} ({limits})"
        return _RACES.get(group, group) if self._is_registry and by == "race" else _SEXES.get((by or "", group), group)

    def group(self, by: str, group: str) -> str:
        """What a group is called where it has no heading, as in "Men" or "Blood type: O"."""
        return _SEXES.get((by, group)) or f"{self.heading(by)}: {self.level(by, group)}"

    def in_sentence(self, by: str, group: str) -> str:
        """What a sentence calls a group. Long names are shortened, and a third or a fifth is given by its limits."""
        if sex := _SEXES.get((by, group)):
            return sex.lower()
        level = self._ranges.get((by, group)) or self.level(by, group)
        if self._is_registry and by not in self._own and level not in (*THIRDS, *FIFTHS, "(missing)"):
            if by == "race":
                return f"{level} candidates" if group in _RACES else "candidates of other races"
            if by in _PHRASES:
                return _PHRASES[by].format(level)
        return f"\u201c{short(self.heading(by), 26)}: {short(level, 20)}\u201d"

    def cautions(self, columns: Iterable[str]) -> str:
        """What a reader must be told of a score that uses these columns."""
        return " ".join(self._cautions[column] for column in dict.fromkeys(columns) if column in self._cautions)

    def in_steps(self, rows: Iterable[Mapping[str, Any]], *keys: str) -> list[dict[str, Any]]:
        """Rows of coefficients with their `label`, and with the values under `keys` scaled to that label's step."""
        stepped = ((row, self.step(row["term"])) for row in rows)
        return [
            {**row, "label": step.label} | {x: step.size * row[x] for x in keys if numbers.is_known(row[x])}
            for row, step in stepped
        ]

    def within(self, sentence: str) -> str:
        """Give their readable names, in quotation marks, to the terms that a sentence has in backticks."""
        return re.sub(r"`([^`]+)`", lambda term: self.quoted([term[1]]), sentence)


def _ranges(limits: Mapping[str, Sequence[float]], parts: Sequence[str]) -> dict[tuple[str, str], str]:
    """The values that each of a column's `parts` holds, in words, from the `limits` between them."""
    found: dict[tuple[str, str], str] = {}
    for column, own in limits.items():
        cuts = list(map(numbers.setting, own))
        inner = (f"about {low} to {high}" for low, high in pairwise(cuts))
        ranges = (f"under about {cuts[0]}", *inner, f"over about {cuts[-1]}")
        found |= {(column, part): words for part, words in zip(parts, ranges, strict=True)}
    return found


def _encodings(published: object) -> Iterator[Encoding]:
    if isinstance(published, Encoding):
        yield published
    elif isinstance(published, Mapping):
        for part in published.values():
            yield from _encodings(part)

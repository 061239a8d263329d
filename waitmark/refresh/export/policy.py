"""What one export may show, and the list of what it withheld or coarsened."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from waitmark.analyses.support.fits import Key, Support
from waitmark.refresh.export.record import Record
from waitmark.refresh.export.steps import Steps
from waitmark.report.declared.kinds import Exact, Quantile, Sentence, Statistic
from waitmark.report.small_counts import SmallCounts, states_a_count
from waitmark.stats.arrays import Bools, Floats, bools, floats
from waitmark.stats.rounding import significant

Action = Literal["withheld", "coarsened", "to review"]
WITHHELD, UNNAMED = "Withheld from this export.", "(withheld)"
UNDECLARED = "It is not declared, so nothing says that it is safe."
_LEVEL = re.compile(r"\[(?:T\.)?([^\[\]]*)\]")
_NO_TERM = ("", "(all terms)")


@dataclass
class Withheld:
    """The list for the custodian. It names no rare level, and gives no count of people."""

    items: dict[tuple[Action, str, str], list[str]] = field(default_factory=dict)

    def add(self, action: Action, where: str, what: str, why: str) -> None:
        """Note that `what`, in the file `where`, was withheld or coarsened, or needs a person's judgement."""
        names = self.items.setdefault((action, where, why), [])
        names += [what] * (what not in names)

    def table(self) -> pd.DataFrame:
        """The list, with what is to be reviewed first."""
        rows = [(action, where, ", ".join(names), why) for (action, where, why), names in self.items.items()]
        rows.sort(key=lambda row: (("to review", "withheld", "coarsened").index(row[0]), row[1]))
        return pd.DataFrame(rows, columns=["action", "where", "what", "why"])


def moved_terms(support: Support) -> set[str]:
    """The coefficients that mean something else once the knots and scalings are rounded.

    They are those of the splines and scalings, with the intercept, and with whatever they interact with.
    """
    if support.knots is None:
        return set(support.terms) if support.obstacles else set()
    changed, terms = np.array(support.knots.matrix) != np.eye(len(support.terms)), np.array(support.terms, object)
    own, others = set(terms[changed.any(axis=0)]), set(terms[changed.any(axis=1)])
    return own | (others if any(":" in term for term in own) else others & {"Intercept"})


@dataclass
class Policy:
    """Decides, from a version's record, which terms, numbers and sentences may be shown."""

    record: Record
    rule: SmallCounts
    steps: Steps
    withheld: Withheld

    @cached_property
    def exact(self) -> Exact:
        """The version's exact tables and facts."""
        return Exact(self.rule, self.record.findings.tables, self.record.findings.facts)

    def is_fit_for_export(self, key: Key) -> bool:
        """Whether the fit has a record, and enough people had its event."""
        support = self.record.supports.get(key)
        return support is not None and support.events >= self.rule.threshold

    @cached_property
    def _shown(self) -> dict[Key, set[str]]:
        """For each fit, the coefficients and the formula's terms whose rows may be given as they are."""
        shown = {}
        for key, own in self.record.supports.items():
            names = set(own.terms) - set(own.small) - moved_terms(own)
            groups = own.groups.keys() - set(own.formula_terms(own.small)) - set(own.terms)
            shown[key] = names | groups if self.is_fit_for_export(key) else set()
        return shown

    def _main(self, model: str | None) -> list[Key]:
        settings = self.record.manifest["settings"]
        method = {"urgency": (settings["urgency"] or {}).get("primary"), "post-transplant": "restricted-mean"}.get(
            model or ""
        )
        return [key for key in self._shown if key[0] == model and method in (None, key[1])]

    def shows(self, term: object, model: str | None = None, method: str | None = None) -> bool:
        """Whether a term's row may be given. Of a fit with no record, it must be safe in every fit that has it."""
        if not isinstance(term, str) or term in _NO_TERM:
            return True
        supports = self.record.supports
        keys = [key for key in supports if key == (model, method)] or self._main(model)
        keys = keys or [key for key, own in supports.items() if term in own.terms or term in own.groups]
        return bool(keys) and all(term in self._shown[key] for key in keys)

    def may_predict(self, kind: Statistic) -> bool:
        """Whether every model whose predictions a statistic sums up has all its coefficients given."""
        keys = [key for model in kind.predicted_by for key in self._main(model)]
        return all(self.is_fit_for_export(key) and not self.record.supports[key].small for key in keys)

    def is_inner(self, kind: Quantile, level: Any, size: Any) -> Bools:
        """Whether enough people lie on each side of a quantile."""
        share = np.asarray(level, float) / kind.per
        return bools(np.round(np.minimum(share, 1 - share) * np.asarray(size, float), 6) >= self.rule.threshold)

    def freedom(self, df: Any) -> Floats:
        """Round degrees of freedom down, which widens an interval a little."""
        df, unit = np.asarray(df, float), self.rule.unit
        return floats(np.where(df < unit, np.maximum(np.floor(df), 1), np.floor(df / unit) * unit))

    @cached_property
    def rare_levels(self) -> set[str]:
        """The names of the levels that are rare wherever a model uses them."""
        supports = self.record.supports.values()
        return {x for own in supports for x in own.rare_levels} - {x for own in supports for x in own.common_levels}

    @cached_property
    def _unsafe_terms(self) -> set[str]:
        return {term for own in self.record.supports.values() for term in own.small} - {"Intercept"}

    def names_a_rare_level(self, text: str) -> bool:
        """Whether text quotes a rare level, or has a term with a level that no fit may give."""
        safe = {x for key, own in self.record.supports.items() for x in own.terms if x not in own.small}
        known = {level for term in safe for level in _LEVEL.findall(term)}
        return any(level not in known for level in _LEVEL.findall(text) if f"[T.{level}]" in text) or any(
            f"{mark}{level}{mark}" in text for level in self.rare_levels for mark in "'\""
        )

    def unnamed(self, text: str) -> str:
        """Text in which no rare level is quoted, as a formula's term may quote one."""
        for level in self.rare_levels:
            text = text.replace(f"'{level}'", f"'{UNNAMED}'").replace(f'"{level}"', f"'{UNNAMED}'")
        return text

    def says(self, text: object, kind: Sentence) -> bool:
        """Whether a sentence may be given."""
        if not isinstance(text, str):
            return True
        has_number = states_a_count(text) or (not kind.may_hold_numbers and re.search(r"\d", text))
        has_term = any(re.search(rf"(?<!\w){re.escape(term)}(?!\w)", text) for term in self._unsafe_terms)
        return not (has_number or has_term or self.names_a_rare_level(text))

    def day(self, value: Any) -> Any:
        """A date as its month. A length of time goes to two figures, unless it runs to a day that many people share."""
        if isinstance(value, str):
            return value[:7]
        return value if self.record.manifest.get("followed_to") else significant(value, 2)


def figures(values: Iterable[float], digits: int) -> Floats:
    """Each value to so many significant figures."""
    return floats([significant(value, digits) for value in values])

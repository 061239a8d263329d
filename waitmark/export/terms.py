"""Which of a version's terms and levels an export may name, as the records of its fits decide."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from waitmark.analyses.support.fits import Key, Support
from waitmark.refresh.catalogue import MODELS
from waitmark.refresh.record import Record
from waitmark.report.declared.kinds import BENEFIT, EVERY_SCORE
from waitmark.settings import Study

UNNAMED = "(withheld)"
_LEVEL = re.compile(r"\[(?:T\.)?([^\[\]]*)\]")
_NO_TERM = ("", "(all terms)")


def moved_terms(support: Support) -> set[str]:
    """The coefficients that mean something else once the knots and scalings are rounded.

    They are those of the splines and scalings, with the intercept, and with whatever they interact with.
    """
    if support.knots is None:
        return set(support.terms) if support.obstacles else set()
    changed, terms = np.array(support.knots.matrix) != np.eye(len(support.terms)), np.array(support.terms, object)
    own, others = set(terms[changed.any(axis=0)]), set(terms[changed.any(axis=1)])
    return own | (others if any(":" in term for term in own) else others & {"Intercept"})


@dataclass(frozen=True)
class SafeTerms:
    """Answers for one version whether at least `threshold` people stand behind a fit, a term or a level."""

    record: Record
    threshold: int

    def has_enough_events(self, key: Key) -> bool:
        """Whether the fit has a record, and enough people had its event."""
        support = self.record.supports.get(key)
        return support is not None and support.events >= self.threshold

    @cached_property
    def _shown(self) -> dict[Key, set[str]]:
        """For each fit, the coefficients and the formula's terms whose rows may be given as they are."""
        shown = {}
        for key, own in self.record.supports.items():
            names = set(own.terms) - set(own.small) - moved_terms(own)
            groups = own.groups.keys() - set(own.formula_terms(own.small)) - set(own.terms)
            shown[key] = names | groups if self.has_enough_events(key) else set()
        return shown

    @cached_property
    def _study(self) -> Study:
        return Study.model_validate(self.record.manifest["settings"])

    def _main_fits(self, model: str | None) -> list[Key]:
        """A model's fit by its main method, or all of its fits if no method is the main one."""
        if model == EVERY_SCORE:
            return [key for name in MODELS if MODELS[name].entrant for key in self._main_fits(name.replace("_", "-"))]
        if model == BENEFIT and (after := self._study.post_transplant):
            return [key for key in self._shown if key == ("post-transplant", after.benefit)]
        method = {"urgency": self._study.leading_urgency, "post-transplant": "restricted-mean"}.get(model or "")
        return [key for key in self._shown if key[0] == model and method in (None, key[1])]

    def shows(self, term: object, model: str | None = None, method: str | None = None) -> bool:
        """Whether a term's row may be given. If its own fit has no record, it must be safe in every fit that has it."""
        if not isinstance(term, str) or term in _NO_TERM:
            return True
        supports = self.record.supports
        keys = [key for key in supports if key == (model, method)] or self._main_fits(model)
        keys = keys or [key for key, own in supports.items() if term in own.terms or term in own.groups]
        return bool(keys) and all(term in self._shown[key] for key in keys)

    def are_whole(self, models: tuple[str, ...]) -> bool:
        """Whether every coefficient of these models is given, so that their predictions give none back."""
        keys = [key for model in models for key in self._main_fits(model)]
        return all(self.has_enough_events(key) and not self.record.supports[key].small for key in keys)

    @cached_property
    def rare_levels(self) -> set[str]:
        """The names of the levels that are rare wherever a model uses them."""
        supports = self.record.supports.values()
        return {x for own in supports for x in own.rare_levels} - {x for own in supports for x in own.common_levels}

    @cached_property
    def given(self) -> set[str]:
        """The coefficients that are not small in at least one fit."""
        return {x for own in self.record.supports.values() for x in own.terms if x not in own.small}

    def names_a_small_term(self, text: str) -> bool:
        """Whether text names a coefficient that is small in any fit."""
        small = {term for own in self.record.supports.values() for term in own.small} - {"Intercept"}
        return any(re.search(rf"(?<!\w){re.escape(term)}(?!\w)", text) for term in small)

    def names_a_rare_level(self, text: str) -> bool:
        """Whether text quotes a rare level, or has a term with a level that no fit may give."""
        known = {level for term in self.given for level in _LEVEL.findall(term)}
        has_term = any(level not in known for level in _LEVEL.findall(text) if f"[T.{level}]" in text)
        return has_term or self.unnamed(text) != text

    def unnamed(self, text: str) -> str:
        """Text in which no rare level is quoted, as a formula's term may quote one."""
        for level in self.rare_levels:
            text = text.replace(f"'{level}'", f"'{UNNAMED}'").replace(f'"{level}"', f"'{UNNAMED}'")
        return text

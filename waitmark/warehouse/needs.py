"""Which columns a study needs, and at what moment."""

from collections.abc import Iterator
from dataclasses import dataclass

from waitmark.formulas.syntax import parse_formula
from waitmark.settings import Section, Study
from waitmark.warehouse.score_end import SCORE

FORMULA_SETTINGS = ("formula", "removal", "working", "event", "censoring")


@dataclass(frozen=True)
class Needs:
    """The names of the columns that a study's models use.

    The `cohort` needs its columns at listing. So does the model of who is selected for a transplant, but a candidate
    who lacks one of the `selection` columns is left out of that model alone.
    """

    cohort: tuple[str, ...] = ()
    selection: tuple[str, ...] = ()
    at_transplant: tuple[str, ...] = ()
    never_imputed: tuple[str, ...] = ()
    in_eras: tuple[str, ...] = ()  # the eras' scores, which nobody has to have

    @classmethod
    def of(cls, study: Study) -> "Needs":
        after, cohort = study.post_transplant, {name for own in study.columns.values() for name in own}
        selection = parse_formula(after.selection.formula).columns if after and after.selection else ()
        at_transplant = parse_formula(after.formula).columns if after else ()
        in_eras = set(study.censoring.columns if study.censoring else ()) - cohort
        names = (cohort, set(selection) - cohort, at_transplant, study.columns.get("cohort", ()), in_eras)
        return cls(*(tuple(sorted(own)) for own in names))

    @property
    def everything(self) -> set[str]:
        """All the columns, with the word `recipients` if a model is fitted to them."""
        columns = {*self.cohort, *self.selection, *self.at_transplant, *self.in_eras}
        return columns | ({"recipients"} if self.at_transplant else set())


def factor_columns(study: Study) -> set[str]:
    """The columns that a study takes as factors: in `C()`, by comparing them with text, or as subgroups."""
    eras = study.censoring.eras.values() if study.censoring else ()
    formulas = (formula for section in (study, *study.scores.values(), *eras) for formula in _formulas(section))
    named = {name for formula in formulas for name in parse_formula(formula).named_factors}
    return named | set(study.validation.by or ())


def _formulas(section: Section) -> Iterator[str]:
    for key, value in section:
        if isinstance(value, Section):
            yield from _formulas(value)
        elif key in FORMULA_SETTINGS and isinstance(value, str):
            yield value


def needs_score(study: Study) -> bool:
    """Whether a model needs the lung allocation score to the study's end. An era that ends sooner does not."""
    needs, last = Needs.of(study), study.censoring.each_era[-1] if study.censoring else None
    in_last_era = parse_formula(last.formula).columns if last else ()
    return SCORE in (*needs.cohort, *needs.selection, *needs.at_transplant, *in_last_era)

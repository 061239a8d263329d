"""The `[scores.NAME]` sections, and the names that scores go by."""

import re
from collections.abc import Iterable

from waitmark.formulas.syntax import parse_formula
from waitmark.settings.fields import HistoryFormula, Values
from waitmark.settings.section import Section

POINTS = "-points"  # ends the name of a score's whole points
_FILE_NAME = re.compile(r"[^\W_]([\w .+-]{0,38}[\w+])?")


class ScoreSettings(Section):
    """A further fitted score. It is the urgency model by its primary method, with another formula or held values."""

    formula: HistoryFormula | None = None
    hold: Values = {}

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns of its own formula, if it has one."""
        return parse_formula(self.formula).columns if self.formula else ()


def require_free_names(names: Iterable[str], taken: Iterable[str]) -> None:
    """Raise `ValueError` unless each score's name can be a file's, and is nothing else's in upper or lower case."""
    used = {name.casefold() for name in taken}
    for name in names:
        if not _FILE_NAME.fullmatch(name):
            raise ValueError(
                f"The name of [scores.{name}] will name files. Use at most 40 letters, digits, spaces and . _ + -, "
                "and start and end with a letter or digit"
            )
        if name.casefold().endswith(POINTS):
            raise ValueError(f"The name of [scores.{name}] ends in {POINTS}, as only whole points do. Give it another")
        if name.casefold() in used:
            raise ValueError(
                f"The name of [scores.{name}] is that of a method, a model or another score. Give it another"
            )
        used.add(name.casefold())

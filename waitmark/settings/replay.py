"""The `[replay]` section."""

from typing import Annotated

from pydantic import AfterValidator, Field

from waitmark.formulas.syntax import as_one_term, parse_formula
from waitmark.settings.fields import Columns, Listed, OrNone, UnsmoothedFormula
from waitmark.settings.section import Section
from waitmark.settings.validation import Expression

FEWEST_RUNS = 20


def _none_or_enough(runs: int) -> int:
    if 0 < runs < FEWEST_RUNS:
        raise ValueError(f"should be 0 for no replay, or at least {FEWEST_RUNS}, since the runs give the intervals")
    return runs


class ReplaySettings(Section):
    """Offers the list's own organs down the ranking of each of `scores`, and of the score in use."""

    scores: Annotated[tuple[str, ...], Listed] = ()  # by default the score in force and the further scores
    pools: Columns = ()
    access: Annotated[UnsmoothedFormula | None, OrNone] = None
    priority: Annotated[Expression | None, OrNone] = None
    keep: Annotated[Expression | None, OrNone] = None
    runs: Annotated[int, Field(ge=0, le=10_000), AfterValidator(_none_or_enough)] = 200
    tolerance: Annotated[float, Field(gt=0, le=1)] = 0.05

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns that its pools, formula and expressions name."""
        formulas = [self.access, *(as_one_term(text) for text in (self.priority, self.keep) if text)]
        return (*self.pools, *(name for formula in formulas if formula for name in parse_formula(formula).columns))

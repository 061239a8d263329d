"""Fits the urgency methods again to some of the candidates, for the bootstrap and for validation."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from waitmark.analyses.futures import Bundle
from waitmark.analyses.urgency.methods import Fit, Starts, fit_methods, starts_from
from waitmark.analyses.urgency.tables import UrgencyTables
from waitmark.analyses.weighting import Censoring, CensoringTables, fit_weights
from waitmark.stats.arrays import Ints


@dataclass(frozen=True)
class Refittable(Bundle):
    """All that is needed to fit some methods afresh, from the censoring model on, with no further query."""

    tables: UrgencyTables
    censoring: CensoringTables | None
    starts: Starts = field(default_factory=dict)

    @classmethod
    def of(cls, fits: Mapping[str, Fit]) -> "Refittable":
        """Take what these methods need from their fits to one completed set, whose working models serve as starts."""
        inputs = [fit.inputs for fit in fits.values()]
        censoring = next((each.censoring.tables for each in inputs if each.censoring), None)
        return cls(only(inputs[0].tables, *fits), censoring, starts_from(fits))

    def fit(self, chosen: Ints, person: Ints, seed: int) -> dict[str, Fit]:
        """Fit each method to the chosen candidates, who may repeat. `person` says which of them are one person."""
        return self.fit_with(self.weights(chosen, person), chosen, person, seed)

    def weights(self, chosen: Ints, person: Ints) -> Censoring | None:
        """Fit the censoring models to the chosen candidates, if any method needs them."""
        return fit_weights(self.censoring.take(chosen, person)) if self.censoring else None

    def fit_with(self, censoring: Censoring | None, chosen: Ints, person: Ints, seed: int) -> dict[str, Fit]:
        """As `fit`, with the `weights` of the same candidates."""
        return fit_methods(self.tables.take(chosen, person, seed), censoring, starts=self.starts, needs_errors=False)


def only(tables: UrgencyTables, *methods: str) -> UrgencyTables:
    """The same tables, with these methods alone in their settings, and no bootstrap."""
    settings = tables.settings.model_copy(update={"methods": methods, "primary": methods[0], "bootstrap": 0})
    return replace(tables, settings=settings)

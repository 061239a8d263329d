"""The table from which the candidates' missing covariates are imputed."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import pandas as pd

from waitmark.formulas.levels import level_name, level_positions, sorted_levels
from waitmark.stats.arrays import Floats
from waitmark.stats.chained_equations import outcome_predictors
from waitmark.warehouse.cohort import Cohort
from waitmark.warehouse.extract import Covariate, Extract
from waitmark.warehouse.intervals import covariate_columns

MIN_OBSERVED = 10  # the fewest known values from which a column is imputed


@dataclass(frozen=True)
class Incomplete:
    """Covariates with some values missing, and what else helps to predict those. Each part has a row for each person.

    `outcomes` holds the columns that describe how follow-up ended. `later` has the next measurement of those incomplete
    covariates that are measured over time.
    """

    values: pd.DataFrame
    outcomes: Floats
    later: pd.DataFrame = field(default_factory=pd.DataFrame)

    @property
    def missing(self) -> dict[str, int]:
        """The number of missing values in each incomplete covariate."""
        return missing_counts(self.values)

    def blanks(self) -> pd.DataFrame:
        """Mark the missing values of each incomplete covariate."""
        return self.values[list(self.missing)].isna()

    def without_future(self) -> "Incomplete":
        """The same covariates with nothing that happened afterwards, as they would stand on the day of a prediction."""
        return replace(self, outcomes=self.outcomes[:, :0], later=pd.DataFrame())


def missing_counts(values: pd.DataFrame) -> dict[str, int]:
    """The number of missing values in each column that has any."""
    return {str(name): int(count) for name, count in values.isna().sum().items() if count}


def build_incomplete(extract: Extract, cohort: Cohort, covariates: Sequence[Covariate]) -> Incomplete:
    """Collect the cohort's covariates at listing, their next measurements, and the ways in which follow-up ended."""
    with extract.open() as database:
        database.register("cohort", cohort.rows)
        values = covariate_columns(database.frame("selection", covariates=covariates, waited=False))
        for each in covariates:
            if each.default is not None:
                values[each.name] = with_default(values[each.name], each.default)
        measured = [each for each in covariates if each.in_history and values[each.name].hasnans]
        later = covariate_columns(database.frame("next_values", covariates=measured)) if measured else pd.DataFrame()
    events = [cohort.died, cohort.censored_by(["transplant"]), cohort.censored_by(["removed"])]
    return Incomplete(values, outcome_predictors(cohort.follow_up, events, cohort.entry), later)


def with_default(values: pd.Series, default: float | str) -> pd.Series:
    """A covariate with its missing values filled in by a default, which for a factor may be a new level."""
    if not isinstance(values.dtype, pd.CategoricalDtype):
        if not isinstance(default, str):
            return values.fillna(default)
        values = values.astype("category").cat.rename_categories(level_name)  # a factor that shows only numbers here
    levels, name = list(values.cat.categories), level_name(default)
    if values.cat.ordered and (position := level_positions([default], levels)[0]) >= 0:
        name = levels[position]
    levels = list(dict.fromkeys([*levels, name]))
    return values.cat.set_categories(levels if values.cat.ordered else sorted_levels(levels)).fillna(name)

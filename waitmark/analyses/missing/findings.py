"""What a version publishes about imputed covariates: how many, what was drawn, and how much it mattered."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from waitmark.analyses.characteristics import describe
from waitmark.analyses.findings import Findings, Notice
from waitmark.analyses.frames import estimate_table
from waitmark.analyses.missing.completion import CompletedTable
from waitmark.stats.estimate import Estimate
from waitmark.stats.pooling import PooledEstimate
from waitmark.warehouse.incomplete import missing_counts

MOSTLY_MISSING = 0.5


def imputed_findings(tables: Mapping[str, CompletedTable]) -> Findings:
    """Count each imputed column's missing values, and describe the observed values beside the imputed ones.

    The keys of `tables` say whose covariates each holds, such as `candidates`. At least one must have a missing value.
    """
    counts, described = [], []
    for among, (observed, completed, factors) in tables.items():
        for column, missing in sorted(missing_counts(observed).items()):
            counts.append((among, column, missing, missing / len(observed)))
            blank = observed[column].isna()
            known = describe(observed.loc[~blank, [column]], factors)
            drawn = describe(pd.concat([each.loc[blank, [column]] for each in completed], ignore_index=True), factors)
            if len(known):  # a factor with very many levels is not described
                drawn["candidates"] = np.ceil(drawn["candidates"] / len(completed)).astype(int)
                described += [known.assign(among=among, source="observed"), drawn.assign(among=among, source="imputed")]
    table = pd.DataFrame(counts, columns=["among", "column", "candidates", "share"])
    found = {"missing_values": table}
    if described:
        values = pd.concat(described, ignore_index=True)
        found["imputed_values"] = values[list(dict.fromkeys(["among", "column", "source", *values]))]
    return Findings(tables=found, facts={"missing_values": {"columns": len(table)}}, warnings=mostly_missing(tables))


def mostly_missing(tables: Mapping[str, CompletedTable]) -> tuple[Notice, ...]:
    """Warn of each column that is imputed more often than it is observed."""
    return tuple(
        Notice(
            "mostly-imputed",
            f"{column} is missing for most {among}, so its coefficients rest largely on the imputation. Raise "
            "cohort.imputations, or take the column out of the formulas.",
        )
        for among, (observed, *_) in tables.items()
        for column, missing in missing_counts(observed).items()
        if missing > MOSTLY_MISSING * len(observed)
    )


def information_table(
    imputed: Mapping[tuple[str, str], Estimate], complete_cases: Mapping[tuple[str, str], Estimate | None]
) -> pd.DataFrame:
    """Each coefficient with its fraction of missing information, beside the one that excluding would have given.

    Both arguments are keyed by model and method. A term with no complete-case estimate has empty cells there.
    """
    parts = []
    for (model, method), estimate in imputed.items():
        rows = estimate_table(estimate)[["term", "estimate", "se"]].set_index("term")
        rows["missing_information"] = estimate.missing_information if isinstance(estimate, PooledEstimate) else 0.0
        other = complete_cases.get((model, method))
        rows["complete_case_estimate"] = pd.Series(other.coef, other.terms) if other else np.nan
        rows["complete_case_se"] = pd.Series(other.se, other.terms) if other else np.nan
        parts.append(rows.reset_index().assign(model=model, method=method))
    table = pd.concat(parts, ignore_index=True)
    return table[list(dict.fromkeys(["model", "method", *table]))]

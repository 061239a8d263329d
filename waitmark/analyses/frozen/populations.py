"""Compares the population on which a model was fitted with another, from the tables that describe each.

Both sets of tables have had their small counts hidden, so the comparison cannot give one back.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from waitmark.analyses.characteristics import describe
from waitmark.analyses.findings import Findings, Notice
from waitmark.analyses.futures import results
from waitmark.analyses.scores.score import Score, averaged
from waitmark.analyses.validation.judge import Judge, completed_rows
from waitmark.analyses.waitlist import Waitlist
from waitmark.formulas.levels import level_positions
from waitmark.warehouse.cohort import OUTCOMES
from waitmark.wording import listing

POPULATIONS = ["column", "level", "statistic", "published", "new", "standardised_difference"]
_PERCENTILES = (10, 25, 50, 75, 90)
_QUARTILES = ("lower_quartile", "median", "upper_quartile")
DESCRIBING = {  # the tables as a report names them, with the columns that are compared
    "outcomes": ("outcome", "share"),
    "characteristics": ("column", "level", "share", *_QUARTILES),
    "urgency_percentiles": ("percentile", "urgency_days"),
}
_QUARTILES_APART = 1.349  # in standard deviations of a normal distribution
_FAR_APART = 1.0  # a standardised difference that other units or codes would give
_AS_CODE = {"no": "0", "yes": "1"}  # a column is described in these words only where it has no third value

Tables = Mapping[str, pd.DataFrame]
Row = tuple[str, str, str, float, float, float]


def population_findings(waitlist: Waitlist, judge: Judge, score: Score, factors: Collection[str]) -> Findings:
    """The tables in `DESCRIBING` for those who are judged, and the facts under `cohort`."""
    cohort, listed = judge.cohort.result(), judge.listings.result()
    outcomes = {outcome: int(cohort.ended_in([outcome]).sum()) for outcome in OUTCOMES}
    counts = pd.DataFrame(outcomes.items(), columns=["outcome", "candidates"])
    measured = [name for name in score.columns if not waitlist.extract.supplies(name)]
    frame = completed_rows(listed, results(judge.completed), judge.history_terms)
    days = np.clip(averaged(score.predict(frame), frame), 0, score.horizon)
    tables = (
        counts.assign(share=counts["candidates"] / len(cohort)),
        describe(listed.covariates[measured], factors),
        pd.DataFrame({"percentile": _PERCENTILES, "urgency_days": np.percentile(days, _PERCENTILES)}),
    )
    facts = {"candidates": len(cohort), "outcomes": outcomes, "excluded": cohort.excluded}
    return Findings(tables=dict(zip(DESCRIBING, tables, strict=True)), facts={"cohort": facts})


def compare_populations(published: Tables, new: Tables, sizes: tuple[int, int]) -> pd.DataFrame:
    """Set the sizes, outcomes, covariates at listing and predicted days side by side.

    What the published tables lack or hide is left blank.
    """
    rows: list[Row] = [("candidates", "", "count", *sizes, np.nan)]
    outcomes = (x.get("outcomes", new["outcomes"][:0]).rename(columns={"outcome": "level"}) for x in (published, new))
    rows += _shares("outcome", *outcomes)
    before = published.get("characteristics", new["characteristics"][:0])
    for column, own in new["characteristics"].groupby("column"):
        theirs = before[before["column"] == column]
        if (own["level"] != "").all():
            rows += _shares(str(column), theirs[theirs["level"] != ""], own)
        else:
            sides = (x[x["level"] == ""].reset_index().reindex([0])[list(_QUARTILES)].iloc[0] for x in (theirs, own))
            rows += _quantiles(str(column), _QUARTILES, *sides, quartiles=_QUARTILES)
    names = [f"percentile_{each}" for each in _PERCENTILES]
    spreads = (x.get("urgency_percentiles", new["urgency_percentiles"][:0]) for x in (published, new))
    sides = (x.set_index("percentile")["urgency_days"].reindex(_PERCENTILES).set_axis(names) for x in spreads)
    rows += _quantiles("predicted_days", names, *sides, quartiles=names[1:4])
    return pd.DataFrame(rows, columns=POPULATIONS)


def far_apart(populations: pd.DataFrame, columns: Collection[str]) -> Iterator[Notice]:
    """Warn of those of the model's `columns` that differ so much that they may not mean what they did in the fit."""
    is_far = populations["column"].isin(columns) & (populations["standardised_difference"].abs() > _FAR_APART)
    if is_far.any():
        names = listing(populations["column"][is_far].unique())
        message = f"The standardised difference from the fitted population is over {_FAR_APART:g} for {names}."
        yield Notice("populations-differ", f"{message} Check the units and the codes before you trust the results.")


def _shares(column: str, published: pd.DataFrame, new: pd.DataFrame) -> Iterator[Row]:
    """A row for each level. One that only one side lists has a share of 0 on the other."""
    before, after = (dict(zip(x["level"], x["share"].astype(float), strict=True)) for x in (published, new))
    known = list(before)
    positions = level_positions([_AS_CODE.get(x, x) for x in after], [_AS_CODE.get(x, x) for x in known])
    spelled = [known[at] if at >= 0 else x for at, x in zip(positions, after, strict=True)]
    after = dict(zip(spelled, after.values(), strict=True)) if len(set(spelled)) == len(after) else after
    for level in before | after:
        p, q = before.get(level, 0.0 if before else np.nan), after.get(level, 0.0)
        yield column, level, "share", p, q, _standardised(q - p, p * (1 - p), q * (1 - q))


def _quantiles(
    column: str, names: Sequence[str], published: pd.Series, new: pd.Series, *, quartiles: Sequence[str]
) -> Iterator[Row]:
    """A row for each quantile. The standardised difference is of the medians, since a report holds no means."""
    (lower, median, upper), sides = quartiles, (published.astype(float), new.astype(float))
    variances = (((side[upper] - side[lower]) / _QUARTILES_APART) ** 2 for side in sides)
    difference = _standardised(sides[1][median] - sides[0][median], *variances)
    for name in names:
        yield column, "", name, sides[0][name], sides[1][name], difference if name == median else np.nan


def _standardised(difference: float, *variances: float) -> float:
    spread = np.sqrt(np.mean(variances))
    return float(difference / spread) if spread > 0 else 0.0 if difference == 0 else np.nan

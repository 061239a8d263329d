"""Bias, spread and coverage over replicates, each with its Monte Carlo error (Morris, White & Crowther 2019)."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from waitmark.simulate.designs import Batch, Design, Efficiency, PaperFigures


def performance(design: Design, batches: Sequence[Batch]) -> pd.DataFrame:
    """Tabulate the bias, spread, coverage and rejection rate of each method and term, beside the paper's figures."""
    draws = pd.concat([batch.draws for batch in batches])
    failed = pd.concat([batch.failures for batch in batches])["method"].value_counts()
    rows = [
        {"design": design.name, "method": method, "term": term, "failed": int(failed.get(method, 0))}
        | _measures(part, design.truth[term])
        | _efficiency(draws[draws["term"] == term], str(method), design.efficiency)
        | {
            f"paper_{name}": value
            for name, value in design.published.get((method, term), PaperFigures())._asdict().items()
        }
        for (method, term), part in draws.groupby(["method", "term"], sort=False)
    ]
    return pd.DataFrame(rows)


def _measures(draws: pd.DataFrame, truth: float) -> dict[str, float]:
    count, sd = len(draws), draws["estimate"].std()
    has_interval = draws["lower"].notna()
    coverage = ((draws["lower"] <= truth) & (truth <= draws["upper"]))[has_interval & ~np.isnan(truth)].mean()
    rejection = ((draws["lower"] > 0) | (draws["upper"] < 0))[has_interval].mean()
    return {
        "replicates": count,
        "truth": truth,
        "mean": draws["estimate"].mean(),
        "bias": draws["estimate"].mean() - truth,
        "bias_mce": sd / np.sqrt(count),
        "sd": sd,
        "sd_mce": sd / np.sqrt(2 * max(count - 1, 1)),
        "se": draws["se"].mean(),
        "se_mce": draws["se"].std() / np.sqrt(count),
        "coverage": coverage,
        "coverage_mce": np.sqrt(coverage * (1 - coverage) / count),
        "rejection": rejection,
        "rejection_mce": np.sqrt(rejection * (1 - rejection) / count),
    }


def _efficiency(draws: pd.DataFrame, method: str, rule: Efficiency | None) -> dict[str, float]:
    """One method's efficiency for one term, over the replicates in which the methods that it needs all succeeded.

    Its Monte Carlo error is that of a ratio of two means, by the delta method.
    """
    if rule is None or method == rule.around or not {rule.over, rule.around or method} <= set(draws["method"]):
        return {}
    estimates = draws.pivot(index="replicate", columns="method", values="estimate")
    estimates = estimates[list({method, rule.over, rule.around or method})].dropna()
    squares = (estimates.sub(estimates[rule.around], axis=0) if rule.around else estimates - estimates.mean()) ** 2
    theirs, own = squares[rule.over], squares[method]
    if not own.sum() > 0:
        return {}
    ratio = theirs.sum() / own.sum()
    return {"efficiency": ratio, "efficiency_mce": (theirs - ratio * own).sem() / own.mean()}

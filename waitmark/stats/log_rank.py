"""The log-rank test, on one data set or pooled over completed ones."""

import numpy as np

from waitmark.stats.arrays import Bools, Floats, Ints
from waitmark.stats.estimate import Estimate, JointTest
from waitmark.stats.pooling import pool


def log_rank_scores(time: Floats, died: Bools, group: Ints) -> Estimate:
    """Observed less expected deaths in every group but the first, with their hypergeometric covariance."""
    times, deaths = np.unique(time[died], return_counts=True)
    groups = range(group.max() + 1)
    at_risk = np.array([(group == g).sum() - np.searchsorted(np.sort(time[group == g]), times) for g in groups])
    total = at_risk.sum(axis=0)
    share, spread = at_risk / total, deaths * (total - deaths) / np.maximum(total - 1, 1)
    score = np.bincount(group[died], minlength=len(groups)) - share @ deaths
    cov = np.diag(share @ spread) - (share * spread) @ share.T
    return Estimate(terms=tuple(map(str, groups[1:])), coef=score[1:], cov=cov[1:, 1:])


def log_rank_test(time: Floats, died: Bools, group: Ints) -> JointTest:
    """Test that all groups have the same survival.

    `time` and `died` have a row for each data set. With several, their scores are pooled as coefficients would be.
    """
    scores = [log_rank_scores(*data, group) for data in zip(time, died, strict=True)]
    informed = [j for j in range(group.max()) if scores[0].cov[j, j] > 0]  # a group gone before any death adds nothing
    if scores[0].cov.sum() <= 1e-12 * np.trace(scores[0].cov):  # the first group is one, so another takes its place
        informed = informed[1:]
    if not informed:
        return JointTest(0.0, 1, np.inf)
    return (pool(scores) if len(scores) > 1 else scores[0]).joint_test(informed)

"""Sums up the runs of a replay, and checks the replay of the score in use against what happened."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtri

from waitmark.analyses.findings import Findings, Notice
from waitmark.analyses.replay.measures import CHANGE, COLUMNS, MEASURES, OBSERVED
from waitmark.analyses.replay.rankings import Rankings
from waitmark.analyses.replay.real_list import RealList
from waitmark.analyses.replay.runs import members_of, what_happened
from waitmark.analyses.validation.accuracy import ALL
from waitmark.messages import Message
from waitmark.settings import ReplaySettings
from waitmark.stats.arrays import Floats, floats
from waitmark.stats.estimate import critical_value
from waitmark.wording import listing

SMALL_GROUP = 0.2  # a group with less than this share of the deaths or transplants is allowed the miss of one with it
_CHECKED, _CHECK_LEVEL, _YEAR = ("deaths", "transplants"), 0.01, 365.25


def gather_replay(rankings: Rankings, real: RealList, batches: Sequence[Floats], settings: ReplaySettings) -> Findings:
    """Gather the table `replay`, its facts, and the warning if the replay is not to be believed."""
    runs, observed, (groups, members) = np.concatenate(batches), what_happened(real), members_of(real.groups)
    unknown, parts = np.full(observed.shape, np.nan), []
    parts.append(_rows(OBSERVED, groups, observed, unknown, unknown).query("~measure.str.startswith('borrowed')"))
    for number, name in enumerate(real.ranks):
        parts.append(_rows(name, groups, *(x.clip(0) for x in _interval(runs[:, number]))))
        if number or rankings.replays_itself:
            changes = _rows(name, groups, *_interval(runs[:, number] - runs[:, 0]))
            parts.append(
                changes[~changes["measure"].str.startswith("borrowed")].assign(measure=lambda x: x["measure"] + CHANGE)
            )
    sizes = pd.DataFrame(groups, columns=["by", "group"]).assign(
        candidates=members.sum(axis=1), died=observed[:, 0].astype(int), transplanted=observed[:, 1].astype(int)
    )
    table = pd.concat(parts).dropna(subset="estimate").merge(sizes, how="left")
    missed = _missed(groups, observed, floats(runs[:, 0]), settings.tolerance)
    facts = real.facts | {
        "in_use": rankings.in_use,
        "scores": [name for name in real.ranks if name != rankings.in_use or rankings.replays_itself],
        "when": rankings.era.when if rankings.era else "",
        "years": float(np.ptp(real.organs.day) + 1) / _YEAR,
        "horizon": rankings.guide[0].horizon,
        "after_days": real.after.horizon if real.after else None,
        "missed": missed,
    }
    return Findings(tables={"replay": table}, facts={"replay": facts}, warnings=_warnings(missed, settings.tolerance))


def _interval(runs: Floats) -> tuple[Floats, Floats, Floats]:
    """The mean over the runs, with its 95% limits. They are missing where any run has no value."""
    mean, count = runs.mean(axis=0), len(runs)
    half = critical_value(count - 1) * runs.std(axis=0, ddof=1) * np.sqrt(1 + 1 / count)
    return mean, mean - half, mean + half


def _rows(score: str, groups: Sequence[tuple[str, str]], *values: Floats) -> pd.DataFrame:
    labels = [(score, *group, measure) for group in groups for measure in MEASURES]
    return pd.DataFrame(labels, columns=COLUMNS[:4]).assign(
        **{x: own.ravel() for x, own in zip(COLUMNS[4:], values, strict=True)}
    )


def _missed(groups: Sequence[tuple[str, str]], observed: Floats, runs: Floats, tolerance: float) -> list[str]:
    """The columns, with `all` for everyone, in one of whose groups the deaths or transplants are not reproduced.

    A miss must exceed both the tolerance and chance, which is judged at 1% for everyone and 1% over all the groups.
    """
    checked, is_group = [MEASURES.index(name) for name in _CHECKED], np.arange(len(groups))[:, None] > 0
    real, replayed = observed[:, checked], runs[..., checked]
    tests = len(checked) * np.where(is_group, len(groups) - 1, 1)
    chance = -ndtri(_CHECK_LEVEL / 2 / tests) * np.maximum(replayed.std(axis=0, ddof=1), 1)
    allowed = np.maximum(tolerance * np.maximum(real, SMALL_GROUP * real[0]), chance)
    is_missed = (np.abs(replayed.mean(axis=0) - real) > allowed).any(axis=1)
    return list(dict.fromkeys(by for (by, _), missed in zip(groups, is_missed, strict=True) if missed))


def _warnings(missed: Sequence[str], tolerance: float) -> tuple[Notice, ...]:
    if not missed:
        return ()
    where = "" if missed[0] == ALL else f" in a group of {listing(missed)}"
    message = Message(
        f"Replaying the score in use misses the real deaths or transplants{where} by more than {100 * tolerance:g}%, "
        "so the replay gives no verdict. "
        "Something that decides who gets an organ may be missing from its pools, access or priority."
    )
    return (Notice("replay-unfaithful", message),)

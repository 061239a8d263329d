"""Measures each score on one set of rows, for everyone and for each subgroup."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from waitmark.stats.arrays import Bools, Floats, Ints, codes, count_distinct, floats, ints
from waitmark.stats.concordance import concordance
from waitmark.stats.lifetimes import Lifetimes
from waitmark.stats.measures import AtEqualScore, Measure

ALL = "all"
FEWEST_DEATHS = 10  # in a group, for its intervals to mean anything
AMPLE_DEATHS = 100  # the least that Vergouwe et al. (2005) advise for a validation
ACCURACY = ["method", "at", "by", "group", "measure", "estimate", "lower", "upper"]
GAPS = ["method", "at", "by", "group", "candidates", "gap_days", "lower", "upper", "p"]
CALIBRATION = ["method", "at", "by", "group", "risk", "candidates", "predicted", "observed", "lower", "upper"]
_RISKS = ("most urgent third", "middle third", "least urgent third")


@dataclass(frozen=True)
class Rows:
    """The rows that are judged. Pairs are formed within each `stratum`, and `died` marks a death within the horizon."""

    at: str
    candidate: Ints
    person: Ints
    stratum: Ints
    died: Bools
    groups: pd.DataFrame

    def count(self, chosen: Bools) -> int:
        """The number of candidates in these rows."""
        return count_distinct(self.candidate[chosen])

    def can_be_judged(self, chosen: Bools) -> bool:
        return self.count(chosen & self.died) >= FEWEST_DEATHS

    def subgroups(self) -> Iterator[tuple[str, str, Bools]]:
        """Each subgroup that holds some of the rows but not all, with its column and its rows."""
        for by, values in self.groups.items():
            for number, group in enumerate(values.cat.categories):
                if 0 < (in_group := values.cat.codes.to_numpy() == number).sum() < len(values):
                    yield str(by), group, in_group


@dataclass(frozen=True)
class Scored:
    """The scores of the rows: the models' unclipped `days`, and the `compared` scores, on which higher is sicker.

    `in_use` names the compared score over which gains are taken. The models in `main` are judged in each subgroup.
    """

    days: Mapping[str, Floats]
    compared: Mapping[str, Floats]
    in_use: str | None
    main: tuple[str, ...]

    @cached_property
    def urgency(self) -> dict[str, Floats]:
        return {name: -days for name, days in self.days.items()} | dict(self.compared)

    def in_subgroups(self, name: str) -> bool:
        return name in self.main or name in self.compared


def accuracy_table(rows: Rows, lifetimes: Lifetimes, scored: Scored, *, in_days: bool = True) -> pd.DataFrame:
    """Tabulate concordance, its gain over the score in use and, with `in_days`, the models' error and bias.

    A group with too few deaths has no rows.
    """
    found, everyone = [], np.ones(len(rows.person), bool)
    lived = lifetimes.lived()

    def clipped(name: str) -> Floats:
        return np.clip(scored.days[name], 0, lifetimes.horizon)

    errors = {name: lifetimes.squared_error(clipped(name)) for name in scored.main if in_days}  # needed in every group
    for by, group, in_group in [(ALL, ALL, everyone), *rows.subgroups()]:
        if not rows.can_be_judged(in_group):
            continue
        ranking = _Ranking(rows, lifetimes, scored, in_group)
        for name in filter(scored.in_subgroups, scored.urgency) if by != ALL else scored.urgency:
            limits = {measure: value.interval(rows.person) for measure, value in ranking.measures(name).items()}
            if in_days and name in scored.days:
                error = (
                    (errors.get(name) or lifetimes.squared_error(clipped(name))).mean(in_group).interval(rows.person)
                )
                limits["error_days"] = tuple(np.sqrt(np.maximum(error, 0)))
                limits["bias_days"] = lived.subtracted_from(clipped(name)).mean(in_group).interval(rows.person)
            found += [(name, rows.at, by, group, measure, *values) for measure, values in limits.items()]
    return pd.DataFrame(found, columns=ACCURACY).dropna(subset="estimate")


class _Ranking:
    """The concordances in one group. A gain is taken on the rows that have both scores."""

    def __init__(self, rows: Rows, lifetimes: Lifetimes, scored: Scored, in_group: Bools) -> None:
        self._urgency, self._in_use = scored.urgency, scored.in_use
        self._lifetimes, self._stratum = lifetimes, ints(np.where(in_group, rows.stratum, -1))
        self._incomplete = {name for name, values in self._urgency.items() if np.isnan(values[in_group]).any()}
        self._found: dict[tuple[str, frozenset[str]], Measure] = {}

    def _concordance(self, name: str, *needed: str) -> Measure:
        key = (name, frozenset(self._incomplete & {name, *needed}))
        if key not in self._found:
            stratum = self._stratum.copy()
            for other in key[1]:
                stratum[np.isnan(self._urgency[other])] = -1
            self._found[key] = concordance(self._lifetimes, self._urgency[name], stratum)
        return self._found[key]

    def measures(self, name: str) -> dict[str, Measure]:
        found = {"concordance": self._concordance(name)}
        if self._in_use:
            found["concordance_gain"] = self._concordance(name, self._in_use) - self._concordance(self._in_use, name)
        return found


def gap_table(rows: Rows, lifetimes: Lifetimes, scored: Scored) -> pd.DataFrame:
    """Tabulate, for each score and subgroup, the days that the group lives beyond others who have the same score."""
    found, lived = [], lifetimes.lived()
    for name, urgency in scored.urgency.items():
        known = ~np.isnan(urgency)
        groups = [x for x in rows.subgroups() if rows.can_be_judged(x[2] & known) and rows.can_be_judged(~x[2] & known)]
        if not (groups and scored.in_subgroups(name)):
            continue
        comparison = AtEqualScore(urgency, lived)
        for by, group, in_group in groups:
            if (gap := comparison.gap(in_group)).se(rows.person):
                p = gap.p(rows.person)
                found.append((name, rows.at, by, group, rows.count(in_group & known), *gap.interval(rows.person), p))
    return pd.DataFrame(found, columns=GAPS)


def calibration_table(rows: Rows, lifetimes: Lifetimes, scored: Scored) -> pd.DataFrame:
    """Tabulate the main models' predicted and observed days in each group, and in each third of it by prediction."""
    found, lived, everyone = [], lifetimes.lived(), np.ones(len(rows.person), bool)
    for name in scored.main:
        days = np.clip(scored.days[name], 0, lifetimes.horizon)
        for by, group, in_group in [(ALL, ALL, everyone), *rows.subgroups()]:
            third = np.searchsorted(np.quantile(days[in_group], [1 / 3, 2 / 3]), days)
            parts = {ALL: in_group} | {risk: in_group & (third == number) for number, risk in enumerate(_RISKS)}
            for risk, chosen in parts.items():
                if rows.can_be_judged(chosen):
                    observed = lived.mean(chosen).interval(rows.person)
                    found.append((name, rows.at, by, group, risk, rows.count(chosen), days[chosen].mean(), *observed))
    return pd.DataFrame(found, columns=CALIBRATION)


def strata_of(section: Ints, fold: Ints) -> Ints:
    """Pairs are of people who waited on the same day, and whom the same fold's model scored."""
    return codes(floats(section * (fold.max(initial=0) + 1) + fold))

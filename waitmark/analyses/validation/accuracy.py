"""Measures each score on one set of rows, for everyone and for each subgroup."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import combinations

import numpy as np
import pandas as pd

from waitmark.stats.arrays import Bools, Floats, Ints, codes, count_distinct, floats, ints
from waitmark.stats.at_horizon import auc, brier, death_chances, percentiles
from waitmark.stats.concordance import concordance
from waitmark.stats.lifetimes import Lifetimes
from waitmark.stats.measures import AtEqualScore, Measure, Response

ALL = "all"
AT_HORIZON = ("auc", "brier")
FEWEST_DEATHS = 10  # in a group, for its intervals to mean anything
AMPLE_DEATHS = 100  # the least that Vergouwe et al. (2005) advise for a validation
ACCURACY = ["method", "at", "by", "group", "measure", "estimate", "lower", "upper"]
PAIRS = ["score", "against", "at", "measure", "estimate", "lower", "upper"]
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
    fold: Ints  # says which refit of a score was given each row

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
    The compared scores in `of_eras` were in use for only some of the time.
    """

    days: Mapping[str, Floats]
    compared: Mapping[str, Floats]
    in_use: str | None
    main: tuple[str, ...]
    of_eras: tuple[str, ...] = ()

    @cached_property
    def urgency(self) -> dict[str, Floats]:
        return {name: -days for name, days in self.days.items()} | dict(self.compared)

    def in_subgroups(self, name: str) -> bool:
        return name in self.main or name in self.compared


class Ranking:
    """The measures that use only the order of the scores, in one group or among everyone. Each is computed once."""

    def __init__(self, rows: Rows, lifetimes: Lifetimes, scored: Scored, in_group: Bools | None = None) -> None:
        self.rows, self.lifetimes, self.scored = rows, lifetimes, scored
        self.in_group = np.ones(len(rows.person), bool) if in_group is None else in_group
        self._incomplete = {name for name, values in scored.urgency.items() if np.isnan(values[self.in_group]).any()}
        self._found: dict[tuple[str, str, frozenset[str]], Measure] = {}

    @cached_property
    def died(self) -> Response:
        return self.lifetimes.died()

    def having(self, *names: str) -> Bools:
        """Mark the group's rows that have all of these scores."""
        known = (~np.isnan(self.scored.urgency[name]) for name in self._incomplete.intersection(names))
        return reduce(np.logical_and, known, self.in_group)

    def can_compare(self, *names: str) -> bool:
        """Whether enough of the group died in the eras in which all of these scores were in use."""
        return set(names).isdisjoint(self.scored.of_eras) or self.rows.can_be_judged(self.having(*names))

    def measure(self, measure: str, name: str, *needed: str) -> Measure:
        """A score's `concordance`, `auc` or `brier`, on the rows that have the `needed` scores too."""
        key = (measure, name, frozenset(self._incomplete & {name, *needed}))
        if key not in self._found:
            self._found[key] = self._compute(measure, self.scored.urgency[name], self.having(name, *needed))
        return self._found[key]

    def _compute(self, measure: str, urgency: Floats, chosen: Bools) -> Measure:
        if measure == "brier":  # each fold's refit has a scale of its own
            percentile = percentiles(urgency, ints(np.where(chosen, self.rows.fold, -1)))
            return brier(self.died, death_chances(self.died.values, percentile, self.rows.person))
        stratum = ints(np.where(chosen, self.rows.stratum, -1))
        return auc(self.died, urgency, stratum) if measure == "auc" else concordance(self.lifetimes, urgency, stratum)

    def difference(self, measure: str, name: str, against: str) -> Measure:
        """One score's measure less another's, on the rows that have both."""
        return self.measure(measure, name, against) - self.measure(measure, against, name)


def accuracy_table(everyone: Ranking, *, in_days: bool = True, at_horizon: bool = False) -> pd.DataFrame:
    """Tabulate concordance, its gain over the score in use and, with `in_days`, the models' error and bias.

    `at_horizon` adds the AUC and the Brier score, among everyone. A group with too few deaths has no rows.
    """
    rows, lifetimes, scored = everyone.rows, everyone.lifetimes, everyone.scored
    found, lived = [], lifetimes.lived()

    def clipped(name: str) -> Floats:
        return np.clip(scored.days[name], 0, lifetimes.horizon)

    errors = {name: lifetimes.squared_error(clipped(name)) for name in scored.main if in_days}  # needed in every group
    for by, group, in_group in [(ALL, ALL, everyone.in_group), *rows.subgroups()]:
        if not rows.can_be_judged(in_group):
            continue
        is_everyone = in_group is everyone.in_group
        ranking = everyone if is_everyone else Ranking(rows, lifetimes, scored, in_group)
        for name in scored.urgency if is_everyone else filter(scored.in_subgroups, scored.urgency):
            if not ranking.can_compare(name):
                continue
            limits: dict[str, tuple[float, ...]] = {}
            limits["concordance"] = ranking.measure("concordance", name).interval(rows.person)
            if scored.in_use and ranking.can_compare(name, scored.in_use):
                gain = ranking.difference("concordance", name, scored.in_use)
                limits["concordance_gain"] = gain.interval(rows.person)
            if in_days and name in scored.days:
                error = (
                    (errors.get(name) or lifetimes.squared_error(clipped(name))).mean(in_group).interval(rows.person)
                )
                limits["error_days"] = tuple(np.sqrt(np.maximum(error, 0)))
                limits["bias_days"] = lived.subtracted_from(clipped(name)).mean(in_group).interval(rows.person)
            if at_horizon and is_everyone:
                limits |= {measure: ranking.measure(measure, name).interval(rows.person) for measure in AT_HORIZON}
            found += [(name, rows.at, by, group, measure, *values) for measure, values in limits.items()]
    return pd.DataFrame(found, columns=ACCURACY).dropna(subset="estimate")


def pair_table(everyone: Ranking, *, in_days: bool, at_horizon: bool) -> pd.DataFrame:
    """Tabulate each score's measures less each other score's, on the rows that have both."""
    rows, lifetimes, scored = everyone.rows, everyone.lifetimes, everyone.scored
    found, errors = [], {}
    for name, days in scored.days.items() if in_days and len(scored.days) > 1 else ():
        errors[name] = lifetimes.squared_error(np.clip(days, 0, lifetimes.horizon)).mean(everyone.in_group).root()
    for name, against in combinations(scored.urgency, 2):
        if not rows.can_be_judged(everyone.having(name, against)):
            continue
        pairs = {x: everyone.difference(x, name, against) for x in ("concordance", *AT_HORIZON * at_horizon)}
        if name in errors and against in errors:
            pairs["error_days"] = errors[name] - errors[against]
        for measure, difference in pairs.items():
            estimate, lower, upper = difference.interval(rows.person)
            found.append((name, against, rows.at, measure, estimate, lower, upper))
            found.append((against, name, rows.at, measure, 0 - estimate, 0 - upper, 0 - lower))  # never a negative 0
    place = {name: number for number, name in enumerate(scored.urgency)}
    found.sort(key=lambda row: (place[row[0]], place[row[1]]))
    return pd.DataFrame(found, columns=PAIRS).dropna(subset="estimate")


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

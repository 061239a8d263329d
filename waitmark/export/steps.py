"""Chooses the times at which a curve or a baseline may be given: round ones, with enough deaths between them."""

from bisect import bisect
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from waitmark.analyses.exits import time_grid
from waitmark.stats.arrays import Floats, Ints, floats, ints
from waitmark.stats.rounding import multiples, round_step

DEATH = "death"
_FROM_LISTING = ("first exit", "auxiliary", "group")  # clocks whose deaths are also on the clock "listing"
_STEPS = 70  # a curve has at most about twice this many steps within a horizon


@dataclass(frozen=True)
class _Events:
    """The times of some events in order, with whose each is."""

    times: Floats
    person: Ints

    @classmethod
    def of(cls, rows: pd.DataFrame) -> "_Events":
        rows = rows.sort_values("time")
        return cls(floats(rows["time"]), ints(rows["person"]))

    def span(self, after: float, until: float) -> slice:
        return slice(*np.searchsorted(self.times, [after, until], side="right"))

    def count(self, after: float, until: float) -> int:
        span = self.span(after, until)
        return int(span.stop - span.start)

    def has(self, people: int, after: float, until: float) -> bool:
        """Whether so many different people have an event. One person can be in several cross-sections."""
        own = self.person[self.span(after, until)]
        return len(np.unique(own[: 10 * people])) >= people or len(np.unique(own)) >= people


@dataclass(frozen=True)
class _Needs:
    """What a step of a curve must hold.

    In each of `enough`, at least `threshold` people must have an event in the step. In each of the `pairs`, the two
    numbers of events in the step must be equal or differ by at least `threshold`, since a reader could subtract them.
    """

    threshold: int
    enough: Sequence[_Events]
    pairs: Sequence[tuple[_Events, _Events]] = ()

    def met(self, after: float, until: float) -> bool:
        gaps = (abs(a.count(after, until) - b.count(after, until)) for a, b in self.pairs)
        return all(x.has(self.threshold, after, until) for x in self.enough) and not any(
            0 < gap < self.threshold for gap in gaps
        )

    def chosen(self, candidates: Iterable[float]) -> list[float]:
        """Take each time in turn, if the step that it ends and the step that it starts both meet the needs."""
        times: list[float] = []
        for time in candidates:
            place = bisect(times, time)
            before, later = times[place - 1] if place else -np.inf, times[place : place + 1]
            if time != before and self.met(before, time) and all(self.met(time, each) for each in later):
                times.insert(place, time)
        return times


class Steps:
    """The times for every curve of one version. Curves on one clock share times, lest two differ by a few deaths.

    `events` and `earlier` are the table `event_times` of this version and of the one that left the building before it.
    `horizons` gives each clock's horizon. Without `has_curves`, only baselines get any times.
    """

    def __init__(
        self,
        events: pd.DataFrame,
        earlier: pd.DataFrame | None,
        horizons: dict[str, float],
        threshold: int,
        *,
        has_curves: bool = True,
    ) -> None:
        self._events, self._earlier = events, events[:0] if earlier is None else earlier
        self._horizons, self._threshold, self.has_curves = horizons, max(threshold, 1), has_curves
        self.of_baseline, self.of_curve = cache(self._of_baseline), cache(self._of_curve)
        self.of_groups = cache(self._of_groups)

    def _candidates(self, clock: str) -> list[float]:
        """Round times, the most wanted first: the horizon, the times that other tables use, then evenly spaced ones."""
        longest = self._events["time"][self._events["clock"] == clock].max()
        horizon = self._horizons.get(clock, self._horizons["listing"])
        fine = round_step(min(horizon, longest or horizon) / _STEPS)
        wide = max(round_step((longest or horizon) / _STEPS), fine)
        ladder = multiples(fine, np.arange(1, min(horizon, longest) / fine))
        beyond = multiples(wide, np.arange(horizon // wide + 1, longest / wide))
        tabled = self._events["time"][(self._events["clock"] == "group") & (self._events["outcome"] == DEATH)]
        quarters = np.unique(tabled).tolist() if clock == "listing" else []
        return [horizon, 365.0, 1095.0, *quarters, *time_grid(longest or horizon).tolist(), *ladder, *beyond]

    def _rows(self, clock: str, outcome: str | None = None, *, earlier: bool = False) -> pd.DataFrame:
        rows = self._earlier if earlier else self._events
        return rows[(rows["clock"] == clock) & (outcome is None or rows["outcome"] == outcome)]

    def _of_baseline(self, clock: str) -> list[float]:
        """The ends of the finest steps that each hold enough deaths."""
        return _Needs(self._threshold, [_Events.of(self._rows(clock, DEATH))]).chosen(self._candidates(clock))

    def _of_curve(self, clock: str, outcome: str = DEATH) -> list[float]:
        """The times of everyone's curve. Enough people are followed to each, and no step changed by only a few."""
        if not self.has_curves or self._rows(clock).empty:
            return []
        own = _Events.of(self._rows(clock, outcome))
        pairs = [(own, _Events.of(self._rows(clock, outcome, earlier=True)))]
        if outcome != DEATH:
            allowed = time_grid(self._rows(clock)["time"].max()).tolist()
        elif clock in _FROM_LISTING:
            allowed, pairs = self.of_curve("listing"), [*pairs, (own, _Events.of(self._rows("listing", DEATH)))]
        else:
            allowed = self.of_baseline(clock)
        return self._among(allowed, clock, _Needs(self._threshold, [own], pairs), [self._rows(clock)])

    def _of_groups(
        self, clock: str, outcome: str, groups: tuple[str, ...], times: tuple[float, ...]
    ) -> dict[str, list[float]]:
        """The times of the groups' curves, out of `times` if any are given.

        The groups share their times, or everyone's curve less the others' would give a small step of one. A group
        whose curve could not have a step by the horizon is left out, and counts with those that are not shown.
        """
        allowed = [x for x in self.of_curve(clock, outcome) if not times or x in times]
        rows, before, everyone = self._rows(clock, outcome), self._rows(clock, outcome, earlier=True), self._rows(clock)
        horizon = self._horizons.get(clock, self._horizons["listing"])
        reach = max((x for x in allowed if x <= horizon), default=max(allowed, default=0.0))
        own = {name: _Events.of(rows[rows["group"] == name]) for name in groups}
        own = {name: each for name, each in own.items() if each.has(self._threshold, -np.inf, reach)}
        while True:
            rest, none = _Events.of(rows[~rows["group"].isin(own)]), _Events.of(rows[:0])
            if not (own and 0 < rest.count(-np.inf, reach) < self._threshold):
                break
            del own[min(own, key=lambda name: own[name].count(-np.inf, reach))]
        pairs = [(rest, none), (rest, _Events.of(before[~before["group"].isin(own)]))]
        pairs += [(each, _Events.of(before[before["group"] == name])) for name, each in own.items()]
        followed = [everyone[everyone["group"] == name] for name in own]
        return dict.fromkeys(
            own, self._among(allowed, clock, _Needs(self._threshold, [*own.values()], pairs), followed)
        )

    def _among(
        self, allowed: Sequence[float], clock: str, needs: _Needs, groups: Sequence[pd.DataFrame]
    ) -> list[float]:
        """Choose among the allowed times, as far as enough of each group are still followed."""
        ends = [rows.groupby("person")["time"].max().nlargest(self._threshold) for rows in groups]
        last = min((x.min() if len(x) == self._threshold else -np.inf for x in ends), default=-np.inf)
        wanted = dict.fromkeys([*(x for x in self._candidates(clock) if x in allowed), *allowed])
        return needs.chosen(x for x in wanted if x <= last)

    def thinned(self, clock: str, group: str | None, cutoffs: Floats) -> list[int]:
        """The positions of those `cutoffs` that have enough deaths since the last one kept."""
        rows = self._rows(clock, DEATH)
        needs = _Needs(self._threshold, [_Events.of(rows if group is None else rows[rows["group"] == group])])
        return [int(np.flatnonzero(cutoffs == time)[0]) for time in needs.chosen(cutoffs[np.isfinite(cutoffs)])]

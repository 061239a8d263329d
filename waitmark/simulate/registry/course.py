"""Follow synthetic candidates from listing, examination by examination.

What is recorded on day d sets the rates over (d, next examination], so every exit is at least a day after listing.
The disease runs on after a candidate leaves the list, which gives the death time without a transplant.
"""

from dataclasses import dataclass
from datetime import date

import numpy as np

from waitmark.simulate.registry.organ import YEAR, Columns, Organ, stack, take
from waitmark.stats.arrays import Bools, Floats, Ints, bools, floats, ints

WAITING, TRANSPLANTED, DIED, REMOVED = range(4)

LATENT_YEARS = 6
LISTING_GROWTH = 0.35  # how many more are listed each day at the end of the period than at its start
LISTED_INACTIVE = 0.03
REACTIVATION_RATE = 2.2
INACTIVE_TRANSPLANT_RATIO = 0.1  # the status is sometimes updated only after the operation
INACTIVE_REMOVAL_RATIO = 4.0


@dataclass(frozen=True)
class Course:
    """What happened to each synthetic candidate, from listing until they left the list.

    Each array has an entry for each candidate, except in `visits`, which has one for each examination. Days count from
    the candidate's listing, except in `listed`.
    """

    people: Columns
    listed: Ints  # days from the start of the listing period
    followed: Ints  # days to the cut-off
    outcome: Ints
    exit_day: Ints
    latent_death: Floats
    visits: Columns  # examinations on the list, ordered by `person` and `day`

    def first_visits(self) -> Columns:
        """Each candidate's examination at listing."""
        return take(self.visits, self.visits["day"] == 0)

    def last_visits(self) -> Columns:
        """Each candidate's last examination on the list."""
        return take(self.visits, np.diff(self.visits["person"], append=-1) != 0)


def _listing_days(rng: np.random.Generator, organ: Organ, size: int) -> Ints:
    position = np.log1p(LISTING_GROWTH * rng.random(size)) / np.log1p(LISTING_GROWTH)
    return ints(np.sort(np.floor(position * ((organ.listed_to - organ.listed_from).days + 1))))


def _days_until(rng: np.random.Generator, rate: Floats) -> Floats:
    return floats(np.floor(YEAR * rng.exponential(size=len(rate)) / rate) + 1)


def _next_activity(rng: np.random.Generator, organ: Organ, now: Columns, years: Floats) -> Bools:
    rate = np.where(now["active"], organ.inactivation_rate, REACTIVATION_RATE)
    return bools(now["active"] ^ (rng.exponential(size=len(rate)) < rate * years))


def _exits(rng: np.random.Generator, organ: Organ, now: Columns, death: Floats) -> tuple[Ints, Floats]:
    """Each candidate's first way off the list and the days until it, if their rates stayed as they are now.

    A death that ties with another exit counts as a death.
    """
    transplant = organ.transplant_rate(now) * np.where(now["active"], 1, INACTIVE_TRANSPLANT_RATIO)
    removal = organ.removal_rate * np.where(now["active"], 1, INACTIVE_REMOVAL_RATIO)
    removal = removal * np.exp(0.35 * np.clip(now["severity"], -2, 3))
    days = np.stack([death, _days_until(rng, transplant), _days_until(rng, removal), now["followed"] - now["day"]])
    return ints(np.array([DIED, TRANSPLANTED, REMOVED, WAITING])[days.argmin(axis=0)]), floats(days.min(axis=0))


def follow(rng: np.random.Generator, organ: Organ, size: int) -> Course:
    """List `size` synthetic candidates, and simulate their examinations, their exits and their latent deaths."""
    people, listed = organ.enrol(rng, size), _listing_days(rng, organ, size)
    span = (organ.cutoff - organ.listed_from).days
    horizon = max(span, int(np.ceil(LATENT_YEARS * YEAR)))
    outcome, exit_day, latent_death = np.full(size, WAITING), np.zeros(size, np.int64), np.full(size, np.inf)
    now = people | {"person": np.arange(size), "day": np.zeros(size, np.int64), "followed": span - listed}
    now["active"] = (rng.random(size) >= LISTED_INACTIVE) | people.get("acute", False)
    visits, first_new_day = [], ((organ.new_rules_from or date.max) - organ.listed_from).days
    while alive := len(now["person"]):
        to_change = first_new_day - listed[now["person"]] - now["day"]
        now["has_new_rules"] = to_change <= 0
        seen, person = organ.examine(rng, now), now["person"]
        step = rng.integers(*organ.visit_days, size=alive, endpoint=True)
        step = np.where(to_change > 0, np.minimum(step, to_change), step)
        death = _days_until(rng, organ.death_rate(now | seen))
        dies = (death <= step) & (now["day"] + death <= horizon)
        latent_death[person[dies]] = (now["day"] + death)[dies]

        waiting = np.flatnonzero(exit_day[person] == 0)
        current = take(now | seen, waiting)
        visits.append({name: current[name] for name in ("person", "day", "active", "severity", *seen)})
        reason, days = _exits(rng, organ, current, death[waiting])
        leaves = days <= step[waiting]
        outcome[current["person"][leaves]] = reason[leaves]
        exit_day[current["person"][leaves]] = (current["day"] + days)[leaves]

        years = step / YEAR
        change = now["drift"] * years + organ.volatility * np.sqrt(years) * rng.normal(size=alive)
        now["active"] = _next_activity(rng, organ, now, years)
        now |= {"severity": now["severity"] + change, "day": now["day"] + step}
        now = take(now, np.flatnonzero(~dies & (now["day"] < horizon)))
    stacked = stack(visits)
    ordered = take(stacked, np.argsort(stacked["person"], kind="stable"))
    return Course(people, listed, span - listed, outcome, exit_day, latent_death, ordered)

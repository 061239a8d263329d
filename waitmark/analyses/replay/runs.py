"""The runs of a replay. Each completes the courses once, allocates the organs by every score, and counts."""

import numpy as np
import pandas as pd

from waitmark import progress
from waitmark.analyses.replay.real_list import RealList
from waitmark.analyses.validation.accuracy import ALL
from waitmark.stats.acceptance import Acceptance, fit_acceptance
from waitmark.stats.arrays import Bools, Floats, bools, floats
from waitmark.stats.courses import Courses, complete_courses, own_courses
from waitmark.stats.offers import Allocation, allocate, real_offers

_LEAST_WEIGHT = 1e-9  # so that a course can go on even if a resample holds none of its lenders


def acceptance_of(real: RealList, seed: int) -> Acceptance:
    """Fit the model of who accepts an offer to the real allocation."""
    organs = real.organs
    offers = real_offers(real.records, own_courses(real.records), next(iter(real.ranks.values())), organs, seed)
    accepted = bools(offers.candidate == organs.recipient[offers.organ])
    return fit_acceptance(offers, accepted, real.traits, real.states, int(np.diff(organs.members).max()))


def members_of(groups: pd.DataFrame) -> tuple[list[tuple[str, str]], Bools]:
    """The `by` and `group` of everyone and of each group that has members, and a row that marks those members."""
    every = {(ALL, ALL): np.ones(len(groups), bool)}
    every |= {(str(by), x): bools(own == x) for by, own in groups.items() for x in own.cat.categories}
    names = [name for name, members in every.items() if members.any()]
    return names, bools([every[name] for name in names])


def what_happened(real: RealList) -> Floats:
    """Each of `MEASURES` in each group, as it really was. The deaths after a transplant are the model's."""
    recipient = real.organs.recipient
    taken = Allocation(recipient, real.records.offsets[recipient + 1] - 1)
    coef = real.after.coef if real.after else None
    return _counted(real, own_courses(real.records), taken, coef, members_of(real.groups)[1])


def replay_runs(numbers: range, real: RealList, acceptance: Acceptance, seed: int) -> Floats:
    """Make these runs. The result has the shape (runs, scores, groups, measures).

    Each run takes a bootstrap resample of the people who lend their records, and draws its own coefficients for the
    models of acceptance and of death after a transplant. So the runs differ by all that the data leave uncertain.
    """
    records, last_day, members, found = real.records, real.last_day, members_of(real.groups)[1], []
    ranks, goes_on = np.column_stack([*real.ranks.values()]), np.zeros(len(real.person), bool)
    goes_on[real.organs.recipient] = True
    for run in numbers:
        rng = np.random.default_rng([seed, run])
        weight = floats(rng.poisson(size=real.person.max() + 1)[real.person] + _LEAST_WEIGHT)
        courses = complete_courses(records, real.lenders, weight, goes_on, last_day, seed, run)
        odds, coef = acceptance.odds(rng), real.after.drawn(rng) if real.after else None
        taken = map(Allocation, *allocate(records, courses, ranks, real.organs, odds, seed, run))
        found.append([_counted(real, courses, own, coef, members) for own in taken])
        progress.report(len(found), len(numbers))
    return floats(found)


def _counted(real: RealList, courses: Courses, taken: Allocation, coef: Floats | None, members: Bools) -> Floats:
    """Each of `MEASURES` in each group, after one allocation. `coef` are those of the model after a transplant."""
    last = real.records.offsets[1:] - 1
    own_end, is_placed, living = real.records.stop[last], taken.recipient >= 0, np.flatnonzero(real.has_living_donor)
    who, row = np.append(taken.recipient[is_placed], living), np.append(taken.row[is_placed], last[living])
    day = np.append(real.organs.day[is_placed], own_end[living])
    died = courses.died.copy()
    died[who] = False
    chance = real.after.death_chance(row, coef) if real.after and coef is not None else np.full(len(row), np.nan)
    wait, is_borrowed = day - real.listed_day[who], day > own_end[who]
    by_wait = np.argsort(wait)
    recipients, wait = members.take(who[by_wait], axis=1), wait[by_wait]
    of_recipients = np.array([np.ones(len(who)), chance, is_borrowed, real.urgency_days[row]])[:, by_wait]
    transplants, later, borrowed, days = np.einsum("mi,gi->mg", of_recipients, floats(recipients))
    deaths, borrowed_deaths = (members.compress(x, axis=1).sum(axis=1) for x in (died, died & (courses.end > own_end)))
    median = [_middle(wait.compress(own)) for own in recipients]
    with np.errstate(invalid="ignore"):
        urgency = days / transplants
    return floats(
        np.column_stack([deaths, transplants, later, deaths + later, borrowed_deaths, borrowed, urgency, median])
    )


def _middle(in_order: Floats) -> float:
    return float(in_order[(len(in_order) - 1) // 2] + in_order[len(in_order) // 2]) / 2 if len(in_order) else np.nan

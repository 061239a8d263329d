"""The kernels of the replay, against slow literal versions and known truths."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.special import expit

from waitmark.stats.acceptance import fit_acceptance
from waitmark.stats.arrays import floats, ints, offsets_of
from waitmark.stats.courses import CUT_SHORT, DIED, LEFT, Records, complete_courses, find_lenders, own_courses
from waitmark.stats.offers import NOT_OFFERED, Allocation, Odds, Organs, _sort, allocate, real_offers
from waitmark.stats.streams import open_stream, uniform


def records_of(edges, ending, tick=1.0):
    """Records from each candidate's list of times."""
    candidate = ints(np.repeat(range(len(edges)), [len(own) - 1 for own in edges]))
    start, stop = (floats(np.concatenate([own[part] for own in edges])) for part in (slice(-1), slice(1, None)))
    return Records(candidate, start, stop, offsets_of(candidate, len(edges)), ints(ending), tick)


def random_list(seed, count=120, tick=1.0):
    """A list of three pools, with tied ranks and days, inactive rows, and every kind of ending."""
    rng = np.random.default_rng(seed)
    members = ints([0, count // 2, count - 4, count])
    steps = (lambda size: rng.integers(1, 15, size)) if tick else (lambda size: rng.uniform(0.1, 15, size))
    edges = [rng.integers(0, 60) + np.cumsum([0, *steps(rng.integers(1, 6))]) for _ in range(count)]
    records = records_of(edges, rng.choice([DIED, LEFT, CUT_SHORT], count, p=[0.25, 0.15, 0.6]), tick)
    last, rank = records.offsets[1:] - 1, ints(rng.integers(NOT_OFFERED, 4, len(records.start)))
    recipient = np.flatnonzero((records.ending == CUT_SHORT) & (rank[last] != NOT_OFFERED))
    pool = np.searchsorted(members, recipient, side="right") - 1
    order = np.lexsort((records.stop[last[recipient]], pool))
    organs = Organs(records.stop[last[recipient[order]]], ints(recipient[order]), offsets_of(pool, 3), members)
    lenders = find_lenders(records, ints(range(count)), ints(rank < 0), rng.normal(size=(len(rank), 2)))
    goes_on = np.isin(range(count), recipient)
    courses = complete_courses(records, lenders, np.ones(count), goes_on, records.stop.max(), seed, 0)
    return records, courses, rank, organs, Odds(*rng.uniform(0.4, 1.3, (5, len(rank))))


def spells(records, courses, candidate):
    """A course written out, as the row that holds over each stretch of the calendar."""
    found, time = [], records.start[records.offsets[candidate]]
    for piece in range(*courses.offsets[candidate : candidate + 2]):
        first = courses.first_row[piece]
        for row in range(first, records.offsets[records.candidate[first] + 1]):
            found.append((time, time := records.stop[row] + courses.shift[piece], row))
    return found


def ranked(records, courses, rank, members, day, gone):
    """Those of a pool who are listed, alive, active and not transplanted on a day, in order, with their rows."""
    waiting = [
        (rank[row], who, row)
        for who in members
        if who not in gone and not (courses.died[who] and courses.end[who] <= day)
        for start, stop, row in spells(records, courses, who)
        if start < day <= stop and rank[row] != NOT_OFFERED
    ]
    return [(who, row) for _, who, row in sorted(waiting)]


def slow_allocation(records, courses, rank, organs, odds, seed, run):
    taken, stream = [], np.zeros(1, np.uint64)
    for pool, (first, stop) in enumerate(pairwise(organs.offsets)):
        for organ in range(first, stop):
            members, gone = range(*organs.members[pool : pool + 2]), [who for who, _ in taken]
            queue = ranked(records, courses, rank, members, organs.day[organ], gone)
            open_stream(stream, seed, run, -1 - organ)
            luck, chosen = [uniform(stream) for _ in courses.end], (-1, -1)
            for above, chosen in enumerate(queue):
                own = odds.by_place[above] * odds.by_rest[len(queue) - 1 - above] * odds.by_size[len(queue)]
                if luck[chosen[0]] < expit(np.log(own * odds.by_candidate[chosen[0]] * odds.by_row[chosen[1]])):
                    break
            taken.append(chosen)
    return taken


@pytest.mark.parametrize("seed", range(8))
def test_the_kernel_allocates_under_each_score_as_a_plain_slow_replay_of_that_score_alone_does(seed):
    records, courses, rank, organs, odds = random_list(seed, tick=float(seed % 2))
    rng = np.random.default_rng(seed)
    ranks = np.column_stack([rank, rng.permutation(rank), rng.permutation(len(rank))])  # the last has no ties
    for own, recipient, row in zip(ranks.T, *allocate(records, courses, ranks, organs, odds, seed, 3), strict=True):
        assert list(zip(recipient, row, strict=True)) == slow_allocation(records, courses, own, organs, odds, seed, 3)
        assert (records.candidate[row] != recipient).any()  # some were transplanted in a borrowed course


@pytest.mark.parametrize("count", [0, 5, 256, 257])
def test_those_who_join_a_queue_are_sorted_whether_few_or_many(count):
    values, in_order = np.random.default_rng(count).permutation(1000)[:count], np.zeros(300, np.int64)
    _sort(values, in_order)
    assert in_order[:count].tolist() == sorted(values)


@pytest.mark.parametrize("seed", range(20))
def test_no_organ_goes_twice_or_to_someone_who_is_dead_inactive_unlisted_or_in_another_pool(seed):
    records, courses, rank, organs, odds = random_list(seed, 400)
    (taken,) = map(Allocation, *allocate(records, courses, rank.reshape(-1, 1), organs, odds, seed, 0))
    organ = np.flatnonzero(taken.recipient >= 0)
    who, day = taken.recipient[organ], organs.day[organ]
    assert len(set(who)) == len(who) > 0.9 * len(organs.day)
    assert (records.start[records.offsets[who]] < day).all() and (day <= courses.end[who]).all()
    assert not (courses.died[who] & (courses.end[who] == day)).any()
    assert (rank[taken.row[organ]] != NOT_OFFERED).all()
    assert (np.searchsorted(organs.members, who, "right") == np.searchsorted(organs.offsets, organ, "right")).all()


def test_the_real_offers_stand_for_everyone_above_each_recipient():
    records, _, rank, organs, _ = random_list(1, 300)
    own = own_courses(records)
    offers = real_offers(records, own, rank, organs, 1)
    assert offers.weight.max() > 2
    for organ, recipient in enumerate(organs.recipient):
        pool = np.searchsorted(organs.offsets, organ, "right") - 1
        members, chosen = range(*organs.members[pool : pool + 2]), offers.organ == organ
        queue = [who for who, _ in ranked(records, own, rank, members, organs.day[organ], organs.recipient[:organ])]
        assert [queue[place] for place in offers.above[chosen]] == list(offers.candidate[chosen])
        assert offers.weight[chosen].sum() == queue.index(recipient) + 1 and offers.candidate[chosen][-1] == recipient
        assert set(offers.above[chosen] + offers.below[chosen]) == {len(queue) - 1}


def allocated_by(odds_at, count=6000, organs=3000):
    """The offers of a list on which all wait from the start, and the odds of accepting are `odds_at(above, trait)`."""
    rng = np.random.default_rng(2)
    trait, rank, queue, recipient = 1.0 * (rng.random(count) < 0.4), np.arange(count), list(range(count)), []
    for _ in range(organs):
        odds = odds_at(np.arange(500), trait[queue[:500]])
        recipient.append(queue.pop(int(np.argmax(rng.random(500) < odds / (1 + odds)))))
    stop = np.full(count, organs + 1)
    stop[recipient] = np.arange(organs) + 1
    records = records_of([[0, day] for day in stop], np.full(count, CUT_SHORT))
    given = Organs(floats(stop[recipient]), ints(recipient), ints([0, organs]), ints([0, count]))
    offers = real_offers(records, own_courses(records), ints(rank), given, 1)
    return fit_acceptance(
        offers, offers.candidate == given.recipient[offers.organ], trait[:, None], np.zeros((count, 0)), count
    ), trait


def test_the_model_of_acceptance_recovers_the_effects_of_place_and_of_a_trait():
    fit, trait = allocated_by(lambda above, trait: 0.3 * (above + 1) ** -0.5 * 0.5**trait)
    odds, size = fit.odds(), 4500
    of_trait = [odds.by_candidate[trait == x][0] for x in (0, 1)]
    assert of_trait[1] / of_trait[0] == pytest.approx(0.5, abs=0.05)
    for above in (0, 3, 20):
        fitted = odds.by_place[above] * odds.by_rest[size - 1 - above] * odds.by_size[size] * of_trait[0]
        assert fitted == pytest.approx(0.3 * (above + 1) ** -0.5, rel=0.15)


def test_a_list_on_which_the_first_always_accepts_is_fitted_as_one():
    odds = allocated_by(lambda above, _: 1e12 + 0 * above, 1000, 400)[0].odds()
    assert odds.by_place[0] * odds.by_rest[799] * odds.by_size[800] * odds.by_candidate.min() > 200


@pytest.mark.parametrize("tick", [1.0, 0.0])
def test_borrowed_courses_have_the_hazard_of_their_own_state_however_soon_it_is_transplanted(tick):
    """The sick are transplanted within days, so that a draw among rows, and not among days, would be far off."""
    rng, count = np.random.default_rng(3), 20_000
    is_sick = rng.random(count) < 0.5
    rates = np.where(is_sick, [[0.03], [0.2]], [[0.005], [0.01]])
    death, transplant = np.ceil(rng.exponential(1 / rates)) if tick else rng.exponential(1 / rates)
    ending = np.where(death <= transplant, DIED, CUT_SHORT)
    records = records_of(np.column_stack([0 * death, np.minimum(death, transplant)]), ending, tick)
    position = floats(is_sick + 1e-3 * rng.random(count))[:, None]
    lenders = find_lenders(records, ints(range(count)), ints(0 * ending), position)
    courses = complete_courses(records, lenders, np.ones(count), ending == CUT_SHORT, 1e6, 1, 0)
    assert courses.died.all() and (courses.end >= records.stop).all()
    for group, day in ((is_sick, 10), (~is_sick, 100)):
        assert (courses.end[group] <= day).mean() == pytest.approx((death[group] <= day).mean(), abs=0.02)


def test_nobody_lends_to_themselves_or_from_another_state():
    """The first person's 200 rows are nearer to one another than any others are."""
    records = records_of([range(101), range(200, 301), *[[0, 5]] * 120], [CUT_SHORT] * 2 + [DIED] * 120)
    position, state = floats([0] * 200 + list(range(1, 121)))[:, None], ints([0] * 200 + [0, 1] * 60)
    lenders = find_lenders(records, ints([0, 0, *range(1, 121)]), state, position)
    assert sorted(lenders.rows[0]) == list(range(200, 300, 2)) and (lenders.rows[2:] == -1).all()


def test_the_sickest_can_die_even_if_none_of_them_did():
    records = records_of([[0, 3]] * 80, [CUT_SHORT] * 70 + [DIED] * 10)
    position = floats([*np.linspace(0, 1, 70), *range(5, 15)])[:, None]
    lenders = find_lenders(records, ints(range(80)), np.zeros(80, np.int64), position)
    assert lenders.widened.sum() == 70 and set(lenders.rows[:70, -1]) == {70}
    assert complete_courses(records, lenders, np.ones(80), np.arange(80) < 70, 1e9, 1, 0).died.all()

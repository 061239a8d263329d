"""Offers each organ down its pool, as a score ranks the pool on the organ's day."""

from typing import NamedTuple

import numpy as np

from waitmark.stats.arrays import Floats, Ints
from waitmark.stats.compiled import kernel
from waitmark.stats.courses import Courses, Records
from waitmark.stats.streams import open_stream, uniform, uniform_at

NOT_OFFERED = -1  # the rank of a row in which a candidate can take no organ
_CANDIDATE_BITS = 32  # an entry of a queue is a rank and then a candidate, so that entries sort as the list does
_CANDIDATE = 2**_CANDIDATE_BITS - 1


class Organs(NamedTuple):
    """The organs, sorted by pool and day. Candidates are numbered by pool too, and then in the order of listing.

    Pool p has the organs from `offsets[p]` up to `offsets[p + 1]`, and likewise the candidates in `members`.
    """

    day: Floats
    recipient: Ints  # the real one
    offsets: Ints
    members: Ints


class Odds(NamedTuple):
    """The odds that an offer is accepted, as five factors. The first three are looked up by a count of candidates."""

    by_place: Floats  # with so many above
    by_rest: Floats  # with so many below
    by_size: Floats  # with so many in the queue
    by_candidate: Floats
    by_row: Floats


class Allocation(NamedTuple):
    """For each organ, who took it and the row of the records that described them then, or -1 if its pool was empty."""

    recipient: Ints
    row: Ints


class Offers(NamedTuple):
    """Some of the offers that the real allocation implies. Each stands for `weight` of them."""

    organ: Ints
    candidate: Ints
    row: Ints
    above: Ints
    below: Ints
    weight: Ints


class _Queue(NamedTuple):
    """Those who can take an organ of one pool, in order, and how far each candidate's course has been followed."""

    entries: Ints
    entry: Ints  # each candidate's, or -1 if they are not in the queue
    piece: Ints
    row: Ints
    due: Ints  # for each organ, a candidate who has to be looked at again before it, or -1
    next_due: Ints  # for each candidate, the next who is due at the same organ


@kernel
def allocate(
    records: Records, courses: Courses, rank: Ints, organs: Organs, odds: Odds, seed: int, run: int
) -> Allocation:
    """Offer each organ to its pool from the top, until someone accepts it. The last in the queue always does.

    `rank` has an entry for each row, which is 0 for the most urgent. Of equals, the earlier listing comes first. Each
    organ and candidate have one random number in a run, so that two scores meet the same luck.
    """
    queue, stream = _empty_queue(records, courses, organs), np.zeros(1, np.uint64)
    keenest = odds.by_candidate.max() * odds.by_row.max()
    taken = Allocation(np.full(len(organs.day), -1), np.full(len(organs.day), -1))
    for pool in range(len(organs.offsets) - 1):
        size, stop = 0, organs.offsets[pool + 1]
        for organ in range(organs.offsets[pool], stop):
            size = _bring_up_to_date(queue, size, records, courses, rank, organs.day, organ, stop)
            if size == 0:
                continue
            open_stream(stream, seed, run, -1 - organ)  # apart from the candidates' streams
            place = _accepted_at(queue.entries[:size], queue.row, odds, keenest, stream[0])
            candidate = queue.entries[place] & _CANDIDATE
            taken.recipient[organ], taken.row[organ] = candidate, queue.row[candidate]
            size = _replace(queue.entries, size, queue.entry[candidate], -1)
            queue.row[candidate] = -1
    return taken


@kernel
def _accepted_at(entries: Ints, row: Ints, odds: Odds, keenest: float, luck: np.uint64) -> int:
    """The place of the first to accept. Most numbers are too high even for the `keenest`, which saves a look-up."""
    last, of_pool = len(entries) - 1, odds.by_size[len(entries)]
    for place in range(last):
        candidate = entries[np.uint64(place)] & _CANDIDATE
        own = of_pool * odds.by_place[np.uint64(place)] * odds.by_rest[np.uint64(last - place)]
        number = uniform_at(luck, candidate)
        if number < own * keenest:
            own *= odds.by_candidate[candidate] * odds.by_row[row[candidate]]
            if number * (1 + own) < own:
                return place
    return last


@kernel
def real_offers(records: Records, courses: Courses, rank: Ints, organs: Organs, seed: int) -> Offers:
    """Rank each organ's pool as it stood, and take everyone above its real recipient to have been passed over.

    The top of the list is given whole. Further down, one offer is drawn from each stretch, and the stretches lengthen,
    so that a long list gives few more offers than a short one. Each recipient's last row must have a rank.
    """
    queue, stream = _empty_queue(records, courses, organs), np.zeros(1, np.uint64)
    found = [(0, 0, 0, 0, 0, 0)][:0]
    for pool in range(len(organs.offsets) - 1):
        size, stop = 0, organs.offsets[pool + 1]
        for organ in range(organs.offsets[pool], stop):
            size = _bring_up_to_date(queue, size, records, courses, rank, organs.day, organ, stop)
            recipient, first = organs.recipient[organ], 0
            accepted = np.searchsorted(queue.entries[:size], queue.entry[recipient])
            open_stream(stream, seed, -1, organ)
            while first <= accepted:
                length = max(min(first // 2, accepted - first), 1)
                place = first + int(uniform(stream) * length)
                candidate = queue.entries[place] & _CANDIDATE
                found.append((organ, candidate, queue.row[candidate], place, size - 1 - place, length))
                first += length
            size = _replace(queue.entries, size, queue.entry[recipient], -1)
            queue.row[recipient] = -1
    rows = np.array(found).T.copy()
    return Offers(rows[0], rows[1], rows[2], rows[3], rows[4], rows[5])


@kernel
def _empty_queue(records: Records, courses: Courses, organs: Organs) -> _Queue:
    """Nobody is in the queue, and each candidate is due at their pool's first organ after they enter."""
    count, piece = len(courses.end), courses.offsets[:-1].copy()
    row, due, next_due = courses.first_row[piece], np.full(len(organs.day), -1), np.full(count, -1)
    for pool in range(len(organs.offsets) - 1):
        for candidate in range(organs.members[pool], organs.members[pool + 1]):
            organ = _first_after(
                organs.day, organs.offsets[pool], organs.offsets[pool + 1], records.start[row[candidate]]
            )
            if organ < organs.offsets[pool + 1]:
                next_due[candidate], due[organ] = due[organ], candidate
    return _Queue(np.empty(count, np.int64), np.full(count, -1), piece, row, due, next_due)


@kernel
def _bring_up_to_date(
    queue: _Queue, size: int, records: Records, courses: Courses, rank: Ints, days: Floats, organ: int, stop: int
) -> int:
    """Follow those who are due at this organ up to its day, and put them in their places. Returns the queue's size.

    A candidate who dies on the organ's day cannot take it. One who is removed on that day can.
    """
    day, following = days[organ], queue.due[organ]
    while following >= 0:
        candidate, following = following, queue.next_due[following]
        row, piece, entry = queue.row[candidate], queue.piece[candidate], -1
        if row < 0:  # transplanted
            continue
        last_day = np.nextafter(courses.end[candidate], -np.inf) if courses.died[candidate] else courses.end[candidate]
        if day <= last_day:
            while records.stop[row] + courses.shift[piece] < day:
                row += 1
                if row == records.offsets[records.candidate[row - 1] + 1]:
                    piece += 1
                    row = courses.first_row[piece]
            queue.row[candidate], queue.piece[candidate] = row, piece
            entry = -1 if rank[row] == NOT_OFFERED else rank[row] << _CANDIDATE_BITS | candidate
            due = _first_after(days, organ, stop, min(records.stop[row] + courses.shift[piece], last_day))
            if due < stop:
                queue.next_due[candidate], queue.due[due] = queue.due[due], candidate
        if entry != queue.entry[candidate]:
            size = _replace(queue.entries, size, queue.entry[candidate], entry)
            queue.entry[candidate] = entry
    return size


@kernel
def _first_after(values: Floats | Ints, first: int, stop: int, value: float) -> int:
    """The first position from `first` whose sorted value exceeds `value`, or `stop`. The loop has no branch."""
    length = stop - first
    while length > 0:
        half = length // 2
        first += (length - half) * (values[np.uint64(first + half)] <= value)
        length = half
    return first


@kernel
def _replace(entries: Ints, size: int, old: int, new: int) -> int:
    """Put `new` among the sorted entries in place of `old`, and return their number. Either may be -1, for none."""
    leaves = size if old < 0 else _first_after(entries, 0, size, old) - 1
    joins = size if new < 0 else _first_after(entries, 0, size, new)
    if joins > leaves:
        joins -= 1
        for place in range(leaves, joins):
            entries[np.uint64(place)] = entries[np.uint64(place + 1)]
    else:
        for place in range(leaves, joins, -1):
            entries[np.uint64(place)] = entries[np.uint64(place - 1)]
    entries[joins] = new
    return size + (new >= 0) - (old >= 0)

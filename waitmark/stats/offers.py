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
_FEW = 256  # the most entries that are sorted by counting, whose cost grows with their square
_ABSENT, _TRANSPLANTED = -1, -2  # in place of the entry of a candidate who is not in a queue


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


class _Progress(NamedTuple):
    """How far each candidate's course has been followed. It is followed once, for all the scores."""

    piece: Ints
    row: Ints  # -1 once the course has ended
    last_day: Floats  # on which the candidate can take an organ
    waits_under: Ints  # the number of scores that have not yet given the candidate an organ
    due: Ints  # for each organ, a candidate who has to be looked at again before it, or -1
    next_due: Ints  # for each candidate, the next who is due at the same organ
    moved: Ints  # room for those who were due at the latest organ


class _Queues(NamedTuple):
    """For each score, those who can take an organ of one pool, in order. They are `entries[score, : size[score]]`."""

    entries: Ints
    size: Ints
    entry: Ints  # of each score and candidate
    joining: Ints  # room for the new entries of one queue
    in_order: Ints  # and for the same, sorted


@kernel
def allocate(
    records: Records, courses: Courses, ranks: Ints, organs: Organs, odds: Odds, seed: int, run: int
) -> tuple[Ints, Ints]:
    """Under each score, offer each organ to its pool from the top, until someone accepts it. The last always does.

    `ranks` has an entry for each row and score, which is 0 for the most urgent. Of equals, the earlier listing comes
    first. Each organ and candidate have one random number in a run, so that all the scores meet the same luck.
    Returns the two parts of an `Allocation`, each with the shape (scores, organs).
    """
    scores, stream = ranks.shape[1], np.zeros(1, np.uint64)
    progress, queues = _begin(records, courses, organs, scores)
    keenest = odds.by_candidate.max() * odds.by_row.max()
    recipient, row = np.full((scores, len(organs.day)), -1), np.full((scores, len(organs.day)), -1)
    for pool in range(len(organs.offsets) - 1):
        queues.size[:], stop = 0, organs.offsets[pool + 1]
        for organ in range(organs.offsets[pool], stop):
            _requeue(queues, _follow(progress, records, courses, organs.day, organ, stop), progress.row, ranks)
            open_stream(stream, seed, run, -1 - organ)  # apart from the candidates' streams
            for score in range(scores):
                entries = queues.entries[score, : queues.size[score]]
                if len(entries):
                    place = _accepted_at(entries, progress.row, odds, keenest, stream[0])
                    candidate = _transplant(queues, score, place, progress.waits_under)
                    recipient[score, organ], row[score, organ] = candidate, progress.row[candidate]
    return recipient, row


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
    progress, queues = _begin(records, courses, organs, 1)
    ranks, stream, found = rank.reshape(-1, 1), np.zeros(1, np.uint64), [(0, 0, 0, 0, 0, 0)][:0]
    for pool in range(len(organs.offsets) - 1):
        queues.size[:], stop = 0, organs.offsets[pool + 1]
        for organ in range(organs.offsets[pool], stop):
            _requeue(queues, _follow(progress, records, courses, organs.day, organ, stop), progress.row, ranks)
            entries, first = queues.entries[0, : queues.size[0]], 0
            accepted = np.searchsorted(entries, queues.entry[0, organs.recipient[organ]])
            open_stream(stream, seed, -1, organ)
            while first <= accepted:
                length = max(min(first // 2, accepted - first), 1)
                place = first + int(uniform(stream) * length)
                candidate = entries[place] & _CANDIDATE
                found.append((organ, candidate, progress.row[candidate], place, len(entries) - 1 - place, length))
                first += length
            _transplant(queues, 0, accepted, progress.waits_under)
    rows = np.array(found).T.copy()
    return Offers(rows[0], rows[1], rows[2], rows[3], rows[4], rows[5])


@kernel
def _begin(records: Records, courses: Courses, organs: Organs, scores: int) -> tuple[_Progress, _Queues]:
    """Nobody is in a queue, and each candidate is due at their pool's first organ after they enter.

    A candidate who dies on an organ's day cannot take it. One who is removed on that day can.
    """
    count, piece = len(courses.end), courses.offsets[:-1].copy()
    row, due, next_due = courses.first_row[piece], np.full(len(organs.day), -1), np.full(count, -1)
    for pool in range(len(organs.offsets) - 1):
        for candidate in range(organs.members[pool], organs.members[pool + 1]):
            organ = _first_after(
                organs.day, organs.offsets[pool], organs.offsets[pool + 1], records.start[row[candidate]]
            )
            if organ < organs.offsets[pool + 1]:
                next_due[candidate], due[organ] = due[organ], candidate
    moved, joining, in_order = np.empty(count, np.int64), np.empty(count, np.int64), np.empty(count, np.int64)
    entries, size, entry = np.full((scores, count), _ABSENT), np.full(scores, 0), np.full((scores, count), _ABSENT)
    last_day = np.where(courses.died, np.nextafter(courses.end, -np.inf), courses.end)
    progress = _Progress(piece, row, last_day, np.full(count, scores), due, next_due, moved)
    return progress, _Queues(entries, size, entry, joining, in_order)


@kernel
def _follow(progress: _Progress, records: Records, courses: Courses, days: Floats, organ: int, stop: int) -> Ints:
    """Follow those who are due at this organ up to its day, and return them."""
    day, following, count = days[organ], progress.due[organ], 0
    while following >= 0:
        candidate, following = np.uint64(following), progress.next_due[following]
        if not progress.waits_under[candidate]:
            continue
        progress.moved[count], count = candidate, count + 1
        last_day = progress.last_day[candidate]
        if day > last_day:
            progress.row[candidate] = -1
            continue
        row, piece = progress.row[candidate], progress.piece[candidate]
        while records.stop[row] + courses.shift[piece] < day:
            row += 1
            if row > courses.last_row[piece]:
                piece += 1
                row = courses.first_row[piece]
        progress.row[candidate], progress.piece[candidate] = row, piece
        due = _first_after(days, organ, stop, min(records.stop[row] + courses.shift[piece], last_day))
        if due < stop:
            progress.next_due[candidate], progress.due[due] = progress.due[due], candidate
    return progress.moved[:count]


@kernel
def _requeue(queues: _Queues, moved: Ints, row: Ints, ranks: Ints) -> None:
    """Put those who have moved in their places in each queue, by the ranks of the rows that they are now in."""
    for score in range(len(queues.size) if len(moved) else 0):
        entry, count = queues.entry[score], 0
        for candidate in moved:
            rank = ranks[row[candidate], score] if row[candidate] >= 0 else NOT_OFFERED
            old, new = entry[candidate], _ABSENT if rank == NOT_OFFERED else rank << _CANDIDATE_BITS | candidate
            if old != _TRANSPLANTED:
                entry[candidate] = queues.joining[count] = new
                count += (new != old) & (new != _ABSENT)
        _sort(queues.joining[:count], queues.in_order)
        queues.size[score] = _merge(queues.entries[score], queues.size[score], entry, queues.in_order[:count])


@kernel
def _sort(values: Ints, in_order: Ints) -> None:
    """Sort distinct values. For some dozens, counting those below each is several times quicker than `sort`."""
    if len(values) > _FEW:
        in_order[: len(values)] = np.sort(values)
        return
    for value in values:
        below = 0
        for k in range(len(values)):
            below += values[k] < value
        in_order[below] = value


@kernel
def _merge(entries: Ints, size: int, entry: Ints, joining: Ints) -> int:
    """Drop the entries that are no longer their candidate's `entry`, merge in the sorted new ones, and count all."""
    kept = 0
    for place in range(size):
        entries[np.uint64(kept)] = own = entries[place]
        kept += entry[np.uint64(own & _CANDIDATE)] == own
    place = kept - 1
    for left in range(len(joining), 0, -1):
        new = joining[left - 1]
        while place >= 0 and entries[np.uint64(place)] > new:
            entries[np.uint64(place + left)] = entries[np.uint64(place)]
            place -= 1
        entries[place + left] = new
    return kept + len(joining)


@kernel
def _transplant(queues: _Queues, score: int, place: int, waits_under: Ints) -> int:
    """Take the candidate at this place out of one score's queue for good, and return them."""
    entries = queues.entries[score, place : queues.size[score]]
    candidate: int = entries[0] & _CANDIDATE
    for k in range(len(entries) - 1):
        entries[k] = entries[k + 1]
    queues.entry[score, candidate] = _TRANSPLANTED
    queues.size[score] -= 1
    waits_under[candidate] -= 1
    return candidate


@kernel
def _first_after(values: Floats, first: int, stop: int, value: float) -> int:
    """The first position from `first` whose sorted value exceeds `value`, or `stop`. The loop has no branch."""
    length = stop - first
    while length > 0:
        half = length // 2
        first += (length - half) * (values[np.uint64(first + half)] <= value)
        length = half
    return first

"""When two times count as the same, and how long a follow-up of zero lasts. Neither depends on the unit of time.

In floating point 0.4 - 0.1 is not 0.3, so a list kept in years would lose the ties that it has in days. Every time
since listing is therefore rounded to the clock's `decimals`. Times that come from adding or subtracting those are
compared within its `tolerance`. The SQL macros `since`, `before` and `at_or_before` apply the same two numbers.
"""

import math
from dataclasses import dataclass

import numpy as np

from waitmark.stats.arrays import Floats, floats
from waitmark.warehouse.database import Database

_DIGITS = 11  # the digits kept of a typical time: far more than any record holds, and far fewer than a double does
_MAX_STEPS = 1e6  # a clock with more steps than this in the longest time is taken as continuous
_ON_STEP = 1e-4  # how far from a whole number of steps a time may lie, in steps


@dataclass(frozen=True)
class Clock:
    """How an extract's times are rounded and compared. The defaults are those of an extract with dates.

    Times are rounded to `decimals` places, and a follow-up of zero is given the length `zero_length`.
    """

    decimals: int = 9
    zero_length: float = 0.5

    @property
    def tolerance(self) -> float:
        """The largest gap at which two times still count as the same.

        Comparing two differences involves four rounded times, and this is twice their largest total error.
        """
        return 4 * 10.0**-self.decimals

    def round(self, time: float) -> float:
        return float(np.round(time, self.decimals))


def numeric_clock(database: Database) -> Clock:
    """Work out the clock of an extract whose times are numbers, in any unit.

    A follow-up of zero lasts half a step of the clock, which for whole days is half a day. Where the times keep to no
    step, it lasts half of the shortest other follow-up.
    """
    typical = database.frame("clock/typical_time")["time"].iloc[0]
    if not typical > 0:
        return Clock()
    clock = Clock(decimals=min(_DIGITS - 1 - math.floor(math.log10(typical)), 300))
    lengths = floats(database.frame("clock/lengths", with_other_times=False)["length"])
    positive = lengths[lengths > clock.tolerance]
    if len(positive) in (0, len(lengths)):
        return clock
    times = floats(database.frame("clock/lengths", with_other_times=True)["length"])
    step = common_step(times[times > clock.tolerance], clock.tolerance) or positive.min()
    return Clock(clock.decimals, clock.round(step / 2))


def common_step(times: Floats, tolerance: float) -> float | None:
    """Find the longest step that divides every time, by Euclid's algorithm, or return None for continuous times.

    >>> common_step(np.array([21.0, 35.0, 70.0]), 1e-9)
    7.0
    """
    gaps, longest = np.diff(np.unique(times), prepend=0), float(times.max())
    step = float(gaps[gaps > tolerance].min())
    while step * _MAX_STEPS >= longest:
        steps = times / step
        remainder = np.abs(steps - steps.round())
        if remainder.max() <= _ON_STEP:
            return longest / round(longest / step)
        step *= float(remainder[remainder > _ON_STEP].min())
    return None

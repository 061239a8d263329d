"""Synthetic candidates: what is known at listing on every waitlist."""

from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from waitmark.simulate.registry.organ import Columns
from waitmark.stats.arrays import Bools, Floats, Ints, floats, ints

REGIONS = 11
CENTRES = 6 * REGIONS
WHITE, BLACK, ASIAN, HISPANIC = 8, 16, 64, 2000

Level = TypeVar("Level", int, str)


def region_of(centre: Ints) -> Ints:
    """The region of each centre, numbered from 1."""
    return ints((centre - 1) % REGIONS + 1)


def draw(rng: np.random.Generator, shares: Mapping[Level, float], size: int) -> NDArray[Any]:
    """Draw `size` levels at random, in proportion to their shares."""
    weights = floats(list(shares.values()))
    return rng.choice(np.array(list(shares)), size, p=weights / weights.sum())


def skewed(mean: ArrayLike, sd: ArrayLike, normal: Floats) -> Floats:
    """Turn standard normal values into log-normal ones with this mean and standard deviation."""
    variance = np.log1p((floats(sd) / floats(mean)) ** 2)
    return floats(floats(mean) * np.exp(np.sqrt(variance) * normal - variance / 2))


def reflection(rng: np.random.Generator, severity: Floats, habit: Floats, loading: float) -> Floats:
    """Draw a measurement that reflects severity, scaled to be standard normal at listing.

    It mixes severity, with the weight `loading`, the person's own lasting level `habit`, and a little error.
    """
    return floats(loading * severity + np.sqrt(1 - loading**2) * (0.96 * habit + 0.28 * rng.normal(size=len(habit))))


def demographics(
    rng: np.random.Generator, *, age: Floats, bmi: Floats, diabetic: Bools, female: float, races: Mapping[int, float]
) -> Columns:
    """Draw the columns that every organ's candidate table has, and each candidate's severity at listing."""
    size = len(age)
    severity, woman = rng.normal(size=size), rng.random(size) < female
    months, bmi = np.floor(12 * age).astype(np.int64), np.clip(bmi, 13, 55).round(1)
    height = rng.normal(np.where(woman, 162.5, 176.0), 7.0).round(1)
    frailty = 0.6 * severity + 0.8 * rng.normal(size=size)
    return {
        "CAN_LISTING_CTR_ID": rng.integers(1, CENTRES + 1, size),
        "CAN_AGE_IN_MONTHS_AT_LISTING": months,
        "CAN_GENDER": np.where(woman, "F", "M"),
        "CAN_ABO": draw(rng, {"O": 45, "A": 38, "B": 12, "AB": 5}, size),
        "CAN_RACE": draw(rng, races, size),
        "CAN_HGT_CM": height,
        "CAN_WGT_KG": (bmi * (height / 100) ** 2).round(1),
        "CAN_BMI": bmi,
        "CAN_DIAB_TY": np.where(diabetic, draw(rng, {2: 15, 3: 80, 5: 5}, size), 1),
        "CAN_FUNCTN_STAT": 2000 + 10 * np.clip(np.rint(6 - 1.8 * frailty), 1, 10).astype(np.int64),
        "CAN_MED_COND": 3 - np.digitize(frailty, [1.2, 1.8]),
        "age": months // 12,
        "female": woman,
        "diabetic": diabetic,
        "severity": severity,
    }

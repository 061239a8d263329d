"""The step of a number for which its effect is shown, such as 10 years or 100 feet."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

_QUARTILES_APART = 1.349  # in standard deviations, for a normal distribution


class Step(NamedTuple):
    """A term's label with its unit, and how many of the formula's own units that is."""

    label: str
    size: float = 1


# The registry layouts' numbers, in the steps in which clinicians speak of them.
CLINICAL_STEPS = {
    "age": Step("Age, per 10 years", 10),
    "I(age / 20)": Step("Age, per 10 years", 0.5),
    "albumin": Step("Albumin, per g/dL"),
    "bilirubin": Step("Bilirubin, per mg/dL"),
    "bmi": Step("Body mass index, per 5 kg/m\u00b2", 5),
    "cardiac_index": Step("Cardiac index, per L/min/m\u00b2"),
    "cpra": Step("Calculated PRA, per 10 percentage points", 0.1),
    "creatinine": Step("Creatinine, per mg/dL"),
    "cvp": Step("Central venous pressure, per 10 mmHg", 10),
    "cvp_b": Step("Central venous pressure, per 10 mmHg, group B", 10),
    "dialysis_years": Step("Time on dialysis, per year"),
    "fvc": Step("FVC, per 10 points of % predicted", 10),
    "height": Step("Height, per 10 cm", 10),
    "inr": Step("INR, per unit"),
    "las": Step("LAS, per 5 points", 5),
    "match_meld": Step("MELD for allocation, per 5 points", 5),
    "meld": Step("MELD, per 5 points", 5),
    "oxygen": Step("Oxygen at rest, per L/min"),
    "pa_systolic": Step("PA systolic pressure, per 10 mmHg", 10),
    "pco2": Step("PCO2, per 10 mmHg", 10),
    "sodium": Step("Sodium, per 5 mmol/L", 5),
    "walk": Step("Six-minute walk, per 100 feet", 100),
    "I(walk / 1000)": Step("Six-minute walk, per 100 feet", 0.1),
    "minimum(las, 30)": Step("LAS, per 5 points up to 30", 5),
    "clip(las - 30, 0, 5)": Step("LAS, from 30 to 35", 5),
    "clip(las - 35, 0, 5)": Step("LAS, from 35 to 40", 5),
    "clip(las - 40, 0, 20)": Step("LAS, per 5 points from 40 to 60", 5),
    "maximum(las - 60, 0)": Step("LAS, per 5 points above 60", 5),
    "clip(slope(meld), -1, 1)": Step("Trend in MELD, per point a week", 1 / 7),
    "clip(30 * slope(albumin), -1, 1)": Step("Trend in albumin, per 0.1 g/dL in 30 days", 0.1),
    "I(1 - share(active))": Step("Time inactive, per tenth of the wait", 0.1),
    "share(dialysis)": Step("Time on dialysis, per tenth of the wait", 0.1),
}


def round_step(spread: float) -> float:
    """The nearest, as a ratio, of 1, 2 and 5 times a power of ten.

    >>> round_step(10.7), round_step(0.36), round_step(2900)
    (10.0, 0.5, 2000.0)
    """
    power = math.floor(math.log10(spread))
    return min((float(f"{lead}e{power}") for lead in (1, 2, 5, 10)), key=lambda step: abs(math.log(step / spread)))


def spreads(characteristics: pd.DataFrame | None, profiles: Mapping[str, Any]) -> dict[str, float]:
    """The spread of each column that is a number and not an indicator, as a standard deviation.

    It is taken from the quartiles at listing. Failing those, it is from the gate's `profiles` of the extract's columns.
    """
    found: dict[str, float] = {}
    for name, profile in profiles.items():
        mean, sd = profile.get("mean"), profile.get("sd")
        is_indicator = mean is not None and sd and math.isclose(sd**2, mean * (1 - mean), rel_tol=0.02, abs_tol=1e-4)
        if sd and not is_indicator:
            found.setdefault(name.partition(".")[2], float(sd))
    for row in [] if characteristics is None else characteristics.to_dict("records"):
        if row["level"]:
            found.pop(row["column"], None)
        elif (apart := row["upper_quartile"] - row["lower_quartile"]) > 0:
            found[row["column"]] = apart / _QUARTILES_APART
    return found

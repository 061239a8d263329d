"""The step of a number for which its effect is shown, such as 10 years or 100 feet."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from waitmark.organs.organ import Step

_QUARTILES_APART = 1.349  # in standard deviations, for a normal distribution

# The numbers that organs share, in the steps in which clinicians speak of them.
CLINICAL_STEPS = {
    "age": Step("Age, per 10 years", 10),
    "albumin": Step("Albumin, per g/dL"),
    "bilirubin": Step("Bilirubin, per mg/dL"),
    "bmi": Step("Body mass index, per 5 kg/m\u00b2", 5),
    "creatinine": Step("Creatinine, per mg/dL"),
    "height": Step("Height, per 10 cm", 10),
    "sodium": Step("Sodium, per 5 mmol/L", 5),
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

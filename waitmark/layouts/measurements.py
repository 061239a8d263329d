"""Which values of a registry's measurements can be real. Any other is read as unknown, and counted."""

from typing import Any

from waitmark.organs.organ import Organ

# The least and the greatest value that a living person can have. They are wide, to catch only slips and wrong units.
# An organ's record has the limits of the measurements that it alone reads.
LIMITS = {
    "age": (0, 110), "height": (30, 250), "bmi": (5, 100), "donor_age": (0, 110), "creatinine": (0.01, 40),
    "bilirubin": (0, 150), "sodium": (90, 200), "albumin": (0.1, 10),
}  # fmt: skip

# From the age of 12, a height under a metre is taken to be a slip, or in inches.
GROWN_AGE, GROWN_HEIGHT = 12, 100


def rules(organ: Organ) -> dict[str, Any]:
    """What the macros in `sql/registry/macros.sql` need to judge a measurement."""
    return {"organ": organ, "limits": {**LIMITS, **organ.limits}, "grown_age": GROWN_AGE, "grown_height": GROWN_HEIGHT}

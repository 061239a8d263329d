"""Which values of a registry's measurements can be real. Any other is read as unknown, and counted."""

from waitmark.layouts.policy import POLICY_VALUES

# The least and the greatest value that a living person can have. They are wide, to catch only slips and wrong units.
LIMITS = {
    "age": (0, 110), "height": (30, 250), "bmi": (5, 100), "donor_age": (0, 110), "first_cpra": (0, 1),
    "fvc": (1, 200), "oxygen": (0, 100), "pa_mean": (1, 200), "pa_systolic": (1, 250), "pco2": (5, 250),
    "walk": (0, 4000), "cardiac_index": (0.1, 20), "cvp": (-10, 60), "creatinine": (0.01, 40),
    "bilirubin": (0, 150), "inr": (0.1, 100), "sodium": (90, 200), "albumin": (0.1, 10),
}  # fmt: skip

# From the age of 12, a height under a metre is taken to be a slip, or in inches.
GROWN_AGE, GROWN_HEIGHT = 12, 100

# A lung release may hold the policy's value where a centre reported nothing. These four cannot be a candidate's
# measurement. The policy's other values, such as no oxygen or a PCO2 of 40, can be, so they are believed.
FILLED_IN = {name: POLICY_VALUES[name] for name in ("walk", "bmi", "fvc", "creatinine")}

# What the macros in `sql/registry/macros.sql` need to judge a measurement.
RULES = {"limits": LIMITS, "filled_in": FILLED_IN, "grown_age": GROWN_AGE, "grown_height": GROWN_HEIGHT}

# The covariates that are computed from a measurement, where that is more than the covariate of the same name.
FEEDS = {"first_cpra": ("cpra",), "cvp": ("cvp", "cvp_b"), "pa_mean": ("group",)}

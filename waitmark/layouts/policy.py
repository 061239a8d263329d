"""The values that lung allocation policy gives to an input that a centre did not report.

Each is a penalty for not reporting, chosen so that a blank cannot raise a candidate's score. None is an estimate, so
they stand for a missing value in scoring and never in a fit.
"""

# For survival on the waiting list, the healthy end.
POLICY_VALUES = {
    "bmi": 100, "creatinine": 0.1, "ventilator": 0, "no_help": 1, "oxygen": 0, "pco2": 40, "pco2_rise": 0,
    "pa_systolic": 20, "walk": 4000, "diabetes": 0, "cardiac_index": 3, "fvc": 150, "cvp": 5, "cvp_b": 5,
}  # fmt: skip

# For survival after a transplant, the poor end.
POST_TRANSPLANT_POLICY_VALUES = {"walk": 200, "ventilator": 1, "creatinine": 1.6, "no_help": 0}

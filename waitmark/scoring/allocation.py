"""Chooses the allocation formula that a model's horizons allow."""

import math

from waitmark.analyses.allocation import POLICY_WEIGHTS, Allocation, AllocationFormula
from waitmark.errors import InputError

ONE_YEAR, FIVE_YEARS = 365, 1826
_NEEDS = {
    "las": "LAS needs equal urgency and post-transplant horizons",
    "cas": f"CAS needs a five-year post-transplant horizon ({FIVE_YEARS} days) and an urgency horizon of {ONE_YEAR}",
}


def choose_allocation(
    formula: AllocationFormula | None, horizons: tuple[float, float | None], weights: tuple[float | None, float | None]
) -> Allocation | None:
    """Choose the allocation formula and its weights, and check that the model's horizons suit it.

    `horizons` and `weights` each hold the value for urgency and then that for post-transplant survival. A weight of
    None takes the policy's value. Without a `formula`, the one that the horizons allow is chosen, and None is returned
    if they allow neither.
    """
    waiting, after = horizons
    allowed: list[AllocationFormula] = ["las"] if waiting == after else []
    if after and abs(waiting - ONE_YEAR) <= 1 and abs(after - FIVE_YEARS) <= 1:
        allowed.append("cas")
    has = f"horizons of {waiting:g} and {after:g} days" if after else "no post-transplant part"
    if formula and formula not in allowed:
        raise InputError(f"{_NEEDS[formula]}, and this model has {has}. Set post_transplant.horizon, and refit.")
    if not allowed:
        if weights != (None, None):
            raise InputError(f"Weights were given, but no allocation score applies: this model has {has}.")
        return None
    formula = formula or allowed[0]
    first, second = (
        policy if given is None else given for given, policy in zip(weights, POLICY_WEIGHTS[formula], strict=True)
    )
    if not (first >= 0 and second >= 0 and 0 < first + second < math.inf):
        raise InputError("The weights should be finite, at least 0, and not both 0.")
    return Allocation(formula, first, second)

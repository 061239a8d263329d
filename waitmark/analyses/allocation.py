"""The lung allocation score (LAS), and the two survival parts of the composite allocation score (CAS)."""

import math
from dataclasses import dataclass
from typing import Literal

from waitmark.errors import InputError
from waitmark.stats.arrays import Floats, floats

AllocationFormula = Literal["las", "cas"]

POLICY_WEIGHTS: dict[AllocationFormula, tuple[float, float]] = {"las": (2.0, 1.0), "cas": (25.0, 25.0)}
_CAS_CURVE = 25.0  # the base of the urgency scale, which stays when the weights change
ONE_YEAR, FIVE_YEARS = 365, 1826
_NEEDS = {
    "las": "LAS needs equal urgency and post-transplant horizons",
    "cas": f"CAS needs a five-year post-transplant horizon ({FIVE_YEARS} days) and an urgency horizon of {ONE_YEAR}",
}


@dataclass(frozen=True)
class Allocation:
    """An allocation formula, with the weights that it gives to urgency and to survival after a transplant."""

    formula: AllocationFormula
    urgency_weight: float
    post_transplant_weight: float

    def score(self, urgency_share: Floats, post_transplant_share: Floats) -> Floats:
        """Each candidate's allocation score. A higher score comes first.

        The arguments are the predicted days without a transplant and with one, each as a share of its own horizon.
        """
        waiting, after = self.urgency_weight, self.post_transplant_weight
        if self.formula == "las":
            return floats(100 * (after * post_transplant_share + waiting * (1 - urgency_share)) / (after + waiting))
        urgency = (_CAS_CURVE ** (1 - urgency_share) - 1) / (_CAS_CURVE - 1)
        return floats(waiting * urgency + after * post_transplant_share)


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

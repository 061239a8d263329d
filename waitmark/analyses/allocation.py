"""The lung allocation score (LAS), and the two survival parts of the composite allocation score (CAS)."""

from dataclasses import dataclass
from typing import Literal

from waitmark.stats.arrays import Floats, floats

AllocationFormula = Literal["las", "cas"]

POLICY_WEIGHTS: dict[AllocationFormula, tuple[float, float]] = {"las": (2.0, 1.0), "cas": (25.0, 25.0)}
_CAS_CURVE = 25.0  # the base of the urgency scale, which stays when the weights change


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

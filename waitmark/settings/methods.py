"""The methods that a study can choose, and their properties.

The analyses choose a method's steps from its row in these tables, and not from its name. A method that combines
existing steps in a new way is therefore one more row here.
"""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Literal

Estimator = Literal["pseudo-observations", "doubly-robust", "imputation", "chained-imputation", "cox"]


@dataclass(frozen=True)
class UrgencyMethod:
    """One way to model the days lived without a transplant."""

    estimator: Estimator  # how censored follow-up becomes a response to regress; `cox` regresses none
    is_weighted: bool  # whether it uses the censoring weights
    uses_all_windows: bool  # or only the first, which starts at listing
    title: str  # in the report's tables and figures
    phrase: str  # in the report's sentences
    guide: str | None = None  # for `imputation`: the method whose predictions choose and shift the donors

    @property
    def imputes(self) -> bool:
        """Whether the method completes several data sets, and pools their fits."""
        return self.estimator in ("imputation", "chained-imputation")

    @property
    def has_working_model(self) -> bool:
        """Whether the method fits a Cox model for death, from which it fills in censored follow-up."""
        return self.estimator in ("doubly-robust", "chained-imputation")

    @property
    def is_cox(self) -> bool:
        """Whether the coefficients are log hazard ratios, whatever the study's `scale`."""
        return self.estimator == "cox"

    @property
    def takes_excess_risk(self) -> bool:
        """Whether the method fills in each recipient's life, and so can be told that they were sicker than recorded."""
        return self.imputes or self.estimator == "doubly-robust"

    @property
    def corrects(self) -> bool:
        """Whether the method corrects for transplant at all."""
        return self.is_weighted or self.imputes


URGENCY_METHODS = {
    "po": UrgencyMethod(
        "pseudo-observations", is_weighted=False, uses_all_windows=False,
        title="Pseudo-observations, unweighted", phrase="unweighted pseudo-observations from listing",
    ),
    "ipcw-po": UrgencyMethod(
        "pseudo-observations", is_weighted=True, uses_all_windows=False,
        title="Weighted pseudo-observations", phrase="weighted pseudo-observations from listing (Xiang 2012)",
    ),
    "mi": UrgencyMethod(
        "imputation", is_weighted=True, uses_all_windows=False, guide="ipcw-po",
        title="Multiple imputation", phrase="multiple imputation from listing (Xiang 2012)",
    ),
    "cox": UrgencyMethod(
        "cox", is_weighted=False, uses_all_windows=False,
        title="Cox, unweighted", phrase="an unweighted Cox model",
    ),
    "ipcw-cox": UrgencyMethod(
        "cox", is_weighted=True, uses_all_windows=False,
        title="Weighted Cox", phrase="a weighted Cox model (Xiang 2012)",
    ),
    "ipcw-po-windows": UrgencyMethod(
        "pseudo-observations", is_weighted=True, uses_all_windows=True,
        title="Weighted pseudo-observations, all windows", phrase="weighted pseudo-observations in all windows",
    ),
    "mi-windows": UrgencyMethod(
        "imputation", is_weighted=True, uses_all_windows=True, guide="ipcw-po-windows",
        title="Multiple imputation, all windows", phrase="multiple imputation in all windows",
    ),
    "dr-windows": UrgencyMethod(
        "doubly-robust", is_weighted=True, uses_all_windows=True,
        title="Doubly robust, all windows", phrase="a doubly robust estimator in all windows",
    ),
    "mi-chained": UrgencyMethod(
        "chained-imputation", is_weighted=False, uses_all_windows=True,
        title="Chained imputation, all windows", phrase="chained imputation in all windows",
    ),
}  # fmt: skip


def excess_risk_method(primary: str, methods: Collection[str]) -> str | None:
    """The method that is refitted at other excess risks: the primary one if it can be, or else the best that can."""
    preferred = (primary, "dr-windows", "mi-windows", "mi-chained", "mi")
    return next((name for name in preferred if name in methods and URGENCY_METHODS[name].takes_excess_risk), None)


@dataclass(frozen=True)
class LandmarkMethod:
    """One way to weight the landmark Cox model."""

    weight: Literal["a", "b", "c"] | None  # as Gong & Schaubel (2013) name them
    title: str


LANDMARK_METHODS = {
    "unweighted": LandmarkMethod(None, "Unweighted"),
    "weight-a": LandmarkMethod("a", "Weight A: from the cross-section"),
    "weight-b": LandmarkMethod("b", "Weight B: stabilised"),
    "weight-c": LandmarkMethod("c", "Weight C: from listing"),
}


# Under late entry, each section's default methods are those that can take it. Urgency's primary one comes first.
LATE_ENTRY_METHODS = {"urgency": ("dr-windows", "ipcw-po"), "landmark": ("unweighted", "weight-a", "weight-b")}


@dataclass(frozen=True)
class PostTransplantMethod:
    """One way to model survival after a transplant."""

    is_cox: bool  # whether the coefficients are log hazard ratios, whatever the study's `scale`
    uses_selection: bool  # whether it is weighted by the chance of being selected for a transplant


POST_TRANSPLANT_METHODS = {
    "restricted-mean": PostTransplantMethod(is_cox=False, uses_selection=False),
    "cox": PostTransplantMethod(is_cox=True, uses_selection=False),
    "selection-cox": PostTransplantMethod(is_cox=True, uses_selection=True),
    "selection-bias": PostTransplantMethod(is_cox=True, uses_selection=True),
}


@dataclass(frozen=True)
class AuxiliaryMethod:
    """One way to estimate a survival curve with the help of auxiliary variables (Hsu et al. 2006)."""

    draws_from: Literal["donors", "curve"] | None  # a donor's own time, or the donors' Kaplan-Meier curve; or no draw
    has_bootstrap: bool  # whether each data set takes its donors and working models from a resample
    title: str


AUXILIARY_METHODS = {
    "wkm": AuxiliaryMethod(None, has_bootstrap=False, title="Kaplan-Meier averaged over strata"),
    "rsi": AuxiliaryMethod("donors", has_bootstrap=False, title="Risk-set imputation"),
    "kmi": AuxiliaryMethod("curve", has_bootstrap=False, title="Kaplan-Meier imputation"),
    "rsib": AuxiliaryMethod("donors", has_bootstrap=True, title="Risk-set imputation, with bootstrap"),
    "kmib": AuxiliaryMethod("curve", has_bootstrap=True, title="Kaplan-Meier imputation, with bootstrap"),
}

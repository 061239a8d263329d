"""Plain names for methods and outcomes."""

from collections.abc import Mapping
from typing import Any

from waitmark.settings import Study

METHODS = {
    "po": "Pseudo-observations, unweighted",
    "ipcw-po": "Weighted pseudo-observations",
    "mi": "Multiple imputation",
    "cox": "Cox, unweighted",
    "ipcw-cox": "Weighted Cox",
    "ipcw-po-windows": "Weighted pseudo-observations, all windows",
    "mi-windows": "Multiple imputation, all windows",
    "dr-windows": "Doubly robust, all windows",
    "mi-chained": "Chained imputation, all windows",
    "unweighted": "Unweighted",
    "weight-a": "Weight A: from the cross-section",
    "weight-b": "Weight B: stabilised",
    "weight-c": "Weight C: from listing",
}

METHOD_PHRASES = {
    "po": "unweighted pseudo-observations from listing",
    "ipcw-po": "weighted pseudo-observations from listing (Xiang 2012)",
    "mi": "multiple imputation from listing (Xiang 2012)",
    "cox": "an unweighted Cox model",
    "ipcw-cox": "a weighted Cox model (Xiang 2012)",
    "ipcw-po-windows": "weighted pseudo-observations in all windows",
    "mi-windows": "multiple imputation in all windows",
    "dr-windows": "a doubly robust estimator in all windows",
    "mi-chained": "chained imputation in all windows",
}

CURVES = {
    "km": "Kaplan-Meier (uncorrected)",
    "ipcw": "Weighted for censoring",
    "mi": "Multiple imputation",
    "wkm": "Kaplan-Meier averaged over strata",
    "rsi": "Risk-set imputation",
    "kmi": "Kaplan-Meier imputation",
    "rsib": "Risk-set imputation, with bootstrap",
    "kmib": "Kaplan-Meier imputation, with bootstrap",
    "truth": "Truth (known for synthetic data)",
}

OUTCOMES = {
    "transplant": "Transplanted",
    "death": "Died without a transplant",
    "removed": "Removed",
    "waiting": "Still waiting",
}

EDITION_CHANGES = {
    "urgency.primary": "lead with the doubly robust method (dr-windows)",
    "urgency.scale": "predict expected days without a transplant (the logit scale)",
    "post_transplant.scale": "predict expected days after a transplant (the logit scale)",
}


def zero_length(facts: Mapping[str, Any]) -> str:
    """What a follow-up of zero counts as."""
    return "half a day" if facts["clock"]["zero_length"] == 0.5 else "half a step of the extract's clock"


def is_trial(study: Study) -> bool:
    return bool(study.auxiliary or study.quality) and not (study.urgency or study.landmark or study.post_transplant)


def outcome_names(study: Study) -> dict[str, str]:
    return OUTCOMES | ({"death": "Died", "waiting": "Alive when last seen"} if is_trial(study) else {})

"""Plain names for methods and outcomes."""

import re
from collections.abc import Mapping
from typing import Any

from waitmark.settings import Study
from waitmark.settings.methods import AUXILIARY_METHODS, LANDMARK_METHODS, URGENCY_METHODS

METHODS = {name: table[name].title for table in (URGENCY_METHODS, LANDMARK_METHODS) for name in table}
HAZARD_METHODS = tuple(name for name, method in URGENCY_METHODS.items() if method.is_cox)

CURVES = {
    "km": "Kaplan-Meier (uncorrected)",
    "ipcw": "Weighted for censoring",
    "mi": "Multiple imputation",
    **{name: method.title for name, method in AUXILIARY_METHODS.items()},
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
    "landmark.horizon": "make the landmark model a score of death within 90 days",
    "cohort.missing": "impute a missing covariate instead of excluding the candidate",
}


def assumption(name: str) -> str:
    """An assumption's name, with the title of its method in place of the method's key.

    >>> assumption("Proportional hazards in the working model (dr-windows)")
    'Proportional hazards in the working model (Doubly robust, all windows)'
    """
    titles = METHODS | {"selection-cox": "weighted for selection"}
    return re.sub(r"(?<=\()[\w-]+(?=\)$)", lambda key: titles.get(key[0], key[0]), name)


def score_formulas(study: Study) -> dict[str, str | None]:
    """Each further score's formula, if it has its own, under the label that the section on methods gives it."""
    return {f"The score \u201c{name}\u201d": own.formula for name, own in study.scores.items()}


def method_title(name: str) -> str:
    """The title of an urgency method, of the model without the correction, or of a further score."""
    return (METHODS | {"unadjusted": "Uncorrected"}).get(name, name)


def zero_length(facts: Mapping[str, Any]) -> str:
    """The phrase for what a follow-up of zero is counted as, such as "half a day"."""
    return "half a day" if facts["clock"]["zero_length"] == 0.5 else "half a step of the extract's clock"


def is_trial(study: Study) -> bool:
    """Whether the report should speak of a trial's patients, and not of a waiting list's candidates."""
    return bool(study.models) and all(model.suits_trials for model in study.models.values())


def outcome_names(study: Study) -> dict[str, str]:
    """The report's name for each outcome, in a trial's words if the study is one."""
    return OUTCOMES | ({"death": "Died", "waiting": "Alive when last seen"} if is_trial(study) else {})


def short(label: str, limit: int = 48) -> str:
    """Shorten a label to `limit` characters, by putting an ellipsis in place of its middle."""
    return label if len(label) <= limit else f"{label[: limit // 2 - 1]}\u2026{label[-limit // 2 :]}"

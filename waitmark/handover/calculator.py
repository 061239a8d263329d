"""A score's calculator: one page, whose script works through the steps of the score's description."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from waitmark.analyses.urgency.models import HazardModel
from waitmark.handover.arithmetic import LARGEST, Node, Number
from waitmark.handover.description import Description
from waitmark.handover.inputs import shown
from waitmark.handover.script import SCRIPT, SCRIPT_POLICY
from waitmark.report.numbers import shared_decimals
from waitmark.report.pages import render_page
from waitmark.stats.estimate import critical_value


def calculator_of(description: Description, title: str, heading: str, meanings: Mapping[str, Mapping[str, str]]) -> str:
    """The page. `heading` says where the score comes from, and `meanings` what some columns' levels stand for."""
    score, estimate = description.score, description.score.model.estimate
    inputs = [
        {
            "name": own.name,
            "label": own.label,
            "reference": own.number(own.reference),
            "default": None if own.default is None else own.number(own.default),
            "range": own.range,
        }
        for own in description.inputs
    ]
    data = {
        "inputs": inputs,
        "steps": {step.name: _plain(step.value) for step in description.steps},
        "terms": [_plain(term.value) for term in description.terms],
        "columns": list(map(_plain, description.columns)),
        "covariance": estimate.cov.tolist(),
        "critical": float(critical_value(float(np.min(estimate.df, initial=np.inf)))),
        "baseline": description.baseline,
        "largest": LARGEST,
        "decimals": max(shared_decimals([score.horizon], 4), 1),
    }
    return render_page(
        "calculator",
        description=description,
        score=score,
        is_hazard=isinstance(score.model, HazardModel),
        title=title,
        heading=heading,
        meanings=meanings,
        data=data,
        shown=shown,
        script=SCRIPT,
        script_policy=SCRIPT_POLICY,
    )


def _plain(number: Number) -> Any:
    """A node as a list, with its operation first."""
    if not isinstance(number, Node):
        return number
    return [number.operation, number.name] if number.name else [number.operation, *map(_plain, number.operands)]

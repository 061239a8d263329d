"""Warns when the primary method and the doubly robust one disagree."""

import numpy as np
from scipy.special import ndtri

from waitmark.analyses.findings import Notice
from waitmark.analyses.urgency.chain import Urgency
from waitmark.analyses.urgency.models import MeanModel
from waitmark.analyses.urgency.regression import regress
from waitmark.errors import ModelError
from waitmark.stats.pooling import PooledEstimate
from waitmark.wording import listing

LEVEL = 0.01  # for all the terms together
MATERIAL = 0.5  # of the primary's standard error; anything less is not worth a warning


def disagreement(urgency: Urgency) -> tuple[Notice, ...]:
    """The two methods use the same patients, so the difference is tested by regressing that of their responses."""
    settings, waitlist, method = urgency.settings, urgency.waitlist, urgency.settings.primary
    primary = urgency.model(method)
    if "dr-windows" not in settings.methods or method == "dr-windows" or not isinstance(primary, MeanModel):
        return ()
    rows, robust = urgency.rows(method), urgency.response("dr-windows")
    robust = robust if rows is urgency.windows else robust[urgency.windows.number == 0]
    try:
        fits = regress(
            waitlist.cohort,
            rows,
            [robust, robust - urgency.response(method)],
            formula=settings.formula,
            correlation="independence",
        ).fits
    except ModelError:  # the responses are the same
        return ()
    estimate, gap = primary.estimate, np.abs(fits[0].coef - primary.estimate.coef)
    noise = np.hypot(fits[1].se, estimate.monte_carlo_error if isinstance(estimate, PooledEstimate) else 0)
    differs = (gap > ndtri(1 - LEVEL / 2 / len(gap)) * noise) & (gap > MATERIAL * estimate.se)
    if not differs.any():
        return ()
    terms = listing(term for term, flag in zip(estimate.terms, differs, strict=True) if flag)
    advice = (
        "Trust neither yet: a few patients dominate the weights on which dr-windows rests."
        if waitlist.weights.diagnostics.largest_death_share > waitlist.censoring_settings.dominated_share
        else "Trust dr-windows: it is right if either its transplant model or its death model is, "
        "while the other methods "
        'drift when the sickest are nearly all transplanted. To score with it, set primary = "dr-windows".'
    )
    return (Notice("methods-disagree", f"{method} and dr-windows differ by more than chance on {terms}. {advice}"),)

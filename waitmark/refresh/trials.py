"""Tries a model's settings on its tables, with no fit. Each function raises the error that the fit would meet."""

import numpy as np
import pandas as pd

from waitmark.analyses.auxiliary.chain import Auxiliary, candidates_of
from waitmark.analyses.post_transplant.chain import PostTransplant
from waitmark.analyses.urgency.chain import Urgency
from waitmark.analyses.urgency.completion import Matching
from waitmark.errors import ModelError
from waitmark.formulas.design import fit_design
from waitmark.stats.rank import require_full_rank
from waitmark.stats.smoothing import penalty_matrix

_ROWS_PER_TERM = 10  # with fewer, a constant or collinear term is as likely to be the extract's fault as the study's


def require_design(formula: str, rows: pd.DataFrame) -> None:
    """Raise `ModelError` if the formula has no design on these rows, or a constant or collinear term."""
    try:
        x, encoding = fit_design(formula, rows, intercept=False)
    except ModelError:
        if len(rows) > _ROWS_PER_TERM:
            raise
        return
    if len(x) > _ROWS_PER_TERM * x.shape[1]:
        size = np.einsum("ij,ij->j", x, x)
        x -= x.mean(axis=0)
        require_full_rank(x.T @ x + penalty_matrix(encoding.smooths, len(size)), encoding.terms, size=size * 1e-10)


def try_urgency(urgency: Urgency) -> None:
    settings, tables = urgency.settings, urgency.tables
    Matching.of(settings).limits(tables.intervals.result())
    if settings.working:  # its rank is not checked, since a penalty would mend that
        fit_design(settings.working, tables.windows.result().covariates)


def try_post_transplant(after: PostTransplant) -> None:
    if after.selection and not (terms := after.selection.tables.terms.result()).is_default:
        require_design(terms.formula, after.selection.tables.sets[0].result().covariates)


def try_auxiliary(auxiliary: Auxiliary) -> None:
    candidates_of(auxiliary.cohort.result(), auxiliary.intervals[0].result(), auxiliary.settings)

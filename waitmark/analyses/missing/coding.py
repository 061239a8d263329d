"""How a covariate enters the imputation's regressions: in the shapes that the study's own models give it.

An imputation that knew only straight lines would flatten a curve, and put a factor's codes in order.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri

from waitmark.analyses.groups import in_drawing_order
from waitmark.errors import InputError, ModelError
from waitmark.formulas.design import fit_design
from waitmark.formulas.syntax import smoothed, transforms_by_column
from waitmark.layouts.catalogue import LAYOUTS
from waitmark.settings import Section
from waitmark.stats.arrays import Floats, floats
from waitmark.warehouse.needs import FORMULA_SETTINGS

MAX_LEVELS = 20  # a factor's rarer levels share one code in the regressions, and are still drawn from donors
_FACTORS = ("strata", "match")


@dataclass(frozen=True)
class Shapes:
    """The columns that some models take as factors, and each one's other transforms, such as splines."""

    factors: tuple[str, ...] = ()
    transforms: tuple[tuple[str, str], ...] = ()  # column and formula
    zero_if_not_applicable: tuple[str, ...] = ()  # as in `Layout`

    @classmethod
    def of(cls, sections: Sequence[Section], layout: str = "plain") -> "Shapes":
        """Collect them from the formulas, strata and matches of these sections of a study."""
        formulas = [text for section in sections for key in FORMULA_SETTINGS if (text := getattr(section, key, None))]
        found = {pair for text in formulas for pair in transforms_by_column(text) if not smoothed(pair[1])}
        factors = {name for section in sections for key in _FACTORS for name in getattr(section, key, None) or ()}
        factors |= {name for name, text in found if text.startswith("C(")}
        transforms = tuple(sorted(pair for pair in found if pair[0] not in factors))
        return cls(tuple(sorted(factors)), transforms, LAYOUTS[layout].zero_if_not_applicable)

    def coded(self, values: pd.Series, *, with_curves: bool = True) -> Floats:
        """A named column as a matrix, which is NaN in the rows where the value is missing.

        A factor gives indicators. A number gives the normal scores of its ranks, so that no outlier rules a regression,
        and then those of each transform that orders the values in another way.
        """
        if values.dtype.kind not in "biuf" or values.name in self.factors:
            code = pd.factorize(in_drawing_order(values), sort=True)[0]
            common = np.argsort(-np.bincount(code[code >= 0], minlength=1), kind="stable")[:MAX_LEVELS]
            return floats(np.where(code[:, None] < 0, np.nan, code[:, None] == common))
        scores = [_normal_scores(values)]
        for text in (text for name, text in self.transforms if name == values.name and with_curves):
            with suppress(InputError, ModelError):  # the model's own fit reports a transform that cannot be computed
                known = values.dropna()
                for curve in fit_design(text, known.to_frame(), intercept=False)[0].T:
                    own = _normal_scores(pd.Series(curve, known.index).reindex(values.index))
                    if not any(np.allclose(own, sign * x, equal_nan=True) for x in scores for sign in (1, -1)):
                        scores.append(own)
        return floats(np.column_stack(scores))


def _normal_scores(values: pd.Series) -> Floats:
    return floats(ndtri(floats(values.rank()) / (values.count() + 1)))

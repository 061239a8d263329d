"""Fitted models of days lived up to a horizon, which can score new rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from waitmark.formulas.design import Encoding
from waitmark.stats.arrays import Floats, floats
from waitmark.stats.cox_fit import CoxFit
from waitmark.stats.estimate import Estimate, Scale

DEATHS_PER_TERM = 10  # the fewest that Peduzzi et al. (1995) advise


@dataclass(frozen=True)
class MeanModel:
    """A fitted regression of the days lived up to the horizon, or of their logarithm.

    `penalised` names the terms that had no finite coefficient, and so needed a penalty.
    """

    encoding: Encoding
    estimate: Estimate
    horizon: float
    scale: Scale
    penalised: tuple[str, ...] = ()

    def days_at(self, predictor: Floats) -> Floats:
        """Turn a linear predictor into days.

        Only the logit scale keeps them between 0 and the horizon. The log scale gives a geometric mean.
        """
        if self.scale == "logit":
            return floats(self.horizon * expit(predictor))
        return floats(np.exp(np.minimum(predictor, 700)) if self.scale == "log" else predictor)

    def unclipped_days(self, x: Floats) -> Floats:
        """The predicted days for each row of a design matrix. They may lie below 0 or beyond the horizon."""
        return self.days_at(floats(x @ self.estimate.coef))

    def days(self, frame: pd.DataFrame) -> Floats:
        """The predicted days for each row of covariates, clipped to 0 and the horizon."""
        return floats(np.clip(self.unclipped_days(self.encoding.matrix(frame)), 0, self.horizon))

    def published(self) -> dict[str, Any]:
        """The model as it is stored in `model.json`."""
        own = {"kind": "mean", "horizon": self.horizon, "scale": self.scale, "penalised": self.penalised}
        return own | _shared(self.encoding, self.estimate)


@dataclass(frozen=True)
class HazardModel:
    """A fitted Cox model, which predicts the days lived as the area under a survival curve up to the horizon."""

    encoding: Encoding
    estimate: CoxFit
    horizon: float

    @property
    def penalised(self) -> tuple[str, ...]:
        """The terms that had no finite coefficient, and so needed a penalty."""
        return self.estimate.penalised

    def unclipped_days(self, x: Floats) -> Floats:
        """The predicted days for each row of a design matrix. An area under a survival curve needs no clipping."""
        return self.estimate.baseline.restricted_mean(self.estimate.predictor(x), self.horizon)

    def days(self, frame: pd.DataFrame) -> Floats:
        """The predicted days for each row of covariates."""
        return self.unclipped_days(self.encoding.matrix(frame))

    def published(self) -> dict[str, Any]:
        """The model as it is stored in `model.json`."""
        own = {"kind": "hazard", "horizon": self.horizon, "baseline": self.estimate.baseline}
        own["penalised"] = self.penalised
        return own | _shared(self.encoding, self.estimate)


DaysModel = MeanModel | HazardModel


def is_geometric(model: DaysModel) -> bool:
    """Whether the model predicts a geometric mean of the days, and not the expected days."""
    return isinstance(model, MeanModel) and model.scale == "log"


def term_count(model: DaysModel) -> int:
    """The number of a model's coefficients, less the intercept. A smooth term counts as one, since it is penalised."""
    return sum(map(len, model.encoding.plain_groups.values())) + len(model.encoding.smooths)


def _shared(encoding: Encoding, estimate: Estimate) -> dict[str, Any]:
    return {"encoding": encoding, "coef": estimate.coef, "cov": estimate.cov, "df": estimate.df}

"""Fitted models of days lived up to a horizon, which can score new rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from waitmark.formulas.design import Encoding
from waitmark.stats.arrays import Floats, floats
from waitmark.stats.cox import CoxFit
from waitmark.stats.estimate import Estimate
from waitmark.stats.pseudo import Scale


@dataclass(frozen=True)
class MeanModel:
    """A regression of min(T, horizon), or of its log."""

    encoding: Encoding
    estimate: Estimate
    horizon: float
    scale: Scale

    def unclipped_days(self, x: Floats) -> Floats:
        """On the log scale this is a geometric mean, and can exceed the horizon."""
        mean = x @ self.estimate.coef
        return floats(np.exp(np.minimum(mean, 700)) if self.scale == "log" else mean)

    def days(self, frame: pd.DataFrame) -> Floats:
        return floats(np.clip(self.unclipped_days(self.encoding.matrix(frame)), 0, self.horizon))

    def published(self) -> dict[str, Any]:
        return {"kind": "mean", "horizon": self.horizon, "scale": self.scale} | _shared(self.encoding, self.estimate)


@dataclass(frozen=True)
class HazardModel:
    """A Cox model. The days lived are the area under each fitted curve."""

    encoding: Encoding
    estimate: CoxFit
    horizon: float

    def unclipped_days(self, x: Floats) -> Floats:
        return self.estimate.baseline.restricted_mean(self.estimate.predictor(x), self.horizon)

    def days(self, frame: pd.DataFrame) -> Floats:
        return self.unclipped_days(self.encoding.matrix(frame))

    def published(self) -> dict[str, Any]:
        own = {"kind": "hazard", "horizon": self.horizon, "baseline": self.estimate.baseline}
        return own | _shared(self.encoding, self.estimate)


DaysModel = MeanModel | HazardModel


def _shared(encoding: Encoding, estimate: Estimate) -> dict[str, Any]:
    return {"encoding": encoding, "coef": estimate.coef, "cov": estimate.cov, "df": estimate.df}

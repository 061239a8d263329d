"""A fitted regression as a score, and how it is read back from `model.json`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, get_args

import numpy as np
import pandas as pd
from pydantic import TypeAdapter

from waitmark.analyses.scores.reference import Reference, stand_in
from waitmark.analyses.scores.score import Score
from waitmark.analyses.urgency.models import DaysModel, HazardModel, MeanModel, is_geometric, term_count
from waitmark.errors import InputError, ModelError
from waitmark.formulas.design import Encoding
from waitmark.formulas.syntax import parse_formula
from waitmark.settings.landmark import LANDMARK
from waitmark.stats.arrays import Floats, floats, ints
from waitmark.stats.cox_fit import Baseline, CoxFit
from waitmark.stats.estimate import Estimate, Scale, critical_value
from waitmark.wording import normal_name, normal_text

_PARTS = 20  # the jumps that stand for an even hazard within one step
_SCALES = {"days": "days", "log": "log days", "logit": "logit of the share of the horizon that is lived"}


@dataclass(frozen=True, kw_only=True)
class ModelScore(Score):
    """The days that a regression on the days lived, or a Cox model, predicts."""

    model: DaysModel
    typical: Reference | None = None  # it is found on publishing, and older models have none

    def _design(self, rows: pd.DataFrame) -> Floats:
        return self.model.encoding.matrix(rows.assign(**self.held), allow_unseen=True)

    def compute(self, rows: pd.DataFrame) -> Floats:
        return self.model.unclipped_days(self._design(rows))

    def risk(self, rows: pd.DataFrame) -> Floats:
        return floats(self._design(rows) @ self.model.estimate.coef)

    def interval(self, rows: pd.DataFrame) -> tuple[Floats, Floats]:
        """They come from the coefficients' covariance alone, so a Cox model's are too narrow."""
        model, estimate, x = self.model, self.model.estimate, self._design(rows)
        centred = x - model.estimate.baseline.center if isinstance(model, HazardModel) else x
        se = np.sqrt(np.maximum(((centred @ estimate.cov) * centred).sum(axis=1), 0))
        half = critical_value(float(np.min(estimate.df, initial=np.inf))) * se
        middle = centred @ estimate.coef
        if isinstance(model, HazardModel):
            lower, upper = (model.estimate.baseline.restricted_mean(middle + by, model.horizon) for by in (half, -half))
        else:
            lower, upper = (model.days_at(middle + by) for by in (-half, half))
        return floats(np.clip(lower, 0, model.horizon)), floats(np.clip(upper, 0, model.horizon))

    def death_chance(self, rows: pd.DataFrame) -> Floats | None:
        if self.name != LANDMARK or not isinstance(model := self.model, HazardModel):
            return None
        hazard = model.estimate.baseline.cumulative(floats([self.horizon]), 0)
        return floats(1 - np.exp(-hazard * np.exp(np.minimum(model.estimate.predictor(self._design(rows)), 600))))

    def parts(self, rows: pd.DataFrame) -> pd.DataFrame:
        apart = (self._design(rows) - self._design(pd.DataFrame([self.reference.values]))) * self.model.estimate.coef
        parts = {term: apart[:, own].sum(axis=1) for term, own in self.model.encoding.groups.items()}
        return pd.DataFrame(parts, rows.index)

    def require_scorable(self, rows: pd.DataFrame) -> None:
        try:
            x = self.model.encoding.matrix(rows.assign(**self.held))
        except ModelError as error:  # the model is fitted already, so the fault is that of the values
            raise InputError(f"A term of the model is {error}") from None
        if x.shape[1] != len(self.model.encoding.terms):
            raise InputError("model.json is damaged: its terms do not match its formula. Run the study again.")

    def takes_text(self, variable: str) -> bool:
        return self.model.encoding.text_levels(variable) is not None

    @property
    def reference(self) -> Reference:
        own = self.typical or stand_in(self.model.encoding)
        return replace(own, values={name: self.held.get(name, value) for name, value in own.values.items()})

    @property
    def part_scale(self) -> str:
        return "log hazard" if isinstance(self.model, HazardModel) else _SCALES[self.model.scale]

    @property
    def interval_source(self) -> str:
        baseline = ", with the Cox baseline taken as known" * isinstance(self.model, HazardModel)
        return f"95%, from the coefficients' covariance{baseline}"

    @property
    def is_geometric(self) -> bool:
        return is_geometric(self.model)

    @property
    def levels(self) -> dict[str, list[Any]]:
        known, factors = self.model.encoding.levels, parse_formula(self.formula).factors
        return {normal_name(x): list(own) for factor, x in factors.items() if (own := known.get(normal_text(factor)))}

    @property
    def term_count(self) -> int:
        return term_count(self.model)

    def published(self) -> dict[str, Any]:
        return self.model.published() | ({"reference": self.typical} if self.typical else {})

    @classmethod
    def read(cls, name: str, stored: Mapping[str, Any]) -> Score:
        typical = TypeAdapter(Reference).validate_python(stored["reference"]) if "reference" in stored else None
        return model_score(name, _days_model(stored), typical)


def model_score(name: str, model: DaysModel, typical: Reference | None = None) -> Score:
    """The score that a fitted model gives."""
    return ModelScore(name=name, formula=model.encoding.formula, horizon=model.horizon, model=model, typical=typical)


def _days_model(stored: Mapping[str, Any]) -> DaysModel:
    encoding = TypeAdapter(Encoding).validate_python(stored["encoding"])
    parse_formula(encoding.formula)
    size, horizon = len(encoding.terms), float(stored["horizon"])
    coef, cov, df = _finite(stored["coef"], size), _finite(stored["cov"], size, size), np.array(stored["df"], float)
    if not (0 < horizon < np.inf and (df > 0).all()):
        raise ValueError
    if stored["kind"] == "mean" and stored["scale"] in get_args(Scale):
        return MeanModel(encoding, Estimate(terms=encoding.terms, coef=coef, cov=cov, df=df), horizon, stored["scale"])
    fit = CoxFit(
        terms=encoding.terms,
        coef=coef,
        cov=cov,
        df=df,
        baseline=_baseline(stored["baseline"], size),
        model_cov=cov,  # this and the rest describe the fitting, and are neither published nor needed to predict
        log_likelihood=np.nan,
        iterations=0,
        events=0,
    )
    return HazardModel(encoding, fit, horizon)


def spread_baseline(ends: Floats, hazard: Floats, center: Floats) -> Baseline:
    """The baseline of an export, in which `hazard[k]` is spread evenly over the step that ends at `ends[k]`.

    Putting it all at the step's end would overstate the days lived, by half a step for each death.
    """
    starts, middles = np.concatenate([[0.0], ends[:-1]]), (np.arange(_PARTS) + 0.5) / _PARTS
    times = (starts[:, None] + np.outer(ends - starts, middles)).ravel()
    return Baseline(floats(times), floats(np.repeat(hazard / _PARTS, _PARTS)), ints([0, len(times)]), center)


def _baseline(stored: Mapping[str, Any], size: int) -> Baseline:
    if "ends" in stored:
        ends, hazard = (_finite(stored[name], len(stored["ends"])) for name in ("ends", "hazard"))
        if not len(ends) or (hazard < 0).any() or (np.diff(ends, prepend=0) <= 0).any():
            raise ValueError
        return spread_baseline(ends, hazard, _finite(stored["center"], size))
    jumps = len(stored["times"])
    times, hazard = _finite(stored["times"], jumps), _finite(stored["hazard"], jumps)
    if stored["offsets"] != [0, jumps] or (hazard < 0).any() or (np.diff(times) < 0).any():
        raise ValueError
    return Baseline(times, hazard, ints(stored["offsets"]), _finite(stored["center"], size))


def _finite(values: Any, *shape: int) -> Floats:
    array = np.array(values, float).reshape(shape)
    if not np.isfinite(array).all():
        raise ValueError
    return floats(array)

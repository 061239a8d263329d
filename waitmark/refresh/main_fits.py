"""The one fit that stands for each model, where the imputed data are compared with the complete cases."""

from dataclasses import dataclass

import pandas as pd

from waitmark.analyses.landmark.chain import Landmark
from waitmark.analyses.missing.pooling import on_terms
from waitmark.analyses.post_transplant.chain import PostTransplant
from waitmark.analyses.quality.chain import Quality
from waitmark.analyses.urgency.chain import Urgency
from waitmark.formulas.design import Encoding
from waitmark.stats.estimate import Estimate


@dataclass(frozen=True)
class MainFit:
    """A fit under its model's and method's names, with its encoding and the rows that it was fitted on."""

    key: tuple[str, str]
    estimate: Estimate
    encoding: Encoding
    rows: pd.DataFrame

    def comparable_with(self, other: "MainFit") -> Estimate:
        """This fit's coefficients on the other's knots and scalings. Raises `ModelError` if they cannot be put so."""
        if self.encoding.transforms == other.encoding.transforms:
            return self.estimate
        return on_terms(self.estimate, self.encoding, other.encoding, self.rows)


def urgency(chain: Urgency) -> MainFit:
    method = chain.settings.primary
    model = chain.model(method)
    return MainFit(("urgency", method), model.estimate, model.encoding, chain.rows(method).covariates)


def landmark(chain: Landmark) -> MainFit:
    method = chain.settings.main_method
    return MainFit(("landmark", method), chain.fit(method), chain.design.encoding, chain.sections.covariates)


def post_transplant(chain: PostTransplant) -> MainFit:
    model = chain.restricted_mean.model
    return MainFit(("post-transplant", "restricted-mean"), model.estimate, model.encoding, chain.recipients.covariates)


def quality(chain: Quality) -> MainFit:
    method = chain.settings.methods[0]
    return MainFit(("quality", method), chain.estimate(method), chain.design[1], chain.intervals.at_listing())

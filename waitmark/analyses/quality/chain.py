"""The steps of each quality method."""

import numpy as np
import pandas as pd

from waitmark.analyses.concurrency import once
from waitmark.analyses.groups import group_codes, labelled_groups
from waitmark.analyses.missing.pooling import on_terms, pool_sets
from waitmark.analyses.quality.health import read_health, require_positive_start
from waitmark.analyses.quality.models import EVERYONE, means_by_group, regress, survival_by_group
from waitmark.analyses.steps import fitting
from waitmark.analyses.waitlist import Waitlist
from waitmark.errors import InputError
from waitmark.formulas.design import Encoding, fit_design
from waitmark.settings import QualitySettings
from waitmark.stats.arrays import Floats, Ints, floats, ints
from waitmark.stats.estimate import Estimate
from waitmark.stats.pseudo import on_scale
from waitmark.stats.quality import QualityPaths, mean_and_pseudo
from waitmark.stats.quality_imputation import QualityImputations, impute_quality
from waitmark.warehouse.intervals import Intervals
from waitmark.warehouse.quality import QualityTime, build_quality_time

MAX_EXACT_UTILITIES = 20  # a utility column with more values than this is matched within a tolerance
UTILITY_TOLERANCE = 0.05


class Quality:
    """Fits the quality-adjusted methods to one waitlist. `estimate(method)` runs every step that a method needs."""

    def __init__(self, waitlist: Waitlist, settings: QualitySettings) -> None:
        self.waitlist, self.settings, self.run = waitlist, settings, waitlist.run
        self.column = settings.state or settings.utility or ""
        self._estimates: dict[str, Estimate] = {}

    @once
    def sets(self) -> list["Quality"]:
        """This chain, and then one for each further completed set of covariates."""
        return [self, *(Quality(each, self.settings) for each in self.waitlist.sets(self.settings.columns)[1:])]

    @property
    def draws(self) -> int:
        """The number of data sets that `mi` draws on each completed set of covariates."""
        return self.waitlist.draws_per_set(self.settings.imputations, self.settings.columns)

    def with_utility(self, state: str, utility: float) -> "Quality":
        """A chain for the same candidates, in which one health state has another utility."""
        utilities = self.settings.utilities | {state: utility}
        other = Quality(self.waitlist, self.settings.model_copy(update={"utilities": utilities}))
        other.intervals, other.health, other.design = self.intervals, self.health, self.design
        other.groups = self.groups
        return other

    @once
    def intervals(self) -> Intervals:
        """Each candidate's follow-up, split wherever one of the section's columns changes."""
        if any(map(self.waitlist.extract.supplies, self.settings.columns)):
            raise InputError("[quality] names waited, but its covariates are those at listing. Remove it.")
        return self.waitlist.intervals("quality", self.settings.columns)

    @once
    def health(self) -> Floats:
        """Each interval's utility, or the position of its state in the table of utilities."""
        return read_health(self.intervals, self.settings)

    @once
    def time(self) -> QualityTime:
        """The quality-adjusted time that each candidate accrues, interval by interval, up to the horizon."""
        settings, waitlist = self.settings, self.waitlist
        return self.run(
            "tables:quality-time",
            build_quality_time,
            waitlist.extract,
            waitlist.cohort,
            self.intervals,
            self.health,
            tuple(settings.utilities.values()),
            settings.horizon,
        )

    @property
    def paths(self) -> QualityPaths:
        """Each candidate's accrual of quality-adjusted time, in the form that the estimators take."""
        return self.time.paths

    @once
    def design(self) -> tuple[Floats, Encoding]:
        """The design matrix of the covariates at listing, and its encoding."""
        return fit_design(self.settings.formula, self.intervals.at_listing())

    @once
    def groups(self) -> dict[str, Ints]:
        """The positions in the cohort of the candidates in each level of `by`."""
        groups = labelled_groups(self.intervals, self.settings.by, "quality.by")
        return {label: ints(np.flatnonzero(in_group)) for label, in_group in groups.items()}

    @once
    def pseudo(self) -> Floats:
        """Each candidate's pseudo-observation of quality-adjusted time, on the study's scale."""
        paths, scale = self.paths, self.settings.scale
        if scale == "log":
            require_positive_start(paths, self.column)
        return self.run("pseudo-observations:quality", mean_and_pseudo, paths, paths.everyone, scale)[1]

    @once
    def imputations(self) -> QualityImputations:
        """The completed data sets, for which the predictions of the `po` fit choose and shift the donors."""
        settings = self.settings
        return self.run(
            "imputation:quality",
            impute_quality,
            self.paths,
            floats(self.design[0] @ self._own_estimate("po").coef),
            match=self._match(),
            groups=list(self.groups.values()),
            scale=settings.scale,
            donors=settings.donors,
            imputations=self.draws,
            seed=self.waitlist.seed,
        )

    def _match(self) -> list[tuple[Floats, float]]:
        names = (self.column,) if self.settings.match is None else self.settings.match
        rows, limits = self.time.interval_row, []
        if self.column in names:
            is_continuous = self.settings.utility and len(np.unique(self.health)) > MAX_EXACT_UTILITIES
            limits.append((self.health[rows], UTILITY_TOLERANCE if is_continuous else 0.0))
        if others := [name for name in names if name != self.column]:
            limits.append((floats(group_codes(self.intervals.covariates, others)[rows]), 0.0))
        return limits

    def estimate(self, method: str) -> Estimate:
        """The method's regression coefficients, pooled over any completed sets and any data sets of `mi`."""
        fits, rows = [each._own_estimate(method) for each in self.sets], self.intervals.at_listing()
        with fitting(f"quality model ({method})"):
            return pool_sets(
                [on_terms(fit, x.design[1], self.design[1], rows) for fit, x in zip(fits, self.sets, strict=True)]
            )

    def _own_estimate(self, method: str) -> Estimate:
        if method not in self._estimates:
            responses = self.pseudo[None] if method == "po" else on_scale(self.imputations.days, self.settings.scale)
            with fitting(f"quality model ({method})"):
                x, encoding = self.design
                self._estimates[method] = self.run(
                    f"gee:quality-{method}", regress, x, encoding.terms, self.waitlist.cohort.person, responses
                )
        return self._estimates[method]

    @property
    def completed_days(self) -> Floats:
        """Each candidate's quality-adjusted days, with a row for each data set that `mi` drew on any completed set."""
        return np.vstack([each.imputations.days for each in self.sets])

    @property
    def _marginal(self) -> tuple[QualityPaths, dict[str, Ints], Floats | None]:
        completed = self.completed_days if "mi" in self.settings.methods else None
        return self.paths, {EVERYONE: self.paths.everyone} | self.groups, completed

    @once
    def survival(self) -> pd.DataFrame:
        """The table of quality-adjusted survival curves, for everyone and for each group."""
        return self.run("survival:quality", survival_by_group, *self._marginal)

    @once
    def means(self) -> pd.DataFrame:
        """The table of mean quality-adjusted time, for everyone and for each group."""
        return self.run("means:quality", means_by_group, *self._marginal)

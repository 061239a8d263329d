"""Reruns the landmark model's main method on some of the candidates, for validation, without querying again."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from waitmark.analyses.landmark.chain import Landmark
from waitmark.analyses.urgency.subsets import part_of_list
from waitmark.settings import CensoringSettings, LandmarkSettings, Study
from waitmark.stats.arrays import Bools, ints
from waitmark.stats.estimate import Estimate
from waitmark.warehouse.cohort import Cohort
from waitmark.warehouse.cross_sections import CrossSections
from waitmark.warehouse.intervals import Intervals


@dataclass(frozen=True)
class LandmarkInputs:
    """The tables and settings needed to refit the landmark score without the extract, and the fits to start from."""

    cohort: Cohort
    censoring_intervals: Intervals | None
    sections: CrossSections
    censoring: CensoringSettings | None
    settings: LandmarkSettings
    default_terms: dict[str, tuple[str, ...]]
    starts: Mapping[str, Estimate]

    @classmethod
    def of(cls, landmark: Landmark) -> "LandmarkInputs":
        """Take from a chain what its main method needs, with those of that method's fits that it has already made."""
        waitlist, method = landmark.waitlist, landmark.settings.main_method
        settings = landmark.settings.model_copy(update={"methods": (method,), "variance": "sandwich"})
        spells = waitlist.censoring_intervals if settings.weighted_methods else None
        starts = {step: landmark.own_fits[step] for step in (method, "stabiliser") if step in landmark.own_fits}
        tables = (waitlist.cohort, spells, landmark.sections)
        return cls(*tables, waitlist.study.censoring, settings, waitlist.default_terms, starts)

    def chain(self, is_chosen: Bools) -> Landmark:
        """A new landmark chain on the chosen candidates, with the same dates."""
        study = Study.model_construct(censoring=self.censoring, landmark=self.settings)
        chosen, person = ints(np.flatnonzero(is_chosen)), self.cohort.person[is_chosen]
        waitlist = part_of_list(self.cohort, self.censoring_intervals, study, self.default_terms, chosen, person)
        chain, every = Landmark(waitlist, self.settings, self.starts), self.sections
        rows = is_chosen[every.candidate]
        candidate = ints(np.searchsorted(chosen, every.candidate[rows]))
        covariates = every.covariates[rows].reset_index(drop=True)
        chain.sections = CrossSections(every.days, candidate, every.section[rows], every.waited[rows], covariates)
        return chain

"""What a version publishes about the eras of allocation, and how well the correction knows each one's score."""

from typing import Any

from waitmark.analyses.censoring import in_era
from waitmark.analyses.findings import Findings
from waitmark.analyses.futures import Future, Known, derive
from waitmark.analyses.scores.in_use import has_history
from waitmark.analyses.waitlist import Waitlist
from waitmark.formulas.syntax import parse_formula
from waitmark.layouts.catalogue import LAYOUTS
from waitmark.layouts.editions import layout_defaults
from waitmark.settings.censoring import Era
from waitmark.settings.study import LATEST_EDITION
from waitmark.stats.arrays import count_distinct
from waitmark.warehouse.extract import Extract
from waitmark.warehouse.intervals import Intervals

# How a censoring model knows its era's score. It knows it in part if over a tenth of the candidates lack it for a time.
OVER_TIME, IN_PART, AT_LISTING, NEVER = "over time", "in part", "at listing", "never"
_MOST_UNSCORED = 0.1


def era_findings(waitlist: Waitlist) -> Future[Findings]:
    """The fact `eras`, which describes each era of a list that has its weights.

    A study with no eras has the fact only if its organ's allocation scores are known, and its censoring model has none
    of them over time. It then describes the whole study as an era with no name.
    """
    settings, extract = waitlist.censoring[0].settings, waitlist.extract
    if settings.eras:
        facts = [_described(era, extract) for era in settings.each_era]
        return derive(_with_unscored, facts, settings.each_era, waitlist.censoring[0].tables.intervals)
    scores, named = _allocation_scores(extract), parse_formula(settings.formula).columns
    whole = _described(Era(score=next((x for x in scores if x in named), None), formula=settings.formula), extract)
    return Known(Findings(facts={"eras": [whole]} if scores and whole["known"] != OVER_TIME else {}))


def _allocation_scores(extract: Extract) -> list[str]:
    """The scores of the eras that a registry layout knows of."""
    defaults = layout_defaults(extract.layout, LATEST_EDITION) if LAYOUTS[extract.layout].organ else {}
    return [era["score"] for era in defaults.get("censoring", {}).get("eras", {}).values()]


def _described(era: Era, extract: Extract) -> dict[str, Any]:
    known = NEVER
    if era.score and era.uses_score:
        known = OVER_TIME if has_history(extract, era.score) else AT_LISTING
    return {"name": era.name, "when": era.when, "score": era.score, "known": known}


def _with_unscored(facts: list[dict[str, Any]], eras: tuple[Era, ...], intervals: Intervals) -> Findings:
    """Add the number who were active in each era while its score was unknown, where its model uses that score."""
    counted = []
    for own, era in zip(facts, eras, strict=True):
        if era.score and era.uses_score:
            is_active = in_era(intervals, era) & intervals.is_active
            unscored = count_distinct(intervals.candidate[is_active & intervals.column(era.score).isna().to_numpy()])
            are_many = unscored > _MOST_UNSCORED * count_distinct(intervals.candidate[is_active])
            own = own | {
                "unscored": unscored,
                "known": IN_PART if are_many and own["known"] == OVER_TIME else own["known"],
            }
        counted.append(own)
    return Findings(facts={"eras": counted})

"""What a version publishes about the list's survival: its counts, its censoring weights and its curves."""

from collections.abc import Sequence
from dataclasses import asdict
from operator import getitem

from waitmark.analyses.curve_bootstrap import bootstrapped_curve
from waitmark.analyses.entry import entry_findings
from waitmark.analyses.eras import era_findings
from waitmark.analyses.findings import Findings
from waitmark.analyses.futures import Future, derive
from waitmark.analyses.missing.pooling import pool_survival
from waitmark.analyses.steps import submit_each, submit_uncached
from waitmark.analyses.support.events import event_times
from waitmark.analyses.waitlist import Waitlist
from waitmark.analyses.weighting import censoring_findings
from waitmark.stats.arrays import count_distinct
from waitmark.stats.curves import Curve, ipcw_survival, kaplan_meier
from waitmark.stats.weights import HazardPaths
from waitmark.warehouse.cohort import OUTCOMES, Cohort


def survival_curves(cohort: Cohort, paths: HazardPaths | None) -> dict[str, Curve]:
    """The cohort's Kaplan-Meier curve and, given the censoring hazards in `paths`, its weighted curve."""
    time, died, entry = cohort.follow_up, cohort.died, cohort.entry
    curves = {"km": kaplan_meier(time, died, entry)}
    return curves if paths is None else curves | {"ipcw": ipcw_survival(time, died, paths, entry)}


def cohort_curves(waitlist: Waitlist, name: str = "survival") -> Future[dict[str, Curve]]:
    """Submit the Kaplan-Meier curve and, if the list has weights, the weighted curve pooled over the completed sets."""
    return derive(_pooled, _of_each_set(waitlist, name))


def _of_each_set(waitlist: Waitlist, name: str) -> list[Future[dict[str, Curve]]]:
    weights = [each.paths for each in waitlist.censoring] if waitlist.censoring else [None]
    return submit_each(name, survival_curves, [(waitlist.cohort, paths) for paths in weights])


def _pooled(sets: Sequence[dict[str, Curve]]) -> dict[str, Curve]:
    return sets[0] | ({"ipcw": pool_survival([curves["ipcw"] for curves in sets])} if "ipcw" in sets[0] else {})


def survival_findings(waitlist: Waitlist) -> list[Future[Findings]]:
    """Submit the survival curves, and the steps that gather the cohort's counts and the censoring models.

    With `urgency.bootstrap`, the next part replaces the weighted curve by one with the bootstrap's errors.
    """
    sets, urgency = _of_each_set(waitlist, "survival"), waitlist.study.urgency
    found = [submit_uncached("findings:survival", gather_survival, waitlist.cohort, derive(_pooled, sets))]
    if waitlist.censoring and urgency and urgency.bootstrap:
        found.append(bootstrapped_curve(waitlist, [derive(getitem, x, "ipcw") for x in sets], urgency.bootstrap))
    if waitlist.study.cohort.enters_late:
        found.append(derive(entry_findings, waitlist.cohort, waitlist.study.survival_horizon))
    if waitlist.censoring:
        given = (waitlist.censoring, waitlist.is_imputed, waitlist.study.report.small_counts)
        found.append(submit_uncached("findings:censoring", censoring_findings, *given))
        found.append(era_findings(waitlist))
    return found


def gather_survival(cohort: Cohort, curves: dict[str, Curve]) -> Findings:
    """Gather the cohort's counts and its survival curves."""
    counts = {
        "candidates": len(cohort),
        "people": count_distinct(cohort.person),
        "outcomes": {outcome: int(cohort.ended_in([outcome]).sum()) for outcome in OUTCOMES},
        "excluded": cohort.excluded,
        "defaulted": cohort.defaulted,
        "zero_follow_up": int(cohort.rows["is_same_day"].sum()),
    }
    events = event_times("listing", cohort.follow_up, cohort.died, cohort.person)
    return Findings(curves=curves, facts={"cohort": counts, "clock": asdict(cohort.clock)}, event_times=(events,))

"""What the auxiliary methods contribute to a published version."""

import pandas as pd

from waitmark.analyses.auxiliary.chain import Auxiliary
from waitmark.analyses.completed import COMPLETED, long_form
from waitmark.analyses.findings import Findings, Notice
from waitmark.analyses.frames import survival_table
from waitmark.analyses.left_out import fit_each
from waitmark.settings import CensoringSettings
from waitmark.stats.arrays import floats
from waitmark.stats.curves import Curve, kaplan_meier
from waitmark.stats.estimate import JointTest
from waitmark.stats.log_rank import log_rank_test

_MAX_WITHOUT_DONORS = 0.25


def auxiliary_findings(chain: Auxiliary) -> Findings:
    """Run each auxiliary method, and gather its curves, completed data sets, counts and warnings."""
    cohort = chain.waitlist.cohort
    curves, left_out = fit_each(chain, chain.curve, main=None)
    counts = {
        m: {"without_donors": x.without_donors, "failed_refits": x.failed_refits, "data_sets": len(x.completed.time)}
        for m, x in chain.imputed.items()
    }
    return Findings(
        curves=_weighted_curve(chain) | curves,
        tables=_group_tables(chain) if chain.groups else {},
        private={COMPLETED + method: completed_sets(chain, method) for method in chain.imputed},
        facts={"auxiliary": {"censored": int((~cohort.died).sum()), "methods": counts}},
        warnings=left_out + auxiliary_warnings(chain, curves),
    )


def completed_sets(chain: Auxiliary, method: str) -> pd.DataFrame:
    """The method's completed data sets in long form, with the covariates at listing."""
    cohort, data = chain.waitlist.cohort, chain.completion(method).completed
    outcomes = {"time": data.time, "died": floats(data.died)}
    covariates = [each.intervals.at_listing() for each in chain.sets]
    observed = chain.waitlist.as_observed(covariates[0])
    return long_form(cohort.rows["id"], observed, covariates, outcomes, ~cohort.died)


def auxiliary_warnings(chain: Auxiliary, curves: dict[str, Curve]) -> tuple[Notice, ...]:
    """Warn if matching left many of the censored without a donor, or if `wkm` is undefined before the last death."""
    censored = int((~chain.waitlist.cohort.died).sum())
    lacking = max((imputed.without_donors for imputed in chain.imputed.values()), default=0)
    if not chain.settings.match or lacking <= _MAX_WITHOUT_DONORS * censored:
        return _undefined(curves)
    message = (
        f"{lacking / censored:.0%} of the censored had no donor and stayed censored, so the curves are close to "
        "Kaplan-Meier's. Match on fewer or coarser columns, unless they were all followed to the study's end."
    )
    return (Notice("few-donors", message), *_undefined(curves))


def _undefined(curves: dict[str, Curve]) -> tuple[Notice, ...]:
    if "wkm" not in curves or curves["wkm"].end >= curves["wkm"].times.max(initial=0):
        return ()
    message = (
        "A stratum's follow-up ends in a censoring before the last death, so wkm is not defined from there on. "
        "The figure stops there; the table carries that stratum's last value forward."
    )
    return (Notice("wkm-undefined", message),)


def _weighted_curve(chain: Auxiliary) -> dict[str, Curve]:
    """The weighted curve to compare with, for a study that has no `[censoring]` section to give one.

    Its weights come from the working formula for censoring, if there is one.
    """
    waitlist, formula = chain.waitlist, chain.settings.censoring
    if waitlist.study.censoring or not formula:
        return {}
    settings = CensoringSettings(formula=formula, events=("transplant", "removed", "waiting"))
    return waitlist.with_censoring(settings).curves("survival:ipcw")


def group_test(chain: Auxiliary, method: str) -> JointTest:
    """The log-rank test between the levels of `by`: on the observed data, or pooled over a method's completed sets."""
    candidates = chain.candidates
    for name, imputed in chain.imputed.items():
        if name == method:
            return log_rank_test(imputed.completed.time, imputed.completed.died, candidates.group)
    return log_rank_test(candidates.time[None], candidates.died[None], candidates.group)


def _group_tables(chain: Auxiliary) -> dict[str, pd.DataFrame]:
    time, died, parts = chain.candidates.time, chain.candidates.died, {}
    for label, in_group in chain.groups.items():
        curves: dict[str, Curve] = {method: chain.curve(method, in_group) for method in chain.settings.methods}
        parts[label] = survival_table({"km": kaplan_meier(time[in_group], died[in_group])} | curves)
    tests = {method: group_test(chain, method) for method in ("km", *chain.imputed) if len(chain.groups) > 1}
    rows = [(method, test.terms, test.statistic, test.df, test.p) for method, test in tests.items()]
    return {
        "group_survival": pd.concat(parts, names=["group", None]).reset_index(level="group").reset_index(drop=True),
        "log_rank": pd.DataFrame(rows, columns=["method", "contrasts", "f", "df", "p"]),
    }

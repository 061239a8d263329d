"""What the urgency models contribute to a published version."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from waitmark.analyses.effects import donor_shortages, effects, few_deaths, penalty_warning
from waitmark.analyses.findings import Findings, Notice
from waitmark.analyses.futures import Future, derive, results
from waitmark.analyses.scores.reference import typical_patient
from waitmark.analyses.steps import submit, submit_uncached
from waitmark.analyses.support.fits import FittedRows, supports_of
from waitmark.analyses.urgency.agreement import curve_disagreement, disagreement
from waitmark.analyses.urgency.bootstrap import Bootstrapped
from waitmark.analyses.urgency.chain import Urgency
from waitmark.analyses.urgency.completion import CompletedResponses, imputed_survival
from waitmark.analyses.urgency.methods import Fit
from waitmark.analyses.urgency.models import DaysModel
from waitmark.analyses.waitlist import Waitlist
from waitmark.formulas.design import Encoding
from waitmark.messages import Message
from waitmark.settings import Study
from waitmark.settings.methods import URGENCY_METHODS
from waitmark.stats.arrays import count_distinct
from waitmark.stats.curves import Curve
from waitmark.stats.imputation import Imputations
from waitmark.stats.pooling import PooledEstimate
from waitmark.warehouse.cohort import Cohort
from waitmark.warehouse.windows import Windows

_DEATHS_LATER = (
    " The cohort has enough deaths, but too many fall after the model's windows. A longer urgency.horizon takes in "
    "more, and so do more urgency.windows, with a method that uses them."
)


def urgency_findings(waitlist: Waitlist, urgency: Urgency) -> list[Future[Findings]]:
    """Submit the steps that gather what the urgency methods publish, with the imputed curve if one of them imputes."""
    found = [submit_uncached("findings:urgency", gather_urgency, urgency, waitlist.study, waitlist.is_imputed)]
    if not (imputing := [fits for fits in urgency.fits.values() if fits[0].imputations]):
        return found
    # The imputed survival curve comes from one method: one that uses the first window alone, if there is any.
    source, horizon = min(imputing, key=lambda fits: fits[0].inputs.kind.uses_all_windows), urgency.settings.horizon
    horizon = waitlist.extract.clock.round(horizon)
    curve = submit("survival:mi", imputed_survival, waitlist.cohort, _every_draw(source), horizon=horizon)
    found.append(submit_uncached("findings:imputation", gather_imputations, imputing, urgency.models, curve))
    if waitlist.censoring:  # a fault in the imputed curve concerns the primary method too, if that imputes
        concerned = (urgency.primary if urgency.primary.imputations else source[0]).inputs.method
        found.append(curve_disagreement(source, waitlist.censoring, horizon, concerned))
    return found


def gather_urgency(urgency: Urgency, study: Study, is_imputed: pd.DataFrame) -> Findings:
    """Gather the urgency methods' estimates, tables, private scores and warnings."""
    settings, cohort, windows = urgency.settings, urgency.tables.cohort.result(), urgency.tables.windows.result()
    fitted: dict[str, Bootstrapped] = results(urgency.published)
    models, first = {method: each.model for method, each in fitted.items()}, windows.first()
    rows = {method: windows if URGENCY_METHODS[method].uses_all_windows else first for method in models}
    primary, scored = models[settings.primary], rows[settings.primary]
    days = urgency.score.result().holding(study.scoring.held).predict(scored.covariates)
    scores = np.clip(days, 0, primary.horizon)
    stored = {method: _stored(method, model, cohort, rows[method], study) for method, model in models.items()}
    tables = {"windows": _window_counts(cohort, max(rows.values(), key=len)), "joint_tests": _joint_tests(models)}
    if (found := effects(primary, first.covariates)) is not None:
        tables["urgency_effects"] = found
    pseudo = {x.inputs.method: x for fit, *_ in urgency.fits.values() for x in (fit.guide, fit) if x and x.pseudo}
    fits = (
        (("urgency", method), x.estimate, _fitted_rows(x.encoding, cohort, rows[method], is_imputed))
        for method, x in models.items()
    )
    return Findings(
        estimates={("urgency", method): model.estimate for method, model in models.items()},
        tables=tables,
        private={"scores": _row_keys(cohort, scored).assign(urgency_days=scores)},
        private_in_parts={"pseudo_observations": partial(_pseudo_rows, pseudo)} if pseudo else {},
        models={"urgency": {"primary": settings.primary, "methods": stored}},
        facts={
            "urgency": {
                "rows": len(scored),
                "clipped": int((days != scores).sum()),
                "resamples": fitted[settings.primary].samples,
                "failed_resamples": {method: each.failed for method, each in fitted.items()},
                "penalised_resamples": {method: each.penalised for method, each in fitted.items()},
                "penalised": [method for method in models if urgency.is_penalised(method)],
                "working_penalties": _working_penalties(urgency),
            }
        },
        warnings=urgency.left_out + disagreement(urgency) + urgency_warnings(urgency),
        supports=supports_of(fits, study.report.small_counts),
    )


def _stored(method: str, model: DaysModel, cohort: Cohort, rows: Windows, study: Study) -> dict[str, Any]:
    patient = typical_patient(model.encoding, rows.covariates, cohort.person[rows.candidate], study.report.small_counts)
    has_few_deaths = bool(few_deaths(method, _deaths(cohort, rows), model))
    return model.published() | {"has_few_deaths": has_few_deaths, "reference": patient}


def _deaths(cohort: Cohort, rows: Windows) -> int:
    return count_distinct(cohort.person[rows.candidate[rows.deaths(cohort)]])


def _fitted_rows(encoding: Encoding, cohort: Cohort, rows: Windows, is_imputed: pd.DataFrame) -> FittedRows:
    who = rows.candidate
    return FittedRows(encoding, rows.covariates, cohort.person[who], rows.deaths(cohort), is_imputed.take(who))


def _working_penalties(urgency: Urgency) -> dict[str, str]:
    """The reason for the penalty, for each method whose working model needed one in any completed set."""
    fits = (fit for by_method in zip(*urgency.fits.values(), strict=True) for fit in by_method)
    return {fit.inputs.method: cause for fit in fits if fit.working and (cause := fit.working.result().penalised)}


def urgency_warnings(urgency: Urgency) -> tuple[Notice, ...]:
    """Warn of few deaths, penalised fits, failed resamples, empty windows, short follow-up and too few donors."""
    fitted: dict[str, Bootstrapped] = results(urgency.published)
    cohort, uses_all = urgency.tables.cohort.result(), any(URGENCY_METHODS[x].uses_all_windows for x in fitted)
    windows = (urgency.tables.windows if uses_all else urgency.tables.first_window).result()
    deaths = _deaths(cohort, urgency.primary.inputs.rows.result())
    called = f"score {urgency.further}" if urgency.further else "urgency model"
    primary = fitted[urgency.settings.primary].model
    has_enough_later = not few_deaths(called, count_distinct(cohort.person[cohort.died]), primary)
    notices = list(few_deaths(called, deaths, primary, _DEATHS_LATER * has_enough_later))
    for method, each in fitted.items():
        penalty = penalty_warning(each.model, f"The {called}" + f" ({method})" * (not urgency.further))
        notices += [notice.about(method) for notice in (*penalty, *each.warnings(urgency.name_of(method)))]
    for method, cause in _working_penalties(urgency).items():
        message = (
            f"The working model of death in {urgency.name_of(method)} was fitted with a weak ridge penalty, since the "
            f"plain fit failed ({cause}). A simpler formula in urgency.working would need none."
        )
        notices.append(Notice("penalised-fit", message).about(method))
    asked, count = urgency.settings.windows, int(windows.number.max()) + 1
    if uses_all and asked != "auto" and count < asked:
        message = Message(f"Nobody reached the last {asked - count} of the {asked} windows.")
        notices.append(Notice("empty-windows", message))
    is_last = windows.number == count - 1
    if (cohort.follow_up[windows.candidate[is_last]] < windows.end[is_last]).all():
        message = (
            "Nobody was followed to the end of the last window, so survival is taken as flat after the longest "
            "follow-up, which can overstate the days lived. Use fewer windows or a shorter horizon."
        )
        notices.append(Notice("short-follow-up", message))
    imputed = {method: fit.imputations.result() for method, (fit, *_) in urgency.fits.items() if fit.imputations}
    for method, drawn in imputed.items():
        if shortages := donor_shortages(drawn.relaxed, drawn.without_donors, "were imputed as surviving"):
            notices.append(
                Notice("few-donors", Message(f"In {urgency.name_of(method)}, ", shortages, ".")).about(method)
            )
    return tuple(notices)


def _row_keys(cohort: Cohort, rows: Windows) -> pd.DataFrame:
    return pd.DataFrame({"id": cohort.ids(rows.candidate), "window_start": rows.start})


def _window_counts(cohort: Cohort, windows: Windows) -> pd.DataFrame:
    """Each window's counts. The first is given the start 0, even if its rows start at their own entries."""
    died, censored = windows.deaths(cohort), windows.censorings(cohort)
    counts = [
        (windows.start[rows[0]] if number else 0.0, len(rows), died[rows].sum(), censored[rows].sum())
        for number, rows in enumerate(windows.by_window())
    ]
    return pd.DataFrame(counts, columns=["start", "candidates", "deaths", "censored"])


def _joint_tests(models: dict[str, DaysModel]) -> pd.DataFrame:
    """One test for each of the formula's terms that has several coefficients."""
    tests = [
        (method, term, test.terms, test.statistic, test.df, test.p)
        for method, model in models.items()
        for term, columns in model.encoding.plain_groups.items()
        if len(columns) > 1 and (test := model.estimate.joint_test(columns))
    ]
    return pd.DataFrame(tests, columns=["method", "term", "coefficients", "f", "df", "p"])


def _pseudo_rows(fits: Mapping[str, Fit]) -> Iterator[pd.DataFrame]:
    for method, fit in fits.items():
        cohort, rows, pseudo = results((fit.inputs.tables.cohort, fit.inputs.rows, fit.pseudo))
        yield _row_keys(cohort, rows).assign(method=method, pseudo=pseudo)


def _every_draw(fits: Sequence[Fit]) -> Future[Imputations]:
    return derive(Imputations.joined, [fit.imputations for fit in fits])


def _imputed_rows(methods: Sequence[Sequence[Fit]]) -> Iterator[pd.DataFrame]:
    for fits in methods:
        inputs = fits[0].inputs
        cohort, rows = inputs.tables.cohort.result(), inputs.rows.result()
        keys, is_imputed = _row_keys(cohort, rows).assign(method=inputs.method), rows.censorings(cohort)
        for number, days in enumerate(CompletedResponses.of(rows, _every_draw(fits).result(), "days"), start=1):
            yield keys.assign(imputation=number, days=days, is_imputed=is_imputed)


def gather_imputations(methods: Sequence[Sequence[Fit]], models: Mapping[str, DaysModel], curve: Curve) -> Findings:
    """Gather the imputed curve, and the counts, the pooling and the private data sets of each method that imputes."""
    pooling, counts = [], {}
    for fits in methods:
        method, drawn = fits[0].inputs.method, results(fits[0].imputations)
        counts[method] = {
            "imputed": len(drawn.imputed),
            "match_relaxed": drawn.relaxed,
            "without_donors": drawn.without_donors,
            "data_sets": len(drawn.death) * len(fits),
        }
        if isinstance(estimate := models[method].estimate, PooledEstimate):
            columns = {"df": estimate.df, "missing_information": estimate.missing_information}
            columns["monte_carlo_error"] = estimate.monte_carlo_error
            pooling.append(pd.DataFrame({"method": method, "term": estimate.terms, **columns}))
    return Findings(
        curves={"mi": curve},
        tables={"pooling": pd.concat(pooling, ignore_index=True)},
        private_in_parts={"imputed_windows": partial(_imputed_rows, methods)},
        facts={"imputation": counts},
    )

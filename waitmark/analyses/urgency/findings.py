"""What the urgency models contribute to a published version."""

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np
import pandas as pd

from waitmark.analyses.effects import effects, few_deaths, penalty_warning
from waitmark.analyses.findings import Findings, Notice
from waitmark.analyses.left_out import fit_each
from waitmark.analyses.urgency.agreement import curve_disagreement, disagreement
from waitmark.analyses.urgency.bootstrap import Bootstrapped, bootstrapped
from waitmark.analyses.urgency.chain import Urgency
from waitmark.analyses.urgency.completion import CompletedResponses, imputed_survival
from waitmark.analyses.urgency.models import DaysModel
from waitmark.settings.methods import URGENCY_METHODS
from waitmark.stats.arrays import Floats, Ints
from waitmark.stats.imputation import Imputations
from waitmark.stats.pooling import PooledEstimate
from waitmark.warehouse.cohort import Cohort
from waitmark.warehouse.windows import Windows
from waitmark.wording import counted


def urgency_findings(urgency: Urgency) -> Findings:
    """Fit each urgency method, and gather the estimates, tables, private scores and warnings."""
    fitted, left_out = fit_each(urgency, partial(bootstrapped, urgency), main=urgency.settings.primary)
    settings, cohort = urgency.settings, urgency.waitlist.cohort
    models = {method: each.model for method, each in fitted.items()}
    primary, rows = models[settings.primary], urgency.rows(settings.primary)
    days = primary.unclipped_days(
        primary.encoding.matrix(rows.covariates.assign(**urgency.waitlist.study.scoring.hold))
    )
    scores = np.clip(days, 0, primary.horizon)
    used = max((urgency.rows(method) for method in models), key=len)
    stored = {
        method: model.published() | {"has_few_deaths": bool(few_deaths(method, urgency.deaths(method), model))}
        for method, model in models.items()
    }
    findings = Findings(
        estimates={("urgency", method): model.estimate for method, model in models.items()},
        tables={"windows": _window_counts(cohort, used), "joint_tests": _joint_tests(models)},
        private={"scores": _row_keys(cohort, rows).assign(urgency_days=scores)},
        models={"urgency": {"primary": settings.primary, "methods": stored}},
        facts={
            "urgency": {
                "rows": len(rows),
                "clipped": int((days != scores).sum()),
                "resamples": fitted[settings.primary].samples,
                "failed_resamples": {method: each.failed for method, each in fitted.items()},
                "penalised_resamples": {method: each.penalised for method, each in fitted.items()},
                "penalised": [method for method in models if urgency.is_penalised(method)],
                "working_penalties": urgency.working_penalties,
            }
        },
        warnings=left_out + disagreement(urgency) + urgency_warnings(urgency, used, fitted),
    )
    if (found := effects(primary, urgency.first_window.covariates)) is not None:
        findings |= Findings(tables={"urgency_effects": found})
    if pseudo := urgency.in_order(urgency.pseudo):
        findings |= Findings(private_in_parts={"pseudo_observations": partial(_pseudo_rows, urgency, pseudo)})
    return findings | _imputation_findings(urgency) if urgency.in_order(urgency.imputations) else findings


def urgency_warnings(urgency: Urgency, windows: Windows, fitted: Mapping[str, Bootstrapped]) -> tuple[Notice, ...]:
    """Warn of few deaths, penalised fits, failed resamples, empty windows, short follow-up and too few donors."""
    primary = urgency.settings.primary
    notices = list(few_deaths("urgency model", urgency.deaths(primary), fitted[primary].model))
    for method, each in fitted.items():
        notices += penalty_warning(each.model, f"The urgency model ({method})")
        notices += each.warnings(method)
    for method, cause in urgency.working_penalties.items():
        message = (
            f"The working model of death in {method} was fitted with a weak ridge penalty, since the plain fit failed "
            f"({cause}). A simpler formula in urgency.working would need none."
        )
        notices.append(Notice("penalised-fit", message))
    asked, count = urgency.settings.windows, int(windows.number.max()) + 1
    if windows is urgency.windows and asked != "auto" and count < asked:
        notices.append(Notice("empty-windows", f"Nobody reached the last {asked - count} of the {asked} windows."))
    is_last = windows.number == count - 1
    if (urgency.waitlist.cohort.follow_up[windows.candidate[is_last]] < windows.end[is_last]).all():
        message = (
            "Nobody was followed to the end of the last window, so survival is taken as flat after the longest "
            "follow-up, which can overstate the days lived. Use fewer windows or a shorter horizon."
        )
        notices.append(Notice("short-follow-up", message))
    for method, drawn in urgency.in_order(urgency.imputations).items():
        faults = {
            f"the match was relaxed for {counted(drawn.relaxed, 'candidate')}": drawn.relaxed,
            f"{drawn.without_donors:,} had no donor and were imputed as surviving": drawn.without_donors,
        }
        if found := [fault for fault, count in faults.items() if count]:
            notices.append(Notice("few-donors", f"In {method}, {', and '.join(found)}."))
    return tuple(notices)


def _row_keys(cohort: Cohort, rows: Windows) -> pd.DataFrame:
    return pd.DataFrame({"id": cohort.ids(rows.candidate), "window_start": rows.start})


def _window_counts(cohort: Cohort, windows: Windows) -> pd.DataFrame:
    def count(where: np.ndarray) -> Ints:
        return np.bincount(windows.number[where], minlength=windows.number.max() + 1)

    died, censored, entered = windows.deaths(cohort), windows.censorings(cohort), np.bincount(windows.number)
    return pd.DataFrame(
        {"start": np.unique(windows.start), "candidates": entered, "deaths": count(died), "censored": count(censored)}
    )


def _joint_tests(models: dict[str, DaysModel]) -> pd.DataFrame:
    """One test for each of the formula's terms that has several coefficients."""
    tests = [
        (method, term, test.terms, test.statistic, test.df, test.p)
        for method, model in models.items()
        for term, columns in model.encoding.groups.items()
        if len(columns) > 1 and (test := model.estimate.joint_test(columns))
    ]
    return pd.DataFrame(tests, columns=["method", "term", "coefficients", "f", "df", "p"])


def _pseudo_rows(urgency: Urgency, pseudo: Mapping[str, Floats]) -> Iterator[pd.DataFrame]:
    for method, values in pseudo.items():
        yield _row_keys(urgency.waitlist.cohort, urgency.rows(method)).assign(method=method, pseudo=values)


def _imputed_rows(urgency: Urgency, every_draw: Mapping[str, Imputations]) -> Iterator[pd.DataFrame]:
    cohort = urgency.waitlist.cohort
    for method, drawn in every_draw.items():
        rows = urgency.rows(method)
        keys, is_imputed = _row_keys(cohort, rows).assign(method=method), rows.censorings(cohort)
        for number, days in enumerate(CompletedResponses.of(rows, drawn, "days"), start=1):
            yield keys.assign(imputation=number, days=days, is_imputed=is_imputed)


def _imputation_findings(urgency: Urgency) -> Findings:
    cohort, horizon = urgency.waitlist.cohort, urgency.windows.horizon
    imputations, pooling = urgency.in_order(urgency.imputations), []
    every_draw = {m: Imputations.joined([each.imputed(m) for each in urgency.sets]) for m in imputations}
    for method in imputations:
        estimate = urgency.model(method).estimate
        if isinstance(estimate, PooledEstimate):
            columns = {"df": estimate.df, "missing_information": estimate.missing_information}
            pooling.append(
                pd.DataFrame(
                    {
                        "method": method,
                        "term": estimate.terms,
                        **columns,
                        "monte_carlo_error": estimate.monte_carlo_error,
                    }
                )
            )
    # The imputed survival curve comes from one method: one that uses the first window alone, if there is any.
    source = min(imputations, key=lambda method: URGENCY_METHODS[method].uses_all_windows)
    counts = {
        method: {"imputed": len(drawn.imputed), "match_relaxed": drawn.relaxed, "without_donors": drawn.without_donors}
        | {"data_sets": len(every_draw[method].death)}
        for method, drawn in imputations.items()
    }
    return Findings(
        curves={"mi": urgency.run("survival:mi", imputed_survival, cohort, every_draw[source], horizon=horizon)},
        tables={"pooling": pd.concat(pooling, ignore_index=True)},
        private_in_parts={"imputed_windows": partial(_imputed_rows, urgency, every_draw)},
        facts={"imputation": counts},
        warnings=curve_disagreement(urgency, source),
    )

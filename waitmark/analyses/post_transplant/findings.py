"""What the post-transplant models contribute to a published version."""

from typing import Any

import numpy as np
import pandas as pd

from waitmark.analyses.effects import effects, few_deaths, penalised_terms, penalty_warning
from waitmark.analyses.findings import Findings, Notice
from waitmark.analyses.futures import Future, results
from waitmark.analyses.post_transplant.benefit import held_values
from waitmark.analyses.post_transplant.chain import PostTransplant, Selection
from waitmark.analyses.post_transplant.period import period_facts, period_warnings
from waitmark.analyses.post_transplant.selection import SelectionCorrection, band_table, one_sided_table
from waitmark.analyses.post_transplant.tables import RecipientTables
from waitmark.analyses.steps import submit_uncached
from waitmark.analyses.support.events import event_times
from waitmark.analyses.support.fits import FittedRows, supports_of
from waitmark.analyses.urgency.models import DaysModel, HazardModel, MeanModel
from waitmark.analyses.waitlist import Waitlist
from waitmark.messages import Headcount, Message
from waitmark.settings import Study
from waitmark.stats.arrays import Bools
from waitmark.stats.estimate import Estimate
from waitmark.warehouse.cohort import Cohort
from waitmark.warehouse.extract import Extract
from waitmark.wording import listing

MODEL = "post-transplant"
ALL_TERMS = "(all terms)"
DOMINATED_SHARE = 0.1


def post_transplant_findings(waitlist: Waitlist, after: PostTransplant) -> list[Future[Findings]]:
    """Submit the step that gathers what the post-transplant models publish."""
    given = (after, waitlist.cohort, waitlist.extract, waitlist.study)
    return [submit_uncached("findings:post-transplant", gather_post_transplant, *given)]


def gather_post_transplant(after: PostTransplant, cohort: Cohort, extract: Extract, study: Study) -> Findings:
    """Gather the post-transplant models' estimates, tests, counts and warnings."""
    recipients, mean, in_cox = after.recipients.sets[0].result(), after.restricted_mean.result(), after.in_cox.result()
    selection, died_in_time = after.selection, _died_in_time(after.recipients)
    correction = selection.correction.result() if selection else None
    models: dict[str, DaysModel] = results(after.models)
    cox = {method: model for method, model in models.items() if isinstance(model, HazardModel)}
    estimates = {(MODEL, method): model.estimate for method, model in models.items()}
    rows, stored, is_imputed = {}, {}, after.recipients.observed.result().covariates.isna()
    for method, model in models.items():
        used, died = (in_cox, recipients.died) if method in cox else (np.ones_like(in_cox), died_in_time)
        own = (recipients.covariates[used], recipients.person[used], died[used], is_imputed[used])
        rows[MODEL, method] = FittedRows(model.encoding, *own)
        stored[method] = model.published() | {"has_few_deaths": bool(few_deaths(method, died[used].sum(), model))}
    held = held_values(after, extract, study.scoring.hold)
    counts = _counts(after.recipients, in_cox) | {"held": held, "penalised": mean.model.penalised}
    counts["mean_has_few_deaths"] = stored["restricted-mean"]["has_few_deaths"]
    tables = {"post_transplant_tests": _joint_tests(models, correction)}
    if (found := effects(mean.model, recipients.covariates)) is not None:
        tables["post_transplant_effects"] = found
    pseudo = pd.DataFrame({"id": cohort.ids(recipients.candidate), "pseudo": mean.pseudo})
    leads = after.settings.benefit == "restricted-mean" or not study.urgency
    findings = Findings(
        estimates=estimates,
        tables=tables,
        private={"post_transplant_pseudo_observations": pseudo},
        models={"post_transplant": {"methods": stored, "held": held, "benefit": after.settings.benefit}},
        facts={"post_transplant": counts},
        warnings=restricted_mean_warnings(after.recipients, mean.model, leads=leads),
        event_times=(event_times("transplant", recipients.follow_up, recipients.died, recipients.person)[in_cox],),
    )
    if selection:
        findings |= _selection_findings(after.recipients, selection, cohort, study.report.warn_of_period)
        rows |= {
            (MODEL, "selection-bias"): rows[MODEL, "selection-cox"],
            ("selection", "logistic"): _selected(selection),
        }
    penalised = (term for model in reversed(cox.values()) for term in model.penalised)
    return findings | Findings(
        warnings=(
            *after.left_out,
            *_benefit_warnings(after),
            *penalised_terms(penalised, "The Cox model after a transplant"),
        ),
        supports=supports_of(((key, findings.estimates[key], x) for key, x in rows.items()), study.report.small_counts),
    )


def _counts(tables: RecipientTables, in_cox: Bools) -> dict[str, Any]:
    recipients = tables.sets[0].result()
    return {
        "recipients": len(recipients),
        "deaths": int(recipients.died.sum()),
        "deaths_within_horizon": int(_died_in_time(tables).sum()),
        "in_cox": int(in_cox.sum()),
        "zero_follow_up": recipients.zero_follow_up,
        "excluded": recipients.excluded,
        "defaulted": recipients.defaulted,
    }


def _benefit_warnings(after: PostTransplant) -> tuple[Notice, ...]:
    """Warn if the Cox model that was to give benefit is left out, or rests on few deaths."""
    wanted, died = after.recipients.settings.benefit, after.recipients.observed.result().died[after.in_cox.result()]
    if wanted != after.settings.benefit:
        message = (
            f"The method {wanted} is left out, so benefit and the allocation score come from restricted-mean. It is "
            "not weighted for selection, and describes candidates who are like the recipients."
        )
        return (Notice("benefit-unweighted", message),)
    model = after.benefit_model.result()
    return few_deaths("Cox model behind benefit", died.sum(), model) if isinstance(model, HazardModel) else ()


def _died_in_time(tables: RecipientTables) -> Bools:
    recipients = tables.observed.result()
    return recipients.died & (recipients.follow_up <= tables.horizon)


def _selected(selection: Selection) -> FittedRows:
    rows, is_imputed = selection.tables.sets[0].result(), selection.tables.observed.result().covariates.isna()
    encoding = selection.model.result().encoding
    return FittedRows(encoding, rows.covariates, rows.person, rows.is_selected, is_imputed, is_logistic=True)


def restricted_mean_warnings(tables: RecipientTables, model: MeanModel, *, leads: bool = True) -> tuple[Notice, ...]:
    """Warn if the restricted-mean model has few deaths or needed a penalty, or if nobody reached the horizon.

    As among the urgency methods, only the model that `leads` warns of few deaths. The page notes them in either case.
    """
    notices = few_deaths("post-transplant model", _died_in_time(tables).sum(), model) if leads else ()
    notices += penalty_warning(model, "The post-transplant model (restricted-mean)")
    if tables.observed.result().follow_up.max() >= tables.horizon:
        return notices
    message = (
        "No recipient was followed to the horizon, so survival is taken as flat after the longest follow-up, which "
        "can overstate the days lived with a transplant. Use a shorter horizon."
    )
    return (*notices, Notice("short-recipient-follow-up", message))


def selection_warnings(selection: Selection) -> tuple[Notice, ...]:
    """Warn if a group is always selected, or if one recipient holds too much of the weighted deaths."""
    fit, correction = selection.model.result().fit, selection.correction.result()
    notices = []
    if certain := int(fit.is_certain.sum()):
        message: str = Message(
            "A group of ",
            Headcount(certain, "candidate"),
            f", marked by {listing(fit.separating or ['the formula'])}, is always selected. "
            "Their weight is 1, and the logistic coefficients describe the other candidates.",
        )
        notices.append(Notice("always-selected", message))
    deaths = correction.weight[correction.died]
    if (share := deaths.max() / deaths.sum()) > max(DOMINATED_SHARE, 2 / len(deaths)):
        message = (
            f"One recipient holds {share:.0%} of all weighted deaths, so the selection-weighted model rests heavily "
            "on one recipient. Lower post_transplant.selection.weight_cap, or simplify the selection formula."
        )
        notices.append(Notice("selection-weights-dominated", message))
    return tuple(notices)


def _joint_tests(models: dict[str, DaysModel], correction: SelectionCorrection | None) -> pd.DataFrame:
    """A Wald test for each term with several coefficients, and one of selection bias in any coefficient."""
    tested: dict[str, tuple[Estimate, dict[str, list[int]]]] = {
        method: (model.estimate, {term: own for term, own in model.encoding.plain_groups.items() if len(own) > 1})
        for method, model in models.items()
    }
    if correction and (bias := correction.bias).terms:
        tested["selection-bias"] = (bias, {ALL_TERMS: list(range(len(bias.terms)))} | tested["selection-cox"][1])
    tests = [
        (method, term, test.terms, test.statistic * test.terms, test.p)
        for method, (estimate, groups) in tested.items()
        for term, columns in groups.items()
        if (test := estimate.joint_test(columns))
    ]
    return pd.DataFrame(tests, columns=["method", "term", "coefficients", "chi_square", "p"])


def _selection_findings(
    recipients: RecipientTables, selection: Selection, cohort: Cohort, warn_of_period: bool
) -> Findings:
    population, period = selection.tables.observed.result(), (recipients, selection.tables, cohort.clock)
    fit, correction = selection.model.result().fit, selection.correction.result()
    weight, band = correction.weight, correction.band
    weights = pd.DataFrame({"id": cohort.ids(population.candidate), "selected": population.is_selected})
    weights = weights.assign(probability=fit.probability, weight=pd.Series(weight, index=correction.rows))
    uncapped = (population.follow_up.weight if population.follow_up else 1) / fit.probability
    counts = {
        "candidates": len(population.candidate),
        "selected": int(population.is_selected.sum()),
        "always_selected": int(fit.is_certain.sum()),
        "excluded": population.excluded,
        "defaulted": population.defaulted,
        "weight_cap": correction.cap if np.isfinite(correction.cap) else None,
        "capped": int((uncapped[correction.rows] > correction.cap).sum()),
        "median_weight": float(np.median(weight)),
        "weight_99th_percentile": float(np.quantile(weight, 0.99)),
        "effective_size": float(weight.sum() ** 2 / (weight @ weight)),
        "band": {"statistic": band.statistic, "critical": band.critical, "p": band.p},
    }
    tables = {"selection_baselines": correction.baselines, "selection_band": band_table(band)}
    tables["selection_one_sided"] = one_sided_table(correction.bias)
    if correction.cap_errors:
        tables["selection_caps"] = pd.DataFrame(correction.cap_errors.items(), columns=["cap", "mean_squared_error"])
    return Findings(
        estimates={(MODEL, "selection-bias"): correction.bias, ("selection", "logistic"): fit},
        tables=tables,
        private={"selection_weights": weights},
        facts={"selection": counts | period_facts(*period)},
        warnings=(*period_warnings(*period, of_left_out=warn_of_period), *selection_warnings(selection)),
    )

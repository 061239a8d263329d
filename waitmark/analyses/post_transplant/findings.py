"""What the post-transplant models contribute to a published version."""

import numpy as np
import pandas as pd

from waitmark.analyses.effects import effects, few_deaths, penalised_terms, penalty_warning
from waitmark.analyses.findings import Findings, Notice
from waitmark.analyses.left_out import left_out
from waitmark.analyses.post_transplant.benefit import benefit_findings, held_values
from waitmark.analyses.post_transplant.chain import PostTransplant
from waitmark.analyses.post_transplant.period import period_facts, period_warnings
from waitmark.analyses.post_transplant.selection import band_table
from waitmark.analyses.urgency.chain import Urgency
from waitmark.analyses.urgency.models import DaysModel, MeanModel
from waitmark.errors import ModelError
from waitmark.stats.estimate import Estimate
from waitmark.wording import counted, listing

MODEL = "post-transplant"
ALL_TERMS = "(all terms)"
DOMINATED_SHARE = 0.1


def post_transplant_findings(chain: PostTransplant, urgency: Urgency | None) -> Findings:
    """Fit the post-transplant models and gather what they publish, with benefit if there is an urgency model."""
    recipients, main = chain.recipients, chain.restricted_mean.model
    models: dict[str, DaysModel] = {"restricted-mean": main}
    findings = _cox_findings(chain)
    if chain.has_cox:
        models["cox"] = chain.cox
    if chain.settings.selection:
        models["selection-cox"] = chain.correction.model
    stored = {method: model.published() for method, model in models.items()}
    for method, model in models.items():
        stored[method]["has_few_deaths"] = bool(_few_deaths(chain, model))
    held = held_values(chain)
    counts = {
        "recipients": len(recipients),
        "deaths": int(recipients.died.sum()),
        "deaths_within_horizon": int((recipients.died & (recipients.follow_up <= chain.horizon)).sum()),
        "in_cox": int(chain.in_cox.sum()),
        "zero_follow_up": recipients.zero_follow_up,
        "excluded": recipients.excluded,
        "defaulted": recipients.defaulted,
        "held": held,
        "penalised": chain.restricted_mean.model.penalised,
    }
    pseudo = {"id": chain.waitlist.cohort.ids(recipients.candidate), "pseudo": chain.restricted_mean.pseudo}
    own = Findings(
        estimates={(MODEL, method): model.estimate for method, model in models.items()},
        tables={"post_transplant_tests": _joint_tests(chain, models)},
        private={"post_transplant_pseudo_observations": pd.DataFrame(pseudo)},
        models={"post_transplant": {"methods": stored, "held": held}},
        facts={"post_transplant": counts},
        warnings=restricted_mean_warnings(chain),
    )
    if (found := effects(chain.restricted_mean.model, recipients.covariates)) is not None:
        own |= Findings(tables={"post_transplant_effects": found})
    return own | findings | (benefit_findings(chain, urgency) if urgency else Findings())


def _cox_findings(chain: PostTransplant) -> Findings:
    """Fit the Cox models, and leave out one that fails. Returns the findings on selection, and the warnings."""
    found, notices, penalised = Findings(), [], list[str]()
    if chain.settings.selection:
        try:
            found, penalised = _selection_findings(chain), list(chain.correction.model.penalised)
        except ModelError as error:
            chain.leave_out_selection()
            notices.append(left_out(error, "the model that is weighted for selection"))
    try:
        penalised += chain.cox.penalised
    except ModelError as error:
        chain.has_cox = False
        notices.append(left_out(error))
    return found | Findings(warnings=(*notices, *penalised_terms(penalised, "The Cox model after a transplant")))


def _few_deaths(chain: PostTransplant, model: DaysModel) -> tuple[Notice, ...]:
    recipients = chain.recipients
    is_counted = recipients.follow_up <= chain.horizon if isinstance(model, MeanModel) else chain.in_cox
    return few_deaths("post-transplant model", int((recipients.died & is_counted).sum()), model)


def restricted_mean_warnings(chain: PostTransplant) -> tuple[Notice, ...]:
    """Warn if the restricted-mean model has few deaths or needed a penalty, or if nobody reached the horizon."""
    model = chain.restricted_mean.model
    notices = _few_deaths(chain, model) + penalty_warning(model, "The post-transplant model (restricted-mean)")
    if chain.recipients.follow_up.max() >= chain.horizon:
        return notices
    message = (
        "No recipient was followed to the horizon, so survival is taken as flat after the longest follow-up, which "
        "can overstate the days lived with a transplant. Use a shorter horizon."
    )
    return (*notices, Notice("short-recipient-follow-up", message))


def selection_warnings(chain: PostTransplant) -> tuple[Notice, ...]:
    """Warn if a group is always selected, or if one recipient holds too much of the weighted deaths."""
    fit, correction = chain.selection.fit, chain.correction
    notices = []
    if certain := int(fit.is_certain.sum()):
        message = (
            f"A group of {counted(certain, 'candidate')}, marked by {listing(fit.separating or ['the formula'])}, is "
            "always selected. Their weight is 1, and the logistic coefficients describe the other candidates."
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


def _joint_tests(chain: PostTransplant, models: dict[str, DaysModel]) -> pd.DataFrame:
    """A Wald test for each term with several coefficients, and one of selection bias in any coefficient."""
    tested: dict[str, tuple[Estimate, dict[str, list[int]]]] = {
        method: (model.estimate, {term: own for term, own in model.encoding.groups.items() if len(own) > 1})
        for method, model in models.items()
    }
    if "selection-cox" in tested and (bias := chain.correction.bias).terms:
        tested["selection-bias"] = (bias, {ALL_TERMS: list(range(len(bias.terms)))} | tested["selection-cox"][1])
    tests = [
        (method, term, test.terms, test.statistic * test.terms, test.p)
        for method, (estimate, groups) in tested.items()
        for term, columns in groups.items()
        if (test := estimate.joint_test(columns))
    ]
    return pd.DataFrame(tests, columns=["method", "term", "coefficients", "chi_square", "p"])


def _selection_findings(chain: PostTransplant) -> Findings:
    population, fit, correction = chain.population, chain.selection.fit, chain.correction
    weight, band = correction.weight, correction.band
    weights = pd.DataFrame({"id": chain.waitlist.cohort.ids(population.candidate), "selected": population.is_selected})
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
    if correction.cap_errors:
        tables["selection_caps"] = pd.DataFrame(correction.cap_errors.items(), columns=["cap", "mean_squared_error"])
    return Findings(
        estimates={(MODEL, "selection-bias"): correction.bias, ("selection", "logistic"): fit},
        tables=tables,
        private={"selection_weights": weights},
        facts={"selection": counts | period_facts(chain)},
        warnings=(*period_warnings(chain), *selection_warnings(chain)),
    )

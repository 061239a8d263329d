"""The export's coefficients and its `model.json`, which holds only the models that can be given out whole."""

import math
from collections.abc import Iterator, Mapping
from copy import deepcopy
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pydantic import TypeAdapter

from waitmark.analyses.scores.fitted import spread_baseline
from waitmark.analyses.support.fits import Key, Support
from waitmark.export.policy import ExportPolicy
from waitmark.export.terms import UNNAMED, moved_terms
from waitmark.export.withheld import UNDECLARED
from waitmark.formulas.design import Encoding
from waitmark.plain_data import plain_data
from waitmark.report.declared.facts import FIT, MODEL
from waitmark.report.declared.kinds import Private
from waitmark.report.disclosure import disclosed_facts
from waitmark.settings.scores import POINTS
from waitmark.stats.arrays import Floats, floats, ints
from waitmark.stats.cox_fit import Baseline
from waitmark.stats.estimate import Estimate
from waitmark.stats.rounding import round_mean, significant
from waitmark.wording import listing

WHERE = "model.json"
MOST_MOVED = 0.02  # the share of the horizon by which an export may move a fitted prediction
_BY_METHOD = {"urgency": "listing", "post_transplant": "transplant"}  # these store a model for each method; its clock
_NOT_RECORDED = "This kind of score is not declared, so nothing says that its parts are safe."
_POINTS_MOVED = (
    "Its rounding of the score could move a candidate by more than one step of points. Score with the full version, "
    "or use a method that is not a Cox model, and state any knots and scalings as round numbers."
)


def exported_estimates(policy: ExportPolicy) -> dict[Key, Estimate]:
    """Every fit on its round knots, without the coefficients that describe too few people."""
    return {key: _estimate(key, fit, policy) for key, fit in policy.record.findings.estimates.items()}


def _estimate(key: Key, fit: Estimate, policy: ExportPolicy) -> Estimate:
    support, where, name = policy.record.supports.get(key), "tables/estimates.csv", ", ".join(key)
    if support is None or not policy.terms.has_enough_events(key):
        why = UNDECLARED if support is None else "Too few people had the model's event."
        policy.withheld.add("withheld", where, f"every coefficient ({name})", why)
        return Estimate(terms=(), coef=floats([]), cov=np.zeros((0, 0)))
    dropped = set(support.small)
    for term in support.formula_terms(support.small):
        policy.withheld.add("withheld", where, f"some of {term} ({name})", "It describes too few people.")
    if support.knots and list(fit.terms) == support.terms:
        matrix = np.array(support.knots.matrix)
        df = np.where([x in moved_terms(support) for x in fit.terms], np.min(fit.df), fit.df)
        fit = replace(fit, coef=matrix @ fit.coef, cov=matrix @ fit.cov @ matrix.T, df=df)
        policy.withheld.add("coarsened", where, f"splines and scalings ({name})", "They are restated on round numbers.")
    elif moved := moved_terms(support):
        dropped |= moved
        policy.withheld.add("withheld", where, f"splines and scalings ({name})", "They cannot be put on round numbers.")
    for term in support.few_events:
        why = (
            f"A level has enough people, but fewer than {policy.threshold} of them had the event. Its coefficient "
            "is given, and says something of when they did."
        )
        policy.withheld.add("to review", where, f"{term} ({key[0]})", why)
    kept = [j for j, term in enumerate(fit.terms) if term not in dropped]
    df = policy.freedom(np.broadcast_to(fit.df, len(fit.terms))[kept])
    return Estimate(
        terms=tuple(fit.terms[j] for j in kept), coef=fit.coef[kept], cov=fit.cov[np.ix_(kept, kept)], df=df
    )


class _Stored(NamedTuple):
    """One model of `model.json` that gives a score."""

    place: tuple[str, ...]  # its keys in the file
    key: Key  # its model and method in `estimates.csv`
    clock: str  # of the events behind a Cox baseline
    content: dict[str, Any]

    @property
    def name(self) -> str:
        """Its name under `withheld`, by which `waitmark score` looks it up."""
        return " ".join(self.place if self.place[1] == "score" else self.key)


def _sections(model: Mapping[str, Any]) -> dict[str, Mapping[str, Any]]:
    return {name: part for name, part in model.items() if isinstance(part, Mapping) and name != "settings"}


def _stored_scores(model: Mapping[str, Any]) -> Iterator[_Stored]:
    """Each method of the sections in `_BY_METHOD`, and the `score` of any other section."""
    for section, own in _sections(model).items():
        name = section.replace("_", "-")
        if section in _BY_METHOD:
            for method, fit in own.get("methods", {}).items():
                yield _Stored((section, "methods", method), (name, method), _BY_METHOD[section], fit)
        elif score := own.get("score"):
            yield _Stored((section, "score"), (name, score.get("method", section)), section, score)


def exported_model(
    estimates: Mapping[Key, Estimate], settings: Mapping[str, Any], policy: ExportPolicy
) -> dict[str, Any]:
    """The content of `model.json`. Under `withheld`, it says why any model is missing, and what to do about it."""
    rest, fits, withheld = deepcopy(policy.record.model), {}, {}
    del rest["settings"]
    points = rest.pop("points", None)
    for stored in _stored_scores(policy.record.model):
        section, part, *method = stored.place
        del rest[section][part]
        rest[section] |= {part: {}} if method else {}
        if isinstance(fit := _fit(stored, estimates, policy), str):
            withheld[stored.name] = policy.terms.unnamed(fit)
            policy.withheld.add("withheld", WHERE, ".".join(stored.place), fit)
        else:
            fits[stored.place] = fit
    model = _without_private(disclosed_facts(rest, MODEL, policy.exact, policy, WHERE))
    for (section, part, *method), fit in fits.items():
        if method:
            model[section][part][method[0]] = fit
        else:
            model[section] = {part: fit}
    if any(pd.isna(x) or x == UNNAMED for x in model.get("post_transplant", {}).get("held", {}).values()):
        for name in model["post_transplant"]["methods"]:
            withheld[f"post-transplant {name}"] = withheld["post-transplant restricted-mean"]
        model["post_transplant"] |= {"methods": {}, "held": {}}
    if points:
        model["points"] = points | {"scores": _points(points["scores"], fits, withheld, policy)}
    content: dict[str, Any] = plain_data(model | {"settings": settings, "withheld": withheld})
    return content


def _points(
    tables: Mapping[str, Any], fits: Mapping[tuple[str, ...], Any], withheld: dict[str, str], policy: ExportPolicy
) -> dict[str, Any]:
    """The cut-points of each score that is given. They are round numbers already, with enough people beyond each.

    They are withheld if the export's rounding of the score could move a candidate by more than one step.
    """
    given, moved = {}, {x[-1] if x[0] == "urgency" else x[0]: fit["moved_days"] for x, fit in fits.items()}
    for name in (name for name in tables if name in moved):
        if moved[name] > np.diff(tables[name]["most_days"][:-1]).min(initial=np.inf):
            withheld[f"points {name}"] = _POINTS_MOVED
            policy.withheld.add("withheld", WHERE, f"points.scores.{name}", _POINTS_MOVED)
        else:
            given[name] = tables[name]
    return given


def scores_of_few(whole: Mapping[str, Any], withheld: Mapping[str, str]) -> tuple[str, ...]:
    """The scores, as the tables of accuracy name them, that are withheld for any reason but that of no declaration."""
    lost = [x for x in _stored_scores(whole) if withheld.get(x.name, _NOT_RECORDED) != _NOT_RECORDED]
    names = [x.key[1] if x.place[0] == "urgency" else x.place[0] for x in lost if x.place[0] != "post_transplant"]
    return (*names, *(name + POINTS for name in names))


def _without_private(model: dict[str, Any]) -> dict[str, Any]:
    """Drop the placeholders that stand for the parts which scoring does not need."""
    for name in (name for name, kind in MODEL.items() if isinstance(kind, Private)):
        *above, last = name.split(".")
        (model.get(above[0], {}) if above else model).pop(last, None)
    return {name: part for name, part in model.items() if part != {}}


def _fit(score: _Stored, estimates: Mapping[Key, Estimate], policy: ExportPolicy) -> dict[str, Any] | str:
    """One model as it may be given out, or else the reason that it may not."""
    _, key, clock, stored = score
    support, estimate, name = policy.record.supports.get(key), estimates.get(key), ", ".join(key)
    if support is None or estimate is None:
        return _NOT_RECORDED
    horizon = float(stored["horizon"])
    if not policy.terms.has_enough_events(key):
        return f"Fewer than {policy.threshold} people died. Use a longer horizon or a larger cohort."
    if support.small:
        return (
            f"Fewer than {policy.threshold} people stand behind a coefficient of "
            f"{listing(support.formula_terms(support.small))}. Merge the rare level with another or remove the term, "
            "and run the study again. The full report's warning small-level names the level."
        )
    if support.obstacles:
        return " ".join(support.obstacles)
    if "encoding" not in stored or ("baseline" in stored and clock not in set(policy.record.events["clock"])):
        return _NOT_RECORDED
    for part in stored.keys() - FIT.keys():
        policy.withheld.add("withheld", WHERE, f"{part} ({name})", UNDECLARED)
    fit = {part: value for part, value in stored.items() if part in FIT}
    fit |= {"coef": estimate.coef, "cov": estimate.cov, "df": estimate.df}
    moved = 0.0
    if support.knots:
        slope = {"days": 1.0, "logit": horizon / 4, "log": horizon}.get(stored.get("scale", ""), horizon / math.e)
        if (moved := slope * support.knots.error) > MOST_MOVED * horizon:
            return (
                f"Rounding what {listing(support.knots.transforms)} took from the data would move a prediction by "
                f"over {MOST_MOVED:.0%} of the horizon. State round knots or scalings in the formula."
            )
        fit["encoding"] = stored["encoding"] | {"transforms": support.knots.transforms}
        why = f"They are round numbers, which moves no fitted prediction by more than {moved:.2f} days."
        policy.withheld.add("coarsened", WHERE, f"knots, bounds and scalings ({name})", why)
    if "baseline" in stored:
        ends = floats([x for x in policy.steps.of_baseline(clock) if x <= horizon])
        if horizon not in ends:
            return f"Fewer than {policy.threshold} people died within the horizon. Use a longer one."
        fit["baseline"], shift = _baseline(stored, estimate, ends, support, policy.threshold)
        if (moved := moved + shift) > MOST_MOVED * horizon:
            return (
                f"A baseline with {policy.threshold} deaths in each step would move a prediction by over "
                f"{MOST_MOVED:.0%} of the horizon. Use a method that is not a Cox model, or a shorter horizon."
            )
        why = (
            f"Each step holds at least {policy.threshold} deaths, and the centre is rounded. That moves a "
            f"fitted prediction by up to about {shift:.2f} days."
        )
        policy.withheld.add("coarsened", WHERE, f"the baseline ({name})", why)
    return fit | {"moved_days": significant(moved, 2)}


def _baseline(
    stored: Mapping[str, Any], estimate: Estimate, ends: Floats, support: Support, threshold: int
) -> tuple[dict[str, Floats], float]:
    """The hazard in each step about a round centre, and the most by which that moves a prediction."""
    own, coef = stored["baseline"], floats(stored["coef"])
    whole = Baseline(floats(own["times"]), floats(own["hazard"]), ints(own["offsets"]), floats(own["center"]))
    center, spreads = whole.center, support.spreads
    if support.knots:
        center = whole.center - support.knots.offset
        center = floats(np.linalg.lstsq(np.array(support.knots.matrix).T, center)[0])
    rounded = floats([round_mean(*pair, support.events, threshold) for pair in zip(center, spreads, strict=True)])
    shift = rounded @ estimate.coef - (whole.center - (support.knots.offset if support.knots else 0)) @ coef
    hazard = np.diff(whole.cumulative(ends), prepend=0.0)
    coarse, horizon = spread_baseline(ends, hazard, rounded), float(stored["horizon"])
    fitted = np.linspace(*support.predictors, 100) - whole.center @ coef
    moved = np.abs(coarse.restricted_mean(fitted, horizon) - whole.restricted_mean(fitted, horizon)).max()
    scaled = floats([significant(x, 5) for x in hazard * np.exp(shift)])
    return {"ends": ends, "hazard": scaled, "center": rounded}, float(moved)


def page_encodings(estimates: Mapping[Key, Estimate], policy: ExportPolicy) -> dict[str, Any]:
    """The encodings from which the page names terms and their reference levels, with only the terms that are given.

    Each model keeps its horizon, and its list of `penalised` terms, which must not lead the findings.
    """

    def pruned(stored: Any, model: str, method: str | None) -> Any:
        encoding = TypeAdapter(Encoding).validate_python(stored)
        fits = [fit for key, fit in estimates.items() if key[0] == model and method in (None, key[1])]
        terms = tuple(x for x in encoding.terms if any(x in fit.terms for fit in fits))
        lost = set(encoding.terms) - set(terms)
        groups = {
            name: [terms.index(encoding.terms[j]) for j in columns if encoding.terms[j] in terms]
            for name, columns in encoding.groups.items()
        }
        levels = {
            factor: [x for x in own if f"{factor}[T.{x}]" not in lost and str(x) not in policy.terms.rare_levels]
            for factor, own in encoding.levels.items()
        }
        return Encoding(encoding.formula, encoding.intercept, terms, {k: x for k, x in groups.items() if x}, levels, {})

    def within(part: Any, model: str, name: str) -> dict[str, Any]:
        method = name if (model, name) in estimates else None
        given = estimates[model, name].terms if method else ()
        return {"penalised": [x for x in part.get("penalised", ()) if x in given], "horizon": part.get("horizon")} | {
            key: pruned(x, model, method) if key == "encoding" and name != "methods" else within(x, model, key)
            for key, x in part.items()
            if isinstance(x, Mapping)
        }

    return {name: within(part, name.replace("_", "-"), name) for name, part in _sections(policy.record.model).items()}

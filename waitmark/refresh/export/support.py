"""Records, while the rows are at hand, how many people stand behind each coefficient and each step of a curve.

The records are the private tables `fit_support` and `event_times`. The report gets a warning of any small term.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from pydantic import TypeAdapter

from waitmark.analyses.auxiliary.chain import Auxiliary
from waitmark.analyses.exits import ALL
from waitmark.analyses.findings import Findings, Notice
from waitmark.analyses.landmark.chain import Landmark
from waitmark.analyses.post_transplant.chain import PostTransplant
from waitmark.analyses.post_transplant.findings import MODEL
from waitmark.analyses.quality.chain import Quality
from waitmark.analyses.report_groups import report_groups
from waitmark.analyses.urgency.chain import Urgency
from waitmark.analyses.waitlist import Waitlist
from waitmark.errors import WaitmarkError
from waitmark.formulas.design import Encoding
from waitmark.formulas.levels import level_name
from waitmark.formulas.syntax import parse_formula
from waitmark.refresh.export.knots import Restated, restated
from waitmark.refresh.export.small_terms import marks, small_columns
from waitmark.stats.arrays import Bools, Floats, Ints, bools, count_distinct, floats
from waitmark.wording import listing

Key = tuple[str, str]  # a model and a method
_EXIT_MODELS = ("censoring", "removal")


@dataclass(frozen=True)
class Support:
    """What stands behind one fit."""

    terms: list[str]  # the names of the design's columns
    groups: dict[str, list[int]]  # the columns of each of the formula's terms
    events: int  # the people who had the event
    spreads: list[float]  # each column's range
    small: list[str]  # the coefficients that describe too few people
    few_events: list[str]  # the formula's terms with a level that is large enough, but in which few had the event
    rare_levels: list[str]
    common_levels: list[str]
    predictors: tuple[float, float] = (0.0, 0.0)  # the least and the greatest linear predictor, for a Cox score
    knots: Restated | None = None  # if the encoding learned knots or scalings
    obstacles: list[str] = field(default_factory=list)  # why the encoding cannot be given out, besides `small`

    def formula_terms(self, names: Sequence[str]) -> list[str]:
        """The formula's terms that these coefficients belong to. They name no level that the formula does not."""
        return [term for term, columns in self.groups.items() if any(self.terms[j] in names for j in columns)]


SUPPORT = TypeAdapter(Support)


@dataclass(frozen=True)
class _Fitted:
    """The rows of a fit. `is_imputed` has a column for each covariate that was imputed for some."""

    encoding: Encoding
    rows: pd.DataFrame
    person: Ints
    event: Bools
    is_imputed: pd.DataFrame
    is_logistic: bool = False  # its coefficients and errors give the number with and without the event in each level


def support_findings(published: Findings, waitlist: Waitlist, chains: Sequence[object]) -> Findings:
    """The private records for the fits and curves in `published`, the fact `small_terms`, and any warning."""
    threshold, supports, shared = waitlist.study.report.small_counts, dict[Key, Support](), dict[Any, Support]()
    for key, fit in _fits(published, waitlist, chains):
        if (same := (key[0], len(fit.rows), repr(fit.encoding))) not in shared:
            shared[same] = _support(fit, threshold)
        estimate = published.estimates[key]
        named = dict(zip(estimate.terms, estimate.coef, strict=True))
        coef = floats([named.get(x, 0) for x in fit.encoding.terms])
        supports[key] = _with_knots(shared[same], fit, coef, threshold)
        if not fit.encoding.intercept and key[0] not in _EXIT_MODELS:
            predictor = fit.encoding.matrix(fit.rows) @ coef
            supports[key] = replace(supports[key], predictors=(float(predictor.min()), float(predictor.max())))
    records = [(*key, SUPPORT.dump_json(each).decode()) for key, each in supports.items()]
    return Findings(
        private={
            "fit_support": pd.DataFrame(records, columns=["model", "method", "support"], dtype=str),
            "event_times": pd.concat(_event_times(published, waitlist, chains), ignore_index=True),
        },
        facts={"small_terms": _small_terms(supports, waitlist)},
        warnings=_warnings(supports, threshold),
    )


def _small_terms(supports: dict[Key, Support], waitlist: Waitlist) -> list[str]:
    """A name that the main model has is judged by that model, and any other by every fit that has it."""
    urgency, landmark = waitlist.study.urgency, waitlist.study.landmark
    main = supports.get(
        ("urgency", urgency.primary) if urgency else ("landmark", landmark.main_method if landmark else "")
    )
    names = dict.fromkeys(name for each in supports.values() for name in each.small)
    return [name for name in names if main is None or name in main.small or name not in main.terms]


def _warnings(supports: dict[Key, Support], threshold: int) -> tuple[Notice, ...]:
    models: dict[str, list[str]] = {}
    for (model, _), each in supports.items():
        for name in each.small:
            models[name] = list(dict.fromkeys([*models.get(name, ()), model]))
    models.pop("Intercept", None)
    if not models:
        return ()
    named = [f"{name} ({', '.join(own)})" for name, own in models.items()]
    message = (
        f"These coefficients rest on a group of fewer than {threshold} people, so they are unreliable and can identify "
        f"them: {listing(named)}. An export withholds them. A larger cohort, or a formula with fewer terms or levels, "
        "would have none."
    )
    return (Notice("small-level", message),)


def _support(fit: _Fitted, threshold: int) -> Support:
    encoding, parsed = fit.encoding, parse_formula(fit.encoding.formula)
    x, known = encoding.matrix(fit.rows), np.ones(len(fit.rows), bool)
    sizes: dict[str, int] = {}
    for name in (name for name in parsed.columns if name in fit.rows):
        values = fit.rows[name]
        if name in fit.is_imputed and (values.dtype.kind != "f" or values.nunique() <= 20):
            known &= ~fit.is_imputed[name].to_numpy()  # those who were only imputed to a level do not make it large
        if values.dtype.kind not in "biuf":
            codes, levels = values.factorize()
            for code in np.argsort(np.asarray(levels)):
                level = level_name(levels[code])
                sizes[level] = max(count_distinct(fit.person[codes == code]), sizes.get(level, 0))
    parts = [known & fit.event, known & ~fit.event] if fit.is_logistic else [known]
    tables = ((x, fit.person) if rows.all() else (x[rows], fit.person[rows]) for rows in parts)
    small = {j for table in tables for j in small_columns(*table, encoding, threshold) if threshold > 1}
    few = [
        term
        for term, columns in encoding.groups.items()
        if not small & set(columns) and _has_few_events(x[:, columns], fit, threshold)
    ]
    rare = [level for level, size in sizes.items() if size < threshold]
    listed = [
        f"The order of {name} lists a rare level. Merge its rare levels."
        for name, levels in encoding.compared.items()
        if set(levels) & set(rare) and name in parsed.ranked
    ]
    return Support(
        terms=list(encoding.terms),
        groups=encoding.groups,
        events=count_distinct(fit.person[fit.event]),
        spreads=np.ptp(x, axis=0).tolist(),
        small=[encoding.terms[j] for j in sorted(small)],
        few_events=few,
        rare_levels=rare,
        common_levels=[level for level in sizes if level not in rare],
        obstacles=listed,
    )


def _has_few_events(x: Floats, fit: _Fitted, threshold: int) -> bool:
    levels = [own for column in x.T if (own := marks(column)) is not None]
    if len(levels) < x.shape[1]:
        return False
    return any(
        0 < count_distinct(fit.person[own & fit.event]) < threshold for own in (*levels, ~np.any(levels, axis=0))
    )


def _with_knots(support: Support, fit: _Fitted, coef: Floats, threshold: int) -> Support:
    if not (calls := [call for call, state in fit.encoding.transforms.items() if state]):
        return support
    try:
        return replace(support, knots=restated(fit.encoding, fit.rows, fit.person, coef, threshold))
    except (WaitmarkError, np.linalg.LinAlgError):
        why = f"What {listing(calls)} took from the data cannot be rounded. State its knots, bounds or scaling."
        return replace(support, obstacles=[*support.obstacles, why])


def _fits(published: Findings, waitlist: Waitlist, chains: Sequence[object]) -> Iterator[tuple[Key, _Fitted]]:
    cohort, models = waitlist.cohort, published.models
    blanks = waitlist.incomplete.values[list(waitlist.missing)].isna() if waitlist.missing else None

    def listed(encoding: Encoding, rows: pd.DataFrame, who: Ints, event: Bools) -> _Fitted:
        is_imputed = pd.DataFrame() if blanks is None else blanks.take(who)
        return _Fitted(encoding, rows, cohort.person[who], event, is_imputed)

    for name, model in zip(_EXIT_MODELS, waitlist.exit_models if waitlist.study.censoring else (), strict=False):
        if name in models:
            rows, is_at_risk = waitlist.censoring_intervals, model.rate > 0
            is_last = np.isin(np.arange(len(is_at_risk)), rows.offsets[1:] - 1)
            who, left = rows.candidate[is_at_risk], (is_last & cohort.censored_by(model.events)[rows.candidate])
            yield (name, "cox"), listed(models[name]["encoding"], rows.covariates[is_at_risk], who, left[is_at_risk])
    for chain in chains:
        if isinstance(chain, Urgency):
            for method, stored in models["urgency"]["methods"].items():
                own = chain.rows(method)
                yield ("urgency", method), listed(stored["encoding"], own.covariates, own.candidate, own.deaths(cohort))
        elif isinstance(chain, Landmark):
            design, sections = chain.design, chain.sections
            fit = listed(design.encoding, sections.covariates, sections.candidate, design.ends_in(cohort.died))
            yield from ((("landmark", method), fit) for method in chain.settings.methods)
        elif isinstance(chain, Quality):
            died = cohort.died & (cohort.follow_up <= chain.settings.horizon)
            fit = listed(chain.design[1], chain.intervals.at_listing(), np.arange(len(cohort)), died)
            yield from ((("quality", str(method)), fit) for method in chain.settings.methods)
        elif isinstance(chain, PostTransplant):
            yield from _recipient_fits(chain, models["post_transplant"]["methods"])


def _recipient_fits(chain: PostTransplant, stored: dict[str, Any]) -> Iterator[tuple[Key, _Fitted]]:
    own, is_imputed = chain.recipients, chain.observed_recipients.covariates.isna()
    for method, model in stored.items():
        is_mean = model["kind"] == "mean"
        used = np.ones(len(own), bool) if is_mean else chain.in_cox
        died = own.died & (own.follow_up <= chain.horizon) if is_mean else own.died
        fit = _Fitted(model["encoding"], own.covariates[used], own.person[used], died[used], is_imputed[used])
        yield (MODEL, method), fit
        if method == "selection-cox":
            yield (MODEL, "selection-bias"), fit
    if chain.settings.selection:
        rows, blanks = chain.population, chain.observed_population.covariates.isna()
        fit = _Fitted(
            chain.selection.encoding, rows.covariates, rows.person, rows.is_selected, blanks, is_logistic=True
        )
        yield ("selection", "logistic"), fit


def _times(clock: str, time: Any, outcome: Any, person: Any, group: Any = ALL) -> pd.DataFrame:
    is_death = np.asarray(outcome).dtype.kind == "b"
    outcome = np.where(outcome, "death", "other") if is_death else np.asarray(outcome, str)
    return pd.DataFrame(
        {"clock": clock, "group": group, "outcome": outcome, "time": np.asarray(time, float), "person": person}
    )


def _grouped(groups: dict[str, Any], size: int) -> Any:
    labels = np.full(size, ALL, object)
    for label, members in groups.items():
        labels[members] = label
    return labels


def _event_times(published: Findings, waitlist: Waitlist, chains: Sequence[object]) -> Iterator[pd.DataFrame]:
    """When and how each row's follow-up ends, on the clock of each curve."""
    cohort, person = waitlist.cohort, waitlist.cohort.person
    yield _times("listing", cohort.follow_up, cohort.died, person)
    levels = report_groups(waitlist, next((x for x in chains if isinstance(x, Urgency)), None)).levels
    groups = ALL if levels is None else levels.astype(str).to_numpy()
    yield _times("first exit", cohort.time_on_list, cohort.rows["left_by"], person, groups)
    if (curves := published.tables.get("group_curves")) is not None:
        yield from _from_counts(curves[curves["method"] == "km"])
    for chain in chains:
        if isinstance(chain, Landmark):
            rows, died = chain.design.rows, chain.design.ends_in(cohort.died)
            yield (every := _times("landmark", rows.time, died, person[rows.patient]))
            shown = chain.sections.section == published.tables["cross_sections"]["deaths"].argmax()
            yield every[shown].assign(clock="one cross-section")
        elif isinstance(chain, PostTransplant):
            own = chain.recipients
            yield _times("transplant", own.follow_up, own.died, own.person)[chain.in_cox]
        elif isinstance(chain, Auxiliary):
            yield _times("auxiliary", cohort.follow_up, cohort.died, person, _grouped(chain.groups, len(cohort)))
        elif isinstance(chain, Quality):
            died = bools(cohort.died & (cohort.follow_up <= chain.settings.horizon))
            yield _times("quality", chain.paths.total, died, person, _grouped(chain.groups, len(cohort)))


def _from_counts(curves: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """Rows that stand for the deaths in each step of the groups' curves, and for the others who leave in it."""
    first = 0
    for group, own in curves.groupby("group", sort=False, observed=True):
        deaths, followed = own["deaths"].to_numpy(), np.r_[own["candidates"].iloc[0], own["at_risk"]]
        counts = np.r_[deaths, np.maximum(-np.diff(followed) - deaths, 0), followed[-1]]
        times = np.r_[own["time"], np.nextafter(own["time"].to_numpy(), 0), own["time"].iloc[-1]]
        died = np.repeat(np.arange(len(counts)) < len(own), counts)
        yield _times("group", np.repeat(times, counts), died, first + np.arange(len(died)), str(group))
        first += len(died)

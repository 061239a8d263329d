"""Every published fact, and every part of `model.json`. The export withholds whatever is not here.

A name is dotted, and `*` stands for any key of a mapping or any item of a list.
"""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

from waitmark.report.declared.kinds import (
    Amount,
    Coefficient,
    Count,
    Day,
    Exact,
    Freedom,
    Kind,
    Private,
    Quantile,
    Sentence,
    Share,
    Statistic,
    Term,
    Time,
    each,
)
from waitmark.report.declared.tables import COUNT, FIXED, PREDICTED, STATISTIC

Keys = tuple[str, ...]  # the way to one fact
_COHORT, _RECIPIENTS = "cohort.candidates", "post_transplant.recipients"


def _an_outcome_is_hidden(exact: Exact) -> bool:
    return bool(exact.hidden_outcomes)


def _gives_back_a_transplant(exact: Exact) -> bool:
    """The recipients and those left out of them add up to the transplants."""
    if not (own := exact.fact("post_transplant")):
        return False
    gap = exact.fact("cohort.outcomes.transplant") - own["recipients"]
    return "transplant" in exact.hidden_outcomes or exact.rule.any_small([gap, *own["excluded"].values()])


def _gives_back_a_recipient(exact: Exact) -> bool:
    """Those in the Cox models and those left out of them add up to the recipients."""
    left_out = list(exact.fact("selection.period.excluded", {}).values())
    if own := exact.fact("post_transplant"):
        left_out.append(own["recipients"] - own["in_cox"])
    return _gives_back_a_transplant(exact) or exact.rule.any_small(left_out)


def _few_left_out_of_selection(exact: Exact) -> bool:
    return exact.rule.any_small(exact.fact("selection.excluded", {}).values())


def _one_cross_section_is_hidden(exact: Exact) -> bool:
    sections = exact.tables.get("cross_sections")
    return sections is not None and exact.rule.among(sections["candidates"]).sum() == 1


def _under(section: str, *kinds: Mapping[str, Kind]) -> dict[str, Kind]:
    return {f"{section}.{name}": kind for own in kinds for name, kind in own.items()}


OF_COHORT, EXITS = Count((_COHORT,)), Count((_COHORT,), _an_outcome_is_hidden)
_LEFT_OUT = each(COUNT, "excluded.* defaulted.*")
_DONORS = "match_relaxed without_donors without_draw"
_NAMES = Private("The name of a small group can identify its members.")

FACTS: dict[str, Kind] = {
    **each(FIXED, "clock.* incidence.by incidence.score_ends sensitivity.method assumptions.* missing_values.columns"),
    "followed_to": FIXED,  # it is given only if many people's follow-up ends on it
    "small_terms": _NAMES,
    "fitted_defaults.*": FIXED,  # the terms are the layout's own
    "complete_cases.candidates": OF_COHORT,
    **_under("cohort", each(OF_COHORT, "candidates people"), each(COUNT, "outcomes.* zero_follow_up"), _LEFT_OUT),
    **_under(
        "weights",
        {"events": EXITS, "made_active": COUNT, "share_capped": Share(_COHORT)},
        {f"quantiles.{level}%": Quantile(3, level=level / 100) for level in (50, 75, 90, 95, 99)},
        {"largest_death_share": Private("It is one patient's share.")},
    ),
    **_under(
        "urgency",
        {"rows": COUNT, "clipped": Count(("urgency.rows",)), "working_penalties.*": Sentence(may_hold_numbers=False)},
        each(FIXED, "resamples failed_resamples.* penalised_resamples.* penalised.*"),
    ),
    **_under("imputation.*", {"imputed": OF_COHORT, "data_sets": FIXED}, each(COUNT, _DONORS)),
    **_under("validation", each(FIXED, "split folds penalised_folds.*")),
    **_under("accuracy", each(FIXED, "score_in_use is_reversed withheld.* by.* wronged_hidden.*")),
    **_under(
        "accuracy.occasions.*",
        each(FIXED, "at horizon sections ends_early few_deaths"),
        each(_NAMES, "small_groups hidden_groups"),
        {"candidates": COUNT, "not_judged": Sentence(), "unscored_share.*": Share("candidates")},
    ),
    **_under("accuracy.verdicts.*", each(FIXED, "method at finding"), each(STATISTIC, "estimate lower upper")),
    **_under("accuracy.wronged.*", each(FIXED, "method at by group"), each(STATISTIC, "gap_days lower upper")),
    **_under("correction", {"by": FIXED, "penalised.*": Term("urgency")}, each(PREDICTED, "unadjusted adjusted")),
    **_under(
        "landmark",
        each(FIXED, "cross_sections empty"),
        {"rows": Count((), _one_cross_section_is_hidden), "candidates": OF_COHORT, "predicted_from": Day()},
    ),
    **_under(
        "post_transplant",
        {
            "recipients": Count((), _gives_back_a_transplant),
            "deaths": Count((_RECIPIENTS,)),
            "deaths_within_horizon": Count((_RECIPIENTS, "post_transplant.deaths")),
            "in_cox": Count((), _gives_back_a_recipient),
            "zero_follow_up": COUNT,
            "held.*": Statistic(3, ("post-transplant",)),
            "penalised.*": Term("post-transplant"),
        },
        _LEFT_OUT,
    ),
    **_under(
        "selection",
        {
            "candidates": Count((_COHORT,), _few_left_out_of_selection),
            "selected": Count(("selection.candidates",), _gives_back_a_recipient),
            "weight_cap": Statistic(2),
            "median_weight": Quantile(3, among="selection.selected"),
            "weight_99th_percentile": Quantile(3, level=0.99, among="selection.selected"),
            "effective_size": Amount(),
            "band.*": STATISTIC,
        },
        each(COUNT, "always_selected capped period.excluded.*"),
        each(FIXED, "period.within period.is_shortened period.is_weighted"),
        _LEFT_OUT,
    ),
    **_under(
        "benefit",
        {"scored": OF_COHORT, "unscored": COUNT, "geometric.*": FIXED},
        each(Count(("benefit.scored",)), "positive clipped"),
    ),
    **_under(
        "auxiliary",
        {"censored": EXITS, "methods.*.without_donors": COUNT},
        each(FIXED, "methods.*.failed_refits methods.*.data_sets"),
    ),
    **_under(
        "quality", {"censored": EXITS, "imputation.data_sets": FIXED, "imputation.*": COUNT, "sensitivity.*": FIXED}
    ),
    **_under(
        "drift",
        each(FIXED, "version method score_in_use changes.*.measure changes.*.has_drifted"),
        each(STATISTIC, "changes.*.estimate changes.*.lower changes.*.upper changes.*.p"),
        each(Sentence(), "not_judged days_not_judged notes.*"),
        each(Day(), "new_days horizon"),
        {"candidates": OF_COHORT, "deaths": COUNT},
    ),
    **_under(
        "views",
        each(FIXED, "by horizon method in_use top.date top.size top.has_ties"),
        each(COUNT, "scores.unscored top.candidates top.unscored"),
        {"left_out.*": Sentence()},
    ),
}

# What the export takes from the rest of the manifest. Its settings, warnings and coefficients are treated on their own.
MANIFEST: dict[str, Kind] = {
    **each(FIXED, "format name version synthetic published code packages.* files.* extract.is_dated"),
    **each(FIXED, "cleaning.*.action cleaning.*.reason"),
    "cleaning.*.count": Private("The table cohort_flow gives it, rounded."),
    "waivers.*": Private("The reason for a waiver can describe a patient."),
    **_under(
        "changes",
        each(FIXED, "before after small_counts rescaled.* cohort.*.count ranking.unavailable"),
        each(COUNT, "cohort.*.before cohort.*.after deaths.before deaths.after"),
        each(COUNT, "ranking.shared ranking.added ranking.dropped ranking.entered_top ranking.left_top"),
        {"ranking.correlation": STATISTIC},
    ),
}

# The parts of `model.json` that give a score, with the model of `estimates.csv` and the clock of any Cox baseline.
SCORES: dict[str, tuple[str, Time]] = {
    "urgency.methods.*": ("urgency", Time("listing")),
    "landmark.score": ("landmark", Time("landmark")),
    "post_transplant.methods.*": ("post-transplant", Time("transplant")),
}
# The parts of each of those. The encoding is given with round knots and scalings, and the baseline in coarse steps.
FIT: dict[str, Kind] = {
    **each(FIXED, "kind method horizon scale penalised has_few_deaths"),
    **each(Coefficient(), "encoding coef cov baseline"),
    "df": Freedom(),
}
_NOT_NEEDED = Private("Scoring does not need it, and tables/estimates.csv has the coefficients.")
MODEL: dict[str, Kind] = {
    **each(FIXED, "format name version synthetic urgency.primary"),
    "post_transplant.held.*": FACTS["post_transplant.held.*"],
    **each(_NOT_NEEDED, "censoring removal landmark.encoding landmark.methods landmark.dates landmark.strata"),
}


@cache
def _split(name: str) -> Keys:
    return tuple(name.split("."))


def matches(name: str, keys: Keys) -> bool:
    """Whether a declared name leads to the fact at `keys`, or to something within it."""
    return len(keys) <= len(_split(name)) and all(x in ("*", key) for x, key in zip(_split(name), keys, strict=False))


def kind_of(declared: Mapping[str, Kind], keys: Keys) -> Kind | None:
    """The kind that is declared for the fact at `keys`, if any."""
    return next(
        (kind for name, kind in declared.items() if len(_split(name)) == len(keys) and matches(name, keys)), None
    )


DROP = object()  # returned for a fact that is to be left out


def mapped(
    value: Any, declared: Mapping[str, Kind], change: Callable[..., Any], keys: Keys = (), of: Any = None
) -> Any:
    """A copy of nested facts, in which each is replaced by `change(value, kind, keys, of)`.

    `kind` is None for an undeclared fact, and `of` is the innermost list item that holds the fact.
    """
    kind = kind_of(declared, keys)
    if kind is None and isinstance(value, Mapping):
        items = {key: mapped(x, declared, change, (*keys, str(key)), of) for key, x in value.items()}
        return {key: x for key, x in items.items() if x is not DROP}
    if kind is None and isinstance(value, list | tuple):
        changed = (mapped(x, declared, change, (*keys, "*"), x) for x in value)
        return [x for x in changed if x is not DROP]
    if value is None and any(matches(name, keys) for name in declared):
        return None
    return change(value, kind, keys, of)

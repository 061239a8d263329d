"""Every published fact, and every part of `model.json`. The export withholds whatever is not here.

A name is dotted, and `*` stands for any key of a mapping or any item of a list.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from waitmark.report.declared import accuracy, rules
from waitmark.report.declared.kinds import (
    Amount,
    Coefficient,
    Count,
    Day,
    Exact,
    Freedom,
    Kind,
    Private,
    Proportion,
    Quantile,
    Sentence,
    Statistic,
    Term,
    each,
)
from waitmark.report.declared.tables import BOTH, COUNT, FIXED, PREDICTED, STATISTIC

Keys = tuple[str, ...]  # the way to one fact
_COHORT, _TRANSPLANTS, _RECIPIENTS = "cohort.candidates", "cohort.outcomes.transplant", "post_transplant.recipients"


def _an_outcome_is_hidden(exact: Exact) -> bool:
    return bool(exact.hidden_outcomes)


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
_REASON = Sentence(rules.has_no_count)
_NAMES = Private("The name of a small group can identify its members.")

FACTS: dict[str, Kind] = {
    **each(FIXED, "clock.* incidence.by incidence.score_ends sensitivity.method assumptions.* missing_values.columns"),
    "followed_to": FIXED,  # it is given only if many people's follow-up ends on it
    "entry.late": OF_COHORT,
    "entry.is_covered": FIXED,
    "small_terms": _NAMES,
    "curve_resamples": FIXED,
    "has_smooths": FIXED,
    "has_further_scores": FIXED,
    **_under("points", each(FIXED, "column sections"), {"candidates": OF_COHORT, "unscored": COUNT}),
    **_under("eras.*", each(FIXED, "name when score known"), {"unscored": COUNT}),
    "fitted_defaults.*": FIXED,  # the terms are the layout's own
    "complete_cases.candidates": OF_COHORT,
    **_under("cohort", each(OF_COHORT, "candidates people"), each(COUNT, "outcomes.* zero_follow_up"), _LEFT_OUT),
    **_under(
        "weights",
        {"events": EXITS, "made_active": COUNT, "share_capped": Proportion(_COHORT)},
        {f"quantiles.{level}%": Quantile(3, level=level / 100) for level in (50, 75, 90, 95, 99)},
        {"largest_death_share": Private("It is one patient's share.")},
    ),
    **_under(
        "urgency",
        {"rows": COUNT, "clipped": Count(("urgency.rows",)), "working_penalties.*": Sentence(rules.has_no_digit)},
        each(FIXED, "resamples failed_resamples.* penalised_resamples.* penalised.*"),
    ),
    **_under("imputation.*", {"imputed": OF_COHORT, "data_sets": FIXED}, each(COUNT, _DONORS)),
    **_under("validation", each(FIXED, "split folds penalised_folds.*")),
    **_under("accuracy", each(FIXED, "score_in_use is_reversed withheld.* by.* wronged_hidden.*")),
    **_under(
        "accuracy.occasions.*",
        each(FIXED, "at horizon sections ends_early few_deaths has_whole_bands"),
        each(_NAMES, "small_groups hidden_groups"),
        {"candidates": COUNT, "not_judged": _REASON, "unscored_share.*": Proportion("candidates")},
    ),
    "thirds.*.*": FIXED,  # they are round numbers, and are given only if each third has many people
    "fifths.*.*": FIXED,
    **_under("accuracy.verdicts.*", each(FIXED, "method at finding"), each(STATISTIC, "estimate lower upper")),
    **_under("accuracy.eras.*", each(FIXED, "score when is_at_listing_only")),
    **_under("accuracy.outdone.*", each(FIXED, "method against at"), each(STATISTIC, "estimate lower upper")),
    **_under("accuracy.wronged.*", each(FIXED, "method at by group"), each(STATISTIC, "gap_days lower upper")),
    **_under(
        "replay",
        each(FIXED, "in_use scores.* pools when horizon after_days missed.*"),
        each(OF_COHORT, "kept unscored.* without_keep without_pool without_access without_recipient_values"),
        each(COUNT, "made_active without_lenders widened"),
        each(Count((_TRANSPLANTS,), _an_outcome_is_hidden), "organs living_donors"),
        {"years": Statistic(2)},
    ),
    **_under("correction", {"by": FIXED, "penalised.*": Term("urgency")}, each(PREDICTED, "unadjusted adjusted")),
    **_under(
        "landmark",
        each(FIXED, "cross_sections empty"),
        {"rows": Count((), _one_cross_section_is_hidden), "candidates": OF_COHORT, "predicted_from": Day()},
    ),
    **_under(
        "post_transplant",
        {
            "recipients": Count((), rules.gives_back_a_transplant),
            "deaths": Count((_RECIPIENTS,)),
            "deaths_within_horizon": Count((_RECIPIENTS, "post_transplant.deaths")),
            "in_cox": Count((), rules.gives_back_a_recipient),
            "zero_follow_up": COUNT,
            "mean_has_few_deaths": FIXED,
            "held.*": Statistic(3, ("post-transplant",)),
            "penalised.*": Term("post-transplant"),
        },
        _LEFT_OUT,
    ),
    **_under(
        "selection",
        {
            "candidates": Count((_COHORT,), _few_left_out_of_selection),
            "selected": Count(("selection.candidates",), rules.gives_back_a_recipient),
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
        each(_REASON, "not_judged days_not_judged notes.*"),
        each(Day(), "new_days horizon"),
        {"candidates": OF_COHORT, "deaths": COUNT},
    ),
    **_under(
        "views",
        each(FIXED, "by horizon method in_use in_use_when top.date top.size top.has_ties"),
        each(COUNT, "scores.unscored top.candidates top.unscored"),
        {"top.entering": Count(("views.top.size",))},
        {"allocation.top": FIXED, "allocation.entering": Count(("views.allocation.top",))},
        {"allocation.median": Quantile(4, BOTH, among="benefit.scored")},
        {"left_out.*": Sentence(lambda *_: True)},  # fixed sentences, whose only numbers are limits
    ),
}
# Some facts are hidden as a set. Each of these functions returns its whole section of the facts, with those hidden.
FACT_RULES = {"cohort": rules.without_hidden_outcomes, "accuracy": accuracy.without_hidden_groups}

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

# The parts of a score in `model.json`. Its encoding is given with round knots, and its baseline in coarse steps.
FIT: dict[str, Kind] = {
    **each(FIXED, "kind method horizon scale penalised has_few_deaths"),
    "reference": FIXED,  # it is made of round numbers and common levels
    **each(Coefficient(), "encoding coef cov baseline"),
    "df": Freedom(),
}
_NOT_NEEDED = Private("Scoring does not need it, and tables/estimates.csv has the coefficients.")
MODEL: dict[str, Kind] = {
    **each(FIXED, "format name version synthetic urgency.primary post_transplant.benefit"),
    "post_transplant.held.*": FACTS["post_transplant.held.*"],
    **each(_NOT_NEEDED, "censoring removal landmark.encoding landmark.methods landmark.dates landmark.strata"),
}


DROP = object()  # stands for a fact that is to be left out


@dataclass(frozen=True)
class Fact:
    """One value among nested facts. `kind` is None if it is not declared."""

    value: Any
    kind: Kind | None
    keys: Keys
    item: Any = None  # the innermost list item that holds it
    file: str = ""

    @property
    def name(self) -> str:
        """Its dotted name. An undeclared fact is named by two keys at most, since a deeper key may come from data."""
        return ".".join(self.keys if self.kind else self.keys[:2]).replace(".*", "")


def mapped(
    value: Any, declared: Mapping[str, Kind], change: Callable[[Fact], Any], keys: Keys, item: Any = None
) -> Any:
    """A copy of the facts under `keys`, in which each is replaced by what `change` returns for it.

    `declared` holds the declarations that match every key but the last, with those keys taken off their names.
    """
    heads = [(*name.partition("."), kind) for name, kind in declared.items()]
    kind = next((kind for head, dot, _, kind in heads if head in ("*", keys[-1]) and not dot), None)
    within: dict[str, Kind] = {}
    for head, dot, rest, own in heads:
        if dot and head in ("*", keys[-1]):
            within.setdefault(rest, own)
    if kind is None and isinstance(value, Mapping):
        changed = {key: mapped(x, within, change, (*keys, str(key)), item) for key, x in value.items()}
        return {key: x for key, x in changed.items() if x is not DROP}
    if kind is None and isinstance(value, list | tuple):
        return [own for x in value if (own := mapped(x, within, change, (*keys, "*"), x)) is not DROP]
    return None if value is None and (kind or within) else change(Fact(value, kind, keys, item))

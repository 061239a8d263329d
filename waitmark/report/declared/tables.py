"""Every published table, with what each of its columns is. The export withholds whatever is not here."""

from dataclasses import replace

import pandas as pd

from waitmark.analyses.quality.models import EVERYONE
from waitmark.analyses.replay.measures import COUNTS
from waitmark.report.declared import accuracy, moves, replay, rules
from waitmark.report.declared.kinds import (
    BENEFIT,
    EVERY_SCORE,
    Amount,
    Coefficient,
    Count,
    Day,
    Fixed,
    Freedom,
    Grid,
    Height,
    Kind,
    Level,
    Private,
    Quantile,
    Rate,
    ScoreName,
    Sentence,
    Share,
    Statistic,
    Table,
    Term,
    Time,
    Working,
    each,
)
from waitmark.report.declared.rules import parts

FIXED, COUNT, STATISTIC = Fixed(), Count(), Statistic()
URGENCY, BOTH = ("urgency",), ("urgency", BENEFIT)
PREDICTED = Statistic(predicted_by=URGENCY)
_SCORED = Statistic(predicted_by=(EVERY_SCORE,))

_SIZE: dict[str, Kind] = {"candidates": COUNT}
_SHARE: dict[str, Kind] = {"candidates": COUNT, "share": Share("candidates")}
_CURVE = each(Height(), "survival lower upper") | {"se": Height(4)}
_INTERVAL = each(STATISTIC, "estimate se lower upper")
_JUDGED = {"method": ScoreName(), "group": Level("by")} | each(FIXED, "at by")
_MEASURED = replace(_SCORED, ranks=("concordance", "concordance_gain", "auc", "brier"))
_MOVED = {"score": ScoreName(), "by": FIXED, "group": Level("by"), "candidates": COUNT, "deaths": Amount()}
_ACCURACY = _JUDGED | {"measure": FIXED} | each(_MEASURED, "estimate lower upper")


def _quartiles(*predicted_by: str) -> dict[str, Kind]:
    levels = {"lower_quartile": 0.25, "upper_quartile": 0.75}
    return {name: Quantile(3, predicted_by, level) for name, level in levels.items()}


def _effects(model: str) -> dict[str, Kind]:
    """The days are a mean over everyone's predictions, and the ratios follow from one coefficient."""
    days = each(Statistic(predicted_by=(model,)), "days days_lower days_upper")
    return {"term": Term(model), **days, **each(STATISTIC, "ratio ratio_lower ratio_upper")}


_DESCRIBED = {"column": FIXED, "level": Level("column")} | _SHARE | _quartiles() | {"median": Quantile(3, (), 0.5)}

_COHORT = {
    "cohort_flow": Table(each(FIXED, "action reason") | {"count": COUNT}, (rules.records_read,)),
    "outcomes": Table({"outcome": FIXED} | _SHARE, (parts(),)),
    "exclusions": Table(each(FIXED, "year reason") | _SIZE, (parts(within="reason", hides="candidates"),)),
    "files": Table(
        {"file": FIXED, "rows": COUNT, "read_as": Private("The notes on a file can give counts and values.")},
        (rules.rows_of_files,),
    ),
    "checks": Table(each(FIXED, "name file rule status") | {"rows": COUNT}),
    "characteristics": Table(_DESCRIBED, (parts(within="column"), rules.observed), "candidates"),
    "missing_values": Table(each(FIXED, "among column") | _SHARE, (rules.few_missing_or_known,)),
    "imputed_values": Table(
        each(FIXED, "among source") | _DESCRIBED,
        (parts(within="among column source"), rules.observed_and_imputed),
        "candidates",
    ),
    "missing_information": Table(
        each(FIXED, "model method")
        | {"term": Term()}
        | each(STATISTIC, "estimate se missing_information")
        | each(Private("A level can be rare among the complete cases."), "complete_case_estimate complete_case_se")
    ),
    "incidence": Table(
        each(FIXED, "by outcome")
        | {"group": Level("by"), "time": Time("first exit"), "incidence": Height(), "se": Height(4)}
        | {"events": Working()},
        (rules.curves_of_few,),
    ),
    "time_to_transplant": Table(
        each(FIXED, "by is_reached")
        | {"group": Level("by"), "candidates": COUNT, "transplants": Working(), "median_days": Quantile(2)},
        (parts(rows=rules.not_overall, hides="candidates is_reached median_days"), rules.median_of_few),
        "candidates",
    ),
    "yearly_rates": Table(
        {"year": FIXED, "patient_years": Statistic(3)}
        | each(COUNT, "listed transplants deaths removals")
        | {"transplant_rate": Rate("transplants"), "death_rate": Rate("deaths")},
        (
            parts("listed", hides="listed"),
            rules.yearly_exits("transplant", "transplant_rate"),
            rules.yearly_exits("death", "death_rate"),
            rules.yearly_exits("removed"),
            rules.few_on_the_list,
        ),
    ),
    "survival": Table({"method": FIXED, "time": Time("listing")} | _CURVE, drops_hidden=True),
    "survival_at_horizon": Table({"method": FIXED, "time": Time("listing")} | _CURVE, drops_hidden=True),
    "weight_quantiles": Table({"quantile": FIXED, "weight": Quantile(3, level="quantile")}),
    "effective_size": Table(
        {"time": Grid(), "at_risk": COUNT, "effective_size": Amount()}, (rules.rests_on("at_risk", "effective_size"),)
    ),
}

_URGENCY = {
    "estimates": Table(each(FIXED, "model method term") | each(Coefficient(), "estimate se lower upper p")),
    "windows": Table(  # its rows overlap, so they add up to no total
        {"start": FIXED} | each(COUNT, "candidates deaths censored"),
        (rules.ended("candidates", "deaths", "censored"), rules.adds_up_to("death", "deaths censored")),
    ),
    "joint_tests": Table(
        each(FIXED, "method coefficients") | {"term": Term("urgency"), "df": Freedom()} | each(STATISTIC, "f p")
    ),
    "pooling": Table(
        {"method": FIXED, "term": Term("urgency"), "df": Freedom()}
        | each(STATISTIC, "missing_information monte_carlo_error")
    ),
    "shapes": Table({"score": ScoreName()} | each(FIXED, "column value") | each(Statistic(3), "effect lower upper")),
    "smooth_terms": Table(  # `low` and `high` are round numbers already
        {"term": Term()}
        | each(FIXED, "model method column is_flat low high")
        | each(Statistic(2), "freedom bend_penalty line_penalty")
        | each(STATISTIC, "estimate se lower upper p")
    ),
    # A cut-point is a round number that is nobody's prediction, and enough people lie on each side of it.
    "points": Table({"score": ScoreName()} | each(FIXED, "points most_days")),
    "urgency_effects": Table(_effects("urgency")),
    "urgency_percentiles": Table({"percentile": FIXED, "urgency_days": Quantile(4, URGENCY, "percentile", 100)}),
    "correction_groups": Table(
        {"group": Level()} | _SIZE | each(PREDICTED, "unadjusted adjusted difference"), (parts(),), "candidates"
    ),
    "correction_top": Table({"move": FIXED} | _SIZE, (rules.together(),)),
    "correction_bins": Table(
        each(FIXED, "unadjusted_from adjusted_from width") | _SIZE, (parts(hides="candidates"),), drops_hidden=True
    ),
}

_PREDICTION = {
    "validation": Table(
        {"method": ScoreName()}
        | each(STATISTIC, "concordance_weighted concordance_unweighted concordance_truth")
        | each(PREDICTED, "error_weighted error_unweighted error_truth")
    ),
    "calibration": Table(
        {"method": ScoreName(), "group": FIXED}
        | each(Private("The sizes of its groups are not recorded."), "predicted weighted unweighted truth"),
        (parts(within="method", hides="candidates"),),
    ),
    "accuracy": Table(_ACCURACY, (accuracy.small_groups, accuracy.beside_unjudged)),
    "true_accuracy": Table(_ACCURACY, (accuracy.small_groups,)),
    "score_pairs": Table(
        each(ScoreName(), "score against") | each(FIXED, "at measure") | each(_MEASURED, "estimate lower upper"),
        (accuracy.pairs_of_few,),
    ),
    "reclassification": Table(  # the bands are named by round numbers
        _MOVED | each(FIXED, "band_in_use band") | {"move": Working()}, (moves.small_moves,), "candidates"
    ),
    "band_moves": Table(
        _MOVED | {"move": FIXED, "share": Share("candidates"), "share_of_deaths": Share("deaths")},
        (moves.small_moves,),
        "candidates",
    ),
    "access": Table(
        {"by": FIXED, "group": Level("by")}
        | each(Working(), "candidates transplants")
        | each(Statistic(3), "hazard_ratio lower upper p"),
        (parts(within="by"),),
        export_rules=(accuracy.few_transplanted,),
    ),
    "replay": Table(
        {"score": ScoreName(), "by": FIXED, "group": Level("by"), "measure": FIXED}
        | dict.fromkeys(
            replay.VALUES, Statistic(3, (EVERY_SCORE, "post-transplant"), ranks=replay.UNMODELLED, counts=COUNTS)
        )
        | each(Working(), "candidates died transplanted"),
        (replay.few_in_a_group,),
        export_rules=(replay.median_of_few,),
    ),
    "group_gaps": Table(
        _JUDGED | _SIZE | each(STATISTIC, "gap_days lower upper p"), (accuracy.small_groups, accuracy.few_short)
    ),
    "group_calibration": Table(
        _JUDGED | {"risk": FIXED} | _SIZE | each(_SCORED, "predicted observed lower upper"),
        (accuracy.small_groups, accuracy.beside_unjudged, accuracy.small_thirds),
        "candidates",
    ),
    "previous_accuracy": Table(
        each(FIXED, "method at by group measure") | each(STATISTIC, "estimate lower upper") | {"horizon": Day()}
    ),
}

# The check of proportional hazards quotes two days, which are private in the table `hazard_drift` too.
_RESULT = Sentence(
    rules.is_a_result, ((r"on day \S+ after .*? to ([\d.]+|inf) on day [\d,.e+-]*\d", r"early on to \1 later"),)
)
_ASSUMPTIONS = {
    "assumptions": Table(
        each(FIXED, "assumption check status") | {"result": _RESULT, "action": Sentence(rules.has_no_digit)}
    ),
    "hazard_drift": Table(
        each(FIXED, "model method per df verdict")
        | each(Term(), "term coefficient")
        | each(Private("A quartile of few events can be the day of one of them."), "early_day late_day")
        | each(STATISTIC, "early_hazard_ratio late_hazard_ratio change change_lower change_upper chisq p adjusted_p")
    ),
    "residuals": Table(  # the bins of each variable in `against` add up to the cohort
        each(FIXED, "method against bin unit") | _SIZE | each(PREDICTED, "mean residual lower upper p"),
        (parts(within="against"),),
        "candidates",
    ),
    "transplant_fit": Table(
        each(FIXED, "against bin")
        | {"candidates": COUNT, "expected": Amount(), "mean": PREDICTED}
        | each(Statistic(2), "percentile share_of_windows")
        | each(Statistic(3), "ratio lower upper p"),
        (parts(within="against"), rules.adds_up_to("transplant", "candidates expected")),
        "candidates",
    ),
    "overlap": Table(
        {"bin": FIXED, "effective_size": Amount(), "mean_days": PREDICTED}
        | each(COUNT, "candidates at_risk")
        | each(Statistic(2), "percentile share_of_windows")
        | each(STATISTIC, "accounted lower upper p"),
        (parts(), rules.rests_on("at_risk", "effective_size")),
        "candidates",
    ),
    "sensitivity": Table({"excess_risk": FIXED, "term": Term("urgency")} | _INTERVAL),
    "sensitivity_summary": Table(
        {"excess_risk": FIXED, "survival": Statistic(3, URGENCY), "mean_days": PREDICTED}
        | {"top_days": Quantile(4, URGENCY, 0.1), "moved": COUNT, "rank_correlation": STATISTIC}
    ),
    "tipping_points": Table({"conclusion": FIXED, "term": Term("urgency"), "excess_risk": STATISTIC}),
    "omitted_excess_risks": Table({"column": FIXED, "excess_risk": STATISTIC}),
    "weight_caps": Table(
        {"weight_cap": FIXED, "term": Term("urgency")} | _INTERVAL | each(STATISTIC, "shift shift_se")
    ),
}

_FURTHER_MODELS = {
    "cross_sections": Table(
        {"date": Day()} | each(COUNT, "candidates deaths"),
        (rules.ended("candidates", "deaths"), parts(hides="candidates deaths")),
    ),
    "landmark_survival": Table({"method": FIXED, "time": Time("one cross-section", True), "survival": Height()}),
    "post_transplant_tests": Table(
        each(FIXED, "method coefficients") | {"term": Term("post-transplant")} | each(STATISTIC, "chi_square p")
    ),
    "post_transplant_effects": Table(_effects("post-transplant")),
    "benefit": Table(
        {"quantile": FIXED}
        | each(Quantile(4, BOTH, "quantile", among="benefit.scored"), "urgency_days post_transplant_days benefit_days")
    ),
    "selection_baselines": Table(
        {"method": FIXED, "time": Time("transplant", True), "cumulative_hazard": Height(), "se": Height(4)}
    ),
    "selection_band": Table(
        {"time": Time("transplant", True), "at_risk": Count(rough_if=rules.in_cox_is_hidden)}
        | each(Height(), "difference lower upper")
    ),
    "selection_one_sided": Table({"term": Term()} | each(STATISTIC, "p_higher p_lower")),
    "selection_caps": Table({"cap": Statistic(2), "mean_squared_error": STATISTIC}),
    "group_survival": Table({"group": Level(), "method": FIXED, "time": Time("auxiliary", True, "")} | _CURVE),
    "log_rank": Table(each(FIXED, "method contrasts") | {"df": Freedom()} | each(STATISTIC, "f p")),
    "quality_survival": Table({"group": Level(), "method": FIXED, "time": Time("quality", True, EVERYONE)} | _CURVE),
    "quality_means": Table(
        {"group": Level(), "method": FIXED} | _SIZE | each(Statistic(4, ("quality",)), "mean se lower upper"),
        (parts(within="method", hides="candidates", rows=rules.not_the_first_group),),
        "candidates",
    ),
    "quality_sensitivity": Table(
        each(FIXED, "state utility method")
        | {"term": Term("quality"), "p": STATISTIC, "match_relaxed": COUNT}
        | _INTERVAL
    ),
}

_MEANS = {"column": FIXED, "level": Level("column")} | _SHARE | each(Statistic(3), "mean sd") | {"rests_on": Working()}
_BANDS: dict[str, Kind] = {"group": Level(), "band": FIXED} | _SIZE
_ON_CURVE = "candidates at_risk deaths survival se lower upper"
_VIEWS = {
    "group_sizes": Table({"group": Level()} | _SIZE, (parts(),), "candidates"),
    "group_characteristics": Table(
        {"group": Level()} | _MEANS,
        (
            rules.cells("group column", "column level", hides="candidates share mean sd"),
            rules.groups_of("group_sizes", "group", parts(), "candidates share mean sd"),
            rules.few_lack_it("group_sizes", "group"),
            rules.mean_of_few,
        ),
        "candidates",
        export_rules=(rules.few_differ,),
    ),
    "group_curves": Table(
        {"group": Level(), "method": FIXED, "time": Time("group", whole="")}
        | each(COUNT, "candidates at_risk")
        | {"deaths": COUNT, **_CURVE},
        (
            rules.groups_of("group_sizes", "group", parts(), _ON_CURVE),
            parts("deaths", within="method time", hides="deaths"),
        ),
        "candidates",
    ),
    "benefit_bands": Table(
        _BANDS | each(Statistic(4, BOTH), "urgency_days post_transplant_days benefit_days") | _quartiles(*BOTH),
        (
            parts(within="group", hides="candidates urgency_days post_transplant_days benefit_days"),
            rules.groups_of(
                "group_sizes", "group", parts(), "candidates urgency_days post_transplant_days benefit_days"
            ),
            rules.groups_of("group_sizes", "group", parts(), "lower_quartile upper_quartile"),
            rules.rests_on("candidates", "lower_quartile upper_quartile"),
        ),
        "candidates",
    ),
    "allocation_groups": Table(
        {"method": ScoreName(), "group": Level(), "candidates": Working(), "in_top_100": COUNT}
        | each(Statistic(4, BOTH), "urgency_days benefit_days allocation_score"),
        (parts(within="method"), rules.in_and_below_the_top),
    ),
    "score_groups": Table(
        {"group": Level(), "in_use": STATISTIC, "in_use_percentile": STATISTIC}
        | _SIZE
        | each(_SCORED, "days new_percentile rank_correlation"),
        (parts(),),
        "candidates",
    ),
    "score_bands": Table(
        _BANDS | {"in_use_percentile": STATISTIC, "new_percentile": _SCORED} | _quartiles(EVERY_SCORE),
        (
            parts(within="group", hides="candidates in_use_percentile new_percentile lower_quartile upper_quartile"),
            rules.groups_of(
                "score_groups",
                "group",
                parts(),
                "candidates in_use_percentile new_percentile lower_quartile upper_quartile",
            ),
        ),
        "candidates",
    ),
    "top_moves": Table(
        {"move": FIXED, "in_use": STATISTIC, "days": _SCORED} | _SIZE, (rules.together(),), "candidates"
    ),
    "top_groups": Table(
        {"group": Level(), "move": FIXED} | _SIZE,
        (parts(within="move"), rules.groups_of("top_moves", "move", rules.together(), "candidates")),
        "candidates",
    ),
    "top_characteristics": Table(
        {"move": FIXED} | _MEANS,
        (
            parts(within="move column"),
            rules.groups_of("top_moves", "move", rules.together(), "candidates share mean sd"),
            rules.few_lack_it("top_moves", "move"),
            rules.mean_of_few,
        ),
        "candidates",
        export_rules=(rules.few_differ,),
    ),
}

# These repeat the manifest's `changes`, which the export treats as facts and then tabulates afresh.
_CHANGES = {
    "changes_cohort": Table({"count": FIXED} | each(COUNT, "before after")),
    "changes_settings": Table(each(FIXED, "setting before after")),
    "changes_results": Table(each(FIXED, "measure of at") | each(STATISTIC, "before after lower upper")),
    "changes_coefficients": Table(each(FIXED, "model method term") | each(STATISTIC, "before after se shift")),
    "changes_ranking": Table(
        {"unavailable": FIXED, "correlation": STATISTIC} | each(COUNT, "shared added dropped entered_top left_top")
    ),
}

TABLES: dict[str, Table] = _COHORT | _URGENCY | _PREDICTION | _ASSUMPTIONS | _FURTHER_MODELS | _VIEWS | _CHANGES


def assumed(name: str, table: pd.DataFrame) -> Table:
    """A table's declaration, in which any whole-number column that is not declared is taken to be a count.

    If the table itself is not declared, its `candidates` are taken to split the cohort, and each row to describe them.
    """
    counts: dict[str, Kind] = {str(column): COUNT for column, dtype in table.dtypes.items() if dtype.kind in "iu"}
    if (declared := TABLES.get(name)) is None:
        return Table(counts, (parts(),) if "candidates" in counts else ())
    return replace(declared, columns=counts | dict(declared.columns))

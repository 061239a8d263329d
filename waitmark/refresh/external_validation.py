"""Judges a published model, frozen, on another extract. Only the correction for censoring is fitted."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import pandas as pd

from waitmark.analyses.findings import Findings, Notice
from waitmark.analyses.frozen.model import unseen_levels
from waitmark.analyses.frozen.populations import DESCRIBING, compare_populations, far_apart, population_findings
from waitmark.analyses.futures import Known, results
from waitmark.analyses.steps import fitting
from waitmark.analyses.validation.judge import Judgement, judge_for, judged, usual_occasions
from waitmark.analyses.validation.occasions import WHEN
from waitmark.analyses.validation.verdicts import accuracy_findings
from waitmark.analyses.waitlist import Waitlist, open_waitlist, require_deaths
from waitmark.errors import ModelError
from waitmark.formulas.syntax import parse_formula
from waitmark.messages import Headcount, Message, as_message, listed
from waitmark.plain_data import plain_data
from waitmark.refresh.external_extract import ExternalExtract
from waitmark.refresh.frozen_version import FrozenVersion
from waitmark.report.disclosure import Policy, disclose

_NEW_PERIOD = "To judge the model on others alone, give --study with a later cohort.listed_from."


@dataclass(frozen=True)
class ExternalValidation:
    """The findings, and a summary in plain data. Small counts are hidden in both, as they are in a report."""

    findings: Findings
    summary: dict[str, Any]


def validate_externally(version: FrozenVersion, external: ExternalExtract) -> ExternalValidation:
    """Measure the model on the extract, and compare the two populations.

    Raises `ModelError` if it can be judged neither at listing nor on cross-sections.
    """
    study, score, published = external.study, version.score, version.tables()
    findings = _findings(version, external, published)
    said = {"cleaning": [], "warnings": [asdict(x) for x in (*findings.warnings, *external.warnings)]}
    shown, worded = disclose(findings, said, Policy(study.report.small_counts))
    sizes = (version.size(), findings.facts["cohort"]["candidates"])
    tables = {name: table for name, table in shown.tables.items() if name not in DESCRIBING}
    tables["populations"] = compare_populations(published, shown.tables, sizes)
    accuracy, facts = tables["accuracy"], shown.facts["accuracy"]
    summary = {
        "name": study.name,
        "version": version.manifest.get("version"),
        "method": score.name,
        "horizon": score.horizon,
        "hold": {name: value for name, value in score.held.items() if name in parse_formula(score.formula).columns},
        "synthetic": study.synthetic,
        "same_extract": external.is_fitted_on,
        "candidates": sizes[1],
        "score_in_use": facts["score_in_use"],
        "verdict": next(iter(facts["verdicts"]), None),
        "accuracy": accuracy[accuracy["by"] == "all"].to_dict("records"),
        "occasions": facts["occasions"],
        "wronged": facts["wronged"],
        "populations": tables["populations"].to_dict("records"),
        "warnings": [*map(asdict, far_apart(tables["populations"], score.columns)), *worded["warnings"]],
    }
    return ExternalValidation(replace(shown, tables=tables), plain_data(summary))


def _findings(version: FrozenVersion, external: ExternalExtract, published: dict[str, pd.DataFrame]) -> Findings:
    score, waitlist = version.score, open_waitlist(Known(external.extract), external.study, external.default_terms)
    require_deaths(waitlist.cohort.result())
    with fitting("validation"):
        judge, fitted = judge_for(waitlist, [Known(score)]), Known({score.name: [score]})
        judge = replace(judge, points_column=version.points_column)
        points = {score.name: [version.points]} if version.points else {}
        occasions = usual_occasions(waitlist, judge, score.horizon)
        futures = [judged(judge, occasion, fitted, [score.name], points=points) for occasion in occasions]
    unseen, judgements = unseen_levels(score, judge.intervals.result()), results(futures)
    skipped = [
        Message(f"Nothing is judged {WHEN[x.facts['at']]}, since ", as_message(x.facts["not_judged"]), ".")
        for x in judgements
        if "not_judged" in x.facts
    ]
    if len(skipped) == len(judgements):
        raise ModelError(f"The model cannot be judged on this extract. {' '.join(skipped)}")
    described = published.get("characteristics")
    factors = () if described is None else set(described["column"][described["level"] != ""])
    warnings = (
        *_overlap(version, external, waitlist),
        *(Notice("not-judged", message) for message in skipped),
        *unseen,
        *_unscored(judgements),
        *_cautions(version, waitlist),
        *judge.correction.result().left_out,
    )
    found = accuracy_findings(judge, judgements, [score.name]) | population_findings(waitlist, judge, score, factors)
    return Findings(warnings=warnings) | found


def _unscored(judgements: Sequence[Judgement]) -> Iterator[Notice]:
    """The shares are left to the facts under `accuracy`, where a small one is hidden."""
    for score in dict.fromkeys(name for x in judgements for name in x.facts.get("unscored_share", ())):
        yield Notice("unscored", f"Some candidates lack the score {score}, and are left out of comparisons with it.")


def _overlap(version: FrozenVersion, external: ExternalExtract, waitlist: Waitlist) -> Iterator[Notice]:
    last = version.last_listing() if external.extract.is_dated else None
    if last is not None and (waitlist.cohort.result().rows["listed_day"] > last).all():
        return
    advice = "" if last is None else f" {_NEW_PERIOD}"
    if external.is_fitted_on:
        message = (
            "These are the very files on which the model was fitted. On those who were in the fit, it looks better"
        )
        yield Notice("same-extract", f"{message} than it is.{advice}")
    elif last is not None:
        message = (
            "Some candidates were listed before the period of the fit ends. If the model was fitted on any of them, it "
            "looks better than it is."
        )
        yield Notice("periods-overlap", message + advice)


def _cautions(version: FrozenVersion, waitlist: Waitlist) -> Iterator[Notice]:
    cohort, study = waitlist.cohort.result(), waitlist.study
    for code, counts, start in (
        ("excluded-candidates", cohort.excluded, "Left out of the cohort"),
        ("defaulted", cohort.defaulted, "Given a default for an unknown value"),
        ("imputed", waitlist.missing, "Imputed from the other values at listing"),
    ):
        if parts := [Message(f"{name} (", Headcount(count, "candidate"), ")") for name, count in counts.items()]:
            yield Notice(code, Message(f"{start}: ", listed(parts), "."))
    if study.censoring is None and cohort.ended_in(["transplant"]).any():
        message = "There is no censoring model, so transplant is taken to be unrelated to risk. Give one with --study."
        yield Notice("no-censoring-model", message)
    if version.score.is_geometric:
        message = "The model predicts geometric means, which lie below the mean days lived. That counts in its bias."
        yield Notice("geometric-means", message)
    if study.synthetic:
        yield Notice("synthetic", "The model or the extract is synthetic, so the results describe no real list.")

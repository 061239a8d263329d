"""Publishes a simulation study, whole or not at all: a page, and the tables behind it."""

import json
from collections.abc import Mapping
from math import isnan
from typing import Any

import pandas as pd

from waitmark.report.pages import render_page
from waitmark.report.replication_figures import performance_figure, power_figures
from waitmark.simulate.catalogue import DESIGNS
from waitmark.simulate.designs import EVERY_METHOD, Batch, Design, PaperFigures
from waitmark.simulate.performance import performance
from waitmark.simulate.replication import Plan
from waitmark.storage.csv_files import write_csv
from waitmark.storage.digests import code_digest, package_versions
from waitmark.storage.private_files import replacing
from waitmark.storage.workspace import Workspace

_MEASURES = [x + part for x in ("bias", "sd", "se", "coverage", "rejection", "efficiency") for part in ("", "_mce")]
_NUMBERS = ["truth", "mean", *_MEASURES, "paper_bias", *(f"paper_{name}" for name in PaperFigures._fields)]
_COLUMNS = ["design", "method", "term", "replicates", "failed", *_NUMBERS]


def publish_replication(workspace: Workspace, plan: Plan, results: Mapping[str, Batch]) -> None:
    """Write a simulation study's page, tables and manifest to its folder in the workspace."""
    tables = {name: _performance(DESIGNS[name], batch) for name, batch in results.items()}
    manifest = {
        "version": plan.id,
        "synthetic": True,
        "seed": plan.seed,
        "replicates": plan.replicates,
        "code": code_digest(),
        "packages": package_versions(),
    }
    page = render_page(
        "replication",
        plan=plan,
        sections=[_section(DESIGNS[name], table, results[name]) for name, table in tables.items()],
        power=power_figures(tables),
    )
    failures = pd.concat({name: batch.failures for name, batch in results.items()}, names=["design", None])
    with replacing(workspace.replication(plan.id), private=False, drafts=workspace.drafts) as draft:
        (draft / "tables").mkdir(parents=True)
        write_csv(pd.concat(tables.values()), draft / "tables" / "performance.csv")
        write_csv(failures.reset_index(level="design"), draft / "tables" / "failures.csv")
        (draft / "manifest.json").write_text(json.dumps(manifest, indent=1) + "\n", encoding="utf-8")
        (draft / "report.html").write_text(page, encoding="utf-8")


def failure_warnings(plan: Plan, results: Mapping[str, Batch]) -> tuple[dict[str, str], ...]:
    """A warning for each design in which a method failed on some replicates."""
    return tuple(
        {
            "code": "failed-replicates",
            "message": f"In {name}, a method failed in {failed:,} of {plan.replicates[name]:,} replicates.",
        }
        for name, batch in results.items()
        if (failed := batch.failures["replicate"].nunique())
    )


def _performance(design: Design, batch: Batch) -> pd.DataFrame:
    """A design's table of performance. A method that failed in every replicate keeps a row, with no figures."""
    rows = performance(design, [batch]).to_dict("records")
    failed = batch.failures["method"].value_counts()
    fitted = {row["method"] for row in rows}
    rows += [
        {"design": design.name, "method": method, "term": "", "replicates": 0, "failed": count}
        for method, count in failed.items()
        if method not in fitted and not (fitted and method == EVERY_METHOD)
    ]
    table = pd.DataFrame(rows, columns=_COLUMNS).astype(dict.fromkeys(_NUMBERS, float))
    table.loc[table["method"] != EVERY_METHOD, "failed"] += failed.get(EVERY_METHOD, 0)
    return table.assign(paper_bias=table["paper_mean"] - table["truth"])


def _section(design: Design, table: pd.DataFrame, batch: Batch) -> dict[str, Any]:
    rate = "rejection" if _studies_a_test(design) else "coverage"
    return {
        "design": design,
        "rate": rate,
        "shows_mean": any(map(isnan, design.truth.values())),
        "rows": table.to_dict("records"),
        "figure": performance_figure(table, rate),
        "failed": batch.failures["replicate"].nunique(),
        "failures": batch.failures.groupby(["method", "message"]).size().reset_index(name="count").to_dict("records"),
    }


def _studies_a_test(design: Design) -> bool:
    """Whether a design is about a test, and so is judged by its rejection rate instead of its coverage.

    That is so if its paper gives no coverage, and gives either a rejection rate or nothing about the estimates.
    """
    return bool(design.published) and all(
        isnan(paper.coverage) and (not isnan(paper.rejection) or all(map(isnan, paper)))
        for paper in design.published.values()
    )

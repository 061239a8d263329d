"""Turns what the page shows of the manifest and the curves into tables, so that each is also published as a CSV."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from waitmark.analyses.findings import Findings
from waitmark.analyses.frames import curve_table
from waitmark.report.labels import zero_length
from waitmark.settings import Study


def descriptive_tables(study: Study, findings: Findings, manifest: Mapping[str, Any]) -> dict[str, pd.DataFrame]:
    """The tables of the cohort's flow, outcomes, files, checks, survival at the horizon and any changes, by name."""
    cohort = findings.facts["cohort"]
    outcomes = pd.DataFrame(cohort["outcomes"].items(), columns=["outcome", "candidates"])
    checks = pd.DataFrame(manifest["gate"], columns=["name", "file", "rule", "status", "rows"])
    return {
        "cohort_flow": _flow(findings.facts, manifest),
        "outcomes": outcomes.assign(share=outcomes["candidates"] / cohort["candidates"]),
        "files": _files(manifest["extract"]["files"]),
        "checks": checks,
        "survival_at_horizon": _alive(study, findings),
        **change_tables(manifest),
    }


def change_tables(manifest: Mapping[str, Any]) -> dict[str, pd.DataFrame]:
    """The tables of what changed since the last version, if there was one."""
    if not (changes := manifest.get("changes")):
        return {}
    parts = {name: changes.get(name) for name in ("cohort", "settings", "results", "coefficients")}
    parts["ranking"] = [changes["ranking"]]
    return {f"changes_{name}": pd.DataFrame(rows) for name, rows in parts.items() if rows}


def _flow(facts: Mapping[str, Any], manifest: Mapping[str, Any]) -> pd.DataFrame:
    cohort, cleaning = facts["cohort"], [(x["action"], x["reason"], x["count"]) for x in manifest["cleaning"]]
    repairs = {
        f"follow-up of zero days, counted as {zero_length(facts)}": cohort["zero_follow_up"],
        "transplanted while inactive; the last interval counts as active": facts.get("weights", {}).get("made_active"),
        **{f"given the default for {column}": count for column, count in cohort["defaulted"].items()},
    }
    rows = [
        *(step for step in cleaning if step[0] != "repaired"),
        *(("excluded", reason, count) for reason, count in cohort["excluded"].items()),
        ("analysed", "", cohort["candidates"]),
        *(step for step in cleaning if step[0] == "repaired"),
        *(("repaired", reason, count) for reason, count in repairs.items() if count),
    ]
    return pd.DataFrame(rows, columns=["action", "reason", "count"])


def _files(files: Mapping[str, Any]) -> pd.DataFrame:
    def how(info: Mapping[str, Any]) -> str:
        columns = (f"{name}: {', '.join(own['how'])}" for name, own in info["columns"].items() if own["how"])
        return "; ".join([*info["how"], *columns])

    return pd.DataFrame([(x["file"], x["rows"], how(x)) for x in files.values()], columns=["file", "rows", "read_as"])


def _alive(study: Study, findings: Findings) -> pd.DataFrame:
    at = np.array([study.survival_horizon]).round(findings.facts["clock"]["decimals"])
    rows = [
        {"method": method, **curve_table(curve.at(at)).iloc[0]}
        for method, curve in findings.curves.items()
        if curve.end >= at[0] and findings.facts.get("entry", {}).get("is_covered", True)
    ]
    return pd.DataFrame(rows, columns=["method", "time", "survival", "se", "lower", "upper"])

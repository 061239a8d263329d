"""Checks how far the data and the coefficients have moved since the last published version."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from waitmark.analyses.findings import Findings
from waitmark.analyses.frames import estimates_table, rescaled_fits
from waitmark.gate.verdict import Check, Verdict
from waitmark.plain_data import flattened, plain_data
from waitmark.settings import GateSettings, Study
from waitmark.storage.workspace import Workspace
from waitmark.warehouse.summary import Profile
from waitmark.wording import listing

_KEYS = ["model", "method", "term"]
_REMEDY = "Check the export. If the change is real, waive the check under [gate.waive]."


@dataclass(frozen=True)
class Previous:
    """The manifest and the estimates of the last published version."""

    manifest: dict[str, Any]
    estimates: pd.DataFrame


def last_published(workspace: Workspace, name: str) -> Previous | None:
    """Read the latest published version of the study with this name, or return None if there is none."""
    version = workspace.latest(name)
    if version is None or not (report := workspace.report(name, version)).is_dir():
        return None
    manifest = json.loads((report / "manifest.json").read_text(encoding="utf-8"))
    return Previous(manifest, pd.read_csv(report / "tables" / "estimates.csv", keep_default_na=False, na_values=[""]))


def _check(name: str, rule: str, problem: str | None, severity: str = "warning") -> Check:
    message = f"{problem}. {_REMEDY}" if problem else ""
    return Check(
        f"change.{name}",
        rule,
        "Since the last version",
        severity,
        "failed" if problem else "passed",
        message=message,
        can_waive=True,
    )


def data_drift(previous: Previous | None, verdict: Verdict, study: Study) -> list[Check]:
    """Compare the extract's rows, deaths and covariates with those of the last published version.

    A fall in rows or deaths of more than `gate.max_loss` blocks, unless the study has changed its layout, cleaning or
    codes, which could explain the fall. Any other failure is a warning.
    """
    if previous is None or not verdict.summary:
        return []
    earlier, settings = previous.manifest["settings"]["extract"], study.gate
    is_comparable = all(
        earlier.get(key) == plain_data(getattr(study.extract, key)) for key in ("layout", "cleaning", "codes")
    )
    before = _counts(previous.manifest["extract"]["tables"])
    now, checks = _counts(plain_data(verdict.summary)), []
    for (kind, table), count in before.items():
        loss = 1 - now.get((kind, table), 0) / count if count else 0
        problem = (
            f"The {kind} in {table} fell by {loss:.1%} since version {previous.manifest['version']}"
            if loss > 0
            else None
        )
        severity = "critical" if loss > settings.max_loss and is_comparable else "warning"
        checks.append(_check(f"{kind}.{table}", f"No fall in the {kind} in {table}", problem, severity))
    for name, old in previous.manifest.get("covariates", {}).items():
        if name in verdict.profiles:
            checks += _shifts(name, Profile(**old), verdict.profiles[name], settings)
    return checks


def _counts(tables: Mapping[str, Any]) -> dict[tuple[str, str], int]:
    rows = {("rows", table): summary["rows"] for table, summary in tables.items()}
    return rows | {
        ("deaths", t): summary["outcomes"]["death"] for t, summary in tables.items() if "death" in summary["outcomes"]
    }


def _shifts(name: str, old: Profile, new: Profile, settings: GateSettings) -> Iterator[Check]:
    """Check whether one covariate's share of missing values, or its distribution, has moved too far."""
    moved = abs(new.missing - old.missing) > settings.max_missing_shift
    problem = f"The share of {name} that is missing went from {old.missing:.0%} to {new.missing:.0%}"
    yield _check(f"missing.{name}", f"As much of {name} is missing as before", problem if moved else None)
    if old.mean is not None and new.mean is not None and old.sd and new.sd:
        shift = max(abs(new.mean - old.mean), abs(new.sd - old.sd)) / old.sd
        problem = f"The mean or spread of {name} moved by {shift:.2f} standard deviations"
    else:
        shift = sum(abs(new.levels.get(level, 0) - old.levels.get(level, 0)) for level in new.levels | old.levels)
        problem = f"The shares of the levels of {name} moved by {shift:.0%} in all"
    yield _check(
        f"distribution.{name}", f"{name} is distributed as before", problem if shift > settings.max_shift else None
    )


def model_drift(previous: Previous | None, findings: Findings, study: Study) -> list[Check]:
    """Run the checks that need the fitted models.

    One fails if a coefficient has moved by more than `gate.max_jump` of its earlier standard errors. A model is
    compared only while its terms and its scale are the same. The warning `weights-dominated` also becomes a check here,
    if the study lists it in `gate.block`.
    """
    checks, settings = [], study.gate
    if "weights" in findings.facts and "weights-dominated" in settings.block:
        message = next((notice.message for notice in findings.warnings if notice.code == "weights-dominated"), "")
        status: Any = "failed" if message else "passed"
        checks.append(
            Check(
                "weights-dominated",
                "No candidate dominates the weights",
                "Weights",
                "warning",
                status,
                message=message,
                can_waive=True,
            )
        )
    if previous is None or not findings.estimates or previous.estimates.empty:
        return checks
    both = estimates_table(findings.estimates).merge(previous.estimates, "outer", _KEYS, suffixes=("", "_before"))
    earlier, now = (dict(flattened(each)) for each in (previous.manifest["settings"], study.model_dump()))
    rescaled = rescaled_fits(earlier, now, both)
    both = both.groupby(["model", "method"]).filter(
        lambda rows: rows.name not in rescaled and rows[["se", "se_before"]].notna().all(axis=None)
    )
    jumped = both[(both["estimate"] - both["estimate_before"]).abs() > settings.max_jump * both["se_before"] + 1e-12]
    names = list(dict.fromkeys(f"{row.term} ({row.model})" for row in jumped.itertuples()))
    problem = (
        f"{listing(names[:8])} moved by over {settings.max_jump:g} standard errors since the last version"
        if names
        else None
    )
    return [*checks, _check("coefficients", "No coefficient jumps", problem)]

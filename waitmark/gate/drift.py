"""Checks how far the data and the coefficients have moved since the last published version."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from waitmark.analyses.findings import Findings
from waitmark.analyses.frames import estimates_table, rescaled_fits
from waitmark.formulas.syntax import is_smooth_coefficient
from waitmark.gate.verdict import SITE, Check, Verdict
from waitmark.messages import Message, as_message
from waitmark.plain_data import flattened, plain_data
from waitmark.settings import ExtractSettings, GateSettings, Study
from waitmark.storage.published import read_document, reading
from waitmark.warehouse.summary import Profile
from waitmark.wording import listing, percentage

_KEYS = ["model", "method", "term"]
_REMEDY = "Check the files. If the change is real, waive the check under [gate.waive]."
_FOLLOWS = "That may follow from the fault in the files, so correct the fault first."
_EDITED = "The study's settings changed too ({}), which may be the cause. "
_CORRECT = "Correct those rows first."


@dataclass(frozen=True)
class Previous:
    """The manifest and the estimates of the last published version."""

    manifest: dict[str, Any]
    estimates: pd.DataFrame

    @property
    def version(self) -> str:
        return str(self.manifest["version"])


def read_previous(folder: Path | None) -> Previous | None:
    """Read the version in this folder, or return None if there is none."""
    if folder is None:
        return None
    manifest = read_document(folder / "manifest.json")
    with reading(table := folder / "tables" / "estimates.csv"):
        return Previous(manifest, pd.read_csv(table, keep_default_na=False, na_values=[""]))


def _check(name: str, rule: str, problem: str | None, severity: str = "warning", remedy: str = _REMEDY) -> Check:
    message = Message(problem, f". {remedy}") if problem else ""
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
    codes, which could explain the fall. Any other failure is a warning. Where a fault in the files may be behind a
    change, its message says so, and does not offer a waiver.
    """
    if previous is None or not verdict.summary:
        return []
    earlier, settings = ExtractSettings.model_validate(previous.manifest["settings"]["extract"]), study.gate
    is_comparable = _reading_rules(earlier) == _reading_rules(study.extract)
    before, now, checks = _counts(previous.manifest["extract"]["tables"]), _counts(plain_data(verdict.summary)), []
    remedy = _FOLLOWS if verdict.is_blocked else _REMEDY
    for (kind, table), count in before.items():
        lost = max(count - now.get((kind, table), 0), 0)
        fall = f"{kind} in {table} fell by {percentage(lost / (count or 1))} since version {previous.version}"
        severity = "critical" if lost > settings.max_loss * count and is_comparable else "warning"
        name, rule = f"{kind}.{table}", f"No fall in the {kind} in {table}"
        if lost and not verdict.is_blocked and (cause := _grown(previous, verdict, lost / 2)):
            problem = Message(as_message(cause.message), f" That may be why the {fall}")
            checks.append(_check(name, rule, problem, severity, _CORRECT))
        else:
            checks.append(_check(name, rule, f"The {fall}" if lost else None, severity, remedy))
    for name, old in previous.manifest.get("covariates", {}).items():
        if name in verdict.profiles:
            checks += _shifts(name, Profile(**old), verdict.profiles[name], settings, remedy)
    return checks


def _reading_rules(settings: ExtractSettings) -> object:
    """The settings that decide which rows and deaths an extract has. `max_defects` changes neither, and is left out."""
    return settings.layout, settings.cleaning.model_dump(exclude={"max_defects"}), settings.codes


def _grown(previous: Previous, verdict: Verdict, rows: float) -> Check | None:
    """The check whose count of bad rows has grown most since the last version, if it has grown by `rows` or more."""
    before = {check["name"]: check["rows"] for check in previous.manifest["gate"]}
    ours = [check for check in verdict.checks if not check.name.startswith(SITE)]  # a site's rule removes no row
    growth = {check: check.rows - before.get(check.name, 0) for check in ours if check.rows}
    return max((check for check in growth if growth[check] >= rows), key=lambda check: growth[check], default=None)


def _counts(tables: Mapping[str, Any]) -> dict[tuple[str, str], int]:
    rows = {("rows", table): summary["rows"] for table, summary in tables.items()}
    return rows | {
        ("deaths", t): summary["outcomes"]["death"] for t, summary in tables.items() if "death" in summary["outcomes"]
    }


def _shifts(name: str, old: Profile, new: Profile, settings: GateSettings, remedy: str) -> Iterator[Check]:
    """Check whether one covariate's share of missing values, or its distribution, has moved too far."""
    moved = abs(new.missing - old.missing) > settings.max_missing_shift
    problem = f"The share of {name} that is missing went from {percentage(old.missing)} to {percentage(new.missing)}"
    yield _check(
        f"missing.{name}", f"As much of {name} is missing as before", problem if moved else None, remedy=remedy
    )
    if old.mean is not None and new.mean is not None and old.sd and new.sd:
        shift = max(abs(new.mean - old.mean), abs(new.sd - old.sd)) / old.sd
        problem = f"The mean or spread of {name} moved by {shift:.2f} standard deviations"
    else:
        shift = sum(abs(new.levels.get(level, 0) - old.levels.get(level, 0)) for level in new.levels | old.levels)
        problem = f"The shares of the levels of {name} moved by {percentage(shift)} in all"
    moved = shift > settings.max_shift
    yield _check(f"distribution.{name}", f"{name} is distributed as before", problem if moved else None, remedy=remedy)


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
    earlier, now = (dict(flattened(each)) for each in (previous.manifest["settings"], plain_data(study.model_dump())))
    rescaled = rescaled_fits(earlier, now, both)
    both = both.loc[[not is_smooth_coefficient(term) for term in both["term"]]]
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
    sections = {model.replace("-", "_") for model in jumped["model"]}
    edited = [x for x in now if x.partition(".")[0] in sections and x in earlier and earlier[x] != now[x]]
    remedy = _EDITED.format(listing(edited)) + _REMEDY if edited else _REMEDY
    return [*checks, _check("coefficients", "No coefficient jumps", problem, remedy=remedy)]

"""Applies a study's `[gate]` settings to the checks: which warnings block, and which failures are waived."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

from waitmark.errors import InputError
from waitmark.gate.verdict import Check, Verdict
from waitmark.settings import GateSettings
from waitmark.wording import suggestion

# A study may name these checks before they exist: they need an earlier version to compare with, a fitted model, or
# an extract that passes the other checks.
_LATER = (
    "cohort.excluded.share",
    "cohort.excluded.year",
    "cohort.collected",
    "cohort.score-lasts",
    "cohort.plausible-times",
    "change.rows",
    "change.deaths",
    "change.missing",
    "change.distribution",
    "change.coefficients",
    "weights-dominated",
)


def _covers(name: str, check: str) -> bool:
    """Whether a name means this check or a group that holds it: `change.rows` covers `change.rows.history`."""
    return check == name or check.startswith(f"{name}.")


def require_known_checks(verdict: Verdict, settings: GateSettings) -> None:
    """Raise `InputError` if `[gate]` names a check that does not exist, or waives one that cannot be waived."""
    known = [*(check.name for check in verdict.checks), *_LATER]
    for name in (*settings.block, *settings.waive):
        if not any(_covers(name, check) for check in known) and not any(_covers(later, name) for later in _LATER):
            raise InputError(f"[gate] names the check {name}, which this study does not have.{suggestion(name, known)}")
    for check in verdict.checks:
        if check.name in settings.waive and not check.can_waive:
            raise InputError(
                f"{check.name} cannot be waived, since no result would mean anything without it. Correct the data."
            )


def for_columns(verdict: Verdict, used: Collection[str]) -> Verdict:
    """Turn a blocking defect into a warning, if it affects none of the columns that the study has `used`.

    The name `recipients` stands for every column of the recipients' table.
    """
    checks = (
        replace(x, severity="warning") if x.feeds and x.blocks and x.rows and not set(x.feeds) & set(used) else x
        for x in verdict.checks
    )
    return replace(verdict, checks=tuple(checks))


def with_checks(verdict: Verdict, more: Sequence[Check], settings: GateSettings) -> Verdict:
    """Add more checks to a verdict, and apply the study's `block` and `waive` settings to all its checks."""
    return replace(verdict, checks=tuple(_ruled([*verdict.checks, *more], settings)))


def _ruled(checks: Iterable[Check], settings: GateSettings) -> Iterable[Check]:
    for check in checks:
        if any(_covers(name, check.name) for name in settings.block):
            is_broken = check.status == "cleaned" and bool(check.rows)
            check = replace(check, severity="critical", status="failed" if is_broken else check.status)
        reasons = [reason for name, reason in settings.waive.items() if _covers(name, check.name)]
        yield replace(check, waiver=reasons[0]) if reasons and check.can_waive and check.status == "failed" else check

"""Puts the model of a study's latest version to the follow-up that a refresh brings. This never stops the refresh."""

from datetime import timedelta
from pathlib import Path
from typing import Any

from waitmark.analyses.findings import Findings
from waitmark.analyses.frozen.drift import drift_findings, last_day, why_not_judged
from waitmark.analyses.frozen.model import as_only_model, require_columns
from waitmark.analyses.futures import Future, Known, derive
from waitmark.analyses.steps import labelled
from waitmark.analyses.waitlist import Waitlist, open_waitlist
from waitmark.errors import WaitmarkError
from waitmark.intake.dates import EPOCH
from waitmark.messages import Headcount, Message
from waitmark.refresh.frozen_version import FrozenVersion, has_score
from waitmark.report.small_counts import SmallCounts
from waitmark.storage.faults import private_errors
from waitmark.storage.versions import previous_version
from waitmark.storage.workspace import Workspace
from waitmark.warehouse.extract import Extract
from waitmark.warehouse.needs import factor_columns


def previous_model_findings(workspace: Workspace, waitlist: Waitlist, new_version: str = "") -> Future[Findings]:
    """How the latest version's model does on the new follow-up, or else why it is not judged, under the facts' `drift`.

    The fact `followed_to` tells the next refresh where its own new follow-up begins. A study with no score has neither,
    and in a first version `drift` is None.
    """
    study = waitlist.study
    if not study.has_score:
        return Known(Findings())
    previous, rule = previous_version(workspace, study.name, new_version), SmallCounts(study.report.small_counts)
    followed = {"followed_to": _followed_to(waitlist)}
    if previous is None:
        return Known(Findings(facts={"drift": None} | followed))
    try:
        with private_errors(workspace.faults), labelled("previous model"):
            found, notes = _judged(previous, waitlist)
            found.result()
    except WaitmarkError as error:
        cause = str(error).replace("; nothing was published", "").replace(f"{workspace.root}/", "").rstrip(".")
        found, notes = _not_judged(f"it cannot be put to this extract: {rule.sentence(cause)}")
    return derive(_with_version, found, previous.name, notes, rule, followed)


def _with_version(
    found: Findings, version: str, notes: list[str], rule: SmallCounts, followed: dict[str, Any]
) -> Findings:
    facts = {"version": version, "not_judged": None} | found.facts["drift"]
    facts["notes"] = [rule.sentence(note) for note in (*facts.get("notes", ()), *notes)]
    return found | Findings(facts={"drift": facts} | followed)


def _not_judged(why: str) -> tuple[Future[Findings], list[str]]:
    return Known(Findings(facts={"drift": {"not_judged": why}})), []


def _judged(folder: Path, waitlist: Waitlist) -> tuple[Future[Findings], list[str]]:
    study, cohort = waitlist.study, waitlist.cohort.result()
    if not waitlist.extract.is_dated:
        return _not_judged("the extract has no calendar, so new follow-up cannot be told from old")
    if not has_score(folder):
        return _not_judged("the previous version has no model that gives a score")
    previous = FrozenVersion.read(folder)
    if (since := previous.last_day()) is None:
        return _not_judged("its extract had no calendar, so new follow-up cannot be told from old")
    if why := why_not_judged(cohort, since):
        return _not_judged(why)
    sections = {"validation": study.validation.model_copy(update={"by": (), "scores": {}})}
    own = as_only_model(study, previous.score).model_copy(update=sections)
    extract = derive(Extract.with_factors, waitlist.admitted, sorted(factor_columns(own)))
    require_columns(previous.score, extract.result())
    judged = open_waitlist(extract, own, waitlist.default_terms)
    lost = int((~cohort.rows["id"].isin(judged.cohort.result().rows["id"])).sum())
    note = Message(
        "This leaves out ", Headcount(lost, "candidate"), " of the cohort, for lack of a value that the model needs."
    )
    return drift_findings(judged, previous.score, since), [note] * bool(lost)


def _followed_to(waitlist: Waitlist) -> str | None:
    """The list's last day, unless it ends the follow-up of so few that it could be one patient's date."""
    day = last_day(cohort := waitlist.cohort.result())
    shared = (cohort.rows["end_day"] == day).sum() >= max(waitlist.study.report.small_counts, 2)
    return str(EPOCH + timedelta(days=day)) if waitlist.extract.is_dated and shared else None

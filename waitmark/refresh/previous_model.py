"""Puts the model of a study's latest version to the follow-up that a refresh brings. This never stops the refresh."""

from datetime import timedelta
from pathlib import Path

from waitmark.analyses.findings import Findings
from waitmark.analyses.frozen.drift import drift_findings, last_day, why_not_judged
from waitmark.analyses.steps import Labelled
from waitmark.analyses.waitlist import Waitlist
from waitmark.errors import WaitmarkError
from waitmark.intake.dates import EPOCH
from waitmark.refresh.frozen_version import FrozenVersion, has_score
from waitmark.report.small_counts import SmallCounts
from waitmark.storage.faults import private_errors
from waitmark.storage.versions import previous_version
from waitmark.storage.workspace import Workspace
from waitmark.warehouse.needs import factor_columns
from waitmark.wording import counted


def previous_model_findings(workspace: Workspace, waitlist: Waitlist, new_version: str = "") -> Findings:
    """How the latest version's model does on the new follow-up, or else why it is not judged, under the facts' `drift`.

    The fact `followed_to` tells the next refresh where its own new follow-up begins. A study with no score has neither,
    and in a first version `drift` is None.
    """
    study = waitlist.study
    if not (study.urgency or (study.landmark and study.landmark.horizon)):
        return Findings()
    previous, rule = previous_version(workspace, study.name, new_version), SmallCounts(study.report.small_counts)
    followed = {"followed_to": _followed_to(waitlist)}
    if previous is None:
        return Findings(facts={"drift": None} | followed)
    try:
        with private_errors(workspace.faults):
            found = _judged(previous, waitlist)
    except WaitmarkError as error:
        cause = str(error).replace("; nothing was published", "").replace(f"{workspace.root}/", "").rstrip(".")
        found = _not_judged(f"it cannot be put to this extract: {rule.sentence(cause)}")
    facts = {"version": previous.name, "not_judged": None} | found.facts["drift"]
    facts["notes"] = [rule.sentence(note) for note in facts.get("notes", ())]
    return found | Findings(facts={"drift": facts} | followed)


def _not_judged(why: str) -> Findings:
    return Findings(facts={"drift": {"not_judged": why}})


def _judged(folder: Path, waitlist: Waitlist) -> Findings:
    study = waitlist.study
    if not waitlist.extract.is_dated:
        return _not_judged("the extract has no calendar, so new follow-up cannot be told from old")
    if not has_score(folder):
        return _not_judged("the previous version has no model that gives a score")
    previous = FrozenVersion.read(folder)
    if (since := previous.last_day()) is None:
        return _not_judged("its extract had no calendar, so new follow-up cannot be told from old")
    if why := why_not_judged(waitlist.cohort, since):
        return _not_judged(why)
    sections = {"validation": study.validation.model_copy(update={"by": (), "scores": {}})}
    own = previous.frozen.as_only_model(study).model_copy(update=sections)
    extract = waitlist.extract.with_factors(factor_columns(own))
    previous.frozen.require_columns(extract)
    judged = Waitlist(Labelled(waitlist.run, "previous model"), extract, own)
    found = drift_findings(judged, previous.frozen, since)
    if lost := int((~waitlist.cohort.rows["id"].isin(judged.cohort.rows["id"])).sum()):
        note = f"This leaves out {counted(lost, 'candidate')} of the cohort, for lack of a value that the model needs."
        found.facts["drift"]["notes"].append(note)
    return found


def _followed_to(waitlist: Waitlist) -> str | None:
    """The list's last day, unless it ends the follow-up of so few that it could be one patient's date."""
    day = last_day(waitlist.cohort)
    shared = (waitlist.cohort.rows["end_day"] == day).sum() >= max(waitlist.study.report.small_counts, 2)
    return str(EPOCH + timedelta(days=day)) if waitlist.extract.is_dated and shared else None

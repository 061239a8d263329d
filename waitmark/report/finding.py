"""A version's finding in two lines, with which a run ends. The index of versions and Prefect's UI repeat them."""

from waitmark.analyses.findings import Findings
from waitmark.report import numbers
from waitmark.report.headline import alive_cells
from waitmark.report.labels import is_trial
from waitmark.report.scores import Scores
from waitmark.report.sections.replay import Replayed
from waitmark.report.sections.waitlist import corrected_method
from waitmark.report.term_labels import TermLabels
from waitmark.report.verdict import AMPLE_DEATHS, verdicts
from waitmark.settings import Study


def finding(study: Study, shown: Findings) -> list[str]:
    """Whether the score beats the one in use; then the replay's change in deaths a year, or else the survival.

    `shown` must have been through `disclose`, which hides small counts.
    """
    label = TermLabels(study, shown)
    return ["Synthetic data. " * study.synthetic + _verdict(study, shown, label), _consequence(study, shown, label)]


def _verdict(study: Study, shown: Findings, label: TermLabels) -> str:
    """The verdict on the score in force or, if that has none, on the first model that has."""
    if not (accuracy := shown.facts.get("accuracy")):
        return "This study does not test a score against one in use."
    found = sorted(accuracy["verdicts"], key=lambda each: each["method"] != study.score_in_force)[:1]
    said = verdicts(accuracy | {"verdicts": found}, label)[0]
    thin = {(x["at"], x["horizon"]) for x in accuracy["occasions"] if x.get("few_deaths")}
    is_thin = any((own["at"], Scores(study, shown, label).horizon(own["method"])) in thin for own in found)
    return f"{said.headline} {said.detail}" + f" That rests on fewer than {AMPLE_DEATHS} deaths." * is_thin


def _consequence(study: Study, shown: Findings, label: TermLabels) -> str:
    if not (facts := shown.facts.get("replay")):
        return _survival(study, shown)
    if facts["missed"]:
        return f"The replay did not reproduce what really happened, so it gives no verdict. {_survival(study, shown)}"
    replay = Replayed(study, shown.tables["replay"], facts, label)
    if not (waiting := replay.yearly_change("deaths")):
        return f"The replay's result is hidden, since it would describe too few people. {_survival(study, shown)}"
    together = replay.yearly_change("all_deaths")
    offering = f"Offering the same organs by {replay.called(replay.leading)} would have meant, in deaths while waiting,"
    return f"{offering} {waiting}" + (f"; with deaths after a transplant, {together}." if together else ".")


def _survival(study: Study, shown: Findings) -> str:
    alive, corrected = alive_cells(shown.tables), corrected_method(study, shown)
    if not (method := next((x for x in (corrected, "km") if x in alive), None)):
        return "The report gives no estimate of survival at the horizon."
    days, own = numbers.setting(shown.tables["survival_at_horizon"]["time"].iloc[0]), alive[method]
    opening = "An estimated {} are alive" if is_trial(study) else "Without transplants, an estimated {} would be alive"
    caveat = " This is not corrected for why follow-up ended." * (method == "km")
    return f"{opening.format(own.estimate)} after {days} days (95% interval {own.limits}).{caveat}"

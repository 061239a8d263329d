"""A version's finding in two lines, with which a run ends. The index of versions and Prefect's UI repeat them."""

from waitmark.analyses.findings import Findings
from waitmark.report import numbers
from waitmark.report.headline import alive_cells
from waitmark.report.labels import is_trial
from waitmark.report.scores import Scores
from waitmark.report.sections.replay import Replayed
from waitmark.report.sections.waitlist import corrected_method
from waitmark.report.term_labels import TermLabels
from waitmark.report.verdict import verdicts
from waitmark.settings import Study


def finding(study: Study, shown: Findings) -> list[str]:
    """Whether the score beats the one in use; then the replay's change in deaths a year, or else the survival.

    The words are the brief's. `shown` must have been through `disclose`, which hides small counts.
    """
    label = TermLabels(study, shown)
    return ["Synthetic data. " * study.synthetic + _verdict(study, shown, label), _consequence(study, shown, label)]


def _verdict(study: Study, shown: Findings, label: TermLabels) -> str:
    """The verdict on the score in force or, if that has none, on the first model that has."""
    if not (accuracy := shown.facts.get("accuracy")):
        return "No score was tested against one in use."
    found = sorted(accuracy["verdicts"], key=lambda each: each["method"] != study.score_in_force)[:1]
    said = verdicts(accuracy | {"verdicts": found}, label)[0]
    return f"{said.headline} {Scores(study, shown, label).evidence(found[0]['method']) if found else said.detail}"


def _consequence(study: Study, shown: Findings, label: TermLabels) -> str:
    if not (facts := shown.facts.get("replay")):
        return _survival(study, shown)
    if facts["missed"]:
        return f"The replay did not reproduce what really happened, so it gives no verdict. {_survival(study, shown)}"
    if not (said := Replayed(study, shown.tables["replay"], facts, label).consequence):
        return f"The replay's result is hidden, since it would describe too few people. {_survival(study, shown)}"
    return str(said)


def _survival(study: Study, shown: Findings) -> str:
    alive, corrected = alive_cells(shown.tables), corrected_method(study, shown)
    if not (method := next((x for x in (corrected, "km") if x in alive), None)):
        return "The report gives no estimate of survival at the horizon."
    days, own = numbers.setting(shown.tables["survival_at_horizon"]["time"].iloc[0]), alive[method]
    opening = "An estimated {} are alive" if is_trial(study) else "Without transplants, an estimated {} would be alive"
    caveat = " This is not corrected for why follow-up ended." * (method == "km")
    return f"{opening.format(own.estimate)} after {days} days (95% interval {own.limits}).{caveat}"

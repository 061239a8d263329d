"""Warns of follow-up that no list could have, which mostly means that its times are read in the wrong unit."""

from waitmark.gate.verdict import Check, Status
from waitmark.messages import Message
from waitmark.settings import Study
from waitmark.warehouse.extract import Extract

MOST_DEATHS = 1000  # per 100 patient-years, which is a mean life of five weeks
LONGEST_YEARS = 120
_YEAR = 365.25


def times_check(extract: Extract, study: Study) -> Check:
    """Warn of an impossible rate of death, of follow-up far short of the horizon, and of follow-up beyond any life."""
    with extract.open() as database:
        deaths, days, longest = database.frame("follow_up").iloc[0].fillna(0)
    main = study.urgency or study.quality or study.landmark
    horizon, doubts = main and main.horizon, []
    if days and (rate := 100 * _YEAR * deaths / days) > MOST_DEATHS:
        doubts.append(f"there are about {float(f'{rate:.2g}'):,.0f} deaths per 100 patient-years")
    if horizon and longest < horizon / 2:
        doubts.append(f"nobody is followed for even half of the horizon of {horizon:g} days")
    if longest > LONGEST_YEARS * _YEAR:
        doubts.append(f"some follow-up lasts over {LONGEST_YEARS} years")
    remedy = (
        f"Times that are numbers are read as {study.extract.unit}. If they are not, set extract.unit to "
        '"days", "weeks", "months" or "years".'
    )
    if extract.is_dated:
        remedy = "Check the dates, the horizon, and extract.unit if the file gives the length of each wait."
    message = Message(f"The times may be misread: {', and '.join(doubts)}. {remedy}" * bool(doubts))
    status: Status = "failed" if doubts else "passed"
    return Check("cohort.plausible-times", "Follow-up is plausible", "Cohort", "warning", status, 0, message, True)

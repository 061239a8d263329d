"""What a period of selection leaves out, as counts and warnings."""

from typing import Any

import numpy as np

from waitmark.analyses.findings import Notice
from waitmark.analyses.left_out import cause_of
from waitmark.analyses.post_transplant.chain import in_cox
from waitmark.analyses.post_transplant.tables import RecipientTables, SelectionTables
from waitmark.messages import Headcount, Message, listed
from waitmark.stats.selection_period import Period
from waitmark.warehouse.clock import Clock
from waitmark.warehouse.recipients import LISTED_RECENTLY

TRANSPLANTED_LATE = "transplanted after the period"
NOT_SELECTED = "not selected, or left out of the selection model"
_SETTING = "post_transplant.selection.within"


def left_out_of_cox(recipients: RecipientTables, selection: SelectionTables | None) -> dict[str, int]:
    """The number of recipients whom the Cox models leave out, by reason."""
    rest, counts = ~in_cox(recipients, selection).result(), {}
    if selection and (period := selection.observed.result().period):
        for why, flags in ((LISTED_RECENTLY, period.is_recent), (TRANSPLANTED_LATE, period.is_late)):
            own = flags[recipients.observed.result().candidate]
            counts[why], rest = int(own.sum()), rest & ~own
    return {why: count for why, count in (counts | {NOT_SELECTED: int(rest.sum())}).items() if count}


def period_facts(recipients: RecipientTables, selection: SelectionTables, clock: Clock) -> dict[str, Any]:
    """The period that was used, if any, and the recipients whom the Cox models then leave out."""
    if not (period := selection.observed.result().period):
        return {}
    how = {
        "is_shortened": period.within < clock.round(selection.settings.within),
        "is_weighted": period.weights is not None,
    }
    return {"period": {"within": period.within, **how, "excluded": left_out_of_cox(recipients, selection)}}


def period_warnings(
    recipients: RecipientTables, selection: SelectionTables, clock: Clock, *, of_left_out: bool = True
) -> tuple[Notice, ...]:
    """Warn if the period was shortened or given up, if it needs weights, and if it leaves out most of the list.

    With `of_left_out`, warn if it leaves out anyone.
    """
    settings = selection.settings
    if selection.period_failure:
        message = (
            f"Selection within a period ({_SETTING} = {settings.within:g}) was given up, because the models could not "
            f"be fitted with it: {cause_of(selection.period_failure)} Selected now means having a transplant, which "
            "depends on how long a candidate was followed."
        )
        return (Notice("selection-period-dropped", message),)
    if not (period := selection.observed.result().period):
        return ()
    notices = []
    if period.within < clock.round(settings.within):
        message = (
            f"Fewer than half of the candidates could be followed for {settings.within:,g} days, so the period of "
            f"selection was shortened to {period.within:,g}. It will grow with the follow-up. To keep it the same in "
            f"every version, set {_SETTING} without adapt_within."
        )
        notices.append(Notice("selection-period-shortened", Message(message)))
    if of_left_out or _are_most_recent(period):
        notices += _left_out(period, left_out_of_cox(recipients, selection))
    return (*notices, *_weighted(period))


def _are_most_recent(period: Period) -> bool:
    return 2 * int(period.is_recent.sum()) > len(period.is_recent)


def _left_out(period: Period, recipients: dict[str, int]) -> list[Notice]:
    sentences: list[str] = []
    if recent := int(period.is_recent.sum()):
        why = " listed less than that before the cut-off, so it and the weighted Cox model describe earlier listings."
        sentences.append(Message(" The selection model leaves out ", Headcount(recent, "candidate"), why))
    if _are_most_recent(period):
        sentences.append(f" That is most of the list: consider a shorter {_SETTING}.")
    reasons = {LISTED_RECENTLY: " listed that recently", TRANSPLANTED_LATE: " transplanted later"}
    if groups := [Message(Headcount(recipients[x], "recipient"), reasons[x]) for x in reasons if x in recipients]:
        sentences.append(Message(" The Cox models leave out ", listed(groups), ". The restricted mean keeps them."))
    opening = (
        f"The hazard ratios after a transplant are for those transplanted within {period.within:,g} days of listing."
    )
    return [Notice("selection-period", Message(opening, *sentences))] if sentences else []


def _weighted(period: Period) -> list[Notice]:
    if period.weights is None:
        return []
    message = Message(
        "Selection is unknown for ",
        Headcount(int(period.is_unknown.sum()), "candidate"),
        " still waiting when follow-up ended within the period. Those followed for longer stand for them, with weights "
        f"of up to {np.max(period.weights.weight):.2f}. That is biased if the end of follow-up depends on a "
        "candidate's covariates, as it does when the case mix changes over the years. Dates of listing and one cut-off "
        "avoid it.",
    )
    return [Notice("selection-follow-up", message)]

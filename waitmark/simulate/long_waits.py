"""A list with long waits and staggered listing, on which to compare definitions of who is selected."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import expit, log_ndtr

from waitmark.simulate.designs import Design, Draw, Methods, draws_of
from waitmark.stats.arrays import Bools, Floats, floats, ints
from waitmark.stats.selection_cox import Outcomes, WeightedCox, selection_bias
from waitmark.stats.selection_period import Waits, selection_period
from waitmark.stats.selection_weights import fit_chances, selection_weights

WITHIN, CUTOFF = 1826, 3652  # in days. Listing is spread evenly from day 0 to the cut-off.
TRUTH = {"log odds ratio": -0.5, "log hazard ratio": 0.5, "selection bias": 0.0}  # each for diabetes
_TERMS = ("Intercept", "diabetes", "frailty", "diabetes:frailty")


@dataclass(frozen=True)
class LongWaits:
    """Every candidate as seen at the cut-off. `lived` and `died` describe recipients' follow-up from transplant."""

    diabetes: Floats
    frailty: Floats
    listed: Floats
    wait: Floats
    is_waiting: Bools
    is_recipient: Bools
    lived: Floats
    died: Bools


def generate(rng: np.random.Generator, n: int, *, selective: bool, drifts: bool) -> LongWaits:
    """Generate `n` candidates, whose chance of a transplant within `WITHIN` days follows a logistic model.

    Frailty shortens life after a transplant, and the Cox model omits it. While frailty is standard normal, the hazards
    of the whole list are exactly proportional in diabetes. If the list is `selective`, frail diabetics are passed over.
    If it `drifts`, diabetes rises from 20% to 60% of listings. On a list that drifts and is not selective, diabetics
    also grow frailer, so recipients differ from the list only because they were listed earlier.
    """
    listed = floats(rng.integers(0, CUTOFF, n))
    era = (listed / CUTOFF - 0.5) * drifts
    diabetes = floats(rng.random(n) < 0.4 + 0.4 * era)
    frailty = rng.normal(size=n) + 2 * era * diabetes * (not selective)
    is_selected = rng.random(n) < expit(TRUTH["log odds ratio"] * diabetes - 0.7 * selective * diabetes * frailty)
    other_exit = np.ceil(rng.exponential(2500, n))
    wait = np.where(is_selected, np.ceil(rng.uniform(0, WITHIN, n)), other_exit)
    is_waiting = wait > CUTOFF - listed
    is_recipient = ~is_waiting & (is_selected | ((wait > WITHIN) & (rng.random(n) < 0.6)))
    wait = np.minimum(wait, CUTOFF - listed)
    exponential = -log_ndtr(0.7 * frailty + np.sqrt(1 - 0.7**2) * rng.normal(size=n))
    death, left = 3000 * exponential * np.exp(-TRUTH["log hazard ratio"] * diabetes), CUTOFF - listed - wait
    lived = np.maximum(np.minimum(np.ceil(death), left), 0.5)
    return LongWaits(diabetes, frailty, listed, wait, is_waiting, is_recipient, lived, death <= left)


def analyse(sample: LongWaits, *, within: float, has_calendar: bool = True) -> dict[str, Draw]:
    """Estimate each quantity in `TRUTH`, with selection defined as a transplant `within` this many days."""
    person = ints(np.arange(len(sample.wait)))
    potential = CUTOFF - sample.listed if has_calendar else None
    is_waiting = sample.is_waiting & np.isfinite(within)  # with no limit, those still waiting count as not selected
    period = selection_period(Waits(sample.wait, is_waiting, person, potential), within)
    judged = period.is_judged
    x = np.column_stack([np.ones(len(person)), sample.diabetes, sample.frailty, sample.diabetes * sample.frailty])
    x, selected = x[judged], (sample.is_recipient & ~period.is_late)[judged]
    fit, rows = fit_chances(x, selected, _TERMS, person[judged], period.weights), ints(np.flatnonzero(selected))
    weights = selection_weights(fit, x, selected, rows=rows, cluster=person[judged], follow_up=period.weights)
    outcomes = Outcomes(x[rows, 1:2], ("diabetes",), sample.lived[judged][rows], sample.died[judged][rows])
    weighted = WeightedCox(outcomes, weights)
    estimates = (fit, weighted.fit, selection_bias(weighted, WeightedCox(outcomes, weights.as_ones())))
    return {name: draws_of(estimate)["diabetes"] for name, estimate in zip(TRUTH, estimates, strict=True)}


def _sample(rng: np.random.Generator, *, selective: bool, drifts: bool) -> Methods:
    sample = generate(rng, 4000, selective=selective, drifts=drifts)
    known = ("log odds ratio", "log hazard ratio" if selective else "selection bias")

    def draws(within: float, has_calendar: bool) -> dict[str, Draw]:
        found = analyse(sample, within=within, has_calendar=has_calendar)
        return {name: found[name] for name in known}

    return {
        "no limit": partial(draws, np.inf, True),
        "within": partial(draws, WITHIN, True),
        "within, no calendar": partial(draws, WITHIN, False),
    }


DESIGNS = tuple(
    Design(f"long-waits-{name}", f"Long waits: {title}", partial(_sample, selective=selective, drifts=drifts), TRUTH)
    for name, title, selective, drifts in (
        ("null", "the case mix changes, and selection ignores frailty", False, True),
        ("selective", "the case mix changes, and frail diabetics are passed over", True, True),
        ("steady", "the case mix is steady, and frail diabetics are passed over", True, False),
    )
)

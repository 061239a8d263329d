"""Designs for `[sensitivity]`: a planted excess risk in recipients, and a cap that does or does not bias."""

from functools import partial
from typing import Any

import numpy as np

from waitmark.analyses.assumptions.caps import cap_findings
from waitmark.analyses.urgency.excess_risk import with_excess_risks
from waitmark.simulate.designs import Design, Draw, Methods, draws_of, fit_urgency_with
from waitmark.simulate.realistic import TERMS, Scenario, design_r, design_s, generate, open_realistic

PLANTED = 2.0


def _planted(rng: np.random.Generator, *, scenario: Scenario, n: int, methods: tuple[str, ...]) -> Methods:
    urgency = fit_urgency_with(open_realistic(rng, generate(rng, scenario, n, PLANTED), scale="logit"), *methods)
    fits = {method: with_excess_risks(own, (1, PLANTED)) for method, own in urgency.fits.items()}

    def draws(method: str, position: int) -> dict[str, Draw]:
        return draws_of(fits[method][position].result().model.estimate)

    return {
        f"{method}, excess risk {excess_risk:g}": partial(draws, method, position)
        for method in methods
        for position, excess_risk in enumerate((1, PLANTED))
    }


def cap_draws(rng: np.random.Generator, scenario: Scenario, n: int, method: str, **settings: Any) -> dict[str, Draw]:
    """Check the cap on one simulated list. `fires` is 1 if the check fails."""
    waitlist = open_realistic(rng, generate(rng, scenario, n), scale="logit", methods=[method], **settings)
    (check,) = cap_findings(waitlist, fit_urgency_with(waitlist)).result().checks
    return {"fires": Draw(float(check.status == "fails"))}


def _cap(rng: np.random.Generator, *, method: str, n: int, **settings: Any) -> Methods:
    return {method: partial(cap_draws, rng, design_r, n, method, **settings)}


# `true_coefficients` on the logit scale with the planted excess risk, averaged over 4 million candidates.
TRUTH = {"r": (2.2372, -1.0227, -0.4235), "s": (1.4441, -0.5565, -0.3005)}

DESIGNS = (
    *(
        Design(
            f"excess-risk-{name}",
            f"Design {name[0].upper()}, in which recipients had twice the risk that their records show",
            partial(_planted, scenario=scenario, n=n, methods=methods),
            dict(zip(TERMS, TRUTH[name[0]], strict=True)),
            replicates=100,
        )
        for name, scenario, n, methods in (
            ("r", design_r, 10_000, ("dr-windows",)),
            ("s", design_s, 4000, ("dr-windows", "mi-windows", "mi-chained")),
        )
    ),
    Design(
        "cap-holds", "Design R: a cap that biases nothing", partial(_cap, method="dr-windows", n=2000), {"fires": 0}
    ),
    Design(
        "cap-broken",
        "Design R: a cap of 2, with no working model to make up for it",
        partial(_cap, method="ipcw-po-windows", n=6000, weight_cap=2.0),
        {"fires": 1},
        replicates=200,
    ),
)

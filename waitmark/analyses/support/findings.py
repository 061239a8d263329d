"""Turns the models' records into the private tables `fit_support` and `event_times`, and warns of any small term."""

from collections.abc import Iterable, Sequence

import pandas as pd

from waitmark.analyses.findings import Findings, Notice
from waitmark.analyses.support.fits import SUPPORT, Key, Support
from waitmark.settings import Study
from waitmark.wording import listing


def support_findings(parts: Sequence[Findings], study: Study) -> Findings:
    """The private tables for the fits and curves in these findings, the fact `small_terms`, and any warning."""
    found = Findings.merged(parts)
    records = [(*key, SUPPORT.dump_json(each).decode()) for key, each in found.supports.items()]
    return Findings(
        private={
            "fit_support": pd.DataFrame(records, columns=["model", "method", "support"], dtype=str),
            "event_times": pd.concat(found.event_times, ignore_index=True),
        },
        facts={"small_terms": _small_terms(found.supports, study)},
        warnings=_warnings(found.supports, study.report.small_counts)
        + knot_warnings(call for each in found.supports.values() for call in each.lost_knots),
    )


def knot_warnings(calls: Iterable[str]) -> tuple[Notice, ...]:
    """Warn of each spline in some encodings' `lost_knots`."""
    why = "A knot that is not between the bounds of the data, or that is repeated too often, adds nothing to a spline."
    return tuple(
        Notice("knots-left-out", f"{call} has fewer knots than it asks for. {why}") for call in dict.fromkeys(calls)
    )


def _small_terms(supports: dict[Key, Support], study: Study) -> list[str]:
    """A name that the main model has is judged by that model, and any other by every fit that has it."""
    landmark = ("landmark", study.landmark.main_method if study.landmark else "")
    is_urgency = study.leading_urgency and study.score_in_force != "landmark"
    main = supports.get(("urgency", str(study.leading_urgency)) if is_urgency else landmark)
    names = dict.fromkeys(name for each in supports.values() for name in each.small)
    return [name for name in names if main is None or name in main.small or name not in main.terms]


def _warnings(supports: dict[Key, Support], threshold: int) -> tuple[Notice, ...]:
    models: dict[str, list[str]] = {}
    for (model, _), each in supports.items():
        for name in each.small:
            models[name] = list(dict.fromkeys([*models.get(name, ()), model]))
    models.pop("Intercept", None)
    if not models:
        return ()
    named = [f"{name} ({', '.join(own)})" for name, own in models.items()]
    message = (
        f"These coefficients rest on a group of fewer than {threshold} people, so they are unreliable and can identify "
        f"them: {listing(named)}. An export withholds them. A larger cohort, or a formula with fewer terms or levels, "
        "would have none."
    )
    return (Notice("small-level", message),)

"""What the landmark models contribute to a published version."""

from typing import Any

import numpy as np
import pandas as pd

from waitmark.analyses.effects import few_deaths, penalised_terms
from waitmark.analyses.findings import Findings, Notice
from waitmark.analyses.futures import Future, results
from waitmark.analyses.landmark.chain import Landmark
from waitmark.analyses.landmark.models import predicted_survival, published
from waitmark.analyses.scores.reference import typical_patient
from waitmark.analyses.steps import submit_uncached
from waitmark.analyses.support.events import event_times
from waitmark.analyses.support.fits import FittedRows, supports_of
from waitmark.analyses.waitlist import Waitlist
from waitmark.messages import Message
from waitmark.settings import Study
from waitmark.stats.arrays import Floats, count_distinct, floats
from waitmark.stats.cox_fit import CoxFit
from waitmark.warehouse.cross_sections import CrossSections

_PREDICTION_DAYS = floats([30, 90, 180, 365])


def calendar(days: Floats, *, is_dated: bool) -> list[Any]:
    """The cross-sections' days as a user writes them: dates if the extract has dates, and otherwise numbers."""
    if not is_dated:
        return list(days.tolist())
    return list(pd.to_datetime(days, unit="D").date)


def landmark_warnings(sections: CrossSections) -> tuple[Notice, ...]:
    """Warn if some cross-sections held nobody."""
    total = len(sections.days)
    if not (empty := total - len(np.unique(sections.section))):
        return ()
    message = Message(f"{empty:,} of {total:,} cross-sections held nobody, and were skipped.")
    return (Notice("empty-cross-sections", message),)


def landmark_findings(waitlist: Waitlist, landmark: Landmark) -> list[Future[Findings]]:
    """Submit the step that gathers what the landmark methods publish."""
    given = (landmark, waitlist.study, waitlist.is_imputed)
    return [submit_uncached("findings:landmark", gather_landmark, *given, is_dated=waitlist.extract.is_dated)]


def gather_landmark(landmark: Landmark, study: Study, is_imputed: pd.DataFrame, *, is_dated: bool) -> Findings:
    """Gather the landmark methods' estimates, the counts for each cross-section, and predictions.

    The predictions are for the cross-section with the most deaths.
    """
    tables, design = landmark.first.tables, landmark.first.design.result()
    sections, cohort, left_out = tables.sections.result(), tables.cohort.result(), landmark.left_out
    fits: dict[str, CoxFit] = results(landmark.fits)
    size, died, person = len(sections.days), design.ends_in(cohort.died), cohort.person[sections.candidate]
    penalised = [
        term for fit in (*fits.values(), *results(landmark.first.fits).values()) if fit for term in fit.penalised
    ]
    counts = pd.DataFrame(
        {
            "date": calendar(sections.days, is_dated=is_dated),
            "candidates": np.bincount(sections.section, minlength=size),
            "deaths": np.bincount(sections.section[died], minlength=size),
        }
    )
    shown = int(counts["deaths"].argmax())
    facts = {
        "cross_sections": size,
        "empty": int((counts["candidates"] == 0).sum()),
        "rows": len(sections),
        "candidates": len(np.unique(sections.candidate)),
        "predicted_from": counts["date"][shown],
    }
    model: dict[str, Any] = {
        "encoding": design.encoding,
        "dates": counts["date"].tolist(),
        "strata": design.strata.to_dict("list"),
    }
    if landmark.model:
        score = landmark.model.result()
        few = few_deaths("landmark model", count_distinct(person[died]), score)
        model["score"] = {"method": landmark.settings.main_method} | score.published() | {"has_few_deaths": bool(few)}
        model["score"]["reference"] = typical_patient(
            score.encoding, sections.covariates, person, study.report.small_counts
        )
        left_out += few
    rows = FittedRows(design.encoding, sections.covariates, person, died, is_imputed.take(sections.candidate))
    events = event_times("landmark", design.rows.time, died, person)
    return _predictions(landmark, fits, shown, study.scoring.held) | Findings(
        estimates={("landmark", method): fit for method, fit in fits.items()},
        tables={"cross_sections": counts},
        models={"landmark": model | {"methods": {method: published(fit) for method, fit in fits.items()}}},
        facts={"landmark": facts},
        warnings=(*left_out, *landmark_warnings(sections), *penalised_terms(penalised, "The landmark model")),
        supports=supports_of(((("landmark", x), fit, rows) for x, fit in fits.items()), study.report.small_counts),
        event_times=(events, events[sections.section == shown].assign(clock="one cross-section")),
    )


def _predictions(landmark: Landmark, fits: dict[str, CoxFit], section: int, held: dict[str, float | str]) -> Findings:
    """Predict for the candidates of one cross-section: their mean curve, and each one's survival at a few times.

    The mean describes them as they are, and stops once a twentieth of them are in strata whose follow-up has ended.
    Each one's own survival takes the values that scoring holds, and is blank after their stratum's follow-up.
    """
    design, sections = landmark.first.design.result(), landmark.first.tables.sections.result()
    rows = np.flatnonzero(sections.section == section)
    x, stratum, time = design.x[rows], design.rows.stratum[rows], design.rows.time[rows]
    ends = design.ends
    last = min(np.quantile(time, 0.95), np.quantile(ends[stratum], 0.05, method="lower"))
    grid, days = np.linspace(0, last, 101), _PREDICTION_DAYS[time.max() >= _PREDICTION_DAYS]
    if horizon := landmark.settings.horizon:
        days = np.union1d(days, [horizon] if time.max() == horizon else [])
    scored = design.encoding.matrix(sections.covariates.take(rows).assign(**held)) if held else x
    ids = landmark.first.tables.cohort.result().ids(design.rows.patient[rows]).to_numpy()
    means, own = [], []
    for method, fit in fits.items():
        mean = predicted_survival(fit, x, stratum, grid).mean(axis=0)
        means.append(pd.DataFrame({"method": method, "time": grid, "survival": mean}))
        survival = predicted_survival(fit, scored, stratum, days, ends)
        columns = {"time": np.tile(days, len(rows)), "survival": survival.ravel()}
        own.append(pd.DataFrame({"id": np.repeat(ids, len(days)), "method": method, **columns}))
    return Findings(
        tables={"landmark_survival": pd.concat(means, ignore_index=True)},
        private={"landmark_survival": pd.concat(own, ignore_index=True)},
    )

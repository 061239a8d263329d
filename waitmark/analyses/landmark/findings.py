"""What the landmark models contribute to a published version."""

from typing import Any

import numpy as np
import pandas as pd

from waitmark.analyses.effects import few_deaths, penalised_terms
from waitmark.analyses.findings import Findings, Notice
from waitmark.analyses.landmark.chain import Landmark
from waitmark.analyses.landmark.models import predicted_survival, published
from waitmark.analyses.left_out import fit_each
from waitmark.stats.arrays import Floats, count_distinct, floats
from waitmark.stats.cox import CoxFit

_PREDICTION_DAYS = floats([30, 90, 180, 365])


def calendar(chain: Landmark, days: Floats) -> list[Any]:
    """The cross-sections' days as a user writes them: dates if the extract has dates, and otherwise numbers."""
    if not chain.waitlist.extract.is_dated:
        return list(days.tolist())
    return list(pd.to_datetime(days, unit="D").date)


def landmark_warnings(chain: Landmark) -> tuple[Notice, ...]:
    """Warn if some cross-sections held nobody."""
    total = len(chain.sections.days)
    if not (empty := total - len(np.unique(chain.sections.section))):
        return ()
    return (Notice("empty-cross-sections", f"{empty:,} of {total:,} cross-sections held nobody, and were skipped."),)


def landmark_findings(chain: Landmark) -> Findings:
    """Fit each landmark method, and gather the estimates, the counts for each cross-section and predictions.

    The predictions are for the cross-section with the most deaths.
    """
    sections, cohort, design = chain.sections, chain.waitlist.cohort, chain.design
    fits, left_out = fit_each(chain, chain.fit, main=chain.settings.main_method)
    size = len(sections.days)
    penalised = [term for fit in (*fits.values(), *chain.own_fits.values()) for term in fit.penalised]
    counts = pd.DataFrame(
        {
            "date": calendar(chain, sections.days),
            "candidates": np.bincount(sections.section, minlength=size),
            "deaths": np.bincount(sections.section[design.ends_in(cohort.died)], minlength=size),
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
    if chain.settings.horizon:
        model["score"] = {"method": chain.settings.main_method} | chain.score.published()
        deaths = count_distinct(cohort.person[sections.candidate[design.ends_in(cohort.died)]])
        model["score"]["has_few_deaths"] = bool(few := few_deaths("landmark model", deaths, chain.score))
        left_out += few
    return _predictions(chain, dict(fits.items()), shown) | Findings(
        estimates={("landmark", method): fit for method, fit in fits.items()},
        tables={"cross_sections": counts},
        models={"landmark": model | {"methods": {method: published(fit) for method, fit in fits.items()}}},
        facts={"landmark": facts},
        warnings=(*left_out, *landmark_warnings(chain), *penalised_terms(penalised, "The landmark model")),
    )


def _predictions(chain: Landmark, fits: dict[str, CoxFit], section: int) -> Findings:
    """Predict for the candidates of one cross-section: their mean curve, and each one's survival at a few times.

    The mean describes them as they are. Each one's own survival takes the values that scoring holds.
    """
    design = chain.design
    rows = np.flatnonzero(chain.sections.section == section)
    x, stratum, time = design.x[rows], design.rows.stratum[rows], design.rows.time[rows]
    grid, days = np.linspace(0, np.quantile(time, 0.95), 101), _PREDICTION_DAYS[time.max() >= _PREDICTION_DAYS]
    if horizon := chain.settings.horizon:
        days = np.union1d(days, [horizon] if time.max() == horizon else [])
    held = chain.waitlist.study.scoring.held
    scored = design.encoding.matrix(chain.sections.covariates.take(rows).assign(**held)) if held else x
    ids = chain.waitlist.cohort.ids(design.rows.patient[rows]).to_numpy()
    means, own = [], []
    for method, fit in fits.items():
        mean = predicted_survival(fit, x, stratum, grid).mean(axis=0)
        means.append(pd.DataFrame({"method": method, "time": grid, "survival": mean}))
        columns = {"time": np.tile(days, len(rows)), "survival": predicted_survival(fit, scored, stratum, days).ravel()}
        own.append(pd.DataFrame({"id": np.repeat(ids, len(days)), "method": method, **columns}))
    return Findings(
        tables={"landmark_survival": pd.concat(means, ignore_index=True)},
        private={"landmark_survival": pd.concat(own, ignore_index=True)},
    )

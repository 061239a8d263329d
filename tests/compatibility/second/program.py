"""A user's program, with the calls, arguments and results that commit 8d16a38 added. Do not edit it to suit later code.

Each function takes the folder of an extract, and returns what it read from the results.
"""

import pickle

from compatibility.program import DAYS, PATIENTS, brief, read, whole, with_gaps
from compatibility.second.records import patients

import waitmark
from waitmark.simulate.examples import example_list

DESCRIBED = {
    "columns": {"id": "pid", "end": "months", "outcome": "status"},
    "outcomes": {"waiting": [0], "transplant": [1], "death": [2], "removed": [3]},
    "unit": "months",
    "cutoff": 900,
    "types": {"small": "text"},
    "onsets": {"worsened": {"time": "worse"}},
    "missing": "impute",
    "covariate_imputations": 2,
    "edition": 2,
}


def imputed(fit):
    return brief(fit) | {"imputed": fit.imputed, "missing_information": fit.missing_information}


def cox(folder):
    candidates, _, _ = read(folder)
    days = (candidates["end"] - candidates["listed"]).dt.days
    rows = candidates.assign(stop=days, start=days // 4, event=(candidates["outcome"] == "death").astype(int))
    fit = waitmark.cox(rows, "~ old + factor(centre) + I(small^2)", start="start")
    return brief(fit) | {
        "proportional_hazards": fit.proportional_hazards(),
        "residuals": fit.schoenfeld_residuals(),
        "on_km_scale": fit.schoenfeld_residuals(km_scale=True),
        "ties": fit.ties,
        "late_entries": fit.late_entries,
        "pickled": pickle.loads(pickle.dumps(fit)).predict_survival(PATIENTS.assign(centre="S"), DAYS),
    }


def urgency(folder):
    candidates, history, _ = read(folder)
    usual = {"censoring": "marker + small", "formula": "marker + old", "windows": 2, "edition": 2}
    fit = waitmark.urgency(candidates, history, **usual, removal="marker")
    described = waitmark.urgency(patients(), formula="marker + worsened", censoring="small", windows=2, **DESCRIBED)
    return {
        "edition_2": whole(fit, "marker") | {"effects": fit.effects, "predict": fit.predict(PATIENTS)},
        "removal": brief(fit.removal),
        "failed_resamples": fit.failed_resamples,
        "excess_risk": brief(waitmark.urgency(candidates, history, **usual, excess_risk=2)),
        "described": imputed(described),
        "example": brief(waitmark.urgency(*example_list()[:2], formula="severity", censoring="severity", edition=2)),
    }


def landmark(folder):
    candidates, history, _ = read(folder)
    usual = {"formula": "marker + old", "censoring": "marker", "spacing": 120}
    fit = waitmark.landmark(candidates, history, **usual, removal="marker", horizon=180, edition=2)
    return {
        "scored": brief(fit) | {"predict": fit.predict(rows=PATIENTS)},
        "described": imputed(waitmark.landmark(patients().assign(listed=0), **usual, first=0, **DESCRIBED)),
    }


def post_transplant(folder):
    candidates, history, recipients = read(folder)
    mean = waitmark.post_transplant(
        with_gaps(candidates), recipients, formula="old", edition=2, missing="impute", covariate_imputations=2
    )
    period = waitmark.post_transplant(
        candidates, recipients, history, formula="marker", selection="old + small", within=365, adapt_within=True
    )
    return {
        "edition_2": imputed(mean) | {"effects": mean.effects, "predict": mean.predict(PATIENTS)},
        "period": brief(period) | {"within": period.within},
    }


def auxiliary(_):
    return waitmark.auxiliary(patients(), event="marker + old", imputations=2, **DESCRIBED).summary(DAYS)


def quality(folder):
    candidates, history, _ = read(folder)
    gaps = {"missing": "impute", "covariate_imputations": 2, "edition": 2}
    return imputed(waitmark.quality(with_gaps(candidates), history, formula="old", utility="wellbeing", **gaps))


PARTS = (cox, urgency, landmark, post_transplant, auxiliary, quality)

"""A user's program, written against release 0.1.0. Editing it to suit a later release defeats its purpose.

Each function takes the folder of an extract, and returns what it read from the results.
"""

import numpy as np
import pandas as pd
import polars as pl

import waitmark

PATIENTS = pd.DataFrame({"marker": [-1.0, 0.2, 1.5], "old": [0, 1, 1], "small": [1, 0, 1]}, index=["a", "b", "c"])
DAYS = [30, 180, 365]


def read(folder):
    """The first 250 candidates, with a factor, a second listing for some people, and states of health."""
    dates = {"candidates": ["listed", "end"], "history": ["time"], "recipients": ["transplanted", "end"]}
    candidates, history, recipients = (
        pd.read_csv(folder / f"{name}.csv", parse_dates=columns).query("id <= 250") for name, columns in dates.items()
    )
    candidates = candidates.assign(person=candidates["id"] % 230, centre=np.array(list("NSW"))[candidates["id"] % 3])
    health = np.select([history["marker"] > 2.5, history["marker"] > 0.5], ["critical", "ill"], "well")
    history = history.assign(health=health, wellbeing=np.where(history["active"] == 1, 0.9, 0.5))
    return candidates, history, recipients.assign(donor_age=20 + recipients["id"] * 7 % 40)


def with_gaps(candidates):
    """Some lack `small`, which will have a default, and some `old`, which will not."""
    ids = candidates["id"]
    return candidates.assign(small=candidates["small"].mask(ids % 20 == 0), old=candidates["old"].mask(ids % 31 == 0))


def joint(test):
    return {"statistic": test.statistic, "terms": test.terms, "df": test.df, "p": test.p}


def shared(fit):
    return {
        "params": fit.params,
        "bse": fit.bse,
        "conf_int": fit.conf_int(),
        "conf_int_90": fit.conf_int(alpha=0.1),
        "summary": fit.summary(),
        "nobs": fit.nobs,
        "warnings": {warning.code: bool(warning.message) for warning in fit.warnings},
    }


def whole(fit, *terms):
    return shared(fit) | {
        "pvalues": fit.pvalues,
        "cov_params": fit.cov_params(),
        "joint_test": joint(fit.joint_test(*terms)),
    }


def brief(fit):
    return {"params": fit.params, "bse": fit.bse, "nobs": fit.nobs}


def cox(folder):
    candidates, _, _ = read(folder)
    rows = candidates.assign(
        stop=(candidates["end"] - candidates["listed"]).dt.days,
        event=(candidates["outcome"] == "death").astype(int),
        weight=1 + candidates["id"] % 4 / 2,
    )
    late = rows.assign(entry=rows["stop"] // 4).rename(columns={"stop": "exit", "event": "died"})
    fit = waitmark.cox(
        late,
        "old + centre",
        start="entry",
        stop="exit",
        event="died",
        weights="weight",
        strata="small",
        cluster="person",
        ties="efron",
    )
    return {
        "defaults": brief(waitmark.cox(rows, "old * small")),
        "robust": brief(waitmark.cox(rows=rows, formula="old", strata=["small", "centre"], robust=True)),
        "polars": brief(waitmark.cox(pl.from_pandas(rows), "old", ties="breslow")),
        "stated": whole(fit, "old", "centre"),
        "llf": fit.llf,
        "events": fit.events,
        "center": fit.center,
        "baseline_hazard": fit.baseline_hazard(),
        "centered_hazard": fit.baseline_hazard(centered=True),
        "predict_survival": fit.predict_survival(rows=PATIENTS.assign(centre="S"), times=DAYS),
    }


def gee(folder):
    candidates, history, _ = read(folder)
    rows = history.assign(visit=history.groupby("id").cumcount()).query("visit < 3").merge(candidates, on="id")
    found = {"defaults": brief(waitmark.gee(rows, "marker ~ old + visit", cluster="id"))}
    for name in ("independence", "exchangeable", "ar1", "unstructured"):
        fit = waitmark.gee(rows=rows, formula="marker ~ old + centre", cluster="id", window="visit", correlation=name)
        found[name] = brief(fit) | {"correlation": fit.correlation}
    predicted = fit.predict(rows=PATIENTS.assign(centre="W"))
    return found | {"stated": whole(fit, "centre"), "clusters": fit.clusters, "predict": predicted}


def formulas(folder):
    candidates, history, _ = read(folder)
    rows = history.merge(candidates, on="id").assign(x=lambda rows: rows["marker"] + 6)
    rows["odd name"], rows["rank"] = rows["small"], rows["id"]
    forms = [
        "log(x) + np.sqrt(x):old + abs(MARKER) + `odd name`",
        "log2(x) + log10(x):old + log1p(x):small + exp(marker)",
        "minimum(x, 5) + maximum(x, 7) + clip(x, 5.5, 6.5) + where(x > 6, x, 0)",
        "I((centre == 'S') * x / 10) + I((x > 6) & (old == 1) | ~(small == 1))",
        "C(centre, levels=['W', 'N', 'S']) + C(health, Treatment('well')) + C(old) + cut(x, [5, 7])",
        "center(x) + scale(old) + poly(x, 2):small",
        "bs(x, df=4) + bs(rank, knots=[80, 160], degree=1)",
    ]
    return {form: waitmark.gee(rows, f"wellbeing ~ {form}", cluster="id").params for form in forms}


def urgency(folder):
    candidates, history, _ = read(folder)
    usual = {"censoring": "marker + small", "formula": "marker + old", "windows": 2}
    fit = waitmark.urgency(
        candidates=with_gaps(candidates),
        history=history,
        formula="marker + old",
        censoring="marker + small",
        method="mi-windows",
        seed=3,
        events=["transplant"],
        weight_cap=5,
        strata=["centre"],
        missing="exclude",
        defaults={"small": 0},
        horizon=300,
        spacing=100,
        windows=3,
        primary="mi-windows",
        correlation="ar1",
        scale="days",
        imputations=3,
        donors=10,
        urgency_weight=0.5,
        match=["old"],
        within={"marker": 2},
        caliper=15,
        pooling="li",
    )
    chained = waitmark.urgency(
        candidates, history, **usual, method="mi-chained", working="marker", chained_donors=2, imputations=2
    )
    in_days = candidates.assign(end=(candidates["end"] - candidates["listed"]).dt.days).drop(columns="listed")
    unweighted = waitmark.urgency(pl.from_pandas(in_days), formula="old", method="cox", windows=1)
    return {
        "defaults": brief(waitmark.urgency(candidates, history, **usual)),
        "stated": whole(fit, "marker", "old"),
        "predict": fit.predict(rows=PATIENTS),
        "censoring": whole(fit.censoring, "small"),
        "excluded": fit.excluded,
        "chained": brief(chained),
        "bootstrap": brief(waitmark.urgency(candidates, history, **usual, method="ipcw-po", bootstrap=10)),
        "unweighted": brief(unweighted) | {"censoring": unweighted.censoring, "predict": unweighted.predict(PATIENTS)},
    }


def landmark(folder):
    candidates, history, _ = read(folder)
    usual = waitmark.landmark(candidates, history, censoring="marker", formula="marker + old")
    fit = waitmark.landmark(
        candidates=with_gaps(candidates),
        history=history,
        formula="marker + slope(marker) + share(active)",
        censoring="marker + small",
        method="weight-a",
        events=["transplant"],
        censoring_strata=["centre"],
        missing="exclude",
        defaults={"small": 0},
        first="2015-10-01",
        spacing=120,
        count=3,
        strata=["old"],
        weight_cap=4,
        variance="full",
    )
    rows = PATIENTS.assign(active=1, **{"slope(marker)": 0.001, "share(active)": 0.9})
    return {
        "defaults": brief(usual) | {"predict_survival": usual.predict_survival(PATIENTS, DAYS)},
        "stated": whole(fit, "marker"),
        "dates": list(fit.dates),
        "cross_sections": fit.cross_sections,
        "predict_survival": fit.predict_survival(rows=rows, times=DAYS, cross_section=1),
    }


def post_transplant(folder):
    candidates, history, recipients = read(folder)
    chosen = candidates["id"].isin(recipients["id"]) & (candidates["id"] % 9 > 0)
    fit = waitmark.post_transplant(
        candidates=with_gaps(candidates).assign(chosen=chosen.astype(int)),
        recipients=recipients,
        history=history,
        formula="marker + donor_age",
        horizon=500,
        method="selection-bias",
        selection="old + small",
        weight_cap=2.2,
        selected="chosen",
        band_draws=100,
        scale="days",
        seed=3,
        missing="exclude",
        defaults={"small": 0},
    )
    mean = waitmark.post_transplant(candidates, recipients, formula="old + donor_age")
    weighted = waitmark.post_transplant(candidates, recipients, history, formula="marker", selection="old + small")
    rows = PATIENTS.assign(donor_age=40)
    return {
        "defaults": brief(mean) | {"predict": mean.predict(rows), "selection": mean.selection, "band": mean.band},
        "weighted": brief(weighted) | {"band_pvalue": weighted.band_pvalue, "weight_cap": weighted.weight_cap},
        "cox": brief(waitmark.post_transplant(candidates, recipients, formula="old", method="cox")),
        "stated": whole(fit, "marker"),
        "predict": fit.predict(rows=rows),
        "excluded": fit.excluded,
        "selection": whole(fit.selection, "old"),
        "bias": whole(fit.bias, "donor_age"),
        "baselines": fit.baselines,
        "band": fit.band,
        "band_pvalue": fit.band_pvalue,
        "weight_cap": fit.weight_cap,
    }


def auxiliary(folder):
    candidates, history, _ = read(folder)
    usual = waitmark.auxiliary(candidates, event="old + centre")
    fit = waitmark.auxiliary(
        candidates=with_gaps(candidates),
        history=history,
        method="kmi",
        seed=3,
        missing="exclude",
        defaults={"small": 0},
        event="marker + small",
        censoring="marker",
        match=["small"],
        by="old",
        neighbours=5,
        event_weight=0.6,
        imputations=3,
        refits=4,
    )
    return {
        "defaults": brief(usual) | {"log_rank": usual.log_rank},
        "stated": shared(fit),
        "cov_params": fit.cov_params().to_numpy()[:3, :3],
        "at_times": fit.summary(DAYS),
        "in_group": fit.summary(times=DAYS, group="1"),
        "log_rank": joint(fit.log_rank),
        "completed": fit.completed(),
    }


def quality(folder):
    candidates, history, _ = read(folder)
    fit = waitmark.quality(
        candidates=with_gaps(candidates),
        history=history,
        formula="old + small",
        horizon=200,
        state="health",
        utilities={"well": 1.0, "ill": 0.7, "critical": 0.3},
        method="mi",
        seed=3,
        missing="exclude",
        defaults={"small": 0},
        by="small",
        scale="days",
        imputations=2,
        donors=10,
        match=["old"],
        sensitivity="ill",
    )
    varied = fit.sensitivity()
    return {
        "defaults": brief(waitmark.quality(candidates, history, formula="old", utility="wellbeing")),
        "po": brief(waitmark.quality(candidates, history, formula="old", utility="wellbeing", method="po")),
        "stated": whole(fit, "old"),
        "survival": fit.survival(),
        "means": fit.means(),
        "sensitivity": varied,
        "left_out": varied.attrs["left_out"],
        "times": fit.times(),
        "completed": fit.completed(),
    }


def errors(folder):
    candidates, _, _ = read(folder)
    usual = {"method": "po", "windows": 1}
    attempts = {
        waitmark.InputError: lambda: waitmark.urgency(candidates, formula="old", horizon=-1, **usual),
        waitmark.DataError: lambda: waitmark.urgency(candidates.assign(outcome="lost"), formula="old", **usual),
        waitmark.ModelError: lambda: waitmark.gee(candidates, "small ~ old + I(2 * old)", cluster="id"),
    }
    found = {"has_version": isinstance(waitmark.__version__, str)}
    for kind, attempt in attempts.items():
        try:
            attempt()
        except kind as error:
            bases = [isinstance(error, base) for base in (waitmark.WaitmarkError, ValueError)]
            found[kind.__name__] = {"exit_code": error.exit_code, "bases": bases}
    return found


PARTS = (cox, gee, formulas, urgency, landmark, post_transplant, auxiliary, quality, errors)

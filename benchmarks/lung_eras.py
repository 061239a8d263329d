"""Measures the corrected survival at one year on synthetic lung lists that span the LAS and the CAS.

python benchmarks/lung_eras.py [--lists 20] [--candidates 10740]

Each figure is in percentage points: an estimate less the share of the same candidates whose latent death comes later.
"""

import argparse
import tempfile

import numpy as np
import pandas as pd
import polars as pl

from waitmark.analyses.default_terms import supported_study
from waitmark.analyses.futures import Known
from waitmark.analyses.waitlist import open_waitlist, with_weights
from waitmark.intake.dates import day_of
from waitmark.simulate.registry.course import INACTIVE_TRANSPLANT_RATIO, REMOVED, TRANSPLANTED
from waitmark.simulate.registry.frames import FIRST_PX_ID, dates
from waitmark.simulate.registry.lung_eras import CAS_START
from waitmark.simulate.registry.organ import YEAR as DAYS_IN_YEAR
from waitmark.simulate.registry.organ import take
from waitmark.simulate.registry.release import synthesize
from waitmark.simulate.registry.star import star_tables
from waitmark.simulate.registry.writing import write_tables
from waitmark.stats.arrays import floats, ints
from waitmark.stats.cox_fit import Baseline
from waitmark.stats.curves import ipcw_survival, kaplan_meier
from waitmark.stats.weights import hazard_paths
from waitmark.study import make_study
from waitmark.warehouse.ingest import ingest_in_memory

YEAR = 365
CAPS = (20.0, 100.0, np.inf)  # the first is the default
OVER_TIME, AT_LISTING = "STAR, CAS over time", "STAR, CAS at listing"


def study_of(layout, folder=".", **censoring):
    values = {"edition": 3, "extract": {"layout": layout, "path": folder}, "censoring": censoring}
    return make_study(values, source="benchmark")


def read(layout, tables):
    with tempfile.TemporaryDirectory() as folder:
        write_tables(tables, folder, form="parquet")
        return ingest_in_memory(study_of(layout, folder).extract)


def with_cas_over_time(release, star):
    """STAR's tables as no release has them: from the change on, the history of the LAS holds the CAS."""
    visits, listed = release.course.visits, release.course.listed
    begins = dates(release.organ, listed[visits["person"]] + visits["day"])
    score = np.where(visits["has_new_rules"], visits["cas"], visits["score"])
    history = pl.DataFrame({"WL_ID_CODE": FIRST_PX_ID + visits["person"], "BEGIN_DT": begins, "CALC_LAS": score})
    return star | {"THORACIC_LAS_AUDIT_DATA": history}


def fitted_errors(name, study, extract, truth):
    study, _, terms = supported_study(study, extract)
    waitlist = with_weights(open_waitlist(Known(extract), study, terms))
    cohort, paths = waitlist.cohort.result(), waitlist.censoring[0].paths.result()
    latent, is_later = truth[cohort.rows["id"].astype(int)], cohort.rows["listed_day"] >= day_of(CAS_START)
    return errors(name, paths, cohort.follow_up, cohort.died, latent.to_numpy(), is_later.to_numpy())


def true_rate_errors(release):
    """The errors with weights from the generator's own rates of transplant, which no model can better."""
    course, visits, person = release.course, release.course.visits, release.course.visits["person"]
    follow_up = floats(
        np.where(course.outcome == REMOVED, np.minimum(course.latent_death, course.followed), course.exit_day)
    )
    died = (course.latent_death == follow_up) & (course.outcome != TRANSPLANTED)
    rate = release.organ.transplant_rate(take(course.people, person) | visits) / DAYS_IN_YEAR
    rate *= np.where(visits["active"], 1, INACTIVE_TRANSPLANT_RATIO)
    offsets = np.searchsorted(person, np.arange(len(died) + 1))
    # Each candidate gets one more interval, from their exit on, in which there is no transplant.
    start, rate = np.insert(floats(visits["day"]), offsets[1:], course.exit_day), np.insert(rate, offsets[1:], 0)
    offsets, stop = ints(offsets + np.arange(len(offsets))), np.roll(start, -1)
    stop[offsets[1:] - 1] = np.inf
    daily = Baseline(floats(np.arange(1, YEAR + 1)), np.ones(YEAR), ints([0, YEAR]), floats([]))
    paths = hazard_paths(offsets, start, stop, rate, ints(0 * rate), daily, cap=np.inf)
    return errors("The true rates", paths, follow_up, died, course.latent_death, course.first_visits()["has_new_rules"])


def errors(name, paths, follow_up, has_died, latent, is_later):
    """The errors of the corrected and the usual estimate, among everyone and among those listed under the CAS."""
    for among, chosen in {"everyone": np.ones(len(latent), bool), "listed under the CAS": is_later}.items():
        if chosen.any():
            time, died = follow_up * chosen, has_died & chosen  # the others are never at risk
            curves = {f"cap {cap:g}": ipcw_survival(time, died, paths._replace(cap=cap)) for cap in CAPS}
            curves["uncorrected"] = kaplan_meier(time, died)
            for weights, curve in curves.items():
                error = 100 * (curve.at(np.array([float(YEAR)])).survival[0] - (latent[chosen] > YEAR).mean())
                yield {"among": among, "fit": name, "weights": weights, "error": error, "candidates": chosen.sum()}


def one_list(seed, candidates):
    release = synthesize("lung", candidates, seed, both_eras=True)
    tables, truth = star_tables(release), release.truth.to_pandas().set_index("id")["death_days"]
    star, srtr = read("star-lung", tables), read("srtr-lung", release.srtr)
    default = supported_study(study_of("star-lung"), star).study.censoring.model_dump(exclude_none=True)["eras"]
    knowing = default | {
        "CAS": default["CAS"] | {"score": "las", "formula": default["CAS"]["formula"].replace("cas", "las")}
    }
    fits = {
        AT_LISTING: (study_of("star-lung"), star),
        OVER_TIME: (study_of("star-lung", eras=knowing), read("star-lung", with_cas_over_time(release, tables))),
        "SRTR, no CAS": (study_of("srtr-lung"), srtr),
        "No eras: stops with the LAS": (study_of("srtr-lung", eras={}), srtr),
    }
    rows = [row for name, (study, extract) in fits.items() for row in fitted_errors(name, study, extract, truth)]
    return [row | {"list": seed} for row in (*rows, *true_rate_errors(release))]


def summary(found):
    """The mean error with its Monte Carlo error. The last rows are paired differences, on the same lists."""
    by_fit = found.pivot(index=["among", "weights", "list"], columns="fit", values="error")
    lost = (by_fit[AT_LISTING] - by_fit[OVER_TIME]).rename("error").reset_index()
    found = pd.concat([found, lost.assign(fit="At listing, less over time")])
    columns = {"bias": ("error", "mean"), "monte_carlo": ("error", "sem"), "sd": ("error", "std")}
    return found.groupby(["among", "fit", "weights"], sort=False).agg(**columns, candidates=("candidates", "mean"))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--lists", type=int, default=20)
    parser.add_argument("--candidates", type=int, default=10_740)
    asked = parser.parse_args()
    rows = [row for seed in range(1, asked.lists + 1) for row in one_list(seed, asked.candidates)]
    print(summary(pd.DataFrame(rows)).round(2).to_string())

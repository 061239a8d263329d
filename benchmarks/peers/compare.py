"""Times Waitmark beside its peers on the same data, in CPU seconds on one thread, and checks that the answers agree.

python benchmarks/peers/compare.py [cox] [gee] [landmark] [chain] [robust] [smooth]
"""

import os

for variable in (
    "OPENBLAS_NUM_THREADS",
    "OMP_NUM_THREADS",
    "POLARS_MAX_THREADS",
    "RAYON_NUM_THREADS",
    "WAITMARK_THREADS",
):
    os.environ[variable] = "1"

import subprocess  # noqa: E402
import sys  # noqa: E402
import tempfile  # noqa: E402
import time  # noqa: E402
from pathlib import Path  # noqa: E402

import data  # noqa: E402
import numpy as np  # noqa: E402

import waitmark  # noqa: E402
from waitmark.formulas.design import fit_design  # noqa: E402
from waitmark.simulate import bent  # noqa: E402
from waitmark.stats.logit_mean import LogitMean  # noqa: E402

# The longest list that coxph can hold in 16 GB. It needs a row for each landmark row and death time, and its peak was
# 0.9, 3.1 and 5.2 GB for 0.7, 2.2 and 4.3 million such rows (3,000, 6,000 and 9,000 candidates). This list has 10.3
# million, and so needs 12 to 15 GB. With less memory, set CANDIDATES.
LANDMARK_CANDIDATES = 17_000


def timed(call, *, warm_up=True):
    """From data frame to standard errors. A short call is repeated for a second, and its mean time is taken."""
    if warm_up:
        call()
    began, calls = time.process_time(), 0
    while (seconds := time.process_time() - began) < 1:
        coefficients, errors = call()
        calls += 1
    return seconds / calls, np.asarray(coefficients, float), np.asarray(errors, float)


def ours(call):
    return timed(lambda: ((result := call()).params, result.bse))


def in_r(work, **tables):
    with tempfile.TemporaryDirectory() as folder:
        for name, rows in tables.items():
            if "outcome" in rows:
                rows = rows.assign(died=rows["outcome"] == "death", transplanted=rows["outcome"] == "transplant").drop(
                    columns="outcome"
                )
            rows.to_numpy(float).T.tofile(f"{folder}/{name}.bin")
            Path(f"{folder}/{name}.txt").write_text("\n".join(rows) + "\n")
        subprocess.run(["Rscript", Path(__file__).with_name("peers.R"), work, folder, *tables], check=True)
        seconds, *values = np.loadtxt(f"{folder}/result.txt")
    return seconds, *np.split(np.array(values), 2)


def report(work, own, tolerance, **peers):
    """`tolerance` is in standard errors."""
    for name, (seconds, coefficients, errors) in peers.items():
        gap = max(np.abs((own[1] - coefficients) / errors).max(), np.abs(own[2] / errors - 1).max())
        print(
            f"{work}: {own[0]:.3f} s; {name} {seconds:.2f} s; {seconds / own[0]:.1f}x; largest gap {gap:.0e} SE",
            flush=True,
        )
        if not gap < tolerance:
            sys.exit(f"{work} disagrees with {name}")


def cox():
    import survival

    rows, formula = data.daily_rows(), " + ".join(data.CENSORING)

    def rust():
        fit = survival.coxph(f"Surv(start, stop, event) ~ {formula}", data=rows, ties="breslow")
        return survival.coef(fit), np.sqrt(np.diag(survival.vcov(fit)))

    own = ours(lambda: waitmark.cox(rows, formula, start="start"))
    report(f"cox, {len(rows):,} rows", own, 1e-4, rust=timed(rust), coxph=in_r("cox", rows=rows))


def gee():
    import statsmodels.api as sm

    rows, formula = data.window_rows(), "y ~ " + " + ".join(data.URGENCY)

    def statsmodels():
        fit = sm.GEE.from_formula(
            formula, "id", rows, time=rows[["window"]].to_numpy() - 1, cov_struct=sm.cov_struct.Unstructured()
        ).fit()
        return fit.params, fit.bse

    own = ours(lambda: waitmark.gee(rows, formula, cluster="id", window="window", correlation="unstructured"))
    report(f"gee, {len(rows):,} rows", own, 1e-4, statsmodels=timed(statsmodels, warm_up=False))
    report("gee", own, 0.25, geepack=in_r("gee", rows=rows))  # it estimates the working correlation in another way


def landmark():
    rows = data.liver_list(int(os.environ.get("CANDIDATES", LANDMARK_CANDIDATES)))
    formula = " + ".join(data.URGENCY[:10])
    settings = {"first": 0.0, "spacing": 30, "count": 33, "method": "weight-a"}
    own = ours(lambda: waitmark.landmark(rows, censoring=formula, formula=formula, **settings))
    report(f"landmark, {len(rows):,} candidates", own, 1e-4, coxph=in_r("landmark", list=rows))


def urgency(work, script, **settings):
    candidates, history = data.lung_list()
    formulas = {"censoring": " + ".join(data.CENSORING), "formula": " + ".join(data.URGENCY)}
    own = ours(lambda: waitmark.urgency(candidates, history, **formulas, spacing=180, windows=7, **settings))
    for peer, name in (("R", script), ("R without coxph", f"{script}_without_coxph")):
        report(work, own, 1e-4, **{peer: in_r(name, list=candidates, history=history)})


def chain():
    urgency("ipcw-po-windows", "chain", method="ipcw-po-windows")


def robust():
    urgency("logit dr-windows", "robust", method="dr-windows", scale="logit")


def smooth():
    """The two choose their penalties by different rules, so their linear predictors are compared, at 500 rows."""
    rows = data.bent_windows()
    formula = " + ".join(f"smooth({name})" for name in bent.NUMBERS) + " + female"

    def fit():
        x, encoding = fit_design(formula, rows)
        first, options = x[:500].copy(), {"horizon": 1, "overwrite": True, "smooths": encoding.smooths}
        found = LogitMean(x, encoding.terms, cluster=rows["id"].to_numpy(), **options).fit(rows["share"].to_numpy())
        return first @ found.coef, np.sqrt((first @ found.cov * first).sum(axis=1))

    own, predictor, _ = timed(fit)
    for name, script in (("bam with discrete = TRUE", "smooth"), ("bam by default", "smooth_by_default")):
        seconds, theirs, _ = in_r(script, rows=rows)
        correlation = np.corrcoef(predictor, theirs)[0, 1]
        times = f"{own:.3f} s; {name} {seconds:.2f} s; {seconds / own:.1f}x"
        print(f"smooth logit, {len(rows):,} rows: {times}; correlation {correlation:.4f}", flush=True)
        if not correlation > 0.99:
            sys.exit(f"smooth logit disagrees with {name}")


if __name__ == "__main__":
    works = {work.__name__: work for work in (cox, gee, landmark, chain, robust, smooth)}
    for name in sys.argv[1:] or works:
        works[name]()

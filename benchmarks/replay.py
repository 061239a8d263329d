"""Measures a replay's CPU and memory beside the rest of its study, and how near it comes to what happened.

Usage: python benchmarks/replay.py ORGAN CANDIDATES [--alone] [--runs N] [--pools COLUMN ...]

The list is a synthetic registry of edition 3. Two scores are replayed 200 times beside the one in use. The steps run
as plain calls, with no flow and no report, so the rest of a real run costs more than is given here. With --alone, only
what the replay needs is fitted. Only the line `replay:runs` grows with --runs.
"""

import argparse
import resource
import time
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

from waitmark.analyses.findings import Findings, settled
from waitmark.analyses.futures import Known
from waitmark.analyses.steps import run_at_once, running_with
from waitmark.analyses.waitlist import open_waitlist, with_weights
from waitmark.refresh import analysis
from waitmark.refresh.fits import fit_models, fitted
from waitmark.refresh.gating import gate_extract, read_extract
from waitmark.refresh.version import Version
from waitmark.simulate.synthetic_study import write_synthetic_study
from waitmark.storage.workspace import Workspace

SCORES = {"liver": ["dr-windows-points", "meld3"], "lung": ["dr-windows", "las"], "heart": ["dr-windows", "creatinine"]}

parser = argparse.ArgumentParser()
parser.add_argument("organ", choices=SCORES)
parser.add_argument("candidates", type=int)
parser.add_argument("--alone", action="store_true")
parser.add_argument("--runs", type=int, default=200)
parser.add_argument("--pools", nargs="*")
parser.add_argument("--seed", type=int, default=1)
asked, seconds = parser.parse_args(), Counter()


def timed(step):
    started, future = time.process_time(), run_at_once(step)
    if "replay" in step.name or "living" in step.name:
        seconds[step.name.partition("[")[0]] += time.process_time() - started
    return future


with TemporaryDirectory() as folder, running_with(timed):
    study = write_synthetic_study(Path(folder), asked.organ, asked.candidates, asked.seed)
    added = f"[replay]\nscores = {SCORES[asked.organ]}\nruns = {asked.runs}\n"
    added += "" if asked.pools is None else f"pools = {asked.pools}\n"
    added += '[urgency]\nmethods = ["dr-windows"]\n[post_transplant]\n' * asked.alone
    study.write_text(f"{study.read_text()}\n{added}")
    started, workspace, version = time.process_time(), Workspace.open(Path(folder) / "work"), Version.of(study)
    gated = gate_extract(workspace, version, read_extract(workspace, Known(version))).result()
    fits = fitted(fit_models(with_weights(open_waitlist(Known(gated.extract), gated.study, gated.default_terms))))
    if asked.alone:
        entrants = list(analysis.entrants_of(fits).values())
        parts = map(settled, analysis.replayed(fits.waitlist, entrants, None, fits.models["post_transplant"]))
    else:
        parts = analysis.analyse(fits)
    found = Findings.merged(part.result() for part in parts)
    total = time.process_time() - started

print(*(f"{name}: {own:.1f} s" for name, own in seconds.items()), sep="\n")
print(f"The replay: {seconds.total():.1f} CPU s. The rest: {total - seconds.total():.1f} CPU s.")
print(f"Peak memory of the whole process: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f} GB")
print(found.facts["replay"], *(notice.message for notice in found.warnings), sep="\n")
print(found.tables["replay"].query("by == 'all'").pivot(index="measure", columns="score", values="estimate").round(1))

"""The CPU time that a further score adds to a default liver run, and how closely whole points follow MELD's deciles.

python benchmarks/further_score.py [CANDIDATES [FOLDER]]

The list is synthetic, and its edition gives points. A first run loads the kernels. FOLDER keeps the files.
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from lists import open_study
from measure import waitmark

from waitmark.analyses.points import scale_of
from waitmark.analyses.scores.score import averaged
from waitmark.analyses.validation.judge import completed_rows
from waitmark.scoring.published import read_model
from waitmark.simulate.synthetic_study import write_synthetic_study
from waitmark.storage.published import version_folder
from waitmark.study import load_study

FURTHER = '\n[scores.simple]\nformula = "log(bilirubin) + log(inr) + log(creatinine) + sodium"\n'
DECILES = np.arange(1, 10) / 10


def costs(folder, candidates):
    study = write_synthetic_study(folder / "made", "liver", candidates, 1)
    text, found = study.read_text(), {}
    for name, more in (("first", ""), ("default", ""), ("further", FURTHER)):
        study.write_text(text + more)
        found[name] = waitmark("run", study, "--workspace", folder / name)
    added = found["further"].cpu_seconds / found["default"].cpu_seconds - 1
    print(f"Default: {found['default']}. With a further score: {found['further']}. It adds {added:.0%}.")
    return load_study(study), version_folder(folder / "further" / "reports" / "synthetic-liver")


def deciles(study, report):
    """MELD and each score's points among the active on cross-sections."""
    waitlist, points = open_study(study), [read_model(report, name).points for name in study.fitted_scores]
    sections = scale_of(waitlist, [own.score for own in points]).sections.result()
    completed = [each.result() for each in waitlist.completed]
    print("meld", np.nanquantile(sections.covariates["meld"], DECILES, method="inverted_cdf"))
    for own in points:
        rows = completed_rows(sections, completed, own.history_terms)
        earned = own.of_days(averaged(own.score.predict(rows), rows))
        print(own.name, np.quantile(earned, DECILES, method="inverted_cdf"))


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        size, folder = int(sys.argv[1]) if sys.argv[1:] else 6000, sys.argv[2] if sys.argv[2:] else scratch
        deciles(*costs(Path(folder), size))

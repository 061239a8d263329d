"""The process that compiles kernels while the command starts Prefect and reads its data.

It fits an organ's default models to a short synthetic list, and so meets the kernels in the order in which the command
will. They reach the command through numba's cache on disk.
"""

import sys
from pathlib import Path
from typing import Any

from waitmark.flows.ahead.imports import loading
from waitmark.flows.server.children import end_with_parent, kill_group

CANDIDATES = 600
_FEWEST_REPEATS: dict[str, dict[str, Any]] = {  # a repeat would meet no new kernel
    "cohort": {"imputations": 2},
    "urgency": {"imputations": 2},
    "sensitivity": {"excess_risks": (2.0,), "weight_caps": (5.0,)},
}


def compile_kernels(organ: Any, folder: Path) -> None:
    """Write a short synthetic registry into the new `folder`, and analyse it without the gate."""
    with loading():
        from waitmark.analyses.default_terms import supported_study
        from waitmark.analyses.steps import run_directly
        from waitmark.analyses.waitlist import Waitlist
        from waitmark.refresh.analysis import Analysis
        from waitmark.refresh.version import Version
        from waitmark.simulate.synthetic_study import write_synthetic_study
        from waitmark.stats.compiled import load_numba
        from waitmark.warehouse.ingest import ingest_in_memory

        load_numba()
    version = Version.of(write_synthetic_study(folder, organ, CANDIDATES, 1, defects=True, form="parquet"))
    extract = ingest_in_memory(version.study.extract)
    study = supported_study(version.study, extract)[0]
    fewer = {name: getattr(study, name).model_copy(update=values) for name, values in _FEWEST_REPEATS.items()}
    Analysis(Waitlist(run_directly, extract, study.model_copy(update=fewer)), version.truth).findings()


if __name__ == "__main__":
    end_with_parent(kill_group)
    compile_kernels(sys.argv[1], Path(sys.argv[2]))

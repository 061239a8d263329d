"""`waitmark demo`: runs the whole pipeline on a synthetic extract."""

from pathlib import Path

from waitmark.cli.options import Candidates, Json, Organ, Seed, Verbose, WorkspaceFolder
from waitmark.cli.output import note, report_result
from waitmark.cli.run import run_study
from waitmark.flows.loading import loading
from waitmark.organs.catalogue import DEFAULT_ORGAN
from waitmark.storage.private_files import replacing
from waitmark.storage.workspace import DEFAULT, Workspace

CANDIDATES = 6_000


def demo(
    *,
    organ: Organ = DEFAULT_ORGAN,
    candidates: Candidates = CANDIDATES,
    seed: Seed = 1,
    workspace: WorkspaceFolder = DEFAULT,
    verbose: Verbose = False,
    json: Json = False,
) -> int:
    """Write a synthetic registry extract, and run the whole pipeline on it."""
    study = _demo_study(Workspace.open(workspace), organ, candidates, seed)
    return report_result(run_study(study, workspace, verbose=verbose), as_json=json)


def _demo_study(place: Workspace, organ: Organ, candidates: int, seed: int) -> Path:
    """The study file of the demo's extract, which is written if the workspace lacks it."""
    with loading():
        from waitmark.settings.study import LATEST_EDITION
        from waitmark.simulate.synthetic_study import write_synthetic_study

    folder = place.demo / f"{organ}-{candidates}-{seed}-edition-{LATEST_EDITION}"
    name = f"synthetic-{organ}" + ("" if (candidates, seed) == (CANDIDATES, 1) else f"-{candidates}-{seed}")
    with place.lock("writing the demo's extract"):
        if not folder.exists():
            note(f"Writing a synthetic {organ} registry of {candidates:,} candidates to {folder}")
            with replacing(folder) as draft:
                write_synthetic_study(draft, organ, candidates, seed, defects=True, name=name)
    return folder / "study.toml"

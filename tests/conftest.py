import gc
import importlib
import os
import shutil
import tempfile

import pytest
import reference_extracts
from support import REFERENCE, Shell

from waitmark.flows.server.environment import use_workspace
from waitmark.storage.workspace import Workspace

# The flows that run in this process share one temporary Prefect server, which starts when the first one needs it.
PREFECT_WORKSPACE = Workspace.open(tempfile.mkdtemp(prefix="waitmark-tests-"))
use_workspace(PREFECT_WORKSPACE)
for service in (
    "TASK_RUN_RECORDER",
    "EVENT_PERSISTER",
):  # writing each record by itself is slow
    os.environ[f"PREFECT_SERVER_SERVICES_{service}_BATCH_SIZE"] = "500"
    os.environ[f"PREFECT_SERVER_SERVICES_{service}_FLUSH_INTERVAL"] = "1"
importlib.import_module("prefect")  # fixes those settings, so that a later command cannot move them
gc.set_threshold(50_000, 20, 20)  # the libraries hold millions of objects, which the default scans again and again


def pytest_collection_modifyitems(items):
    """The two slowest files go first. While they compile the kernels, the other process runs tests that need few."""
    slowest, folders = ("test_story", "test_synthetic_releases"), {"layouts": 0, "intake": 1, "pipeline": 2}
    items.sort(key=lambda item: (item.path.stem not in slowest, folders.get(item.path.parent.name, 3)))


def pytest_unconfigure():
    shutil.rmtree(PREFECT_WORKSPACE.root, ignore_errors=True)


@pytest.fixture(scope="session")
def prefect_folder():
    return PREFECT_WORKSPACE.prefect


@pytest.fixture(scope="session")
def cases(tmp_path_factory):
    """A folder with the three reference cases, each with its extract."""
    folder = tmp_path_factory.mktemp("cases") / "reference"
    shutil.copytree(REFERENCE, folder)
    for name in ("pbc", "stanford"):
        reference_extracts.write_extract(name, folder / name / "extract")
    return folder


@pytest.fixture
def shell(tmp_path):
    return Shell(tmp_path)


@pytest.fixture(scope="module", autouse=True)
def blank_figures(request):
    """Drawing takes a third of a small run, so the modules that test only the order and caching of runs skip it."""
    undrawn = ("catalogues", "changes", "crashes", "dask", "editions", "graph", "unattended")
    with pytest.MonkeyPatch.context() as patch:
        if request.path.parent.name == "pipeline" and request.path.stem.removeprefix("test_") in undrawn:
            patch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)
        yield

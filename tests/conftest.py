import atexit
import gc
import importlib
import os
import shutil
import ssl
import tempfile
from contextlib import ExitStack
from functools import cache
from unittest.mock import patch

import pytest
import reference_extracts
from analysing import undrawn, unwritten, without_tasks
from support import REFERENCE, Shell

from waitmark.flows.server import launch
from waitmark.flows.server.environment import use_workspace
from waitmark.gate import validator
from waitmark.storage.digests import fingerprint
from waitmark.storage.workspace import Workspace

gc.set_threshold(50_000, 20, 20)  # the libraries hold millions of objects, which the default scans again and again
atexit.register(gc.freeze)

# The flows that the tests run share one temporary Prefect server. In a single process, it starts when the first flow
# needs it. With several, the one that hands out the tests starts it for all, and names it in these two variables.
WORKSPACE, PORT = "WAITMARK_TESTS_WORKSPACE", "WAITMARK_TESTS_PORT"
IS_WORKER = PORT in os.environ
PREFECT_WORKSPACE = Workspace.open(os.environ[WORKSPACE] if IS_WORKER else tempfile.mkdtemp(prefix="waitmark-tests-"))
CLEAN_UP = ExitStack()


def shared_server():
    return launch.Access(int(os.environ[PORT]), os.environ["PREFECT_API_AUTH_STRING"])


def pytest_configure(config):
    use_workspace(PREFECT_WORKSPACE)
    if IS_WORKER:
        with patch.dict(os.environ, shared_server().environment):  # commands must not take it for the user's choice
            importlib.import_module("prefect")
        return
    CLEAN_UP.callback(shutil.rmtree, PREFECT_WORKSPACE.root, ignore_errors=True)
    os.environ["PREFECT_SERVER_SERVICES_EVENT_PERSISTER_BATCH_SIZE"] = "500"
    os.environ["PREFECT_SERVER_SERVICES_EVENT_PERSISTER_FLUSH_INTERVAL"] = "1"
    if config.getoption("numprocesses", None) and not config.getoption("collectonly"):
        listener, password = launch.listen(0), launch.new_password()
        os.environ[WORKSPACE], os.environ[PORT] = str(PREFECT_WORKSPACE.root), str(listener.getsockname()[1])
        os.environ["PREFECT_API_AUTH_STRING"] = password
        CLEAN_UP.enter_context(launch.running(PREFECT_WORKSPACE, listener, password, is_temporary=True))
    else:
        os.environ.update(launch.TEMPORARY_SETTINGS)
        importlib.import_module("prefect")  # fixes its settings, so that a later command cannot move them


def pytest_collection_finish():
    gc.freeze()
    if IS_WORKER:
        launch.await_start(PREFECT_WORKSPACE, shared_server())


def pytest_collection_modifyitems(items):
    """The two slowest files go first, and the quickest last. Tests that need few kernels run while others compile."""
    slowest, order = ("test_story", "test_synthetic_releases"), {"layouts": 0, "intake": 1, "pipeline": 2, "tests": 3}
    items.sort(key=lambda item: (item.path.stem not in slowest, order.get(item.path.parent.name, 4)))


def pytest_unconfigure():
    CLEAN_UP.close()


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


@pytest.fixture(scope="session", autouse=True)
def validated_once():
    """Most tests change one table of a shared extract, so Great Expectations' results for the others are reused."""
    known, results = {}, validator._results

    def remembered(frame, *arguments):
        key = fingerprint(frame, list(map(repr, frame.dtypes)), arguments)
        if key not in known:
            known[key] = results(frame, *arguments)
        return known[key]

    with patch.object(validator, "_results", remembered):
        yield


@pytest.fixture(scope="session", autouse=True)
def unflushed():
    """Flushing to disk matters only if the power fails. The commands that run as real processes still do it."""
    with patch("os.fsync", lambda _: None):
        yield


@pytest.fixture(scope="session", autouse=True)
def certificates_read_once():
    """Each of Prefect's clients reads the certificates of all authorities, though the tests' server needs none."""
    with patch("ssl.create_default_context", cache(ssl.create_default_context)):
        yield


@pytest.fixture(scope="module")
def blank_figures():
    """Drawing takes a third of a small run, so the modules that look at no figure skip it."""
    with undrawn():
        yield


@pytest.fixture(scope="module")
def blank_page():
    """For the modules that test how a run goes, and never read its report.html."""
    with unwritten():
        yield


@pytest.fixture(scope="module")
def steps_at_once():
    """For the modules that test what a run publishes, and not its tasks or its cache."""
    with without_tasks():
        yield


@pytest.fixture(scope="module", autouse=True)
def one_thread(request):
    """On a few rows, DuckDB's further threads only cost time. The modules that are about whole runs keep them."""
    with pytest.MonkeyPatch.context() as patcher:
        if request.path.parent.name != "pipeline" and request.path.stem != "test_synthetic_releases":
            patcher.setenv("WAITMARK_THREADS", "1")
        yield

import shutil

import pytest
from analysing import undrawn
from support import Shell


@pytest.fixture(scope="session")
def first_run(tmp_path_factory):
    """The reply to a first run of the quick study. Tests must leave its folder as it is."""
    with undrawn():
        return Shell(tmp_path_factory.mktemp("first-run")).invented().run()


@pytest.fixture
def published(first_run, shell):
    """A shell on a copy of that run's study, extract and workspace."""
    shutil.copytree(first_run.report.parents[3], shell.folder, dirs_exist_ok=True)
    return shell

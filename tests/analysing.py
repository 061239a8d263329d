"""A refresh's stages as plain calls, with no flow."""

import pickle
from contextlib import contextmanager
from unittest.mock import patch

from waitmark.analyses.findings import Findings, settled
from waitmark.analyses.futures import Known, map_futures
from waitmark.analyses.steps import run_at_once, running_with
from waitmark.analyses.survival import survival_findings
from waitmark.analyses.validation.findings import require_usable_settings
from waitmark.analyses.waitlist import open_waitlist, require_deaths, with_weights
from waitmark.api.studies import open_frames
from waitmark.refresh.analysis import analyse
from waitmark.refresh.fits import fit_models, fitted
from waitmark.refresh.gating import gate_extract, read_extract
from waitmark.refresh.version import Version
from waitmark.storage.digests import fingerprint
from waitmark.storage.workspace import Workspace


def list_of(frames, **sections):
    """The list that a Python call makes of these frames, with any censoring weights."""
    return with_weights(open_frames("test", frames, **sections)[0])


def gathered(parts):
    """The findings of some steps, merged."""
    return Findings.merged(settled(part).result() for part in parts)


def survival_of(waitlist):
    """What a version publishes of the list itself: its counts, curves and censoring models."""
    return gathered(survival_findings(waitlist))


@contextmanager
def recorded_steps():
    """Yield a list to which each step that is submitted in the block is added."""
    steps = []
    with running_with(lambda step: steps.append(step) or run_at_once(step)):
        yield steps


def undrawn():
    """In the block, each figure of a page is set up but left blank."""
    return patch("matplotlib.backends.backend_svg.FigureCanvasSVG.print_svg", lambda *_, **__: None)


def unwritten():
    """In the block, a version has all its files, but its report.html is empty."""
    return patch("waitmark.refresh.publishing.report_page", lambda *_: "")


@contextmanager
def without_tasks():
    """In the block, a flow runs each step at once and caches nothing. Prefect's tasks take half of a small run."""
    with patch("waitmark.tasks.runner.TaskRunner._submit", lambda _, step: _as_if_cached(step)):
        yield


def _as_if_cached(step):
    """As in a task, a cached step's arguments and result must have digests, and its result goes through a pickle."""
    future = run_at_once(step)
    if step.kind == "uncached" or future.error():
        return future
    fingerprint(map_futures([step.args, step.kwargs], lambda _: None), future.result())
    return Known(pickle.loads(pickle.dumps(future.result(), protocol=5)))


def gated_version(study, folder):
    """Read and gate a study's extract. Returns the workspace, the version and what the gate found."""
    workspace, version = Workspace.open(folder), Version.of(study)
    return workspace, version, gate_extract(workspace, version, read_extract(workspace, Known(version))).result()


def fits_of(waitlist):
    """Fit every model of a list's study, as the flow does."""
    require_usable_settings(waitlist)
    require_deaths(waitlist.cohort.result())
    return fitted(fit_models(waitlist if waitlist.censoring else with_weights(waitlist)))


def findings_of(fits, truth=None):
    return Findings.merged(part.result() for part in analyse(fits, truth))


def analysed(gated, truth=None):
    """The fits and the findings of an extract that has passed the gate."""
    fits = fits_of(open_waitlist(Known(gated.extract), gated.study, gated.default_terms))
    return fits, findings_of(fits, truth)

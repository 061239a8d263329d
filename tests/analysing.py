"""A refresh's stages as plain calls, with no flow."""

from waitmark.analyses.findings import Findings
from waitmark.analyses.futures import Known
from waitmark.analyses.validation.findings import require_usable_settings
from waitmark.analyses.waitlist import open_waitlist, require_deaths, with_weights
from waitmark.refresh.analysis import analyse
from waitmark.refresh.fits import fit_models, fitted
from waitmark.refresh.gating import gate_extract, read_extract
from waitmark.refresh.version import Version
from waitmark.storage.workspace import Workspace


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

"""Step 11. Publish the version: its report, tables, manifest and model, and its private files."""

from waitmark.analyses.findings import Findings
from waitmark.refresh.gating import GatedExtract
from waitmark.refresh.publishing import publish
from waitmark.refresh.result import RunResult, published
from waitmark.refresh.version import Version
from waitmark.storage.versions import damage
from waitmark.tasks.runner import TaskRunner
from waitmark.tasks.step_task import step_task

publishing_task = step_task("publishing", "Write the version whole, and make it the latest.", publish)


def publish_version(run: TaskRunner, version: Version, gated: GatedExtract, findings: Findings) -> RunResult:
    """Publish the version, and return the run's result. The step's purpose is to write files, so it is never cached."""
    workspace, name = run.workspace, version.study.name
    fault = workspace.report(name, version.id).exists() and damage(workspace, name, version.id)
    run.always("publishing", publish, workspace, version, gated, findings, run.seconds)
    result = published(workspace, name, version.id, computed=tuple(run.computed), cached=tuple(run.cached))
    if not fault:
        return result
    message = (
        f"Version {version.id} was damaged, and has been published again. The old files are in {workspace.faults}."
    )
    return result.warning("version-replaced", message)

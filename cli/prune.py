"""`waitmark prune`: removes old cached data from a workspace."""

from typing import Annotated

from cyclopts import Parameter, validators

from waitmark.cli.options import Json, WorkspaceFolder
from waitmark.cli.output import say, say_json
from waitmark.errors import InputError
from waitmark.storage.pruning import prune as prune_workspace
from waitmark.storage.workspace import DEFAULT, Workspace, is_workspace
from waitmark.wording import counted


def prune(
    *,
    older_than: Annotated[float, Parameter(validator=validators.Number(gte=0), help="Days since last use.")] = 30,
    dry_run: Annotated[bool, Parameter(negative="", help="Only say what would go.")] = False,
    workspace: WorkspaceFolder = DEFAULT,
    json: Json = False,
) -> int:
    """Remove old cache entries and warehouse data. Published versions are never touched."""
    if not is_workspace(workspace):
        raise InputError(f"{workspace} is not a Waitmark workspace. Name one with --workspace.")
    place = Workspace.open(workspace)
    with place.lock("pruning"):
        pruned = prune_workspace(place, days=older_than, dry_run=dry_run)
    if json:
        say_json({"files": pruned.files, "bytes": pruned.bytes, "dry_run": dry_run})
    else:
        say(
            f"{'Would remove' if dry_run else 'Removed'} {counted(pruned.files, 'file')}, {pruned.bytes / 1e6:,.1f} MB."
        )
    return 0

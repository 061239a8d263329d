"""`waitmark share`: lets one Unix group read what a workspace has published."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from waitmark.cli.options import Json, WorkspaceFolder
from waitmark.cli.output import note, say, say_json
from waitmark.errors import InputError
from waitmark.storage.permissions import group_id
from waitmark.storage.workspace import DEFAULT, Workspace, is_workspace
from waitmark.wording import counted


def share(
    group: Annotated[str | None, Parameter(help="The name or number of a Unix group that you are in.")] = None,
    /,
    *,
    undo: Annotated[bool, Parameter(negative="", help="Make everything the owner's alone again.")] = False,
    workspace: WorkspaceFolder = DEFAULT,
    json: Json = False,
) -> int:
    """Let one Unix group read the reports, gate pages and status. Private files are never shared."""
    if (group is None) != undo:
        raise InputError("Give either a group or --undo: waitmark share GROUP, or waitmark share --undo.")
    if not is_workspace(workspace.expanduser()):
        raise InputError(f"{workspace} is not a Waitmark workspace. Name one with --workspace.")
    place = Workspace(workspace.expanduser().resolve())
    changed = place.share(group)
    closed = _closed_folders(place, group) if group else []
    for folder in closed:
        note(f"Warning: the group {group} cannot enter {folder}. It is not Waitmark's alone, so open it yourself.")
    if json:
        say_json({"group": group, "changed": changed, "closed_folders": closed})
    else:
        readers = f"The group {group} may" if group else "Only its owner may"
        say(f"{readers} read the published part of {place.root}. Changed {counted(changed, 'path')}.")
    return 0


def _closed_folders(workspace: Workspace, group: str) -> list[Path]:
    """The folders on the way to the published files whose modes keep the group out."""
    inner = [workspace.root / name for name in ("checks", "replications", "reports")]
    found = {path: path.stat() for path in (*reversed(workspace.root.parents), workspace.root, *inner) if path.is_dir()}
    number = group_id(group)
    return [path for path, own in found.items() if not own.st_mode & (0o010 if own.st_gid == number else 0o001)]

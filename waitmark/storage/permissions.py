"""The rule for who may read what Waitmark writes, whatever the umask.

Everything is its owner's alone: 600 for a file and 700 for a folder. A workspace may name one Unix group in its
`workspace.json`, and that group may then read the published part: 640 and 750.
"""

import grp
import json
import os
import stat
from pathlib import Path

from waitmark.errors import InputError

MARKER = "workspace.json"
PUBLISHED = (MARKER, "checks", "replications", "reports", "status")
PRIVATE = (".drafts", ".lock", "prefect", "private")


def group_id(group: str) -> int | None:
    """Return the number of the Unix group with this name or number, or None if there is no such group."""
    try:
        return grp.getgrnam(group).gr_gid
    except (KeyError, ValueError):
        return int(group) if group.isascii() and group.isdigit() and int(group) < 2**32 - 1 else None


def may_give_to(group: int) -> bool:
    """Whether the system lets this process give its files to the group."""
    return os.geteuid() == 0 or group in (os.getegid(), *os.getgroups())


def shared_group(root: Path) -> int | None:
    """Return the number of the group that the workspace at `root` is shared with, or None if it is not shared."""
    name = json.loads((root / MARKER).read_text()).get("group")
    if name is None:
        return None
    if (group := group_id(str(name))) is None or not may_give_to(group):
        raise InputError(
            f"The workspace {root} is shared with the group {name!r}, which this user is not in. Join the group, "
            "name another with `waitmark share GROUP`, or run `waitmark share --undo`."
        )
    return group


def readers_of(path: Path) -> int | None:
    """Return the group that may read `path`. There is one only in the published part of a shared workspace."""
    for part in (path, *path.parents):
        if part.name in PUBLISHED and (part.parent / MARKER).is_file():
            return shared_group(part.parent)
    return None


def set_readers(path: Path, group: int | None, *, may_list: bool = True) -> bool:
    """Let only the owner, and the `group` if there is one, read a file or folder. Returns whether that changed it.

    The owner's own rights stay as they are, and a link is left alone. Without `may_list`, the group can pass through
    a folder but cannot list it.
    """
    found = path.lstat()
    is_folder = stat.S_ISDIR(found.st_mode)
    if not (is_folder or stat.S_ISREG(found.st_mode)):
        return False
    mode = found.st_mode & 0o700
    if group is not None:
        mode |= (0o040 if may_list else 0) | (0o010 if is_folder else 0)
    if found.st_mode & 0o777 == mode and group in (None, found.st_gid):
        return False
    if group is not None:
        os.chown(path, -1, group, follow_symlinks=False)
    path.chmod(mode)
    return True

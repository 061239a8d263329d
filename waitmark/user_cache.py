"""The folder for what is slow to make and the same for every workspace. It never holds a study's data."""

import os
from pathlib import Path


def cache_folder(name: str) -> Path | None:
    """Return the folder of this name in the user's cache, making it if need be, or None if it cannot be written to."""
    try:
        root = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        folder = Path(root) / "waitmark" / name
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return folder if os.access(folder, os.W_OK) else None

"""Finds the folder of compiled kernels, without loading numba.

numba renews a cached kernel only when the kernel's own file changes, so one that calls into an edited file would keep
the old code. The folder is therefore named after the source of every file that holds a kernel.
"""

import hashlib
import pickle
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

from waitmark.user_cache import cache_folder


@cache
def kernel_folder() -> Path | None:
    """The folder in the user's cache for the kernels of this source, or None if it cannot be written to.

    If any file in it is damaged, it is emptied.
    """
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.glob("*.py")):
        source = path.read_bytes()
        if b"@kernel" in source:
            digest.update(source)
    folder = cache_folder(digest.hexdigest()[:16])
    if folder and any(map(_is_cut_short, files := list(folder.glob("*/*.nb[ic]")))):
        print(f"The compiled code in {folder} is damaged, so it is compiled again.", file=sys.stderr)
        for path in files:
            path.unlink(missing_ok=True)
    return folder


def _is_cut_short(path: Path) -> bool:
    """Whether one of numba's files, which are pickles, has lost its end, as when a machine stops during a write."""
    with suppress(FileNotFoundError):
        return not path.read_bytes().endswith(pickle.STOP)
    return False

"""Keeps the compiled templates in the user's cache, since compiling them takes longer than filling them in."""

from contextlib import suppress
from importlib.metadata import version

from jinja2 import FileSystemBytecodeCache
from jinja2.bccache import Bucket

from waitmark.storage.digests import code_digest
from waitmark.user_cache import cache_folder


class _Forgiving(FileSystemBytecodeCache):
    """A cache whose damaged or unwritable files only cost time."""

    def load_bytecode(self, bucket: Bucket) -> None:
        try:
            super().load_bytecode(bucket)
        except Exception:
            bucket.reset()

    def dump_bytecode(self, bucket: Bucket) -> None:
        with suppress(OSError):
            super().dump_bytecode(bucket)


def compiled_templates() -> FileSystemBytecodeCache | None:
    """Jinja's cache of compiled templates, or None if there is no folder for it. It holds no study's data.

    Jinja compares only a template's source. The filters and options are compiled in too, so the folder is named
    after all of Waitmark's code.
    """
    folder = cache_folder(f"templates-{version('jinja2')}-{code_digest()[:16]}")
    return _Forgiving(str(folder)) if folder else None

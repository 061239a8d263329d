"""Failures that a caller may handle. A message names cause and remedy, and never a patient's id or values."""


class WaitmarkError(Exception):
    """A failure whose message is safe to log."""

    exit_code = 1


class InputError(WaitmarkError, ValueError):
    """A bad call, study file or unreadable file."""

    exit_code = 2


class NotReady(InputError):
    """The extract's files are still arriving, so a later run may succeed."""


class FileBusy(InputError):
    """A file is locked or briefly out of reach, so the same step may succeed in a moment."""


class DataError(WaitmarkError, ValueError):
    """The data were read, and break a rule of the gate."""

    exit_code = 3


class ModelError(WaitmarkError, ValueError):
    """A model cannot be fitted to these data."""

    exit_code = 4

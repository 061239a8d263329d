"""The errors that a caller may handle. A message gives the cause and the remedy, and never a patient's id or values."""


class WaitmarkError(Exception):
    """The base of Waitmark's errors. Its message is safe to log, and a command ends with its `exit_code`."""

    exit_code = 1


class InputError(WaitmarkError, ValueError):
    """A call or a study file is wrong, or a file cannot be read."""

    exit_code = 2


class NotReady(InputError):
    """The extract's files are still arriving, so a later run may succeed."""


class FileBusy(InputError):
    """A file is locked or briefly out of reach, so the same step may succeed in a moment."""


class DataError(WaitmarkError, ValueError):
    """The data were read, and break a rule of the gate."""

    exit_code = 3


class Blocked(DataError):
    """The gate has blocked an extract. The step that would admit the extract fails with this error."""


class ModelError(WaitmarkError, ValueError):
    """A model cannot be fitted to these data."""

    exit_code = 4

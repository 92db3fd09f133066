"""The errors that opqueue raises on purpose. Each message is one line: cause, then remedy."""


class OpqueueError(Exception):
    """Something the user can mend. The command prints the message and exits with status 2."""


class InputError(OpqueueError):
    """A log, table, store or model file cannot be read, or cannot answer the question."""


class UsageError(OpqueueError, ValueError):
    """An argument is malformed or impossible."""


class OutputError(OpqueueError):
    """A result cannot be written."""

"""The exceptions. Their messages are those of the command line."""


class Error(Exception):
    """A file could not be used, or a run could not finish."""


class UsageError(Error, ValueError):
    """An argument has a value that cannot work, or two contradict each other."""


class OutOfMemory(Error, MemoryError):
    """The system refused the memory for a result."""

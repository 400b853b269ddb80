"""The warnings and errors that users may want to filter or catch."""


class BoundWarning(UserWarning):
    """The fit succeeded, with something that a reader of the bound should know."""


class ApproximationWarning(BoundWarning):
    """The bound may be wrong more often than ``alpha`` on data like these."""


class TooLargeError(ValueError):
    """The problem needs more memory than ``max_memory_gb`` allows or the machine has."""

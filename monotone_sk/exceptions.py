"""The warnings and errors that users may want to filter or catch."""


class BoundWarning(UserWarning):
    """The fit succeeded, with something that a reader of the bound should know."""


class ValidityWarning(BoundWarning):
    """The bound may be too large: the data contradict what was declared or assumed."""


class ApproximationWarning(ValidityWarning):
    """The bound may be wrong more often than ``alpha`` on data like these."""


class TooLargeError(ValueError):
    """The problem needs more memory than ``max_memory_gb`` allows or the machine has."""

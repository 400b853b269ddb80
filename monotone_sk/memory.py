"""Refuse work that would not fit in memory, before the memory is taken."""

import numpy as np

from .exceptions import TooLargeError

DEFAULT_MAX_MEMORY_GB = 4.0
_ALWAYS_AVAILABLE = 2**24


def check_memory(n_bytes: float, max_memory_gb: float, *, what: str, advice: str) -> None:
    """Raise `TooLargeError` unless ``n_bytes`` is within the limit and can be allocated.

    ``what`` names the structure and its size; ``advice`` says how to make it smaller.
    """
    need = f"{what} would take about {n_bytes / 1e9:.3g} GB"
    if n_bytes > max_memory_gb * 1e9:
        raise TooLargeError(
            f"{need}, more than max_memory_gb={float(max_memory_gb):g}. {advice}, "
            "or raise max_memory_gb if the machine has the memory."
        )
    if n_bytes > _ALWAYS_AVAILABLE:
        # PyMaxflow ends the interpreter when an allocation fails, so let NumPy fail first.
        # The pages are never touched, so the trial costs address space only.
        try:
            np.empty(int(n_bytes), dtype=np.uint8)
        except MemoryError:
            raise TooLargeError(
                f"{need}, more than this process can allocate. {advice}, "
                "or run it with more memory."
            ) from None

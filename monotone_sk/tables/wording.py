"""Write users' values into messages."""

from __future__ import annotations

from typing import Any

import numpy as np


def show(value: Any) -> str:
    """Write a value as the user would type it."""
    plain = isinstance(value, np.generic) and value.dtype.kind not in "mM"
    return repr(value.item() if plain else value)


def show_some(values: Any, most: int = 5) -> str:
    """List the first few values, and count the rest."""
    listed = ", ".join(show(value) for value in values[:most])
    rest = len(values) - most
    return f"{listed} and {rest:,} more" if rest > 0 else listed


def examples(values: Any) -> str:
    """The first three values, for a message."""
    return show_some(values, 3)

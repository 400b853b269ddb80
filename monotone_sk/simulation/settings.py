"""Check the settings that the generators share."""

from __future__ import annotations

from typing import Any


def is_column(value: Any) -> bool:
    """Whether a setting was given for each unit."""
    return (
        hasattr(value, "__len__") and not isinstance(value, str) and getattr(value, "ndim", 1) > 0
    )


def check_lengths(n_units: int, **settings: Any) -> None:
    """Refuse a setting that is given for each unit, but not for as many as there are."""
    for name, value in settings.items():
        if is_column(value) and len(value) != n_units:
            raise ValueError(
                f"{name} has {len(value):,} rows, but the experiment has {n_units:,} units. Pass "
                "one value per unit, in one column."
            )

"""The columns that were recorded before treatment."""

from __future__ import annotations

from typing import Any

from ..._typing import Array, BoolArray
from ...design import Assignment
from ...exceptions import BoundWarning
from .columns import Covariates
from .leaks import imbalance_doubts, outcome_doubts, treatment_doubts
from .reading import read_columns

__all__ = ["Covariates", "read_covariates"]


def read_covariates(
    covariates: Any,
    treated: BoolArray,
    outcomes: Array,
    missing: BoolArray | None,
    design: Assignment,
) -> tuple[Covariates, list[BoundWarning]]:
    """Read the covariates, and check them against the rest of the experiment."""
    read, cautions = read_columns(covariates, design, len(treated))
    if not read.columns:
        return read, []
    jointly = treatment_doubts(read, treated, design)
    cautions += outcome_doubts(read, outcomes, missing, design)
    return read, cautions + (imbalance_doubts(read, design) or jointly)

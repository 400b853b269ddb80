"""The design that a generator draws from, however it was declared."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from ..design import Design, Scheme, design_of, plan_of
from ..design.planning import plan_scheme
from ..tables.columns import check_same_index, index_of
from .outcomes import is_column


def read_randomization(
    n_units: int, design: Any, n_treated: Any, by_default: float, per_unit: dict[str, Any]
) -> tuple[Scheme, Design | None]:
    """The scheme, and any design for ``fit``, both in the order of the settings ``per_unit``."""
    for name, value in per_unit.items():
        if is_column(value) and len(value) != n_units:
            raise ValueError(
                f"{name} has {len(value):,} rows, but the experiment has {n_units:,} units. Pass "
                "one value per unit, in one column."
            )
    check_same_index(**per_unit)
    strata, clusters = per_unit["strata"], per_unit["clusters"]
    if design is None:
        wanted = by_default if n_treated is None else n_treated
        return plan_scheme(n_units, wanted, strata, clusters), None

    given = plan_of(design, n_treated=n_treated, strata=strata, clusters=clusters)
    if given.scheme.n_units != n_units:
        raise ValueError(
            f"design has {given.scheme.n_units:,} units, but the experiment has {n_units:,}. Make "
            "the Design for the same units, those with no ties included."
        )
    name = max(per_unit, key=lambda name: index_of(per_unit[name]) is not None)
    plan = given.matched(n_units, index_of(per_unit[name]), name)
    if plan is not given or plan.recorded is not None:
        design = design_of(replace(plan, recorded=None))
    return plan.scheme, design

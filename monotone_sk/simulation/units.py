"""A generator's settings for each unit, and the design that it draws from."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from ..design import AssignmentMechanism, Design, design_of, roster_of
from ..design.building import build_mechanism, read_n_treated, treating
from ..design.partitions import check_rows, is_column, read_labels_of
from ..tables.columns import index_of


@dataclass(frozen=True)
class UnitSettings:
    """The arguments that may have a row for each unit, as they were passed."""

    baseline: Any
    theta: Any
    strata: Any
    clusters: Any
    covariates: Any

    def leading(self) -> tuple[str, Any]:
        """The column that stands for X, and its name: the first with an index, if any has one."""
        columns = [pair for pair in vars(self).items() if is_column(pair[1])]
        return max(columns, key=lambda pair: index_of(pair[1]) is not None, default=("", None))

    def read_design(
        self, n_units: int, design: Any, n_treated: Any, by_default: float
    ) -> tuple[AssignmentMechanism, Design | None]:
        """What to draw from, and any design for ``fit``, both in the order of these rows."""
        check_rows(n_units, **vars(self))
        if design is None:
            blocks, groups = read_labels_of(self.strata, self.clusters, n_units)
            mechanism = build_mechanism(n_units, blocks, groups)
            wanted = by_default if n_treated is None else n_treated
            return treating(mechanism, read_n_treated(wanted, mechanism, blocks)), None

        given = roster_of(design, n_treated=n_treated, strata=self.strata, clusters=self.clusters)
        if design.n_units != n_units:
            raise ValueError(
                f"design has {design.n_units:,} units, but the experiment has {n_units:,}. Make "
                "the Design for the same units, those with no edges included."
            )
        name, rows = self.leading()
        roster = given.matched(n_units, index_of(rows), name)
        if roster is not given or roster.recorded is not None:
            design = design_of(replace(roster, recorded=None))
        return roster.mechanism, design

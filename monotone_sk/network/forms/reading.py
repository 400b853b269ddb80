"""What every reader of a graph gives."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

from ..._typing import Array
from ...tables.labels import Warnings
from ..search import Space
from ..tie_columns import TieColumn

Origin = Literal["nodes", "graph", "rows", "edges"]
"""Where labels came from, which decides how they are matched to X.

``"nodes"``: a list in the order of X. ``"graph"``: the nodes of a graph. ``"rows"``: the index
of a table with a row for each unit. ``"edges"``: the ends of ties, so some may be absent.
"""


@dataclass(frozen=True)
class Reading:
    """The parts of a `Network`."""

    space: Space
    labels: Array | None
    origin: Origin
    warnings: Warnings = ()
    coordinate_names: tuple[str, ...] | None = None
    tie_columns: tuple[TieColumn, ...] = ()

    def noting(self, warnings: Warnings = (), columns: tuple[TieColumn, ...] = ()) -> Reading:
        """This reading with more warnings and tie columns."""
        return replace(
            self, warnings=self.warnings + warnings, tie_columns=self.tie_columns + columns
        )

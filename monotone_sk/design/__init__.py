"""How treatment is assigned.

A `Design` is what users make. Its `Roster` knows the units by their labels, and matches a table's
rows to them. The roster's `AssignmentMechanism` knows only arrays: it gives each assignment its
probability, and has the only sampler. Solvers get an `Assignment`: a mechanism with what it drew.
"""

from .design import Design, design_of, roster_of
from .mechanism import Assignment, AssignmentMechanism

__all__ = ["Assignment", "AssignmentMechanism", "Design", "design_of", "roster_of"]

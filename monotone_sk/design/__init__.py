"""How treatment is assigned.

A `Design` is what users make. Its `Roster` knows the units by their labels, and matches a table's
rows to them. The roster's `AssignmentMechanism` knows only arrays: it gives each assignment its
probability, and has the only sampler. Solvers get an `Assignment`: a mechanism with what it drew.
"""

import sys

from . import mechanism, roster
from .design import Design, design_of, roster_of
from .mechanism import Assignment, AssignmentMechanism

Scheme = AssignmentMechanism
# The names in the pickles of release 0.3 and earlier.
sys.modules |= {f"{__name__}.scheme": mechanism, f"{__name__}.plan": roster}
vars(mechanism)["Scheme"], vars(roster)["Plan"] = AssignmentMechanism, roster.Roster

__all__ = ["Assignment", "AssignmentMechanism", "Design", "Scheme", "design_of", "roster_of"]

"""How treatment is assigned: the scheme, apart from any one assignment, and the only sampler."""

from .design import Design, design_of, plan_of
from .scheme import Assignment, Scheme

__all__ = ["Assignment", "Design", "Scheme", "design_of", "plan_of"]

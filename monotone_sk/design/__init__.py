"""How treatment is assigned: the scheme, apart from any one assignment, and the only sampler."""

from .scheme import Assignment, Scheme

__all__ = ["Assignment", "Scheme"]

"""Lower confidence bounds on treatment effects in randomized network experiments."""

__version__ = "0.1.0"

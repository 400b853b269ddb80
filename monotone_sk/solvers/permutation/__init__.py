"""Fisher's randomization test of a regression-adjusted statistic, inverted over θ ≤ Y.

One θ is tested by its `residuals`, their `scores`, and the design's `reference` distribution, which
is `resampling` or, in large experiments, a `normal_tail`. The `inversion` looks for the least
favourable θ along `patterns`, and then by `local_search`.
"""

from .estimate import point_estimate
from .inversion import Problem, Solution, solve

__all__ = ["Problem", "Solution", "point_estimate", "solve"]

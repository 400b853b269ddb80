"""Fisher's randomization test of a regression-adjusted statistic, inverted over θ ≤ Y.

One θ is tested by its `residuals`, their `scores`, and the design's `reference` distribution, which
is `resampling` or, in large experiments, a `normal_tail`; `fisher` joins these steps. The
`inversion` looks for the least favourable θ along `patterns`, then by `local_search` and
`descent`, with the missing outcomes' `fills`; and in the smallest problems by `enumeration`.
"""

from .estimate import point_estimate
from .inversion import Solution, solve
from .problem import PermutationProblem

__all__ = ["PermutationProblem", "Solution", "point_estimate", "solve"]

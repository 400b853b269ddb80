"""Fisher's randomization test of a regression-adjusted statistic, inverted over θ ≤ Y.

θ is what the outcomes would be with nobody treated. Its *effect* is Σ(Y − θ), and a unit's *slack*
is the most that its Y − θ can be. The bound is the least effect of any θ that the test accepts.

One θ is tested by its `residuals`, their tilted `scores`, and the design's `reference`
distribution, which is `resampling` or, in large experiments, a `normal_tail`. `fisher` joins these
steps, and gives the *margin* by which the statistic passes its critical value.

The `inversion` looks for the least favourable θ, and each stage closes a case that those before it
leave open:

- `patterns`: fixed ways to spread an effect, which suffice for most trials;
- `local_search`: few clusters, where the margin has many local minima;
- `descent`: pairs, unequal arms and covariates, which change where an effect counts most;
- `outliers`: a few outcomes or covariates that dwarf the rest;
- `imputations`: missing outcomes, whose worst values need not be at either end of their range;
- `enumeration`: problems so small that every θ can be tested.
"""

from .estimate import point_estimate
from .inversion import Solution, solve
from .problem import PermutationProblem

__all__ = ["PermutationProblem", "Solution", "point_estimate", "solve"]

"""An upper confidence limit on the treated units' total θ, from a likelihood ratio.

The `problem` is totalled by cluster into a `sample`, whose small strata share an intercept by
`pooling`, and has `covariates`.
The `profile` is the log likelihood ratio of a tilt t, minimized over the intercepts and
slopes. Two `penalties` pay for what the controls cannot show. The `inversion` finds the critical
value and the best t. docs/theory/likelihood.md has the derivation and the notation.
"""

from .inversion import LikelihoodRatio
from .problem import LikelihoodProblem, UnsupportedError
from .sample import Clusters

__all__ = ["Clusters", "LikelihoodProblem", "LikelihoodRatio", "UnsupportedError"]

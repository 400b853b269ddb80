"""Lower confidence bounds on treatment effects in randomized network experiments."""

__version__ = "0.4.0"

from ._stored import register_old_names as _register_old_names
from .bounds.auto import AutoBound
from .bounds.average import AverageEffectBound
from .bounds.exposure import ExposureBound
from .bounds.hypergeometric import HypergeometricBound
from .bounds.indirect import IndirectEffectBound
from .bounds.likelihood import LikelihoodBound
from .bounds.martingale import MartingaleBound
from .bounds.permutation import PermutationBound
from .bounds.spillover import SpilloverBound
from .bounds.ttest import TTestBound
from .bounds.two_stage import TwoStageBound
from .design import Design
from .exceptions import ApproximationWarning, BoundWarning, TooLargeError, ValidityWarning
from .model_selection import BoundSearch, WholeExperiment
from .network import Network
from .reporting import bound_table
from .results.summary import Summary
from .results.table import BoundTable

_register_old_names()

__all__ = [
    "ApproximationWarning",
    "AutoBound",
    "AverageEffectBound",
    "BoundSearch",
    "BoundTable",
    "BoundWarning",
    "Design",
    "ExposureBound",
    "HypergeometricBound",
    "IndirectEffectBound",
    "LikelihoodBound",
    "MartingaleBound",
    "Network",
    "PermutationBound",
    "SpilloverBound",
    "Summary",
    "TTestBound",
    "TooLargeError",
    "TwoStageBound",
    "ValidityWarning",
    "WholeExperiment",
    "bound_table",
]

"""Experiments whose true effect is known, and how well a bound does on them."""

from .assessment import Assessment, Comparison
from .experiment import SimulatedExperiment
from .network import make_network_experiment
from .repeats import assess
from .spatial import make_spatial_experiment

__all__ = [
    "Assessment",
    "Comparison",
    "SimulatedExperiment",
    "assess",
    "make_network_experiment",
    "make_spatial_experiment",
]

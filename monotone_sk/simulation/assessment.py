"""How a bound did over many simulated experiments."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np

from .._typing import BoolArray, FloatArray, IntArray
from ..results.markup import padded

_FIGURES = {
    "coverage": "coverage",
    "share_recovered": "recovered",
    "positive_rate": "positive",
    "warning_rate": "warned",
}


@dataclass(frozen=True, eq=False, repr=False)
class Assessment:
    """One estimator's bounds beside the truth, as `assess` returns them.

    Each figure has a Monte Carlo standard error, under its name plus ``_se``. That of a rate is 0
    when every replicate agrees; the true rate may still differ by about ``3 / n_repeats``.

    Attributes
    ----------
    bounds : ndarray of shape (n_repeats,)
        The ``lower_bound_`` of each replicate.
    truths : ndarray of shape (n_repeats,)
        The true value of what it bounds.
    warned : ndarray of shape (n_repeats,)
        Whether the fit, or the reading of its graph, had any warning.
    seeds : ndarray of shape (n_repeats,)
        ``simulate(random_state=seeds[i])`` gives replicate i again.

    Examples
    --------
    >>> from functools import partial
    >>> from monotone_sk import HypergeometricBound
    >>> from monotone_sk.simulation import assess, make_spatial_experiment
    >>> simulate = partial(make_spatial_experiment, 100)
    >>> assess(HypergeometricBound(), simulate, n_repeats=3, random_state=0).coverage
    1.0
    """

    bounds: FloatArray
    truths: FloatArray
    warned: BoolArray
    seeds: IntArray

    @property
    def n_repeats(self) -> int:
        """The number of experiments."""
        return len(self.bounds)

    @property
    def coverage(self) -> float:
        """How often the bound was at most the truth. It should be at least 1 − alpha."""
        return float(np.mean(self.bounds <= self.truths))

    @property
    def coverage_se(self) -> float:
        return self._rate_se(self.coverage)

    @property
    def share_recovered(self) -> float:
        """The mean bound over the mean truth; NaN unless that truth is positive."""
        total = self.truths.sum()
        return float(self.bounds.sum() / total) if total > 0 else math.nan

    @property
    def share_recovered_se(self) -> float:
        if math.isnan(self.share_recovered):
            return math.nan
        residuals = self.bounds - self.share_recovered * self.truths  # the delta method
        return float(residuals.std(ddof=1) / math.sqrt(self.n_repeats) / self.truths.mean())

    @property
    def positive_rate(self) -> float:
        """How often the bound was above 0: the power or, with no effect, the error rate."""
        return float(np.mean(self.bounds > 0))

    @property
    def positive_rate_se(self) -> float:
        return self._rate_se(self.positive_rate)

    @property
    def warning_rate(self) -> float:
        """How often the fit had a warning."""
        return float(np.mean(self.warned))

    @property
    def warning_rate_se(self) -> float:
        return self._rate_se(self.warning_rate)

    def to_dict(self) -> dict[str, float]:
        """The figures and their standard errors, by name."""
        names = [figure + suffix for figure in _FIGURES for suffix in ("", "_se")]
        return {name: getattr(self, name) for name in ["n_repeats", *names]}

    def __repr__(self) -> str:
        return _table({"": self})

    def _rate_se(self, rate: float) -> float:
        return math.sqrt(rate * (1 - rate) / self.n_repeats)


class Comparison(dict[Hashable, Assessment]):
    """A dict of the `Assessment` of each estimator on the same replicates. It prints as a table.

    Examples
    --------
    >>> from functools import partial
    >>> from monotone_sk import HypergeometricBound
    >>> from monotone_sk.simulation import assess, make_spatial_experiment
    >>> simulate = partial(make_spatial_experiment, 100)
    >>> bounds = {alpha: HypergeometricBound(alpha=alpha) for alpha in (0.05, 0.001)}
    >>> found = assess(bounds, simulate, n_repeats=3, random_state=0)
    >>> found[0.05].share_recovered > found[0.001].share_recovered
    True
    """

    def to_dict(self) -> dict[Hashable, dict[str, float]]:
        """The figures of each estimator, as ``pandas.DataFrame`` takes them."""
        return {name: assessment.to_dict() for name, assessment in self.items()}

    def __repr__(self) -> str:
        return _table(self) if self else "Comparison()"


def _table(assessments: Mapping[Hashable, Assessment]) -> str:
    rows = [["", *_FIGURES.values()]]
    for name, assessment in assessments.items():
        rows.append([str(name), *(_cell(assessment, figure) for figure in _FIGURES)])
    lines = map("  ".join, padded(rows, n_names=1))
    n_repeats = next(iter(assessments.values())).n_repeats
    return "\n".join([f"{n_repeats:,} simulated experiments (± one standard error)", *lines])


def _cell(assessment: Assessment, figure: str) -> str:
    value, error = getattr(assessment, figure), getattr(assessment, f"{figure}_se")
    if math.isnan(value):
        return "no net gain" if assessment.truths.any() else "no effect"
    return f"{value:.1%} ± {100 * error:.1f}"

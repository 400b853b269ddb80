"""The checked form of everything that was passed to ``fit``."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._typing import Array, BoolArray, FloatArray, IntArray
from ..design import Assignment
from ..design.partitions import read_labels_of
from ..exceptions import BoundWarning
from ..network import Network, restricted
from ..tables.columns import check_same_index
from .assignment import label_doubts, read_design
from .coin_flips import read_coin_flips
from .copies import check_copies
from .covariates import Covariates, read_covariates
from .graph import read_graph
from .panels import panel_doubts
from .values import code_doubts, read_max_outcome, read_outcomes, read_treatment

SMALLEST_TOTAL = 1e-30


@dataclass(frozen=True)
class Experiment:
    """An experiment that the solvers can trust.

    The arrays may be views of the user's own, so never write to them.
    """

    treated: BoolArray
    outcomes: Array
    """bool for a binary bound; otherwise int64 or float64, from 0 to 2**53."""
    max_outcome: FloatArray | None
    """0-d for one cap on all outcomes, or one cap per unit."""
    design: Assignment
    """As declared, whatever the direction of the effect."""
    network: Network | None
    """In the order of the rows; None for a bound that needs no graph."""
    covariates: Covariates | None = None
    missing: BoolArray | None = None
    """Whose outcome was not observed, if anybody's. As read, ``outcomes`` holds 0 there."""
    cautions: tuple[BoundWarning, ...] = ()
    """What may be wrong with the data, whichever bound is fitted."""
    subgroup: BoolArray | None = None
    """The units that the claim is about, unless it is about all."""
    given_outcomes: Array | None = None
    """Y as it came, if rounding had put some of it above ``max_outcome``."""

    @property
    def n_units(self) -> int:
        return len(self.treated)

    @property
    def n_treated(self) -> int:
        if self.design.cluster is None:
            return int(self.design.n_assigned.sum())
        return int(np.count_nonzero(self.treated))

    @property
    def n_missing(self) -> int:
        return 0 if self.missing is None else int(np.count_nonzero(self.missing))

    @cached_property
    def observed_total(self) -> float:
        """The sum of ``outcomes``, as an exact ``int`` unless they are floats."""
        return total_of(self.outcomes)

    @cached_property
    def verdicts(self) -> dict[Any, list[BoundWarning]]:
        """What checks have found so far, for the next bound that is fitted on this object."""
        return {}

    def among(self, rows: IntArray) -> Experiment:
        """The experiment on some units, in ascending order."""
        caps = self.max_outcome
        return Experiment(
            self.treated[rows],
            self.outcomes[rows],
            caps if caps is None or caps.ndim == 0 else caps[rows],
            self.design.among(rows),
            None if self.network is None else restricted(self.network, rows),
            None if self.covariates is None else self.covariates.among(rows),
            None if self.missing is None or not self.missing[rows].any() else self.missing[rows],
            cautions=self.cautions,
            subgroup=None if self.subgroup is None else self.subgroup[rows],
        )


def total_of(outcomes: Array) -> float:
    """Sum checked outcomes without overflow."""
    if outcomes.dtype == bool:
        return int(np.count_nonzero(outcomes))
    if outcomes.dtype.kind == "f":
        return float(outcomes.sum(dtype=np.float64))
    if outcomes.itemsize < 8:
        return int(outcomes.sum(dtype=np.int64))
    # 512 outcomes of at most 2**53 fit in int64. Python's integers take the sum from there.
    return sum(np.add.reduceat(outcomes, np.arange(0, len(outcomes), 512)).tolist())


def read_experiment(
    X: Any,
    Y: Any,
    graph: Any = None,
    *,
    max_outcome: Any = None,
    strata: Any = None,
    clusters: Any = None,
    probabilities: Any = None,
    covariates: Any = None,
    binary: bool = True,
    needs_graph: bool = False,
    needs_max_outcome: bool = False,
    allows_missing: bool = False,
) -> Experiment:
    """Check the arguments of ``fit``, or raise a ValueError that names what is wrong.

    Examples
    --------
    >>> experiment = read_experiment([1, 0, 0], [4, 0, 2], binary=False)
    >>> experiment.n_treated, experiment.observed_total
    (1, 6)
    """
    check_same_index(
        X=X,
        Y=Y,
        max_outcome=max_outcome,
        strata=strata,
        clusters=clusters,
        probabilities=probabilities,
        covariates=covariates,
    )
    treated = read_treatment(X)
    n_units = len(treated)
    given, missing = read_outcomes(Y, n_units, binary=binary, allows_missing=allows_missing)
    outcomes = given
    if max_outcome is not None:
        max_outcome, outcomes = read_max_outcome(max_outcome, given, Y)
    elif needs_max_outcome:
        raise ValueError(
            "max_outcome is required for this effect and counterfactual: the outcomes that were "
            "not observed may be above Y, so they need a cap. Pass fit(..., max_outcome=) with "
            "the most that an outcome could be, as one number or one per unit."
        )
    blocks, groups = read_labels_of(strata, clusters, n_units)
    cautions = code_doubts(outcomes, max_outcome)
    if probabilities is None:
        design = read_design(treated, blocks, groups)
    else:
        design, doubts = read_coin_flips(treated, probabilities, blocks, groups)
        cautions += doubts
    cautions += label_doubts(blocks, groups, design)
    cautions += panel_doubts(treated, design, X, Y, strata, clusters, probabilities, covariates)
    network = None
    if needs_graph:
        network = read_graph(graph, X, Y, n_units)
        cautions += network.cautions
        cautions += check_copies(network, treated, outcomes, missing, design)
    if covariates is not None:
        covariates, doubts = read_covariates(covariates, treated, outcomes, missing, design)
        cautions += doubts
    experiment = Experiment(
        treated,
        outcomes,
        max_outcome,
        design,
        network,
        covariates,
        missing,
        tuple(cautions),
        given_outcomes=None if outcomes is given else given,
    )
    if 0 < experiment.observed_total < SMALLEST_TOTAL:
        raise ValueError(
            f"Y adds up to {experiment.observed_total:g}, so little that its variance would "
            "underflow. Measure it in smaller units."
        )
    return experiment

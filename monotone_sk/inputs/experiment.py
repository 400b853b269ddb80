"""The checked form of everything that was passed to ``fit``."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._typing import Array, BoolArray, FloatArray, IntArray
from ..design import Assignment
from ..exceptions import BoundWarning
from ..memory import DEFAULT_MAX_MEMORY_GB
from ..network import Network, restricted
from ..tables.columns import check_same_index, index_of, lazy_column_warnings
from ..tables.numbering import Labels
from ..tables.numbers import read_numbers
from .assignment import design_warnings, read_assignment
from .covariates import Covariates, read_covariates
from .folds import advice_on_folds
from .graph import position_warnings, read_graph
from .ids import read_row_ids
from .values import read_max_outcome, read_outcomes, read_subgroup, read_treatment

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
    warnings: tuple[BoundWarning, ...] = ()
    """What the readers found ambiguous. `diagnostics.diagnose` returns these with its own."""
    subgroup: BoolArray | None = None
    """The units that the claim is about, unless it is about all. As read, the others have an
    outcome of 0, which is not missing."""
    given: frozenset[str] = frozenset()
    """The names of the optional arguments that were passed, whether or not they were read."""
    given_outcomes: Array | None = None
    """Y as it came, if rounding had put some of it above ``max_outcome``."""
    all_outcomes: Array | None = None
    """Y as it came, unchecked outside the subgroup, if there is one. For diagnostics alone."""
    missing_policy: str = "raise"
    """What the bounds do about missing outcomes: the value of their ``missing``."""
    index: Any = None
    """The pandas index of the rows, if any column had one."""
    strata: Labels | None = None
    clusters: Labels | None = None
    """These two are the labels as they were passed, one for each unit. Solvers use ``design``."""
    ids: Array | None = None
    """The label of each row, if ``ids`` was passed."""
    n_claims: int = 1
    """How many claims split one error rate, as the rows of a table do."""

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

    @property
    def known(self) -> BoolArray | None:
        """The units of the claim whose outcome was observed, unless that is everybody."""
        if self.missing is None:
            return self.subgroup
        return ~self.missing if self.subgroup is None else self.subgroup & ~self.missing

    @cached_property
    def is_binary(self) -> bool:
        """Whether the claim's outcomes are taken to be 0/1: they all are, and no cap says else."""
        outcomes, caps = self.outcomes, self.max_outcome
        inside = True if self.subgroup is None else self.subgroup
        if caps is not None and not np.all(np.broadcast_to(caps == 1, len(outcomes)), where=inside):
            return False
        return outcomes.dtype == bool or bool(np.all((outcomes == 0) | (outcomes == 1)))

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
            warnings=self.warnings,
            missing_policy=self.missing_policy,
            subgroup=None if self.subgroup is None else self.subgroup[rows],
            given=self.given,
            n_claims=self.n_claims,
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


@advice_on_folds()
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
    design: Any = None,
    subgroup: Any = None,
    ids: Any = None,
    binary: bool = True,
    needs_graph: bool = False,
    needs_max_outcome: bool = False,
    missing: str = "raise",
    max_memory_gb: float = DEFAULT_MAX_MEMORY_GB,
) -> Experiment:
    """Check the arguments of ``fit``, or raise a ValueError that names what is wrong.

    Examples
    --------
    >>> experiment = read_experiment([1, 0, 0], [4, 0, 2], binary=False)
    >>> experiment.n_treated, experiment.observed_total
    (1, 6)
    """
    columns = {
        "X": X,
        "Y": Y,
        "max_outcome": max_outcome,
        "strata": strata,
        "clusters": clusters,
        "probabilities": probabilities,
        "covariates": covariates,
        "subgroup": subgroup,
        "ids": ids,
    }
    check_same_index(**columns)
    treated = read_treatment(X)
    n_units = len(treated)
    subgroup = read_subgroup(subgroup, n_units)
    numbers = read_numbers("Y", Y, n_units)
    given, unobserved = read_outcomes(
        Y, numbers, subgroup, binary=binary, allows_missing=missing != "raise"
    )
    outcomes = given
    if max_outcome is not None:
        max_outcome, outcomes = read_max_outcome(max_outcome, given, Y, subgroup)
    elif needs_max_outcome:
        raise ValueError(
            "max_outcome is required for this effect and counterfactual: the outcomes that were "
            "not observed may be above Y, so they need a cap. Pass fit(..., max_outcome=) with "
            "the most that an outcome could be, as one number or one per unit. "
            "AutoBound needs no cap."
        )
    index = index_of(Y) if index_of(X) is None else index_of(X)
    warnings = lazy_column_warnings(**columns)
    if ids is not None:
        ids, rounded = read_row_ids(ids, n_units, index)
        warnings += rounded
    assignment, blocks, groups = read_assignment(
        treated, index if ids is None else ids, design, strata, clusters, probabilities
    )
    warnings += design_warnings(design, X, Y, ids)
    network = read_graph(graph, X, Y, n_units, ids) if needs_graph else None
    if network is not None:
        warnings += [*network.cautions, *position_warnings(network, X, Y, ids)]
    if covariates is not None:
        covariates = read_covariates(covariates, assignment, n_units, max_memory_gb)
    experiment = Experiment(
        treated,
        outcomes,
        max_outcome,
        assignment,
        network,
        covariates,
        unobserved,
        tuple(warnings),
        subgroup,
        given_outcomes=None if outcomes is given else given,
        all_outcomes=None if subgroup is None else numbers,
        missing_policy=missing,
        index=next((i for i in map(index_of, columns.values()) if i is not None), None),
        strata=blocks,
        clusters=groups,
        ids=ids,
    )
    if 0 < experiment.observed_total < SMALLEST_TOTAL:
        raise ValueError(
            f"Y adds up to {experiment.observed_total:g}, so little that its variance would "
            "underflow. Measure it in smaller units."
        )
    return experiment

"""The bound that holds at any sample size, for any outcome and any declared design."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from .._typing import FloatArray
from ..design import Assignment
from ..diagnostics import diagnose_edges
from ..exceptions import BoundWarning
from ..inputs.direction import Direction
from ..inputs.experiment import Experiment
from ..memory import DEFAULT_MAX_MEMORY_GB
from ..network import edge_table_of
from ..network.edge_table import EdgeTable
from ..parameters import check_choice, check_flag, check_number, read_seed
from ..solvers.cuts.kernel import as_rows, pool_columns
from ..solvers.martingale.criterion import build_criteria
from ..solvers.martingale.problem import Effect, Problem
from ..solvers.martingale.stakes import default_boldness
from ._base.estimator import BaseBound, requirements_of
from ._base.finding import Finding
from ._base.neighbourhoods import neighbourhoods_of
from ._base.requirements import Requirements

MAX_ORDERS = 1000
MAX_BOLDNESS = 1e9
OUT_OF_CORE = (
    "The graph was a Dask table, read out of core in two passes. The guarantee is the same as in "
    "memory, and the bound may be a little smaller."
)


class MartingaleBound(BaseBound):
    """Lower confidence bound on the attributable effect that holds at any sample size.

    It inverts a test by an e-value. The assignment is revealed one unit of randomization at a
    time, and each unit bets that treatment will not reach it. Potential outcomes under control are
    rejected when they sit too much on the units that lost. It takes 0/1 outcomes, counts and
    amounts, and any graph or none. A graph fixed before treatment costs at worst power. The
    martingale runs over the assignment and not over time, so it does not allow early looks.

    Parameters
    ----------
    alpha : float, default=0.05
        The chance that the bound is wrong.
    effect : {"increase", "decrease"}, default="increase"
        Whether to bound a rise in the outcomes or a fall. The other way is the wrong one.
    counterfactual : {"control", "treatment"}, default="control"
        Compare with nobody treated, or with everybody treated.
    missing : {"raise", "worst", "unaffected", "monotone"}, default="raise"
        Whether to refuse missing outcomes, to allow for the worst that they could be, or to
        assume that treatment does not affect whose are missing. ``"monotone"`` gives Lee's
        bounds, and needs ``assumption="untreated"``.
    assumption : {"unit", "untreated"}, default="unit"
        Whether treatment moves no unit the wrong way, or only no untreated one. The treated may
        then respond in any way, and the bound is on the net effect, which can be negative.
    d_max : float, default=1
        How far a unit's bets reach, if there is a graph. A Dask table of edges takes 1, and 0
        ignores it.
    boldness : float or "auto", default="auto"
        The variance of a unit's weight, above 0. Lower suits weaker spillover. The default suits
        strong spillover: it is 22 at 10,000 units of randomization, and grows slowly with them.
    clip : float, optional
        Outcomes above it count as ``clip``. Any value fixed without looking at the outcomes is
        valid. Without it, ``max_outcome`` serves; with neither, Y must be 0/1. Under
        ``assumption="untreated"`` the claim is about the clipped outcomes alone.
    max_harmed : int, default=0
        How many units the treatment may have moved the wrong way, for unclipped 0/1 outcomes.
        The bound is then on the net effect. Under ``"untreated"`` it counts untreated units only.
    n_orders : int or "auto", default="auto"
        How many orders of revealing are averaged. The default falls from 8 as the experiment grows.
    random_state : int, Generator, RandomState or None, default=0
        Fixes the orders. Trying several seeds is a search.
    max_memory_gb : float, default=4.0
        Neighbourhoods or stakes that would take more are refused. With a Dask table, the limit is
        on the arrays with an entry for each unit.
    progress : bool, default=False
        Whether to show the shuffle and the passes over a Dask table as they run.

    Attributes
    ----------
    lower_bound_ : int or float
        The lower confidence bound on the attributable effect; an ``int`` for 0/1 outcomes.
    counterfactual_bound_ : int or float
        The matching bound on the counterfactual total, Σθ.
    lift_bound_, relative_bound_ : float
        The bound per treated unit over the mean of θ; and the bound over Σθ.
    worst_case_ : ndarray of shape (n_units,)
        The least favourable θ found that the test accepts, clipped as the outcomes are.
    gap_ : int or float
        Its distance from the certified bound; 0 when the problem is solved exactly.
    n_orders_ : int
        The number of orders used.

    See Also
    --------
    AutoBound : Tries three values of ``boldness``, and a test with no graph.
    IndirectEffectBound : The part of the effect that reached the untreated.

    References
    ----------
    .. [1] D. Choi, "Estimation of Monotone Treatment Effects in Network Experiments",
       arXiv:1408.4102. It poses the problem; this test is the package's own.

    Examples
    --------
    One house in five on a street of 1,000 got a leaflet. Everybody within a door of a leaflet
    signed up, and so did every tenth house regardless. How many sign-ups did the leaflets cause?

    >>> import numpy as np
    >>> from monotone_sk import MartingaleBound
    >>> house = np.arange(1000)
    >>> leaflet = np.random.default_rng(0).permutation(1000) < 200
    >>> signed = (np.convolve(leaflet, [1, 1, 1], "same") > 0) | (house % 10 == 0)
    >>> bound = MartingaleBound().fit(leaflet, signed, graph=house[:, None])
    >>> bound.lower_bound_, bound.observed_total_
    (406, 536)

    At least 406 of the 536 sign-ups, although only 200 houses were treated.
    """

    def __init__(
        self,
        *,
        alpha: float = 0.05,
        effect: str = "increase",
        counterfactual: str = "control",
        missing: str = "raise",
        assumption: str = "unit",
        d_max: float = 1,
        boldness: float | str = "auto",
        clip: float | None = None,
        max_harmed: int = 0,
        n_orders: int | str = "auto",
        random_state: Any = 0,
        max_memory_gb: float = DEFAULT_MAX_MEMORY_GB,
        progress: bool = False,
    ) -> None:
        self.alpha = alpha
        self.effect = effect
        self.counterfactual = counterfactual
        self.missing = missing
        self.assumption = assumption
        self.d_max = d_max
        self.boldness = boldness
        self.clip = clip
        self.max_harmed = max_harmed
        self.n_orders = n_orders
        self.random_state = random_state
        self.max_memory_gb = max_memory_gb
        self.progress = progress

    def _requirements(self) -> Requirements:
        check_choice("assumption", self.assumption, ("unit", "untreated"))
        if self.clip is not None:
            check_number("clip", self.clip, low=0, closed="neither")
            if self.max_harmed:
                raise ValueError(
                    f"max_harmed={self.max_harmed} cannot be used with clip={self.clip}: it counts "
                    "the harmed units, and a clip does not limit what each lost. Leave out clip; "
                    "AutoBound takes max_harmed on amounts with fit(..., max_outcome=)."
                )
        _check_or_auto("n_orders", self.n_orders, low=1, high=MAX_ORDERS, integer=True)
        _check_or_auto("boldness", self.boldness, low=0, high=MAX_BOLDNESS, closed="right")
        check_flag("progress", self.progress)
        return Requirements(
            outcomes="capped",
            clip=self.clip,
            graph="optional",
            neighbourhoods="all",
            probabilities=True,
            keeps=("others",),
        )

    def _solve(self, experiment: Experiment, direction: Direction) -> Finding:
        return solve_together([self], experiment, direction)[0]


def solve_together(
    bounds: Sequence[MartingaleBound], experiment: Experiment, direction: Direction
) -> list[Finding]:
    """The findings of bounds that differ only in ``alpha`` and ``boldness``."""
    first, inside = bounds[0], experiment.subgroup
    caps = requirements_of(first).caps(experiment)
    assert caps is not None
    # The test may depend on the caps but not on Y, which only settles whether θ is whole.
    zero_one = bool(np.all(caps == 1 if inside is None else (caps == 1) | ~inside))
    if inside is not None:
        caps = caps * inside  # The others' treatments still count as exposure.
    outcomes = np.minimum(experiment.outcomes, caps, dtype=float)
    binary = first.clip is None and experiment.is_binary
    if first.max_harmed and not binary:
        raise ValueError(
            f"max_harmed={first.max_harmed} needs 0/1 outcomes, but these are amounts: it counts "
            "the harmed units, and says nothing of how much each lost. Leave it out, or ask about "
            "a 0/1 outcome without max_outcome. AutoBound takes max_harmed on amounts with a cap."
        )
    if direction.mirrors_outcomes:
        outcomes = caps - outcomes
    design, missing, raised = direction.orient(experiment.design), experiment.missing, 0.0
    if first.assumption == "untreated":
        # At their caps the treated satisfy θ ≤ Y too. What that adds to the effect is known.
        treated = design.to_units(design.assigned)
        lowest = outcomes if missing is None else outcomes * ~missing
        raised, outcomes = (
            float((caps - lowest).sum(where=treated)),
            np.where(treated, caps, outcomes),
        )
        missing = None if missing is None or not missing[~treated].any() else missing & ~treated
    # One number must divide every unit, or the sum would no longer be Σθ.
    scale, kind = float(caps.max()) or 1.0, int if binary else float
    problem = Problem(outcomes / scale, missing, int(first.max_harmed), binary, inside)
    scaled = _Scaled(design, caps / scale, problem, zero_one)
    method = "the martingale test" + (", with no graph" if experiment.network is None else "")
    notes = _notes(first.clip, experiment) if first.assumption == "unit" else []
    if (table := edge_table_of(experiment.network)) is not None and first.d_max > 0:
        effects, n_orders, warned = _in_passes(bounds, experiment, scaled, table)
        method, notes = f"{method}, in two passes over a Dask table", [*notes, OUT_OF_CORE]
    else:
        effects, n_orders, warned = _in_memory(bounds, experiment, scaled)

    def finding(effect: Effect) -> Finding:
        theta = effect.switched_on * (1.0 if first.max_harmed else outcomes)
        attributes = {
            "worst_case_": (caps - theta if direction.mirrors_outcomes else theta).astype(kind),
            "gap_": kind(scale * effect.gap),
            "n_orders_": n_orders,
        }
        return Finding(
            scale * effect.lower_bound - raised, "exact", method, attributes, warned, notes, binary
        )

    return list(map(finding, effects))


class _Scaled(NamedTuple):
    """The question in the solvers' terms, where 0 ≤ θ ≤ Y ≤ cap ≤ 1."""

    design: Assignment
    caps: FloatArray
    problem: Problem
    zero_one: bool


_Solved = tuple[list[Effect], int, list[BoundWarning]]
"""Each bound's effect, the number of orders, and the warnings about the graph."""


def _in_memory(
    bounds: Sequence[MartingaleBound], experiment: Experiment, scaled: _Scaled
) -> _Solved:
    first = bounds[0]
    reach, warned = _reach(first, experiment)
    criteria = build_criteria(
        reach,
        scaled.design,
        np.broadcast_to(scaled.caps, experiment.n_units),
        scaled.problem.sizes,
        boldness=[_boldness(bound, scaled.design) for bound in bounds],
        alphas=[float(bound.alpha) for bound in bounds],
        zero_one=scaled.zero_one,
        n_orders=_n_orders(first),
        seed=read_seed(first.random_state),
        max_memory_gb=first.max_memory_gb,
    )
    del reach
    n_orders = criteria[0].matrix.n_orders
    # Solving a test takes more memory, so each is let go before the next.
    return [scaled.problem.solve(criteria.pop(0)) for _ in bounds], n_orders, warned


def _in_passes(
    bounds: Sequence[MartingaleBound], experiment: Experiment, scaled: _Scaled, table: EdgeTable
) -> _Solved:
    # These import Dask, which is optional.
    from ..network.shuffle import shuffle
    from ..solvers.out_of_core.solve import check_arrays_fit, solve_in_passes
    from ..tasks import running

    first = bounds[0]
    if first.d_max != 1:
        table.refuse()
    check_arrays_fit(scaled.design, len(bounds), _n_orders(first), first.max_memory_gb)
    with running(first.progress) as runner:
        edges = shuffle(table, runner)
        effects, n_orders = solve_in_passes(
            edges,
            scaled.design,
            scaled.caps,
            scaled.problem,
            boldness=[_boldness(bound, scaled.design) for bound in bounds],
            alphas=[float(bound.alpha) for bound in bounds],
            zero_one=scaled.zero_one,
            n_orders=_n_orders(first),
            seed=read_seed(first.random_state),
        )
        if edges.busiest is None:
            return effects, n_orders, [BoundWarning("graph has no edge between two units.")]
        near = edges.neighbourhoods(np.array([edges.busiest]))
        return effects, n_orders, diagnose_edges(experiment, 1, near, edges.neighbourhoods, False)


def _n_orders(bound: MartingaleBound) -> int | None:
    return None if isinstance(bound.n_orders, str) else int(bound.n_orders)


def _boldness(bound: MartingaleBound, design: Assignment) -> float:
    return default_boldness(design) if isinstance(bound.boldness, str) else float(bound.boldness)


def _check_or_auto(name: str, value: Any, **rule: Any) -> None:
    if not (isinstance(value, str) and value == "auto"):
        try:
            check_number(name, value, **rule)
        except ValueError as error:
            raise ValueError(f'{error} It may also be "auto".') from None


def _reach(
    bound: MartingaleBound, experiment: Experiment
) -> tuple[csr_array | None, list[BoundWarning]]:
    """A row for each unit, with a 1 for each cluster near it; None if that is just its own."""
    if experiment.network is None:
        return None, []
    near, warned = neighbourhoods_of(bound, experiment)
    design = experiment.design
    reach = as_rows(np.ones(len(near.indices)), near.indices, near.indptr, near.n_units)
    reach = pool_columns(reach, design.cluster, design.n_clusters)
    reach.data[:] = 1
    return reach if reach.nnz > experiment.n_units else None, warned


def _notes(clip: float | None, experiment: Experiment) -> list[str]:
    if clip is None or not (n_clipped := np.sum(experiment.outcomes > float(clip))):
        return []
    return [
        f"{n_clipped:,} outcome{'s' if n_clipped != 1 else ''} above clip={float(clip):g} counted "
        "as that much. The bound holds for the unclipped effect too."
    ]

"""The bound that holds at any sample size, for any outcome and any declared design."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from .._typing import FloatArray
from ..exceptions import BoundWarning
from ..inputs.direction import Direction
from ..inputs.experiment import Experiment
from ..memory import DEFAULT_MAX_MEMORY_GB
from ..parameters import check_number, check_random_state, read_seed
from ..solvers.cuts.kernel import as_rows, pool_columns
from ..solvers.martingale.criterion import build_criterion
from ..solvers.martingale.problem import Problem
from .base import Finding
from .nearby import NearbyBound

MAX_ORDERS = 1000


class MartingaleBound(NearbyBound):
    """Lower bound on the total effect that holds at any sample size. Start with this one.

    The lottery is revealed one draw at a time, and each unit bets that treatment will not reach
    it. A counterfactual is rejected when its outcomes sit too much on the units that lost. It
    takes 0/1 outcomes, counts and amounts, every declared design, and any graph or none. A wrong
    graph costs power, never validity.

    Parameters
    ----------
    alpha : float, default=0.05
        The chance that the bound is wrong.
    effect : {"increase", "decrease"}, default="increase"
        Whether treatment never lowers an outcome, or never raises one.
    counterfactual : {"control", "treatment"}, default="control"
        Compare with nobody treated, or with everybody treated.
    missing : {"raise", "worst", "unaffected"}, default="raise"
        Whether to refuse missing outcomes, to allow for the worst that they could be, or to
        assume that treatment does not affect whose are missing.
    d_max : float, default=1
        How far a unit's bets reach, if there is a graph.
    clip : float, optional
        Outcomes above it count as ``clip``. Any value fixed without looking at the outcomes is
        valid. Without it, ``max_outcome`` serves; with neither, Y must be 0/1.
    max_harmed : int, default=0
        How many units the treatment may have moved the wrong way, for unclipped 0/1 outcomes.
        The bound is then on the net effect, and can be negative.
    n_orders : int or "auto", default="auto"
        How many orders of the draws are averaged. The default falls from 8 as the experiment grows.
    random_state : int, Generator, RandomState or None, default=0
        Fixes the orders. Trying several seeds is a search.
    max_memory_gb : float, default=4.0
        Neighbourhoods or stakes that would take more are refused.

    Attributes
    ----------
    lower_bound_ : int or float
        The lower confidence bound on the total effect; an ``int`` for 0/1 outcomes.
    counterfactual_bound_ : int or float
        The matching bound on Σθ.
    worst_case_ : ndarray of shape (n_units,)
        The least favourable θ found that the test accepts, clipped as the outcomes are.
    gap_ : int or float
        Its distance from the certified bound; 0 when the problem is solved exactly.
    n_orders_ : int
        The number of orders used.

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

    _binary = False

    def __init__(
        self,
        *,
        alpha: float = 0.05,
        effect: str = "increase",
        counterfactual: str = "control",
        missing: str = "raise",
        d_max: float = 1,
        clip: float | None = None,
        max_harmed: int = 0,
        n_orders: int | str = "auto",
        random_state: Any = 0,
        max_memory_gb: float = DEFAULT_MAX_MEMORY_GB,
    ) -> None:
        self.alpha = alpha
        self.effect = effect
        self.counterfactual = counterfactual
        self.missing = missing
        self.d_max = d_max
        self.clip = clip
        self.max_harmed = max_harmed
        self.n_orders = n_orders
        self.random_state = random_state
        self.max_memory_gb = max_memory_gb

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_number("max_harmed", self.max_harmed, low=0, integer=True)
        if self.clip is not None:
            check_number("clip", self.clip, low=0, closed="neither")
            if self.max_harmed:
                raise ValueError(
                    f"max_harmed={self.max_harmed} cannot be used with clip={self.clip}: a harmed "
                    "unit may have lost any amount above the clip, so the net effect has no "
                    "floor. Leave out max_harmed, or ask about a 0/1 outcome without clip."
                )
        if not (isinstance(self.n_orders, str) and self.n_orders == "auto"):
            try:
                check_number("n_orders", self.n_orders, low=1, high=MAX_ORDERS, integer=True)
            except ValueError as error:
                raise ValueError(f'{error} It may also be "auto".') from None
        check_random_state(self.random_state)

    def _check_takes_probabilities(self) -> None:
        """It does."""

    def _reads_binary(self, capped: bool) -> bool:
        return self.clip is None and not capped

    def _reads_graph(self, given: bool) -> bool:
        return given

    def _needs_max_outcome(self) -> bool:
        return False

    def _caps(self, experiment: Experiment) -> FloatArray:
        caps = experiment.max_outcome
        if self.clip is None:
            return np.ones(()) if caps is None else caps
        return np.asarray(np.minimum(float(self.clip), np.inf if caps is None else caps))

    def _reach(self, experiment: Experiment, direction: Direction) -> tuple[float, None]:
        return self.d_max, None

    def _solve(self, experiment: Experiment, direction: Direction) -> Finding:
        caps = self._caps(experiment)
        # The test may depend on the caps but not on Y, which only settles whether θ is whole.
        zero_one = bool(np.all(caps == 1))
        outcomes = np.minimum(experiment.outcomes, caps, dtype=float)
        binary = zero_one and self.clip is None and bool(np.all(outcomes == outcomes.round()))
        if self.max_harmed and not binary:
            raise ValueError(
                f"max_harmed={self.max_harmed} needs 0/1 outcomes, but these are amounts: it "
                "counts the harmed units, and says nothing of how much each lost. Leave it out, "
                "or ask about a 0/1 outcome without max_outcome."
            )
        if direction.mirrors_outcomes:
            outcomes = caps - outcomes
        # One number must divide every unit, or the sum would no longer be Σθ.
        scale = float(caps.max()) or 1.0
        problem = Problem(outcomes / scale, experiment.missing, int(self.max_harmed), binary)

        reach, cautions = self._draws_in_reach(experiment)
        criterion = build_criterion(
            reach,
            direction.orient(experiment.design),
            np.broadcast_to(caps / scale, experiment.n_units),
            problem.sizes,
            zero_one=zero_one,
            alpha=self._alpha,
            n_orders=None if isinstance(self.n_orders, str) else int(self.n_orders),
            seed=read_seed(self.random_state),
            max_memory_gb=self.max_memory_gb,
        )
        del reach
        effect = problem.solve(criterion)

        theta = effect.switched_on * (1.0 if self.max_harmed else outcomes)
        kind = int if binary else float
        return Finding(
            scale * effect.lower_bound,
            "exact",
            "the martingale test" + (", with no graph" if experiment.network is None else ""),
            {
                "worst_case_": (caps - theta if direction.mirrors_outcomes else theta).astype(kind),
                "gap_": kind(scale * effect.gap),
                "n_orders_": criterion.matrix.n_orders,
            },
            cautions,
            self._notes(experiment),
            binary,
        )

    def _draws_in_reach(
        self, experiment: Experiment
    ) -> tuple[csr_array | None, list[BoundWarning]]:
        """A row for each unit, with a 1 for each draw near it; None if that is just its own."""
        if experiment.network is None:
            return None, []
        near, cautions = self._neighbourhoods(experiment, None)
        design = experiment.design
        reach = as_rows(np.ones(len(near.indices)), near.indices, near.indptr, near.n_units)
        reach = pool_columns(reach, design.cluster, design.n_clusters)
        reach.data[:] = 1
        return reach if reach.nnz > experiment.n_units else None, cautions

    def _notes(self, experiment: Experiment) -> list[str]:
        if self.clip is None or not (n_clipped := np.sum(experiment.outcomes > float(self.clip))):
            return []
        return [
            f"{n_clipped:,} outcome{'s' if n_clipped != 1 else ''} above clip={float(self.clip):g} "
            "counted as that much. The bound holds for the unclipped effect too."
        ]

"""Rerandomization (Morgan and Rubin, 2012): from covariates to a fixed threshold of imbalance."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .._typing import BoolArray, FloatArray
from ..exceptions import BoundWarning, TooLargeError
from ..tables.predictors import MAX_COLUMNS, read_predictors, rescaled
from ..tables.wording import show
from .constraints import Balance
from .mechanism import AssignmentMechanism

LEAST_ACCEPTANCE = 0.001
_MOST_CELLS = 10**8
"""Units times columns; also the clusters that are drawn for one accepted assignment."""
_PILOT_CELLS = 10**8
_PILOT_ACCEPTED = (30, 20_000)
_MOST_PILOT_DRAWS = 10**6
_PILOT_SEED = 0x62616C616E6365
_FEWEST_TO_TEST = 20


def read_balance(balance: Any, n_units: int) -> FloatArray:
    """A new table of floats, with an indicator for each category but the first."""
    most, blocks, width = min(MAX_COLUMNS, _MOST_CELLS // n_units), [], 0
    for column in read_predictors("balance", balance, n_units):
        width += column.width - bool(column.n_levels)
        if width > most:
            raise TooLargeError(
                f"With column {show(column.name)} of balance, and one column for each category, "
                f"there are over {most:,} columns to balance. Keep the few that predict the "
                "outcome best, and leave out ids."
            )
        levels = np.arange(1, column.n_levels)
        blocks.append(column.values[:, None] == levels if column.n_levels else column.values)
    return np.column_stack([np.empty((n_units, 0)), *blocks])


def balanced(mechanism: AssignmentMechanism, columns: FloatArray, acceptance: float) -> Balance:
    """Fix the threshold at this quantile of the distance, over all assignments or a sample."""
    # A test holds the leftovers fixed, so count the assignments that share those of one draw.
    fixed = mechanism.leftover is None
    typical = mechanism if fixed else mechanism.given(next(_sample(mechanism, 1))[0])
    n_possible = typical.count_assignments()
    if n_possible * acceptance < 2:
        raise ValueError(
            f"acceptance={acceptance:g} keeps fewer than 2 of the {n_possible:,} possible "
            "assignments, which leaves nothing to randomize. Raise it, or leave balance out."
        )
    rule = _unlimited(mechanism, columns, acceptance)
    affordable = min(_PILOT_CELLS // mechanism.n_clusters, _MOST_PILOT_DRAWS)
    fewest, most = (math.ceil(n / acceptance) for n in _PILOT_ACCEPTED)
    n_draws, listed = max(fewest, min(most, affordable)), fixed and n_possible <= affordable

    def pilot() -> Iterator[BoolArray]:
        return mechanism.list_assignments() if listed else _sample(mechanism, n_draws)

    distances = np.concatenate([rule.distance(batch) for batch in pilot()])
    weights = np.ones(len(distances))
    if listed and mechanism.probabilities is not None:
        weights = np.concatenate([mechanism.likelihood(batch) for batch in pilot()])
    order = np.argsort(distances)
    shares = np.cumsum(weights[order]) / weights.sum()
    quantile = float(distances[order[np.searchsorted(shares, acceptance * (1 - 1e-12))]])
    # Assignments that tie with the quantile are all kept, however a machine rounds them.
    rule = replace(rule, threshold=quantile * (1 + 1e-7) + 1e-12)
    n_kept = int(np.count_nonzero(distances <= rule.threshold))
    if n_kept == len(distances):
        raise ValueError(
            f"balance rules out no assignment at acceptance={acceptance:g}: with "
            f"{rule.loadings.shape[1]:,} independent column(s) for {mechanism.n_clusters:,} units "
            "of randomization, they tie for the largest imbalance. Use fewer columns, or none."
        )
    if (n_left := n_kept if listed else n_possible * acceptance) < _FEWEST_TO_TEST:
        warnings.warn(
            f"balance keeps only {n_left:.0f} of {n_possible:,} assignments, so no randomization "
            "test will reach alpha=0.05. Raise acceptance, or randomize more clusters.",
            BoundWarning,
            stacklevel=3,
        )
    chance = mechanism.chance
    # With even chances an assignment and its mirror image are equally balanced.
    if np.any((chance > 0) & (chance < 1) & (chance != 0.5)):
        chance = _accepted_share(mechanism, rule, pilot(), n_kept, listed)
    return replace(
        rule, acceptance=float(np.clip(shares[n_kept - 1], acceptance, 1)), chance=chance
    )


def restored(
    mechanism: AssignmentMechanism,
    columns: FloatArray,
    threshold: float,
    acceptance: float,
    chance: FloatArray,
) -> Balance:
    """A recorded criterion, once it is seen to be met, so that sampling from it will end."""
    rule = replace(_unlimited(mechanism, columns, acceptance), threshold=threshold, chance=chance)
    n_draws = math.ceil(40 / acceptance)
    n_kept = sum(np.count_nonzero(rule.accepts(batch)) for batch in _sample(mechanism, n_draws))
    if not 3 <= n_kept <= 160:
        raise ValueError(
            f"{'Almost no assignment meets' if n_kept < 3 else 'Too many assignments meet'} the "
            f"threshold of balance, {threshold:g}: {n_kept} of {n_draws:,} did, where about 40 "
            "should."
        )
    fixed = mechanism.probabilities is None and mechanism.leftover is None
    if fixed and not np.allclose(mechanism.stratum_totals(chance), mechanism.n_assigned):
        raise ValueError("The probabilities of balance do not add up to n_treated.")
    return rule


def _sample(mechanism: AssignmentMechanism, n_draws: int) -> Iterator[BoolArray]:
    return mechanism.draws(np.random.default_rng(_PILOT_SEED), n_draws)


def _unlimited(mechanism: AssignmentMechanism, columns: FloatArray, acceptance: float) -> Balance:
    """The Mahalanobis distance of the Horvitz-Thompson difference in means, with no threshold.

    Its covariance is that under ``mechanism``. Directions with no variance are left out, so columns
    may be collinear, or constant within strata. Columns are centred within strata, so it does not
    matter to the mean who gets any leftovers.
    """
    if (n_clusters := mechanism.n_clusters) > _MOST_CELLS * acceptance:
        raise TooLargeError(
            f"With {n_clusters:,} units of randomization, acceptance={acceptance:g} makes "
            f"each assignment too slow to draw. Use at least {n_clusters / _MOST_CELLS:g}, "
            "or leave balance out and pass the columns to fit as covariates."
        )
    chance = mechanism.chance
    spread = chance * (1 - chance)
    weight = np.divide(1, spread, out=np.zeros(len(spread)), where=spread > 0)
    if (leftover := mechanism.leftover) is not None:
        spread = spread - mechanism.to_clusters(leftover * (1 - leftover) / mechanism.sizes**2)
    if mechanism.probabilities is None:
        spread = spread * mechanism.to_clusters(
            mechanism.sizes / np.maximum(mechanism.sizes - 1, 1)
        )
    root = np.sqrt(spread)

    table = np.zeros((mechanism.n_clusters, max(columns.shape[1], 1)))
    for place, column in enumerate(map(rescaled, columns.T)):
        if np.ptp(column) > 1e-12:
            column = column - column.mean()
            totals = weight * mechanism.cluster_totals(column / np.linalg.norm(column))
            if mechanism.probabilities is None:
                totals -= mechanism.to_clusters(mechanism.stratum_totals(totals) / mechanism.sizes)
            table[:, place] = root * totals
    basis, singular, _ = np.linalg.svd(table, full_matrices=False)
    basis = basis[:, singular > 1e-6 * max(singular[0], 1)]
    if not basis.size:
        raise ValueError(
            "balance has nothing to balance: each column is constant, or the strata and clusters "
            "already make it equal in both arms. Leave balance out."
        )
    loadings = basis * np.divide(1, root, out=np.zeros(len(root)), where=root > 0)[:, np.newaxis]
    return Balance(columns, loadings, chance @ loadings, math.inf, acceptance, chance)


def _accepted_share(
    mechanism: AssignmentMechanism,
    rule: Balance,
    pilot: Iterator[BoolArray],
    n_kept: int,
    listed: bool,
) -> FloatArray:
    """How often the accepted assignments treat each cluster.

    Sampled shares are shrunk toward the unconstrained chances (James-Stein), as their departures
    are mostly noise in a large experiment. A test is valid with any chances fixed beforehand.
    """
    base = mechanism.chance
    total, mass = np.zeros(mechanism.n_clusters), 0.0
    for batch in pilot:
        kept = batch[rule.accepts(batch)]
        weights = mechanism.likelihood(kept) if listed else np.ones(len(kept))
        total, mass = total + weights @ kept, mass + weights.sum()
    share = np.where((base > 0) & (base < 1), np.minimum(total / mass, 1), base)
    if listed:
        return share
    noise = base @ (1 - base) / n_kept
    return base + (share - base) * (1 - noise / max(np.square(share - base).sum(), noise))

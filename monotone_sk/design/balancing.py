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
from ..tables.cells import as_series
from ..tables.frames import column_names, is_frame, refuse_lazy
from ..tables.labels import split_columns
from ..tables.predictors import MAX_COLUMNS, read_predictor, text_advice, text_warning
from ..tables.wording import show
from .constraints import Balance
from .sampling import count_assignments, list_assignments
from .scheme import Scheme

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
    refuse_lazy(balance, "balance")
    given = split_columns(balance)
    names = column_names(balance) if is_frame(balance) else range(len(given))
    if len(given) == 1 and (series := as_series(balance)) is not None:
        names = [series.name or 0]
    most, blocks, width = min(MAX_COLUMNS, _MOST_CELLS // n_units), [], 0
    for name, cells in zip(names or [0], given, strict=True):
        column = read_predictor("balance", name, cells, balance, n_units)
        advice, width = text_advice(column, cells), width + column.width - bool(column.n_levels)
        if width > most:
            raise TooLargeError(
                f"With column {show(name)} of balance, and one column for each category, there are "
                f"over {most:,} columns to balance.{advice} Keep the few that predict the outcome "
                "best, and leave out ids."
            )
        if advice:
            warnings.warn(text_warning("balance", column, advice), stacklevel=3)
        levels = np.arange(1, column.n_levels)
        blocks.append(column.values[:, None] == levels if column.n_levels else column.values)
    return np.column_stack(blocks).astype(float, copy=False)


def balanced(scheme: Scheme, columns: FloatArray, acceptance: float) -> Balance:
    """Fix the threshold at this quantile of the distance, over all assignments or a sample."""
    _check_cost(scheme, acceptance)
    n_possible = count_assignments(scheme)
    if n_possible * acceptance < 2:
        raise ValueError(
            f"acceptance={acceptance:g} keeps fewer than 2 of the {n_possible:,} possible "
            "assignments, which leaves nothing to randomize. Raise it, or leave balance out."
        )
    rule = _unlimited(scheme, columns)
    affordable = min(_PILOT_CELLS // scheme.n_clusters, _MOST_PILOT_DRAWS)
    fewest, most = (math.ceil(n / acceptance) for n in _PILOT_ACCEPTED)
    n_draws, listed = max(fewest, min(most, affordable)), n_possible <= affordable

    def pilot() -> Iterator[BoolArray]:
        return list_assignments(scheme) if listed else _sample(scheme, n_draws)

    distances = np.concatenate([rule.distance(batch) for batch in pilot()])
    weights = np.ones(len(distances))
    if listed and scheme.probabilities is not None:
        weights = np.concatenate([scheme.likelihood(batch) for batch in pilot()])
    order = np.argsort(distances)
    shares = np.cumsum(weights[order]) / weights.sum()
    quantile = float(distances[order[np.searchsorted(shares, acceptance * (1 - 1e-12))]])
    # Assignments that tie with the quantile are all kept, however a machine rounds them.
    rule = replace(rule, threshold=quantile * (1 + 1e-7) + 1e-12)
    n_kept = int(np.count_nonzero(distances <= rule.threshold))
    if n_kept == len(distances):
        raise ValueError(
            f"balance rules out no assignment at acceptance={acceptance:g}: with "
            f"{rule.loadings.shape[1]:,} independent column(s) for {scheme.n_clusters:,} units of "
            "randomization, they tie for the largest imbalance. Use fewer columns, or none."
        )
    if listed and n_kept < _FEWEST_TO_TEST:
        warnings.warn(
            f"balance keeps only {n_kept} of {n_possible:,} assignments, so no randomization test "
            "will reach alpha=0.05. Raise acceptance, or randomize more clusters.",
            BoundWarning,
            stacklevel=3,
        )
    chance = scheme.chance
    # With even chances an assignment and its mirror image are equally balanced.
    if np.any((chance > 0) & (chance < 1) & (chance != 0.5)):
        chance = _accepted_share(scheme, rule, pilot(), n_kept, listed)
    return replace(
        rule, acceptance=float(np.clip(shares[n_kept - 1], acceptance, 1)), chance=chance
    )


def restored(
    scheme: Scheme, columns: FloatArray, threshold: float, acceptance: float, chance: FloatArray
) -> Balance:
    """A recorded criterion, once it is seen to be met, so that sampling from it will end."""
    _check_cost(scheme, acceptance)
    rule = _unlimited(scheme, columns)
    rule = replace(rule, threshold=threshold, acceptance=acceptance, chance=chance)
    n_draws = math.ceil(40 / acceptance)
    n_kept = sum(np.count_nonzero(rule.accepts(batch)) for batch in _sample(scheme, n_draws))
    if not 3 <= n_kept <= 160:
        raise ValueError(
            f"{'Almost no assignment meets' if n_kept < 3 else 'Too many assignments meet'} the "
            f"threshold of balance, {threshold:g}: {n_kept} of {n_draws:,} did, where about 40 "
            "should."
        )
    if scheme.probabilities is None and not np.allclose(
        scheme.stratum_totals(chance), scheme.n_assigned
    ):
        raise ValueError("The probabilities of balance do not add up to n_treated.")
    return rule


def _sample(scheme: Scheme, n_draws: int) -> Iterator[BoolArray]:
    return scheme.draws(np.random.default_rng(_PILOT_SEED), n_draws)


def _check_cost(scheme: Scheme, acceptance: float) -> None:
    if scheme.n_clusters > _MOST_CELLS * acceptance:
        raise TooLargeError(
            f"With {scheme.n_clusters:,} units of randomization, acceptance={acceptance:g} makes "
            f"each assignment too slow to draw. Use at least {scheme.n_clusters / _MOST_CELLS:g}, "
            "or leave balance out and pass the columns to fit as covariates."
        )


def _unlimited(scheme: Scheme, columns: FloatArray) -> Balance:
    """The Mahalanobis distance of the Horvitz-Thompson difference in means, with no threshold.

    Its covariance is that under ``scheme``. Directions with no variance are left out, so columns
    may be collinear, or constant within strata.
    """
    chance = scheme.chance
    spread = chance * (1 - chance)
    weight = np.divide(1, spread, out=np.zeros(len(spread)), where=spread > 0)
    if scheme.probabilities is None:
        spread = spread * scheme.to_clusters(scheme.sizes / np.maximum(scheme.sizes - 1, 1))
    root = np.sqrt(spread)

    table = np.zeros((scheme.n_clusters, max(columns.shape[1], 1)))
    for place, column in enumerate(columns.T):
        column = np.ldexp(column, -np.frexp(np.abs(column).max())[1])
        if np.ptp(column) > 1e-12:
            column = column - column.mean()
            totals = weight * scheme.cluster_totals(column / np.linalg.norm(column))
            if scheme.probabilities is None:
                totals -= scheme.to_clusters(scheme.stratum_totals(totals) / scheme.sizes)
            table[:, place] = root * totals
    basis, singular, _ = np.linalg.svd(table, full_matrices=False)
    basis = basis[:, singular > 1e-6 * max(singular[0], 1)]
    if not basis.size:
        raise ValueError(
            "balance has nothing to balance: each column is constant, or the strata and clusters "
            "already make it equal in both arms. Leave balance out."
        )
    loadings = basis * np.divide(1, root, out=np.zeros(len(root)), where=root > 0)[:, np.newaxis]
    return Balance(columns, loadings, chance @ loadings, math.inf, 1.0, chance)


def _accepted_share(
    scheme: Scheme, rule: Balance, pilot: Iterator[BoolArray], n_kept: int, listed: bool
) -> FloatArray:
    """How often the accepted assignments treat each cluster.

    Sampled shares are shrunk toward the unconstrained chances (James-Stein), as their departures
    are mostly noise in a large experiment. A test is valid with any chances fixed beforehand.
    """
    base = scheme.chance
    total, mass = np.zeros(scheme.n_clusters), 0.0
    for batch in pilot:
        kept = batch[rule.accepts(batch)]
        weights = scheme.likelihood(kept) if listed else np.ones(len(kept))
        total, mass = total + weights @ kept, mass + weights.sum()
    share = np.where((base > 0) & (base < 1), np.minimum(total / mass, 1), base)
    if listed:
        return share
    noise = base @ (1 - base) / n_kept
    return base + (share - base) * (1 - noise / max(np.square(share - base).sum(), noise))

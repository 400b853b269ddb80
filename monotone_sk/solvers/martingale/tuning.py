"""Choose k and λ for each range of Σθ, from the design alone. This affects power only.

The best λ depends on c, the variance of the bets at θ over what it would be for independent 0/1
outcomes of mean k. That is unknown, so each cell tries a ladder of guesses with a Bonferroni
correction.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ..._typing import FloatArray, IntArray
from ...design import Assignment
from .reveal import Reveal, reveal_pilot
from .stakes import Bets, Block, Game

N_ARCS = 65
LEAST_SPREAD = 0.2
"""The least variance that the ladder expects of amounts, over their squared mean."""
SPARSENESS = 0.55
"""A guess is scored as if c were this far toward the edge of the range that it serves."""
_PILOT_ENTRIES = 2**19
_MULTIPLES = 2.0 ** np.linspace(-6, 2, 65)


@dataclass(frozen=True)
class PilotMoments:
    """The size of the stakes under simulated assignments, with each unit at its cap."""

    variance: float
    """S = Σ_j p_j(1 − p_j)·Σ_i K_ji²."""
    clumping: float
    """How many times larger it is with the sum over units inside the square: the largest c."""
    stake: float
    """The mean stake, weighted by its part in S."""
    chance: float
    """The mean p_j, weighted in the same way."""


@dataclass(frozen=True)
class Cell:
    """A range of Σθ that shares one test. θ is rejected if log e ≥ ``level`` at any rate."""

    low: float
    high: float
    centre: float
    """k, as a share of the caps."""
    rates: tuple[float, ...]
    """The m values of λ."""
    level: float
    """ℓ = log(m/α), with the Bonferroni correction for m rates."""


def pilot_moments(
    plans: Sequence[Bets],
    design: Assignment,
    caps: FloatArray,
    n_replicates: int,
    rng: np.random.Generator,
) -> list[PilotMoments]:
    """Play each plan on simulated assignments, with a sample of the units if they are many."""
    first = plans[0]
    kept = pilot_share(sum(block.clusters.size for block in first.blocks))
    sums = np.zeros((len(plans), 4))
    for _ in range(n_replicates):
        game = Game(reveal_pilot(design, rng, ordered=first.limit < np.inf), first.most_price)
        played = [(b.units, *game.play(plans, b)) for b in _thinned(first.blocks, kept, rng)]
        for index, total in enumerate(sums):
            own = ((units, turns, stakes[index]) for units, turns, stakes in played)
            add_replicate(total, own, game.revealed, caps)
    return [moments_from(total, n_replicates, kept) for total in sums]


def pilot_share(n_entries: int) -> float:
    """Each unit's chance of being in a replicate, when all units' blocks are this large."""
    return min(_PILOT_ENTRIES / n_entries, 1)


def add_replicate(
    sums: FloatArray,
    played: Iterable[tuple[IntArray, IntArray, FloatArray]],
    revealed: Reveal,
    caps: FloatArray,
) -> None:
    """Add the stakes of one simulated assignment to the four sums behind the moments."""
    n_turns = len(revealed.chance)
    load = np.zeros(n_turns + 1)
    for units, turns, stake in played:
        stake *= caps[units, np.newaxis]
        p = revealed.chance[np.minimum(turns, n_turns - 1)]  # Padding has no stakes.
        noise = stake * np.sqrt(p * (1 - p))
        part = noise**2
        sums[:3] += part.sum(), np.vdot(part, stake), np.vdot(part, p)
        np.add.at(load, turns.ravel(), noise.ravel())
    sums[3] += load @ load


def moments_from(sums: FloatArray, n_replicates: int, kept: float) -> PilotMoments:
    """The moments of all units, from the sums over a share ``kept`` of them."""
    squares, cubes, chances, together = sums
    if not squares > 1e-30:
        return PilotMoments(1.0, 1.0, 1.0, 0.5)
    # Thinning keeps a unit's own term with chance `kept`, and a pair's with its square.
    clumping = 1 + max(together / squares - 1, 0) / kept
    chance = np.clip(chances / squares, 1e-12, 1 - 1e-12)
    return PilotMoments(squares / n_replicates / kept, clumping, cubes / squares, chance)


def _thinned(blocks: list[Block], kept: float, rng: np.random.Generator) -> list[Block]:
    if kept == 1:
        return blocks
    rows = (np.flatnonzero(rng.random(len(block.units)) < kept) for block in blocks)
    return [Block(block.units[r], block.clusters[r]) for block, r in zip(blocks, rows, strict=True)]


def cells_of(most: float, zero_one: bool, pilot: PilotMoments, alpha: float) -> list[Cell]:
    """Cells that cover 0 ≤ Σθ ≤ ``most``, in ascending order.

    They are even on the arcsine scale, and geometric near both ends. ``zero_one`` tunes them for
    0/1 outcomes, and keeps whole numbers off their edges.
    """
    arcs = np.sin(np.linspace(0, np.pi / 2, N_ARCS + 1)[4:-4]) ** 2
    tail = arcs[0] / 1.5 ** np.arange(1, 50)
    inner = most * np.r_[tail[::-1], arcs, 1 - tail]
    edges = np.unique(np.r_[0, np.ceil(inner).clip(max=most) - 0.5 if zero_one else inner, most])
    k = (edges[:-1] + edges[1:]) / (2 * most)
    # The worst case clumps where it can, so the foot of the ladder rises with its top.
    if zero_one:
        least = np.full(len(k), max(pilot.clumping / 8, 1) ** 0.3)
    else:
        least = LEAST_SPREAD * np.minimum(k, 1 - k) * pilot.clumping**0.5
    span = np.log(pilot.clumping / least)

    # A guess that is off by a factor exp(x) widens the margin by cosh(x/2); m guesses, by √ℓ.
    choices = np.arange(1, 7)
    misfit = np.cosh(SPARSENESS * span[:, np.newaxis] / (4 * choices))
    counts = choices[np.argmin(np.sqrt(np.log(choices / alpha)) * misfit, axis=1)]
    levels = np.log(counts / alpha)
    cell, rung = np.nonzero(choices <= counts[:, np.newaxis])
    guesses = least[cell] * np.exp(span[cell] * (rung + 0.5) / counts[cell])
    rates = np.split(_best_rates(k[cell], guesses, levels[cell], pilot), np.cumsum(counts)[:-1])
    k[0] = 0  # Then θ = 0 is always accepted.
    return list(map(Cell, edges[:-1], edges[1:], k, map(tuple, rates), levels))


def _best_rates(k: FloatArray, c: FloatArray, level: FloatArray, pilot: PilotMoments) -> FloatArray:
    """The λ with the narrowest margin, were θ made of independent clumps of size c and mean k.

    That is √(2ℓ/(c·k(1 − k)·S)) where there are many clumps, and less where they are few.
    """
    k, c, level, p = k[:, np.newaxis], c[:, np.newaxis], level[:, np.newaxis], pilot.chance
    variance, step = c * pilot.variance, c * pilot.stake
    rates = np.sqrt(2 * level / (variance * k * (1 - k))) * _MULTIPLES

    def psi(u: FloatArray) -> FloatArray:
        exact = np.logaddexp(np.log1p(-p), np.log(p) + u) - p * u
        return np.where(np.abs(u) < 1e-3, p * (1 - p) * u**2 / 2, exact)

    each = k * psi(rates * step * (1 - k)) + (1 - k) * psi(-rates * step * k)
    margin = (level + variance / (step**2 * p * (1 - p)) * each) / rates
    return rates[np.arange(len(k)), margin.argmin(axis=1)]

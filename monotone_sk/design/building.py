"""Build a mechanism from strata, clusters and probabilities, and fix how many it treats."""

from __future__ import annotations

from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from .._typing import Array
from ..exceptions import BoundWarning
from ..memory import check_memory
from ..parameters import check_number, read_count
from ..tables.numbering import Labels
from ..tables.wording import show, show_some
from .mechanism import AssignmentMechanism
from .partitions import read_partitions, read_probabilities

ROUNDING = 1e-9
"""A mean count this close to a whole number is that number, as 0.29 × 100 is 29."""
_MOST_UNITS = 10**9
_BYTES_PER_UNIT = 16


def read_n_units(name: str, value: Any, max_memory_gb: float) -> int:
    """The size of a design, unless a draw from it would not fit in memory."""
    check_number("max_memory_gb", max_memory_gb, low=0, closed="right")
    n_units = read_count(name, value, low=2, high=_MOST_UNITS)
    what, advice = f"A draw of {n_units:,} units", "Make a Design for each part of them"
    check_memory(n_units * _BYTES_PER_UNIT, max_memory_gb, what=what, advice=advice)
    return n_units


def build_mechanism(
    n_units: int, strata: Labels | None, clusters: Labels | None, probabilities: Any = None
) -> AssignmentMechanism:
    """Every mechanism starts here. With no ``probabilities``, it treats nobody yet."""
    if probabilities is not None and strata is not None:
        raise ValueError(
            "probabilities and strata declare two different designs. If a fixed number were "
            "treated in each stratum, pass strata= alone. If each unit or cluster was assigned "
            "independently, pass probabilities= alone."
        )
    blocks, groups = read_partitions(strata, clusters, n_units)
    chance = None if probabilities is None else read_probabilities(probabilities, groups, n_units)
    n_clusters = n_units if groups is None else len(groups.sizes)
    sizes = np.array([n_clusters]) if blocks is None else blocks.sizes
    return AssignmentMechanism(
        cluster=None if groups is None else groups.codes,
        stratum=None if blocks is None else blocks.codes,
        stratum_labels=None if blocks is None else blocks.names,
        sizes=sizes,
        n_assigned=np.zeros_like(sizes),
        probabilities=chance,
    )


def treating(mechanism: AssignmentMechanism, means: Array) -> AssignmentMechanism:
    """The mechanism that treats so many in each stratum, rounding any fractions at random."""
    sizes, least = mechanism.sizes, np.floor(means + ROUNDING).astype(np.int64)
    leftover = np.where(means - least > ROUNDING, means - least, 0)
    # Could each stratum have one arm only, in a draw with the right total?
    must_fill, can_fill, total = least > 0, least + (leftover > 0) == sizes, means.sum()
    if np.all(can_fill[must_fill]) and sizes @ must_fill - 1 < total < sizes @ can_fill + 1:
        raise ValueError(
            f"n_treated gives {total:,.10g} treated of {mechanism.n_clusters:,} {mechanism.things}"
            f"{', and can leave no stratum with both arms' * (len(sizes) > 1)}. An experiment "
            f"needs treated and untreated {mechanism.things} to compare."
        )
    return replace(mechanism, n_assigned=least, leftover=leftover if leftover.any() else None)


def with_own_chances(mechanism: AssignmentMechanism) -> AssignmentMechanism:
    """Bernoulli assignment that leaves something to chance, and shares no array with the user."""
    if mechanism.count_assignments() == 1:
        raise ValueError(
            "probabilities are all 0 or 1, so nothing is randomized. Give each unit's chance of "
            "treatment, not the treatment itself."
        )
    return replace(mechanism, probabilities=mechanism.chance.copy())


def read_n_treated(
    n_treated: Any, mechanism: AssignmentMechanism, strata: Labels | None, leftovers: str = "first"
) -> Array:
    """The mean number to treat in each stratum. It is whole, unless leftovers go at random."""
    sizes, n_clusters = mechanism.sizes, mechanism.n_clusters

    def count(name: str, value: Any, size: int) -> Any:
        """An integer is a count, and any other number a share of ``size``."""
        if isinstance(value, Real) and not isinstance(value, bool):
            number: Any = value
            if isinstance(value, Integral) and 0 <= number <= size:
                return int(value)
            if 0 <= number <= 1:
                return float(value) * size if leftovers == "random" else round(float(value) * size)
        raise ValueError(
            f"{name}={show(value)} is not allowed: {name} must be an integer, which counts "
            f"{mechanism.things} (there are {size:,}), or a float from 0 to 1, a share of them."
        )

    if not hasattr(n_treated, "items"):
        total = count("n_treated", n_treated, n_clusters)
        if leftovers == "random":
            return total * sizes / n_clusters
        counts, remainders = np.divmod(total * sizes.astype(np.int64), n_clusters)
        counts[np.argsort(-remainders, kind="stable")[: total - counts.sum()]] += 1
        return counts
    if strata is None:
        raise ValueError(
            "n_treated has a value for each stratum, but there are no strata. Pass strata=, or "
            "one number."
        )
    wanted, known = dict(n_treated.items()), dict(zip(strata.names, sizes.tolist(), strict=True))
    absent = [name for name in known if name not in wanted]
    unknown = [name for name in wanted if name not in known]
    if absent or unknown:
        problem = f"lacks {show_some(absent)}" if absent else f"also has {show_some(unknown)}"
        raise ValueError(f"n_treated must have one entry for each stratum, but it {problem}.")
    return np.array([count(f"n_treated[{show(s)}]", wanted[s], size) for s, size in known.items()])


def apportionment_warnings(mechanism: AssignmentMechanism) -> list[BoundWarning]:
    """What may surprise a user who left it to us to spread one number over the strata."""
    if (labels := mechanism.stratum_labels) is None:
        return []
    messages, counts = [], mechanism.n_assigned
    if not mechanism.informative.all():
        messages.append(
            f"n_treated {'leaves' if mechanism.leftover is None else 'can leave'} one arm only in "
            f"the strata {show_some(labels[~mechanism.informative])}, which then give no "
            "comparison. Merge them, or give n_treated as a dict with a number for each stratum."
        )
    least, remainders = np.divmod(counts.sum() * mechanism.sizes, mechanism.n_clusters)
    tied = (counts > least) & np.isin(remainders, remainders[counts == least])
    if mechanism.leftover is None and tied.any():
        messages.append(
            f"n_treated does not divide evenly, and the strata {show_some(labels[tied])} treat one "
            "more than others with the same claim, only because their labels come first. Bounds "
            'stay valid. Pass leftovers="random" to give every unit the same chance, or n_treated '
            "as a dict with a number for each stratum."
        )
    return list(map(BoundWarning, messages))

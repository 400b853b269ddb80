"""Make the scheme of an experiment that has not been randomized yet."""

from __future__ import annotations

from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from .._typing import IntArray
from ..tables.wording import show, show_some
from .partitions import chance_of_each, read_labels_of, read_partitions, read_probabilities
from .scheme import Scheme

MOST_UNITS = 10**9


def empty_scheme(n_units: int, strata: Any, clusters: Any) -> Scheme:
    """These strata and clusters, with nobody to be treated."""
    blocks, groups = read_partitions(strata, clusters, n_units)
    n_clusters = n_units if groups is None else len(groups.sizes)
    sizes = np.array([n_clusters]) if blocks is None else blocks.sizes
    return Scheme(
        cluster=None if groups is None else groups.codes,
        stratum=None if blocks is None else blocks.codes,
        stratum_labels=None if blocks is None else blocks.names,
        sizes=sizes,
        n_assigned=np.zeros_like(sizes),
    )


def bernoulli_scheme(n_units: int, probabilities: Any, strata: Any, clusters: Any) -> Scheme:
    """The scheme that treats each unit or cluster independently."""
    chance = read_probabilities(probabilities, strata, n_units)
    _, groups = read_partitions(None, clusters, n_units)
    if not np.any((chance > 0) & (chance < 1)):
        raise ValueError(
            "probabilities are all 0 or 1, so nothing is randomized. Give each unit's chance of "
            "treatment, not the treatment itself."
        )
    chance = chance_of_each(groups, chance).copy()
    return replace(empty_scheme(n_units, None, groups), probabilities=chance)


def plan_scheme(n_units: int, n_treated: Any, strata: Any, clusters: Any) -> Scheme:
    """The scheme that treats a fixed number in each stratum."""
    blocks, groups = read_labels_of(strata, clusters, n_units)
    scheme = empty_scheme(n_units, blocks, groups)
    n_clusters, sizes = scheme.n_clusters, scheme.sizes
    things = "units" if scheme.cluster is None else "clusters"

    if not hasattr(n_treated, "items"):
        n_assigned = _apportion(_count("n_treated", n_treated, n_clusters, things), sizes)
    elif blocks is None:
        raise ValueError(
            "n_treated has a value for each stratum, but there are no strata. Pass strata=, or "
            "one number."
        )
    else:
        n_assigned = _count_each(dict(n_treated.items()), list(blocks.names), sizes, things)

    design = replace(scheme, n_assigned=n_assigned)
    if not design.informative.any():
        raise ValueError(
            f"n_treated gives {n_assigned.sum():,} treated of {n_clusters:,} {things}"
            f"{'' if len(sizes) == 1 else ', and no stratum with both arms'}. An experiment needs "
            f"treated and untreated {things} to compare."
        )
    return design


def expected_treated(design: Scheme) -> float:
    """The mean number of treated units."""
    if design.probabilities is not None or design.constraint is not None:
        return float(design.to_units(design.chance).sum())
    if design.cluster is None:
        return float(design.n_assigned.sum())
    return float(design.share @ design.stratum_totals(np.bincount(design.cluster)))


def _count(name: str, value: Any, size: int, things: str) -> int:
    """Read an integer as a count, and any other number as a share of ``size``."""
    if isinstance(value, Real) and not isinstance(value, bool):
        if isinstance(value, Integral) and 0 <= int(value) <= size:
            return int(value)
        if not isinstance(value, Integral) and 0 <= float(value) <= 1:
            return round(float(value) * size)
    raise ValueError(
        f"{name}={show(value)} is not allowed: {name} must be an integer, which counts {things} "
        f"(there are {size:,}), or a float from 0 to 1, which is a share of them."
    )


def _count_each(wanted: dict[Any, Any], names: list[Any], sizes: IntArray, things: str) -> IntArray:
    known = set(names)
    absent = [name for name in names if name not in wanted]
    unknown = [name for name in wanted if name not in known]
    if absent or unknown:
        problem = f"lacks {show_some(absent)}" if absent else f"also has {show_some(unknown)}"
        raise ValueError(f"n_treated must have one entry for each stratum, but it {problem}.")
    return np.array(
        [
            _count(f"n_treated[{show(name)}]", wanted[name], int(size), things)
            for name, size in zip(names, sizes, strict=True)
        ]
    )


def _apportion(total: int, sizes: IntArray) -> IntArray:
    """Share out a total in proportion to the sizes. The largest remainders get what is left."""
    counts, remainders = np.divmod(total * sizes.astype(np.int64), sizes.sum())
    counts[np.argsort(-remainders, kind="stable")[: total - counts.sum()]] += 1
    return counts

"""Say when strata with unequal treated shares cost a bound much of its size."""

from __future__ import annotations

import numpy as np

from ..design import Assignment

_LEAST_KEPT = 0.75
_TOP = 0.1


def unequal_share_notes(oriented: Assignment) -> list[str]:
    """A note for the bounds that give the outcomes of all strata one weight.

    An effect on an assigned unit moves their statistic by its stratum's reference share. The worst
    case puts the effect where that share is largest, so the bound keeps about the mean share over
    the largest. The largest is taken as the mean over the top tenth of the assigned units.
    """
    if oriented.sizes.max() <= 3 or np.ptp(oriented.sizes) == np.ptp(oriented.n_assigned) == 0:
        return []  # A shortcut past the next test, for one lottery, pairs and equal blocks.
    N, L = oriented.sizes[oriented.informative], oriented.n_assigned[oriented.informative]
    if np.max((L - 1) / N) < np.min((L + 1) / N):
        return []  # One share, rounded up or down, gives them all.
    reference = 1 - np.clip(L.sum() / N.sum(), (L - 0.5) / N, (L + 0.5) / N)
    order = np.argsort(-reference)
    reference, weight = reference[order], L[order] / L.sum()
    top = np.clip(_TOP - (np.cumsum(weight) - weight), 0, weight)
    if weight @ reference >= _LEAST_KEPT * (top @ reference) / _TOP:
        return []
    return [
        "The strata have very unequal treated shares, which can cost this bound half of its size "
        "or more. It is still valid. MartingaleBound weights each stratum by its share, and is "
        "likely to prove more on such a design."
    ]

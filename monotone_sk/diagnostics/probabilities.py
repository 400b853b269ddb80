"""Test whether X could have come from the declared chances of treatment."""

from __future__ import annotations

import numpy as np
from scipy.stats import binom

from .._typing import FloatArray
from ..exceptions import BoundWarning, ValidityWarning
from ..inputs.experiment import Experiment
from .balance import FALSE_ALARM, imbalance


def probability_warnings(experiment: Experiment) -> list[BoundWarning]:
    """Test the number treated, exactly; and whether X follows the chances in slope and curve."""
    design = experiment.design
    if (chance := design.probabilities) is None or design.constraint is not None:
        return []
    things, n_treated = design.things, int(np.count_nonzero(design.assigned))
    centred = chance - chance.mean()
    shapes = (centred[:, None] ** power for power in (1, 2) if np.ptp(chance))
    if _is_mismatch(n_treated, chance):
        found = (
            f"Sample ratio mismatch: {n_treated:,} of {len(chance):,} {things} are treated, but "
            f"their probabilities add up to {chance.sum():,.1f}, which is too far off for chance"
        )
    elif any(imbalance(design, shapes, FALSE_ALARM / 2, np.ones(len(chance)))):
        found = f"The probabilities do not fit X: the treated {things} do not follow their chances"
    else:
        return []
    return [
        ValidityWarning(
            f"{found}. The bound may be too large. Check that no rows were lost or left out, and "
            "that the probabilities are in the order of X. Give the chance of treatment for the "
            "untreated too: if the column holds the chance of the arm received, pass "
            "numpy.where(X, p, 1 - p)."
        )
    ]


def _is_mismatch(n_treated: int, chance: FloatArray) -> bool:
    """Whether the number treated lies in either exact tail of ``FALSE_ALARM / 2``."""
    if abs(n_treated - chance.sum()) <= 2.5 * np.sqrt(chance @ (1 - chance)) + 1e-9:
        return False
    if n_treated > chance.sum():
        n_treated, chance = len(chance) - n_treated, 1 - chance
    tail = binom.cdf(n_treated, len(chance), chance.mean())
    # Unequal chances only thin the tails (Hoeffding, 1956), so a small binomial tail settles it.
    if tail > FALSE_ALARM / 2 and np.ptp(chance):
        tail = _poisson_binomial(chance)[: n_treated + 1].sum()
    return bool(tail <= FALSE_ALARM / 2)


def _poisson_binomial(chance: FloatArray) -> FloatArray:
    """The distribution of the number treated, by convolving in pairs. SciPy's is quadratic."""
    chance = np.pad(chance, (0, 2 ** (len(chance) - 1).bit_length() - len(chance)))
    parts = np.column_stack([1 - chance, chance])
    while len(parts) > 1:
        length = 2 * parts.shape[1]
        spectra = np.fft.rfft(parts, length)
        parts = np.fft.irfft(spectra[::2] * spectra[1::2], length)
    return parts[0]

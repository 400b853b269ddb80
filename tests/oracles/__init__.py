"""Slow, obvious versions of the bounds. They import nothing from the package."""

from fractions import Fraction
from itertools import combinations, product
from math import comb, prod

import numpy as np
from scipy import optimize, stats

DIRECTIONS = [
    {"effect": effect, "counterfactual": counterfactual}
    for effect in ("increase", "decrease")
    for counterfactual in ("control", "treatment")
]


def theta_is_above(effect, counterfactual):
    return (effect, counterfactual) in (("decrease", "control"), ("increase", "treatment"))


def as_first_question(X, Y, effect, counterfactual):
    """Recode a binary experiment so that θ ≤ Y and the reference arm is X = 0."""
    return (
        1 - X if counterfactual == "treatment" else X,
        1 - Y if theta_is_above(effect, counterfactual) else Y,
    )


def box(low, high):
    """Every integer vector between the two, as rows."""
    return np.array(list(product(*(range(a, b + 1) for a, b in zip(low, high, strict=True)))))


def indicators(labels, n):
    """A row for each distinct label. None makes each unit its own."""
    labels = np.arange(n) if labels is None else np.asarray(labels)
    return (np.unique(labels)[:, None] == labels).astype(float)


def assignments(X, strata=None, clusters=None):
    """Every equally likely result of the randomization that gave X, as rows."""
    members = indicators(clusters, len(X))
    first = members.argmax(axis=1)
    stratum = np.zeros(len(first)) if strata is None else np.asarray(strata)[first]
    randomizations = [
        combinations(np.flatnonzero(stratum == s), X[first][stratum == s].sum())
        for s in np.unique(stratum)
    ]
    winners = np.array([sum(draw, ()) for draw in product(*randomizations)], dtype=int)
    return members[winners].sum(axis=1)


def t_limits(thetas, Y, reference, alpha, side, strata=None):
    """The textbook stratified t limit on Σθ for each row; ``side`` is +1 for the upper one."""
    strata = np.zeros(len(reference)) if strata is None else strata
    total, variance, equal, observed = 0, 0, [], []
    for s in np.unique(strata):
        rows = reference & (strata == s)
        sample, N, n = thetas[:, rows], np.sum(strata == s), rows.sum()
        weight = N**2 * (1 - n / N) / n
        total = total + N * sample.mean(axis=1)
        variance = variance + weight * sample.var(axis=1, ddof=1)
        equal.append((weight, n - 1))
        observed.append((weight * Y[rows].var(ddof=1), n - 1))
    freedom = min(
        sum(w for w, _ in terms) ** 2 / sum(w**2 / d for w, d in terms)
        for terms in (equal, observed)
        if any(w for w, _ in terms)
    )
    return total + side * stats.t.isf(alpha, freedom) * np.sqrt(variance)


def two_stage_limits(thetas, groups, selected, alpha, side):
    """Thompson's two-stage limit on the grouped units' total, for each row."""
    M, g = groups.shape
    samples = [thetas[:, group[selected[group]]] for group in groups if selected[group].any()]
    m = len(samples)
    totals = np.array([g * sample.mean(axis=1) for sample in samples])
    within = sum(g * (g - s.shape[1]) * s.var(axis=1, ddof=1) / s.shape[1] for s in samples)
    variance = M * (M - m) * totals.var(axis=0, ddof=1) / m + M / m * within
    return M * totals.mean(axis=0) + side * stats.t.isf(alpha, m - 1) * np.sqrt(variance)


def hypergeometric_pmf(N, K, L):
    return [Fraction(comb(K, w) * comb(N - K, L - w), comb(N, L)) for w in range(L + 1)]


def hypergeometric_bound(tables, alpha, aggregate=False):
    """Invert the exact test of ΣXθ. A stratum is (treated, their events, controls, theirs)."""
    ranges = [
        product(range((L if aggregate else t) + 1), range((n if aggregate else c) + 1))
        for L, t, n, c in tables
    ]
    best = 0
    for split in product(*ranges):
        total = sum(map(sum, split))
        if total <= best or sum(c for _, c in split) > sum(table[3] for table in tables):
            continue
        pmfs = [
            hypergeometric_pmf(L + n, t + c, L)
            for (L, _, n, _), (t, c) in zip(tables, split, strict=True)
        ]
        observed = sum(t for t, _ in split)
        p_value = sum(
            prod(pmf[w] for pmf, w in zip(pmfs, draw, strict=True))
            for draw in product(*(range(len(pmf)) for pmf in pmfs))
            if sum(draw) >= observed
        )
        if p_value > alpha:
            best = total
    return sum(t + c for _, t, _, c in tables) - best


def kernel(distances, sigma, d_max):
    weights = np.where(distances <= d_max, np.exp(-((distances / sigma) ** 2)), 0)
    return weights / weights.sum(axis=0)


def bentkus(variance, upper, n, alpha):
    """Minimize h + √(E(G − h)₊²/α) numerically, for n two-point terms of this total variance."""
    if variance < 1e-12:
        return 0.0
    each = variance / n
    j = np.arange(n + 1)
    values = j * upper - (n - j) * each / upper
    pmf = stats.binom.pmf(j, n, each / (each + upper**2))
    found = optimize.minimize_scalar(
        lambda h: h + np.sqrt(pmf @ np.maximum(values - h, 0) ** 2 / alpha),
        bounds=(-10 * np.sqrt(variance), values[-1]),
        options={"xatol": 1e-11},
    )
    return min(found.fun, values[-1])


def spillover_accepts(thetas, X, Y, K, alpha, calibration, strata=None, clusters=None):
    """The test for each row, with its mean and variance taken over every assignment."""
    draws = assignments(X, strata, clusters)
    smoothed = thetas @ K.T
    excess = smoothed @ (X - draws.mean(axis=0))
    sd = (smoothed @ draws.T).std(axis=1)
    share = draws.mean(axis=0)
    random = (share > 0) & (share < 1)
    members = indicators(clusters, len(X))
    B = (members @ (K @ Y * random)).max()
    z = stats.norm.isf(alpha)
    if calibration == "normal":
        threshold = z * sd
    elif calibration == "chebyshev":
        threshold = sd / np.sqrt(alpha)
    elif calibration == "corrected":
        threshold = z * sd + B * (np.abs(1 - 2 * share[random]).max() * abs(z**2 - 1) / 6 + 0.5)
    else:
        L = int(X[members.argmax(axis=1)].sum())
        threshold = sd * np.sqrt(1 / alpha - 1)
        for row in np.flatnonzero((excess > 1e-9) & (excess <= threshold + 1e-9)):
            g = members @ smoothed[row]
            threshold[row] = min(threshold[row], bentkus(L * g.var(), B - g.mean(), L, alpha))
    return excess <= threshold + 1e-9


def unexposed(draws, reach):
    """Z for each row of assignments. ``reach[i, j]`` says that j is in i's neighbourhood."""
    return (draws @ reach.T == 0).astype(float)


def exposure_accepts(thetas, X, reach, alpha, calibration, strata=None, clusters=None):
    """The exposure test: with the coin-flip V for "normal", the true variance for "chebyshev"."""
    draws = assignments(X, strata, clusters)
    Z = unexposed(draws, reach)
    pi, c = Z.mean(axis=0), thetas - thetas.mean(axis=1, keepdims=True)
    excess = c @ (pi - unexposed(X, reach))
    if calibration == "chebyshev":
        return excess <= (c @ Z.T).std(axis=1) / np.sqrt(alpha) + 1e-9
    members = indicators(clusters, len(X))
    touches = reach @ members.T > 0
    stays = 1 - draws.mean(axis=0)[members.argmax(axis=1)]
    factors = np.where(touches[:, None] & touches[None] & (stays > 0), stays, 1).prod(axis=2)
    V = np.outer(pi, pi) * (1 / factors - 1)
    sd = np.sqrt(np.maximum(np.einsum("ti,ij,tj->t", c, V, c), 0))
    return excess <= stats.norm.isf(alpha) * sd + 1e-9


def binary_bound(Y, accepts):
    """ΣY less the largest Σθ among the θ ≤ Y that ``accepts`` passes."""
    thetas = box(0 * Y, Y)
    return Y.sum() - thetas[accepts(thetas)].sum(axis=1).max()

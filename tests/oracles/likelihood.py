"""The likelihood bound from its definition, with dense matrices and general optimizers."""

from functools import cache

import numpy as np
from scipy import optimize, stats


@np.errstate(over="ignore")  # A large t may give an infinite limit.
def bound(X, Y, chance, *, group, cluster, columns, finite=1, cap=None, harmed=0, alpha=0.05):
    """All arguments have a row for each unit. ``group`` says who shares an intercept."""
    members = 1.0 * (np.unique(cluster)[:, None] == cluster)
    first, n = members.argmax(axis=1), members.sum(axis=1)
    budget = np.sort(cap - Y[~X])[::-1][:harmed].sum() if harmed else 0
    dummies = 1.0 * (group[:, None] == np.unique(group))
    z = members @ (columns - dummies @ np.linalg.lstsq(dummies, columns, rcond=None)[0])
    control_means = np.array(
        [np.average(Y, weights=d * ~X * chance / (1 - chance)) for d in dummies.T]
    )
    shortfall = max((dummies @ control_means - Y)[X].mean(), 0)
    T, y, p = X[first], members @ Y, chance[first]
    C, v = ~T, p / (1 - p) ** 2
    z /= np.sqrt((v[:, None] * z**2).max(axis=0))
    D = np.column_stack([members @ dummies, z])
    ridge = np.r_[np.zeros(dummies.shape[1]), np.full(z.shape[1], 0.25)]

    def leverage(k):
        A = D[C, :k]
        inverse = np.linalg.inv(A.T * v[C] @ A + np.diag(ridge[:k]))
        return np.minimum(v[C] * np.diag(A @ inverse @ A.T), 0.99)

    g, h, w = leverage(dummies.shape[1]), leverage(D.shape[1]), (v * n**2)[C]
    a = finite * (1 - g) / (1 - h) ** 2
    q = stats.t.isf(alpha, max(min((1 - h).sum(), w.sum() ** 2 / (w**2 / (1 - h)).sum()), 1))

    def kappa(u):
        left = 1 - p[C] * np.exp(np.minimum(a * u, 50))
        return (np.log(1 - p[C]) - np.log(np.maximum(left, 1e-300))) / a

    @cache
    def profile(t):
        def objective(b):
            u = t * y[C] - D[C] @ b
            slope = 1 / np.maximum(np.exp(np.minimum(-a * u, 500)) / p[C] - 1, 1e-12)
            value = kappa(u).sum() + D[T].sum(axis=0) @ b + ridge @ b**2 / 2
            return value, D[T].sum(axis=0) - slope @ D[C] + ridge * b

        poles = optimize.LinearConstraint(D[C], lb=t * y[C] + np.log(p[C]) / a + 1e-6)
        start = np.where(ridge == 0, t * Y.max(), 0)
        options = {"ftol": 1e-14, "maxiter": 500}
        found = optimize.minimize(
            objective, start, jac=True, method="SLSQP", constraints=poles, options=options
        )
        return found.fun, found.x

    at_zero, fit_at_zero = profile(0)

    def limit(t, q, penalized):
        value, b = profile(t)
        value += q**2 / 2 - at_zero
        if penalized:
            f = D[T] @ (b - fit_at_zero)
            u = np.maximum(t * (y[T] + n[T] * shortfall) - f, 0)
            u = u if cap is None else np.maximum(u, t * cap - f / n[T])
            run = sorted(zip(u / -np.log(p[T]), p[T], u, strict=True), reverse=True)
            gain, product = 0, 1
            for _, chance_k, u_k in run:
                gain, product = gain + (1 - chance_k) * product, product * chance_k * np.exp(u_k)
            value += np.log(gain + product)
        if penalized and budget:
            slack, u = np.minimum(n[C] * cap - y[C], budget), t * y[C] - D[C] @ b
            chords = (kappa(u + t * slack) - kappa(u)) / np.maximum(slack, 1e-12)
            limits = [(0, each) for each in slack]
            value -= optimize.linprog(-chords, [np.ones(len(u))], [budget], bounds=limits).fun
        return value / t

    def best(q, penalized):
        rough = q / np.sqrt(v[C] @ (y[C] - n[C] * Y[~X].mean()) ** 2)
        # Far to the right the chords are infinite, so walk up from the left.
        grid, k = np.log(rough) + np.arange(-8, 3, 0.7), 1 if penalized and budget else 8
        while limit(np.exp(grid[k + 1]), q, penalized) < limit(np.exp(grid[k]), q, penalized):
            k += 1
        return optimize.minimize_scalar(
            lambda s: limit(np.exp(s), q, penalized),
            bounds=grid[[k - 1, k + 1]],
            options={"xatol": 1e-3},
        )

    t = np.exp(best(q, False).x)
    step = t / 100
    curvature = (profile(t + step)[0] - 2 * profile(t)[0] + profile(t - step)[0]) / step**2
    raised = min(q - np.log(t * np.sqrt(curvature) / q) / q, np.sqrt(-2 * np.log(alpha)))
    return y[T].sum() - best(max(q, raised), True).fun - budget

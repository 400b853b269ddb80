"""Φ(t): the log likelihood ratio of a tilt, at the intercepts γ and slopes β that minimize it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._typing import FloatArray
from ...tables.numbering import indicators
from .sample import RIDGE, Clusters

_MOST_STEPS = 200
_MOST_HALVINGS = 40
_DECREMENT = 1e-11
"""Newton's estimate of the distance to the minimum, at which it stops."""
_TO_THE_POLE = 0.9
"""How much of its way to κ's pole a control may go in one step."""


@dataclass(frozen=True)
class Tilt:
    """The minimum at one t. If it is inexact, ``value`` is too large, and so is the limit."""

    t: float
    value: float
    slope: float
    curvature: float
    """These three are Φ(t), Φ′(t) and Φ″(t)."""
    gamma: FloatArray
    beta: FloatArray
    gamma_rate: FloatArray
    beta_rate: FloatArray
    """Their derivatives in t, which give a start for a nearby t."""
    converged: bool


class Profile:
    """Damped Newton on a convex function. Each t is solved once, starting from the nearest."""

    def __init__(self, clusters: Clusters) -> None:
        self.controls, treated = clusters.controls, clusters.treated
        self.inflation, self.n_groups = clusters.inflation, clusters.n_groups
        self._odds = self.controls.chance / (1 - self.controls.chance)
        self._poles = -np.log(self.controls.chance) / self.inflation
        # Y is a last column beside z, so that one product gives the derivatives in t as well.
        self._table = np.column_stack([self.controls.columns, self.controls.outcomes])
        self._members = indicators(self.controls.group, weights=self.controls.loads).T
        self._treated_loads = np.bincount(treated.group, treated.loads)
        self._treated_columns = treated.columns.sum(axis=0)
        self.origin = self._minimize(0.0, np.zeros(self.n_groups), 0 * self._treated_columns)
        self._solved = {0.0: self.origin}

    def __call__(self, t: float) -> Tilt:
        if t not in self._solved:
            near = self._solved[min(self._solved, key=lambda known: abs(known - t))]
            step = t - near.t
            gamma, beta = near.gamma + step * near.gamma_rate, near.beta + step * near.beta_rate
            self._solved[t] = self._minimize(t, gamma, beta)
        return self._solved[t]

    def exponents(self, t: float, gamma: FloatArray, beta: FloatArray) -> FloatArray:
        """u, for each control."""
        return self._table @ np.append(-beta, t) - self.controls.loads * gamma[self.controls.group]

    def cumulants(self, u: FloatArray) -> FloatArray:
        """κ(au)/a, which is infinite from the pole on."""
        # 1 − peˣ = (1 − p)(1 − odds·(eˣ − 1)), which keeps its digits for a small x.
        with np.errstate(divide="ignore", over="ignore"):
            share = self._odds * np.expm1(self.inflation * u)
            return -np.log1p(-np.minimum(share, 1)) / self.inflation

    def _within_poles(
        self, t: float, gamma: FloatArray, beta: FloatArray, ceiling: FloatArray
    ) -> tuple[FloatArray, FloatArray, float]:
        """Raise each γ until u ≤ ceiling, so that no stratum holds back the others' steps.

        Returns γ, u and the function's value.
        """
        controls, gamma = self.controls, gamma.copy()
        plain = self._table @ np.append(-beta, t)
        np.maximum.at(gamma, controls.group, (plain - ceiling) / controls.loads)
        u = plain - controls.loads * gamma[controls.group]
        linear = self._treated_loads @ gamma + self._treated_columns @ beta
        return gamma, u, float(self.cumulants(u).sum() + linear + RIDGE / 2 * beta @ beta)

    def _minimize(self, t: float, gamma: FloatArray, beta: FloatArray) -> Tilt:
        gamma, u, value = self._within_poles(t, gamma, beta, _TO_THE_POLE * self._poles)
        for _ in range(_MOST_STEPS):
            tilt, gamma_step, beta_step, decrement = self._newton(t, gamma, beta, u, value)
            if tilt.converged:
                break
            ceiling = u + _TO_THE_POLE * (self._poles - u)
            for size in 0.5 ** np.arange(_MOST_HALVINGS):
                trial = beta + size * beta_step
                moved = self._within_poles(t, gamma + size * gamma_step, trial, ceiling)
                # The allowance lets the last steps through, which gain less than the sums round by.
                if moved[2] <= value - 1e-4 * size * decrement + 1e-14 * len(u):
                    (gamma, u, value), beta = moved, trial
                    break
            else:
                break
        return tilt

    def _newton(
        self, t: float, gamma: FloatArray, beta: FloatArray, u: FloatArray, value: float
    ) -> tuple[Tilt, FloatArray, FloatArray, float]:
        """This point, the step from it, and the decrease that the step promises.

        The block for γ is diagonal, so it is eliminated: the cost does not grow with the strata.
        """
        with np.errstate(over="ignore"):
            first = 1 / np.expm1(np.maximum(self.inflation * (self._poles - u), 1e-100))  # κ′
        second = self.inflation * first * (1 + first)
        weighted = self._table * second[:, None]
        diagonal = np.maximum(self._members @ (second * self.controls.loads), 1e-100)
        cross = self._members @ weighted
        means = cross / diagonal[:, None]
        gram = self._table.T @ weighted - cross.T @ means

        moments = first @ self._table
        for_gamma = self._members @ first - self._treated_loads
        for_beta = moments[:-1] - self._treated_columns - RIDGE * beta
        reduced = for_beta - for_gamma @ means[:, :-1]
        hessian = gram[:-1, :-1] + RIDGE * np.eye(len(beta))
        beta_step, beta_rate = np.linalg.lstsq(hessian, np.c_[reduced, gram[:-1, -1]], rcond=None)[
            0
        ].T
        gamma_step = for_gamma / diagonal - means[:, :-1] @ beta_step
        decrement = float(for_gamma @ gamma_step + for_beta @ beta_step)
        # Φ′ at the end of the step, to first order, since t's own optimum is sensitive to it.
        slope = moments[-1] - for_gamma @ means[:, -1] - gram[:-1, -1] @ beta_step
        curvature = max(gram[-1, -1] - gram[:-1, -1] @ beta_rate, 0.0)
        gamma_rate = means[:, -1] - means[:, :-1] @ beta_rate
        tilt = Tilt(
            t,
            value,
            slope,
            curvature,
            gamma,
            beta,
            gamma_rate,
            beta_rate,
            abs(decrement) <= _DECREMENT,
        )
        return tilt, gamma_step, beta_step, decrement

"""Choose a bound's settings from the data, and stay valid."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.stats import rankdata
from sklearn.base import clone
from sklearn.model_selection import BaseCrossValidator

from ._typing import IntArray
from .bounds.base import BaseBound
from .bounds.candidates import expand, identify_test, wrapper_of
from .bounds.estimator import ExperimentEstimator
from .bounds.fitting import bounds_of, cautions_of, fingerprint_of, fit_copy, prepare_for
from .bounds.wrapper import BoundWrapper
from .exceptions import BoundWarning
from .inputs.experiment import Experiment
from .parallel import check_parallel, run_in_order
from .results.summary import plain

_Candidate = BaseBound | BoundWrapper


class WholeExperiment(BaseCrossValidator):
    """A splitter for ``cv=`` that yields every unit, in order, once.

    A bound predicts nothing, so there is nothing to hold out, and a fold would cut the network.
    The best score of a plain search is **not** a valid bound at the estimator's ``alpha``.
    `BoundSearch` gives one that is.

    Examples
    --------
    >>> from monotone_sk import WholeExperiment
    >>> list(WholeExperiment().split([1, 0, 1]))
    [(array([0, 1, 2]), array([0, 1, 2]))]
    """

    def split(
        self, X: Any, y: Any = None, groups: Any = None
    ) -> Iterator[tuple[IntArray, IntArray]]:
        """Yield all rows of ``X`` as both the training set and the test set."""
        rows = np.arange(X.shape[0] if hasattr(X, "shape") else len(X))
        yield rows, rows

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Return 1."""
        return 1


class BoundSearch(ExperimentEstimator):
    """Grid search whose ``lower_bound_`` holds at the estimator's ``alpha`` after the choice.

    Each of the m distinct tests in the grid is fitted on the whole experiment at ``alpha / m``.
    Then all of them hold together with the stated confidence, and so does the largest.

    Parameters
    ----------
    estimator : bound, AverageEffectBound or IndirectEffectBound
        It fixes the question (``alpha``, ``effect``, ``counterfactual``, ``assumption``,
        ``missing``, ``max_harmed``), and every setting that the grid leaves alone.
    param_grid : dict of lists, or list of such dicts
        The settings to try. The key ``"estimator"`` lists other bounds, which must ask the same
        question. Keys name a bound's parameters, with or without the prefix ``estimator__``.
    n_jobs : int, optional
        How many candidates to fit at once, on joblib's current backend; -1 uses every core.
    progress : bool, default=False
        Whether to show a progress bar.

    Attributes
    ----------
    lower_bound_, best_score_ : int or float
        The largest of the candidates' bounds.
    best_estimator_ : estimator
        The first candidate that attains it, fitted at ``candidate_alpha_``.
    best_params_ : dict
        Its settings from the grid.
    best_index_ : int
        Its row in ``cv_results_``.
    cv_results_ : dict
        Columns with a row per candidate: ``params``, ``param_<name>`` (masked where it does not
        apply), ``lower_bound``, ``mean_test_score`` (the same) and ``rank_test_score``.
    n_tests_ : int
        The number of distinct tests. It depends only on the grid, and on whether there is a graph.
    candidate_alpha_ : float
        ``alpha / n_tests_``.
    counterfactual_bound_, observed_total_, n_units_, n_treated_, n_missing_, n_strata_, n_clusters_
        As for ``best_estimator_``.
    guarantee_ : {"exact", "approximate"}
        ``"exact"`` only if every candidate is.
    warnings_ : list of str
        The warnings of the best candidate, then one of each other kind that candidates gave.

    Examples
    --------
    Twenty of 1,000 people in a row were treated. They bought, and so did their neighbours.

    >>> import numpy as np
    >>> from monotone_sk import BoundSearch, SpilloverBound
    >>> place = np.arange(1000)
    >>> treated, bought = place % 50 == 1, place % 50 <= 2
    >>> search = BoundSearch(SpilloverBound(), {"sigma_K": [1, 4], "d_max": [0, 1]})
    >>> search.fit(treated, bought, graph=place.reshape(-1, 1)).best_params_
    {'d_max': 1, 'sigma_K': 4}

    The two candidates with ``d_max=0`` are one test.

    >>> search.n_tests_
    3
    """

    def __init__(
        self,
        estimator: _Candidate,
        param_grid: Any,
        *,
        n_jobs: int | None = None,
        progress: bool = False,
    ) -> None:
        self.estimator = estimator
        self.param_grid = param_grid
        self.n_jobs = n_jobs
        self.progress = progress

    def _bounds(self) -> list[BaseBound]:
        check_parallel(self.n_jobs, self.progress)
        bounds = expand(self.estimator, self.param_grid)[1]
        return [part for bound in bounds for part in bounds_of(self._wrap(bound))]

    def _wrap(self, bound: BaseBound) -> _Candidate:
        wrapper = wrapper_of(self.estimator)
        return bound if wrapper is None else wrapper(bound)

    def _fit_experiment(self, experiment: Experiment) -> None:
        settings, bounds = expand(self.estimator, self.param_grid)
        first_rows: dict[Any, int] = {}
        keys = (identify_test(bound, experiment.network is not None) for bound in bounds)
        test_of = [first_rows.setdefault(key, row) for row, key in enumerate(keys)]
        rows = list(first_rows.values())
        alpha = float(bounds[0].alpha)
        candidate_alpha = alpha / len(rows)
        tests = [clone(bounds[row]).set_params(alpha=candidate_alpha) for row in rows]

        # Only the best fit so far is kept, since each may hold arrays as long as the experiment.
        summaries, cautions, best, best_row = {}, {}, None, 0
        for row, fitted in zip(rows, self._fit_all(tests, experiment), strict=True):
            summaries[row], cautions[row] = fitted.summary(), cautions_of(fitted)
            if best is None or fitted.lower_bound_ > best.lower_bound_:
                best, best_row = fitted, row
        assert best is not None

        merged = _merge_warnings(cautions, best_row, settings)
        exact = all(summary.guarantee == "exact" for summary in summaries.values())
        summary = replace(
            best.summary(),
            estimator=f"{type(self).__name__}({best.summary().estimator})",
            alpha=alpha,
            guarantee="exact" if exact else "approximate",
            warnings=tuple(map(str, merged)),
            search={
                "n_candidates": len(settings),
                "n_tests": len(rows),
                "candidate_alpha": candidate_alpha,
                "best_params": plain(settings[best_row]),
            },
        )
        self.cv_results_ = _tabulate(settings, [summaries[row].lower_bound for row in test_of])
        self.best_estimator_ = best
        self.best_index_ = best_row
        self.best_params_ = settings[best_row]
        self.best_score_ = best.lower_bound_
        self.n_tests_ = len(rows)
        self.candidate_alpha_ = candidate_alpha
        self._store(summary, fingerprint_of(best), merged)

    def _fit_all(self, tests: list[BaseBound], experiment: Experiment) -> Iterable[_Candidate]:
        """Fit the tests, in order. Those of one class share a search for distances."""
        by_class: dict[type, list[BaseBound]] = {}
        for test in tests:
            by_class.setdefault(type(test), []).extend(bounds_of(self._wrap(test)))
        prepared = {kind: prepare_for(bounds, experiment) for kind, bounds in by_class.items()}
        tasks = [(self._wrap(test), prepared[type(test)]) for test in tests]
        return run_in_order(fit_copy, tasks, self.n_jobs, self.progress, "BoundSearch")


def _merge_warnings(
    cautions: dict[int, tuple[BoundWarning, ...]], best_row: int, settings: list[dict[str, Any]]
) -> list[BoundWarning]:
    """The winner's warnings, then one for each other kind, with the candidates that gave it."""

    def kind_of(caution: BoundWarning) -> tuple[type, str]:
        return type(caution), re.sub(r"\d[\d,.]*(e[+-]?\d+)?", "#", str(caution))

    told = set(map(kind_of, cautions[best_row]))
    others: dict[tuple[type, str], dict[int, BoundWarning]] = {}
    for row, given in cautions.items():
        for caution in given:
            if kind_of(caution) not in told:
                others.setdefault(kind_of(caution), {}).setdefault(row, caution)
    merged = list(cautions[best_row])
    for by_row in others.values():
        row, caution = next(iter(by_row.items()))
        more = f" and {len(by_row) - 1} more" if len(by_row) > 1 else ""
        merged.append(type(caution)(f"For {settings[row]}{more}, not chosen: {caution}"))
    return merged


def _tabulate(settings: list[dict[str, Any]], lower_bounds: list[float]) -> dict[str, Any]:
    """Lay the results out as scikit-learn's searches do."""
    table: dict[str, Any] = {"params": settings}
    for name in dict.fromkeys(name for setting in settings for name in setting):
        column = np.ma.masked_all(len(settings), dtype=object)
        for row, setting in enumerate(settings):
            if name in setting:
                column.data[row], column.mask[row] = setting[name], False
        table[f"param_{name}"] = column
    table["lower_bound"] = np.array(lower_bounds)
    table["mean_test_score"] = np.array(lower_bounds, dtype=float)
    table["rank_test_score"] = rankdata(-table["lower_bound"], method="min").astype(int)
    return table

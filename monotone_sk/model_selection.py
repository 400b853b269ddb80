"""Choose a bound's settings from the data, and stay valid."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from numbers import Real
from typing import Any, ClassVar

import joblib
import numpy as np
from scipy.stats import rankdata
from sklearn.base import clone
from sklearn.model_selection import BaseCrossValidator, ParameterGrid

from ._typing import IntArray
from .bounds import (
    BaseBound,
    Result,
    bounds_of,
    estimate_of,
    fingerprint_of,
    fit_copy,
    is_single,
    prepare_for,
    warnings_of,
)
from .bounds.average import AverageEffectBound
from .bounds.indirect import IndirectEffectBound
from .exceptions import BoundWarning
from .inputs.experiment import Experiment
from .parallel import check_parallel, run_in_order
from .results.summary import Estimand, plain
from .results.table import without_figures

_WRAPPERS = AverageEffectBound, IndirectEffectBound
_QUESTION = {
    "alpha": None,
    "effect": None,
    "counterfactual": None,
    "assumption": None,
    "missing": None,
    "max_harmed": 0,
}
"""The parameters that set the question, with the value that a bound stands for if it lacks one."""
_WAY_OUT = "Set it once, on the estimator that BoundSearch wraps and on any that the grid lists."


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

    # Under metadata routing too, `groups` must arrive here, to be refused.
    __metadata_request__split: ClassVar[dict[str, bool]] = {"groups": True}

    def split(
        self, X: Any, y: Any = None, groups: Any = None
    ) -> Iterator[tuple[IntArray, IntArray]]:
        """Yield all rows of ``X`` as both sets. ``y`` is ignored, and ``groups`` is refused."""
        if groups is not None:
            raise ValueError(
                "WholeExperiment does not take groups=, which only tells a splitter how to make "
                "folds and never reaches the bound. If whole groups were assigned together, pass "
                "clusters= to fit instead. If units were randomized within them, pass strata=."
            )
        rows = np.arange(X.shape[0] if hasattr(X, "shape") else len(X))
        return iter([(rows, rows)])

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Return 1, whatever ``X``, ``y`` and ``groups`` are."""
        return 1


class BoundSearch(BaseBound):
    """Grid search whose ``lower_bound_`` holds at the estimator's ``alpha`` after the choice.

    Each of the m distinct tests in the grid is fitted on the whole experiment at ``alpha / m``.
    By this Bonferroni correction all of them hold together, and so does the largest.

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
    lift_bound_, relative_bound_, counterfactual_bound_, observed_total_, n_units_, n_treated_
        As for ``best_estimator_``.
    guarantee_ : {"exact", "approximate"}
        ``"exact"`` only if every candidate is.
    warnings_ : list of str
        The warnings of the best candidate, then one of each other kind that candidates gave.

    See Also
    --------
    AutoBound : A fixed set of tests, with nothing to choose.
    WholeExperiment : The splitter for scikit-learn's own searches.

    References
    ----------
    .. [1] D. Choi, "Estimation of Monotone Treatment Effects in Network Experiments",
       arXiv:1408.4102. It has the kernel whose settings are usually searched.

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
        estimator: BaseBound,
        param_grid: Any,
        *,
        n_jobs: int | None = None,
        progress: bool = False,
    ) -> None:
        self.estimator = estimator
        self.param_grid = param_grid
        self.n_jobs = n_jobs
        self.progress = progress

    def _parts(self) -> list[BaseBound]:
        check_parallel(self.n_jobs, self.progress)
        bounds = expand(self.estimator, self.param_grid)[1]
        return list(map(self._wrap, bounds))

    def _wrap(self, bound: BaseBound) -> BaseBound:
        wrapper = _wrapper_of(self.estimator)
        return bound if wrapper is None else wrapper(bound)

    def _estimate(self, experiment: Experiment) -> float:
        return estimate_of(vars(self)["best_estimator_"], experiment)

    def _fit(self, experiment: Experiment, estimand: Estimand) -> Result:
        settings, bounds = expand(self.estimator, self.param_grid)
        first_rows: dict[Any, int] = {}
        keys = (_identify_test(bound, experiment.network is not None) for bound in bounds)
        test_of = [first_rows.setdefault(key, row) for row, key in enumerate(keys)]
        rows = list(first_rows.values())
        alpha = float(bounds[0].alpha)
        candidate_alpha = alpha / len(rows)
        tests = [clone(bounds[row]).set_params(alpha=candidate_alpha) for row in rows]

        # Only the best fit so far is kept, since each may hold arrays as long as the experiment.
        summaries, warned, best, best_row = {}, {}, None, 0
        for row, fitted in zip(rows, self._fit_all(tests, experiment), strict=True):
            summaries[row], warned[row] = fitted.summary(), warnings_of(fitted)
            if best is None or fitted.lower_bound_ > best.lower_bound_:
                best, best_row = fitted, row
        assert best is not None

        merged = _merge_warnings(warned, best_row, settings)
        p_value = best.summary().p_value  # With the same Bonferroni correction as the bound.
        exact = all(summary.guarantee == "exact" for summary in summaries.values())
        summary = replace(
            best.summary(),
            estimator=f"{type(self).__name__}({best.summary().estimator})",
            alpha=alpha,
            guarantee="exact" if exact else "approximate",
            p_value=None if p_value is None else min(p_value * len(rows), 1.0),
            search={
                "n_candidates": len(settings),
                "n_tests": len(rows),
                "candidate_alpha": candidate_alpha,
                "best_params": plain(settings[best_row]),
            },
        )
        attributes = {
            "cv_results_": _tabulate(settings, [summaries[row].lower_bound for row in test_of]),
            "best_estimator_": best,
            "best_index_": best_row,
            "best_params_": settings[best_row],
            "best_score_": best.lower_bound_,
            "n_tests_": len(rows),
            "candidate_alpha_": candidate_alpha,
        }
        return Result(summary, fingerprint_of(best), merged, attributes)

    def _fit_all(self, tests: list[BaseBound], experiment: Experiment) -> Iterable[BaseBound]:
        """Fit the tests, in order. Those of one class share a search for distances."""
        by_class: dict[type, list[BaseBound]] = {}
        for test in tests:
            by_class.setdefault(type(test), []).append(self._wrap(test))
        prepared = {kind: prepare_for(bounds, experiment) for kind, bounds in by_class.items()}
        tasks = [(self._wrap(test), prepared[type(test)]) for test in tests]
        return run_in_order(fit_copy, tasks, self.n_jobs, self.progress, "BoundSearch")


def _merge_warnings(
    warned: dict[int, tuple[BoundWarning, ...]], best_row: int, settings: list[dict[str, Any]]
) -> list[BoundWarning]:
    """The winner's warnings, then one for each other kind, with the candidates that gave it."""

    def kind_of(warning: BoundWarning) -> tuple[type, str]:
        return type(warning), without_figures(str(warning))

    told = set(map(kind_of, warned[best_row]))
    others: dict[tuple[type, str], dict[int, BoundWarning]] = {}
    for row, given in warned.items():
        for warning in given:
            if kind_of(warning) not in told:
                others.setdefault(kind_of(warning), {}).setdefault(row, warning)
    merged = list(warned[best_row])
    for by_row in others.values():
        row, warning = next(iter(by_row.items()))
        more = f" and {len(by_row) - 1} more" if len(by_row) > 1 else ""
        merged.append(type(warning)(f"For {settings[row]}{more}, not chosen: {warning}"))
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


def expand(estimator: Any, param_grid: Any) -> tuple[list[dict[str, Any]], list[Any]]:
    """List the grid's settings, and the checked bound for each, without any wrapper."""
    wrapper = _wrapper_of(estimator)
    base = _unwrap(estimator, wrapper)
    try:
        settings = list(ParameterGrid(param_grid))
    except (TypeError, ValueError) as error:
        raise ValueError(
            "param_grid must be a dict of non-empty lists, such as {'d_max': [1, 2]}, or a list "
            f"of such dicts. {error}"
        ) from None
    if not settings:
        raise ValueError("param_grid is an empty list, but a search needs at least one candidate.")
    return settings, [_candidate(base, setting, wrapper) for setting in settings]


def _wrapper_of(estimator: Any) -> Any:
    """The class that each candidate of a search over this estimator is wrapped in."""
    return type(estimator) if isinstance(estimator, _WRAPPERS) else None


def _identify_test(bound: BaseBound, has_graph: bool) -> tuple[Any, ...]:
    """A key that bounds share only if they are the same test, whatever X and Y are."""
    parameters = bound.get_params()
    if "d_max" in parameters and not has_graph:
        parameters["d_max"] = 0
    parameters.pop("max_memory_gb", None)
    parameters.pop("n_jobs", None)
    parameters.pop("progress", None)
    if parameters.get("d_max") == 0:
        parameters.pop("sigma_K", None)  # Every kernel has the same weight at distance 0.
    for name in _QUESTION:
        parameters.pop(name, None)
    return type(bound), tuple(
        # Real lets 1 equal 1.0; the hash covers arrays.
        (name, value if isinstance(value, Real | str) else joblib.hash(value))
        for name, value in parameters.items()
    )


def _candidate(base: BaseBound, setting: dict[str, Any], wrapper: type | None) -> BaseBound:
    own = {str(key).rpartition("estimator__")[2]: value for key, value in setting.items()}
    if len(own) < len(setting):
        raise ValueError(f"param_grid names one parameter twice among {list(setting)}. Keep one.")
    for name in _QUESTION:
        if name in own:
            raise ValueError(
                f"param_grid cannot vary {name}: that changes the question, and the best of "
                f"answers to different questions answers none of them. {_WAY_OUT}"
            )
    bound = clone(_unwrap(own.pop("estimator", base), wrapper))
    if unknown := sorted(set(own) - set(bound.get_params())):
        raise ValueError(
            f"param_grid sets {unknown[0]!r}, which {type(bound).__name__} does not have. Check "
            "the spelling, or pass a list of grids with one for each estimator."
        )
    bounds_of(bound.set_params(**own))
    averaged = wrapper is not None and issubclass(wrapper, AverageEffectBound)
    # Under the weaker assumption a clip changes what is bounded, and not only how.
    for name, implied in (
        _QUESTION | ({} if base.assumption == "unit" else {"clip": None})
    ).items():
        asked, answered = getattr(base, name, implied), getattr(bound, name, implied)
        if asked != answered and not (averaged and name == "counterfactual"):
            raise ValueError(
                f"param_grid lists {bound!r}, with {name}={answered!r}, but the search's "
                f"estimator has {name}={asked!r}. That changes the question. {_WAY_OUT}"
            )
    return bound


def _unwrap(estimator: Any, wrapper: type | None) -> BaseBound:
    if isinstance(estimator, _WRAPPERS):
        if type(estimator) is not wrapper:
            name = type(estimator).__name__
            raise ValueError(
                f"param_grid lists an {name} in a search for "
                f"{'a total' if wrapper is None else 'another'} effect. That changes the "
                f"question. Wrap the search's own estimator in {name}."
            )
        estimator = estimator.estimator
    if not is_single(estimator):
        raise ValueError(
            f"estimator={estimator!r} is not allowed: it must be an instance of a bound, such as "
            "AutoBound(), or an AverageEffectBound or IndirectEffectBound of one. For a "
            "Pipeline, put BoundSearch in its last step."
        )
    return estimator

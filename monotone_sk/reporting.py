"""Bound several outcomes, arms and subgroups in one call."""

from __future__ import annotations

import inspect
from collections.abc import KeysView, Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from ._typing import IntArray
from .bounds import BaseBound, bounds_of, estimate_of, fit_copy, read_for
from .design.partitions import AS_STRATA, per_cluster
from .exceptions import BoundWarning
from .inputs.experiment import Experiment
from .inputs.graph import position_warnings
from .inputs.named_columns import Levels, named, read_arms, read_groups, resolve, take_rows
from .network import Network, restricted
from .parallel import check_parallel, run_in_order
from .parameters import check_flag
from .refits import alpha_of, check_estimator, with_parameters
from .results.table import BoundTable, TableRow, with_holm
from .tables.frames import column_names, columns_of, is_frame, is_pandas, refuse_lazy

MAX_ROWS = 1000
_NOT_FITTED = "Not fitted: "
_TOO_FEW = (
    "Too few units to reach alpha={alpha:.3g}: this row's units give a randomization test only "
    "{n_ways:,} assignments to compare. Its bound is no evidence against an effect."
)


def bound_table(
    estimator: BaseBound,
    data: Any,
    *,
    treatment: Any,
    outcomes: Any,
    control: Any = None,
    by: Any = None,
    ids: Any = None,
    simultaneous: bool = True,
    n_jobs: int | None = None,
    progress: bool = False,
    **fit_params: Any,
) -> BoundTable:
    """Bound the attributable effect for each outcome, arm and subgroup, valid all at once.

    A mistake in the call raises an error, and so does an outcome that no arm can be fitted on. A
    row that its own data cannot support, such as a group with nobody treated, says why and keeps
    its share of ``alpha``. Warnings are kept with their rows, and are not emitted.

    Parameters
    ----------
    estimator : bound, wrapper or BoundSearch
        A copy is fitted for each row, of which there may be 1,000.
    data : pandas or polars DataFrame, or Arrow table
        A row for each unit.
    treatment : column name
        0/1, or with ``control`` the name of each unit's arm.
    outcomes : column name, list of them, or dict
        A dict gives each column its own parameters of the bound or arguments of ``fit``, as in
        ``{"bought": {}, "sick_days": {"effect": "decrease", "max_outcome": 30}}``.
    control : label, optional
        The arm that each other arm is compared with. A row then covers the units of those two
        arms, given who got the others, which remain in a graph only as paths. It cannot be
        combined with ``design`` or ``probabilities``.
    by : column name or list of them, optional
        Subgroups that were fixed before treatment; several columns are crossed. There is a row
        for "all", one for each group, and one for the units whose group is "missing".
    ids : column name or array-like, optional
        The label of each row of ``data``, which a labelled graph or `Design` is matched to.
    simultaneous : bool, default=True
        Whether to split the estimator's ``alpha`` equally over the rows (a Bonferroni correction).
    n_jobs : int, optional
        How many rows to fit at once, on joblib's current backend; -1 uses every core.
    progress : bool, default=False
        Whether to show a progress bar.
    **fit_params
        The other arguments of ``fit``, for all rows of ``data``. Those with a value for each unit,
        such as ``strata``, ``clusters``, ``covariates`` and ``max_outcome``, may name columns.

    Returns
    -------
    BoundTable

    See Also
    --------
    monotone_sk.plotting.ForestDisplay : Draws the table.

    Examples
    --------
    Did a call or a letter raise turnout?

    >>> import pandas as pd
    >>> from monotone_sk import AutoBound, bound_table
    >>> voters = pd.DataFrame({"contact": ["call", "letter", "none"] * 100})
    >>> voters["voted"] = [i % 10 < share for i in range(100) for share in (7, 4, 3)]
    >>> bound_table(AutoBound(), voters, treatment="contact", control="none", outcomes="voted")
    Lower bounds on the attributable effect, with 95% confidence for all rows at once. Each
    row covers the units of its arm and of 'none', with the other arms as they were
    assigned. Assumed: Treatment never lowers an outcome, directly or through others: no
    unit's outcome is lower than it would have been with nobody treated.
    <BLANKLINE>
    outcome  arm     units  control mean  estimate  lower bound  lift bound       p  Holm p
    voted    call      200           0.3        40           26       70.2%  <0.001  <0.001
    voted    letter    200           0.3        10            0          0%   0.091   0.091
    <BLANKLINE>
    Lift is the effect per treated unit, over the mean with nobody treated.
    Holm p adjusts the one-sided p-value for all rows. The p-values and the bounds are
        separate claims, each with its own error rate, and may disagree.
    """
    check_estimator(estimator)
    check_flag("simultaneous", simultaneous)
    check_parallel(n_jobs, progress)
    data = nw.to_native(data, pass_through=True)
    refuse_lazy(data, "data")
    if not is_frame(data):
        raise ValueError(
            f"data is a {type(data).__name__}, but must be a table with a row for each unit and "
            "named columns: a pandas or polars DataFrame, or an Arrow table."
        )
    if not len(data):
        raise ValueError("data has no rows, but an experiment needs treated and untreated units.")
    (treatment,) = named(data, [treatment], "treatment")
    own = _read_outcomes(data, outcomes)
    by = [] if by is None else named(data, _listed(data, by), "by")
    roles = [treatment, *own, *by]
    if repeated := [name for name in roles if roles.count(name) > 1]:
        raise ValueError(
            f"Column {repeated[0]!r} is named more than once in treatment, outcomes and by. Each "
            "column has one role, and groups must have been fixed before treatment."
        )
    X, arms, baseline = read_arms(data, treatment, control)
    groups = read_groups(data, by)
    arm_codes = [code for code in range(len(arms.names)) if code != baseline]
    n_rows = len(own) * len(arm_codes) * (1 + len(groups.names))
    if n_rows > MAX_ROWS:
        raise ValueError(
            f"{len(own):,} outcome(s), {len(arm_codes):,} arm(s) and {len(groups.names):,} "
            f"group(s) make {n_rows:,} rows, but a table may have {MAX_ROWS:,}. Cut a measurement "
            "into a few groups, and check that treatment names the arms."
        )
    n_claims = n_rows if simultaneous else 1
    alpha = alpha_of(estimator) / n_claims

    fit_params |= {} if ids is None else {"ids": ids}
    tasks: list[tuple[_Analysis, int, int | None]] = []
    for outcome, parameters in own.items():
        bound, arguments = _split(estimator, alpha, outcome, parameters, fit_params)
        arguments = {name: resolve(data, name, value) for name, value in arguments.items()}
        shared = _read_shared(bound, X, arguments, None if control is None else arms)
        arguments["subgroup"] = shared.subgroup
        (Y,), noted = columns_of(data, [outcome]), arms.warnings
        if shared.network is not None:
            arguments["graph"] = shared.network
            noted += tuple(position_warnings(shared.network, X, Y, shared.ids))
        analysis = _Analysis(
            bound, str(outcome), X, Y, arguments, arms, baseline, groups, noted, n_claims
        )
        tasks += product([analysis], arm_codes, [None, *range(len(groups.names))])
    rows = list(run_in_order(_Analysis.row, tasks, n_jobs, progress, "bound_table"))
    _refuse_failed_outcomes(rows[:: 1 + len(groups.names)])
    return BoundTable(
        rows=with_holm(rows),
        alpha=alpha_of(estimator),
        simultaneous=simultaneous,
        control=None if baseline is None else arms.names[baseline],
        by=", ".join(map(str, by)) if by else None,
        backend="pandas" if is_pandas(data) else "polars" if hasattr(data, "lazy") else "pyarrow",
    )


@dataclass(frozen=True)
class _Analysis:
    """All that the rows of one outcome share."""

    estimator: Any
    outcome: str
    X: Any
    Y: Any
    arguments: dict[str, Any]
    arms: Levels
    baseline: int | None
    groups: Levels
    warnings: tuple[BoundWarning, ...]
    n_claims: int

    def row(self, arm: int, group: int | None) -> TableRow:
        """Fit one arm against the control, in one group or in all."""
        X, Y, arguments = self.X, self.Y, dict(self.arguments)
        covered = np.ones(len(X), dtype=bool) if group is None else self.groups.codes == group
        if arguments["subgroup"] is not None:
            covered &= arguments["subgroup"]
        if not covered.all():
            arguments["subgroup"] = covered
        noted = self.warnings + (() if group is None else self.groups.warnings)
        if self.baseline is not None and len(self.arms.names) > 2:
            # Given who got the other arms, these two are a randomized experiment of their own.
            kept = np.flatnonzero(np.isin(self.arms.codes, (arm, self.baseline)))
            X, Y, covered = take_rows(X, kept), take_rows(Y, kept), covered[kept]
            arguments = {name: _cut(name, value, kept) for name, value in arguments.items()}
            arguments["ids"] = np.arange(len(kept))  # The graph is already in the rows' order.
        names, labels = self.groups.names, self.groups.labels
        in_subgroup = self.arguments["subgroup"] is not None
        everybody = self.groups.unused_name("subgroup" if in_subgroup else "all")
        row = TableRow(
            outcome=self.outcome,
            arm=self.arms.names[arm],
            group=everybody if group is None else names[group],
            label=None if group is None or not labels else labels[group],
            n_units=int(np.count_nonzero(covered)),
            effect=bounds_of(self.estimator)[0].effect,
            alpha=alpha_of(self.estimator),
            in_subgroup=in_subgroup,
        )
        try:
            experiment = read_for(self.estimator, X, Y, **arguments)
            fitted = fit_copy(self.estimator, replace(experiment, n_claims=self.n_claims))
        except ValueError as error:
            return replace(row, messages=(f"{_NOT_FITTED}{error}",))
        summary = fitted.summary()
        if self.baseline is not None and len(self.arms.names) > 2:
            pair = (
                f"The units are those of the arms '{row.arm}' and "
                f"'{self.arms.names[self.baseline]}', and treated means the first. Nobody and "
                "everybody are among them: the other arms stay as they were assigned."
            )
            summary = replace(summary, monotonicity=(pair, *summary.monotonicity))
        known = np.ones(len(X), dtype=bool) if experiment.known is None else experiment.known
        # The assignments are counted whichever of them a constraint or a coin favours.
        design = replace(experiment.design, constraint=None, probabilities=None)
        design = design.among(np.flatnonzero(known))
        # Where a group leaves a stratum with one arm, each of its clusters could have had either.
        n_alone = min(int(design.sizes[~design.informative].sum()), 60)
        n_ways = design.count_assignments() * 2**n_alone
        if summary.lower_bound <= 0 and n_ways * row.alpha < 1:
            noted += (BoundWarning(_TOO_FEW.format(alpha=row.alpha, n_ways=n_ways)),)
        moved = known & (experiment.treated == (summary.counterfactual == "control"))
        return replace(
            row,
            n_units=summary.n_covered,
            n_clusters=design.n_clusters,
            n_moved=int(np.count_nonzero(moved)) if summary.estimand == "total" else None,
            estimate=estimate_of(fitted, experiment),
            summary=summary,
            messages=tuple(dict.fromkeys([*summary.warnings, *map(str, noted)])),
        )


def _refuse_failed_outcomes(whole: list[TableRow]) -> None:
    """If an outcome fails in every arm on all its units, no one row's data are at fault."""
    fitted = {row.outcome for row in whole if row.summary is not None}
    if failed := [row for row in whole if row.outcome not in fitted]:
        raise ValueError(
            f"No row could be fitted on all the units, for outcome {failed[0].outcome!r}: "
            + failed[0].warnings.removeprefix(_NOT_FITTED)
        )


def _cut(name: str, value: Any, rows: IntArray) -> Any:
    """An argument of ``fit``, for some of the units. The others remain in a graph as paths."""
    if isinstance(value, Network):
        return restricted(value, rows)
    # A graph in another form is one that the bound does not read, and the bound says so.
    return value if name == "graph" else take_rows(value, rows)


def _listed(data: Any, names: Any) -> list[Any]:
    """One name, or a collection of them. A pandas column may have a tuple for its name."""
    if isinstance(names, tuple) and names in column_names(data):
        return [names]
    several = isinstance(names, list | tuple | set | Mapping | KeysView)
    return list(names) if several or (np.ndim(names) and len(names) != len(data)) else [names]


def _read_outcomes(data: Any, outcomes: Any) -> dict[Any, Mapping[str, Any]]:
    """Each outcome's column, with its own parameters."""
    labels = _listed(data, outcomes)
    own = list(outcomes.values()) if isinstance(outcomes, Mapping) else [None] * len(labels)
    if not labels or not all(each is None or isinstance(each, Mapping) for each in own):
        raise ValueError(
            f"outcomes={outcomes!r} is not allowed: it must be a column's name, a list of names, "
            "or a dict such as {'bought': {}, 'sick_days': {'effect': 'decrease'}}."
        )
    columns = named(data, labels, "outcomes")
    if len(set(columns)) < len(columns):
        raise ValueError(f"outcomes names a column twice, among {columns}. List each once.")
    return {column: each or {} for column, each in zip(columns, own, strict=True)}


def _split(
    estimator: Any, alpha: float, outcome: Any, own: Mapping[str, Any], shared: dict[str, Any]
) -> tuple[Any, dict[str, Any]]:
    """The estimator and the arguments of ``fit`` for one outcome."""
    of_fit = list(inspect.signature(estimator.fit).parameters)[2:]
    if unknown := [name for name in shared if name not in of_fit]:
        raise TypeError(
            f"{unknown[0]}= is not an argument of bound_table, nor of fit ({', '.join(of_fit)}). "
            "Set a bound's parameters on the estimator, or for one outcome in outcomes=."
        )
    parameters = {
        str(name).rpartition("estimator__")[2]: value
        for name, value in own.items()
        if name not in of_fit
    }
    try:
        if "alpha" in parameters:
            raise ValueError("alpha is that of the whole table. Set it on the estimator.")
        bound = with_parameters(estimator, alpha=alpha, **parameters)
        bounds_of(bound)
    except ValueError as error:
        raise ValueError(f"For outcome {outcome!r}: {error}") from None
    return bound, shared | {name: value for name, value in own.items() if name in of_fit}


def _read_shared(bound: Any, X: Any, arguments: dict[str, Any], arms: Levels | None) -> Experiment:
    """Read all but the outcomes. What fails here is a mistake in the call, and no one row's."""
    for name in ("design", "probabilities"):
        if arms is not None and arguments.get(name) is not None:
            raise ValueError(
                f"control= cannot be combined with {name}=, which describes two arms and not one "
                "arm against the control among several. Declare strata= and clusters= instead. "
                "Or pass the rows of two arms with a 0/1 treatment, and for an arm with chance p, "
                "probabilities=p / (p + the control's chance)."
            )
    shared = read_for(bound, X, np.zeros(len(X), dtype=bool), **arguments)
    if arms is not None and shared.clusters is not None:
        per_cluster("The arm", arms.codes, shared.clusters, AS_STRATA)
    return shared

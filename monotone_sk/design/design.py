"""The public `Design`: one object that draws an assignment, records it, and later declares it."""

from __future__ import annotations

import sys
import warnings
from contextlib import suppress
from dataclasses import replace
from importlib import import_module
from numbers import Number
from typing import Any

import numpy as np

from .._typing import Array
from ..exceptions import BoundWarning
from ..parameters import RandomState, check_number, read_count, read_random_state
from ..tables.columns import check_same_index, index_of
from ..tables.ids import is_range, is_shuffled_range, unique_ids
from ..tables.numbering import Labels, locate
from ..tables.numbers import read_numbers
from ..tables.wording import show_some
from .allocations import read_allocations, restricted_to
from .balancing import LEAST_ACCEPTANCE, balanced, read_balance
from .constraints import Allocations
from .partitions import read_labels_of
from .plan import Plan
from .planning import MOST_UNITS, bernoulli_scheme, empty_scheme, plan_scheme
from .record import read_plan, write_plan
from .scheme import Scheme

_ACCEPTANCE = 0.1


class Design:
    """A randomization scheme: draw the assignment from it, record it, and pass it to ``fit``.

    It covers complete, stratified, paired and cluster randomization, Bernoulli assignment, and
    constrained randomization. Give one of ``n_treated``, ``probabilities`` and ``allocations``.
    Arguments with a value for each unit follow the order of ``units``.

    Parameters
    ----------
    units : int or array-like
        The number of units, or their labels, such as a table's index. ``fit`` matches the index of
        X to the labels, and takes rows with no index in this order. With a number, the index of
        the other arguments gives the labels, if they have one of their own.
    n_treated : int, float or dict, optional
        How many units to treat, or what share; with ``clusters``, how many clusters. One number is
        spread over the strata in proportion, and the largest remainders get what is left. A dict
        or Series gives a count or share for each stratum.
    probabilities : float or array-like of shape (n_units,), optional
        The chance of treatment, for each unit or cluster independently (Bernoulli assignment).
    strata, clusters : array-like of shape (n_units,), optional
        Labels of the blocks to randomize within, and of the groups to treat as a whole.
    balance : array-like or frame of shape (n_units, n_columns), optional
        Covariates to rerandomize on. Text and categorical columns are categories. See Notes.
    acceptance : float, default=0.1
        The share of assignments that ``balance`` keeps, from 0.001 to 1. Ties are kept too.
    allocations : array-like or frame of 0/1, optional
        The allowed assignments, one a row, equally likely. An array has a column for each unit. A
        frame has one for each cluster's label, or each unit's; a header of text, as a CSV file
        gives, matches the labels as they print. Rows may repeat, and treat different numbers.

    Attributes
    ----------
    n_units : int
    probabilities_ : ndarray or Series of shape (n_units,)
        Each unit's chance of treatment. Under ``balance`` it is a Monte Carlo estimate, unless
        half are treated or the assignments are few enough to list.
    assignment_ : ndarray or Series of shape (n_units,), or None
        The assignment that `to_json` put on record. ``fit`` then refuses any other X.

    See Also
    --------
    monotone_sk.PermutationBound : Honours ``balance`` and ``allocations``.
    monotone_sk.simulation.assess : Compares designs before the trial.

    Notes
    -----
    ``balance`` accepts an assignment if the Mahalanobis distance between the arms' means is within
    a threshold [1]_. The means are weighted by the inverse of each arm's probability, and the
    covariance is that of the unconstrained design, with its strata and clusters. The threshold is
    fixed here, at the ``acceptance`` quantile of all assignments, or of a sample if they are many.

    NumPy may change what a seed draws, so a seed is no record of a randomization. Keep the JSON.

    References
    ----------
    .. [1] Morgan and Rubin (2012), on rerandomization.

    Examples
    --------
    Treat half of the villages in each district, and record the design with its assignment.

    >>> import numpy as np
    >>> from monotone_sk import Design, MartingaleBound
    >>> village = np.arange(400) // 5
    >>> design = Design(400, n_treated=0.5, strata=village // 40, clusters=village)
    >>> treated = design.draw(random_state=2026)
    >>> text = design.to_json(assignment=treated)

    After the trial, the record declares how it was randomized.

    >>> design = Design.from_json(text)
    >>> design
    <Design of 400 units in 80 clusters and 2 strata: 40 clusters treated; assignment on record>
    >>> bought = treated | (np.arange(400) % 10 == 0)
    >>> MartingaleBound().fit(design.assignment_, bought, design=design).lower_bound_ > 100
    True
    """

    # There is no __len__, shape or __array__: scikit-learn's searches would index its rows.

    def __init__(
        self,
        units: Any,
        *,
        n_treated: Any = None,
        probabilities: Any = None,
        strata: Any = None,
        clusters: Any = None,
        balance: Any = None,
        acceptance: float = _ACCEPTANCE,
        allocations: Any = None,
    ) -> None:
        _check_choices(n_treated, probabilities, allocations, balance, acceptance)
        n_units, labels = _read_units(
            units, strata=strata, clusters=clusters, probabilities=probabilities, balance=balance
        )
        blocks, groups = map(_owned, read_labels_of(strata, clusters, n_units))
        if allocations is not None:
            scheme = empty_scheme(n_units, blocks, groups)
            scheme = restricted_to(read_allocations(allocations, scheme, labels, groups), scheme)
        elif probabilities is not None:
            scheme = bernoulli_scheme(n_units, probabilities, blocks, groups)
        else:
            scheme = plan_scheme(n_units, n_treated, blocks, groups)
            if not hasattr(n_treated, "items"):
                _warn_of_one_arm(scheme)
        if balance is not None:
            columns = read_balance(balance, n_units)
            if acceptance < 1:
                scheme = replace(scheme, constraint=balanced(scheme, columns, float(acceptance)))
        for warning in (w for each in (blocks, groups) if each for w in each.warnings):
            warnings.warn(warning, stacklevel=2)
        pandas = sys.modules.get("pandas")
        self._index = units if pandas is not None and isinstance(units, pandas.Index) else None
        unnamed = self._index is not None and list(self._index.names) == [None]
        self._plan = Plan(scheme, labels, blocks, groups, unnamed_index=unnamed)

    @property
    def n_units(self) -> int:
        """The number of units."""
        return self._plan.scheme.n_units

    @property
    def probabilities_(self) -> Any:
        """Each unit's chance of treatment."""
        scheme = self._plan.scheme
        return self._column(scheme.to_units(scheme.chance), "probability")

    @property
    def assignment_(self) -> Any:
        """The assignment on record, or None."""
        recorded = self._plan.recorded
        return None if recorded is None else self._column(recorded, "treated")

    def draw(self, random_state: RandomState = None) -> Any:
        """Randomize once.

        Parameters
        ----------
        random_state : int, Generator or RandomState, optional
            An integer gives the same assignment every time, in one version of NumPy.

        Returns
        -------
        ndarray or Series of shape (n_units,)
            Whether each unit is treated. It is a Series if ``units`` is a pandas index.
        """
        scheme = self._plan.scheme
        assigned = scheme.draw(read_random_state(random_state))
        return self._column(scheme.to_units(assigned), "treated")

    def to_json(self, assignment: Any = None) -> str:
        """Write the whole design, to register before the trial.

        The text holds the units' labels and the columns of ``balance``, so it is as confidential
        as they are. Labels of strata and clusters of an unusual type are written as they print.

        Parameters
        ----------
        assignment : array-like of shape (n_units,), optional
            What `draw` returned, to put on record too.

        Returns
        -------
        str
            JSON with a ``format`` number, which `from_json` reads in this and any later release.
        """
        plan = self._plan
        if assignment is not None:
            values = read_numbers("assignment", assignment, None)
            if not np.isin(values, (0, 1)).all():
                raise ValueError("assignment must be 0/1, as draw returns it, with none missing.")
            rows = plan.matched(len(values), index_of(assignment), "assignment", recording=True)
            rows.declare(values == 1)
            if rows.units is not None and plan.units is not None:
                values = values[locate(plan.units, rows.units)]
            plan = replace(plan, recorded=values == 1)
        return write_plan(plan, None if self._index is None else list(self._index.names))

    @classmethod
    def from_json(cls, text: str) -> Design:
        """Read what `to_json` wrote. The threshold of ``balance`` is read, and not found anew.

        Parameters
        ----------
        text : str
            The JSON itself, not the name of a file.

        Returns
        -------
        Design
        """
        plan, names = read_plan(text)
        design = design_of(plan)
        if names is not None and plan.units is not None:
            with suppress(ImportError):
                pandas, labels = import_module("pandas"), plan.units.tolist()
                design._index = (
                    pandas.MultiIndex.from_tuples(labels, names=names)
                    if len(names) > 1
                    else pandas.Index(labels, name=names[0], tupleize_cols=False)
                )
        return design

    def __repr__(self) -> str:
        scheme, rule = self._plan.scheme, self._plan.scheme.constraint
        things = "units" if scheme.cluster is None else "clusters"
        parts = [f"{scheme.n_clusters:,} clusters"] * (scheme.cluster is not None)
        parts += [f"{scheme.n_strata:,} strata"] * (scheme.stratum is not None)
        how = f"{scheme.n_assigned.sum():,} {things} treated"
        if scheme.probabilities is not None:
            how = f"Bernoulli assignment of {things}"
        if isinstance(rule, Allocations):
            how = f"one of {len(rule.rows):,} allocations"
        elif rule is not None:
            how += f", in the best-balanced {100 * rule.acceptance:.2g}% of assignments"
        how += "; assignment on record" * (self._plan.recorded is not None)
        return (
            f"<Design of {self.n_units:,} units{' in ' * bool(parts)}{' and '.join(parts)}: {how}>"
        )

    def _column(self, values: Array, name: str) -> Any:
        if self._index is None:
            return values.copy()
        return import_module("pandas").Series(values.copy(), index=self._index, name=name)


def plan_of(design: Any, **replaced: Any) -> Plan:
    """The inside of a ``design=`` argument. The arguments that it replaces must be None."""
    if not isinstance(design, Design):
        advice = "Design.from_json(text)" if isinstance(design, str) else "Design(units, ...)"
        raise ValueError(
            f"design is a {type(design).__name__}, but must be a Design. Pass {advice}, or "
            "labels as strata= or clusters=."
        )
    if given := [name for name, value in replaced.items() if value is not None]:
        raise ValueError(
            f"design and {' and '.join(given)} both say how treatment is assigned. Pass design= "
            "alone, since it holds the whole design."
        )
    return design._plan


def design_of(plan: Plan) -> Design:
    """The public face of a plan."""
    design = Design.__new__(Design)
    design._plan, design._index = plan, None
    return design


def _check_choices(
    n_treated: Any, probabilities: Any, allocations: Any, balance: Any, acceptance: Any
) -> None:
    ways = {"n_treated": n_treated, "probabilities": probabilities, "allocations": allocations}
    if len(given := [name for name, value in ways.items() if value is not None]) != 1:
        raise ValueError(
            f"A Design needs exactly one of n_treated (such as 0.5, for half), probabilities and "
            f"allocations, but got {' and '.join(given) or 'none'}."
        )
    if allocations is not None and balance is not None:
        raise ValueError(
            "allocations and balance are two different constraints. Pass the allocations alone, "
            "and the columns to fit as covariates."
        )
    try:
        check_number("acceptance", acceptance, low=LEAST_ACCEPTANCE, high=1)
    except ValueError as error:
        raise ValueError(
            f"{error} It is the share of assignments that are kept, and a test must draw "
            "thousands of those."
        ) from None
    if balance is None and acceptance != _ACCEPTANCE:
        raise ValueError(f"acceptance={acceptance!r} has no meaning without columns in balance=.")


def _read_units(units: Any, **columns: Any) -> tuple[int, Array | None]:
    """The number of units and their labels, with which the index of each column must agree."""
    check_same_index(**columns)
    indexed = [(name, i) for name, each in columns.items() if (i := index_of(each)) is not None]
    labels = None
    if isinstance(units, Number):
        n_units = read_count("units", units, low=2, high=MOST_UNITS)
    else:
        labels, ambiguous = unique_ids("units", units)
        n_units = read_count("the number of units", len(labels), low=2)
        for warning in ambiguous:
            warnings.warn(warning, stacklevel=3)
    for name, column in columns.items():
        has_rows = getattr(column, "shape", ()) or isinstance(column, list | tuple)
        if has_rows and len(column) != n_units:
            raise ValueError(
                f"{name} has {len(column):,} rows, but the design has {n_units:,} units. Give a "
                "row for each unit, repeating a cluster's value for its members."
            )
    if not indexed or indexed[0][1].equals(index_of(units)):
        return n_units, labels

    name, index = indexed[0]
    rows = unique_ids(f"the index of {name}", index)[0] if index.is_unique else None
    if labels is None:
        return n_units, None if rows is None or is_range(rows) else rows
    # A default index says nothing, unless the labels are the same numbers in another order.
    if rows is not None and (
        np.array_equal(rows, labels) or (is_range(rows) and not is_shuffled_range(labels))
    ):
        return n_units, labels
    raise ValueError(
        f"{name} is indexed {show_some(index, 3)}, but units are {show_some(labels, 3)}. Align "
        f"them with {name}.loc[units], or pass {name}.to_numpy() if they are in the same order."
    )


def _owned(labels: Labels | None) -> Labels | None:
    """Codes may be a view of the user's column, which could change after the design is fixed."""
    return None if labels is None else replace(labels, codes=labels.codes.copy())


def _warn_of_one_arm(scheme: Scheme) -> None:
    if scheme.stratum_labels is not None and not scheme.informative.all():
        warnings.warn(
            f"n_treated leaves one arm only in the strata "
            f"{show_some(scheme.stratum_labels[~scheme.informative])}, so nothing is randomized "
            "there. Merge them, or give n_treated as a dict with a number for each stratum.",
            BoundWarning,
            stacklevel=3,
        )

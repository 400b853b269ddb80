"""The public `Design`: one object that draws an assignment, records it, and later declares it."""

from __future__ import annotations

import math
import warnings
from contextlib import suppress
from dataclasses import replace
from importlib import import_module
from numbers import Number
from typing import Any

import numpy as np

from .._typing import Array
from ..memory import DEFAULT_MAX_MEMORY_GB, check_memory
from ..parameters import RandomState, check_choice, check_number, read_random_state
from ..tables.cells import is_instance
from ..tables.columns import index_of
from ..tables.ids import is_range, is_shuffled_range, unique_ids
from ..tables.numbering import Labels, locate
from ..tables.numbers import read_numbers
from ..tables.wording import show_some
from .allocations import read_allocations, restricted_to
from .balancing import LEAST_ACCEPTANCE, balanced, read_balance
from .building import (
    apportionment_warnings,
    build_mechanism,
    read_n_treated,
    read_n_units,
    treating,
    with_own_chances,
)
from .constraints import Allocations
from .partitions import check_rows, read_labels_of
from .record import read_record, write_record
from .roster import Roster

_ACCEPTANCE = 0.1


class Design:
    """A randomization scheme: draw the assignment from it, record it, and pass it to ``fit``.

    It covers complete, stratified, paired and cluster randomization, Bernoulli assignment, and
    constrained randomization. Give one of ``n_treated``, ``probabilities`` and ``allocations``.
    Arguments with a value for each unit follow the order of ``units``.

    Parameters
    ----------
    units : int or array-like
        The number of units, or their labels, such as a table's index. ``fit`` matches its ``ids``,
        or the index of X, to the labels. If only one side has labels, it takes the rows in this
        order, with a warning. With a number, the index of the other arguments gives the labels, if
        they have one of their own.
    n_treated : int, float or dict, optional
        How many units to treat, or what share; with ``clusters``, how many clusters. One number is
        spread over the strata in proportion. A dict or Series gives a count or share for each.
    leftovers : {"first", "random"}, default="first"
        What to do where ``n_treated`` gives a stratum a fraction, such as half of 3. With "first",
        the largest remainders are rounded up, and ties go to the first labels, with a warning. With
        "random", every unit's chance is exactly the share, before any ``balance``. See Notes.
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
    max_memory_gb : float, default=4.0
        A design that would take more is refused. A draw takes at least 16 bytes a unit.

    Attributes
    ----------
    n_units : int
    units : ndarray or Index of shape (n_units,)
        The labels, in the order of every array that a design returns; or else 0 to ``n_units`` − 1.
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
    With ``leftovers="random"``, a stratum treats one more with a chance equal to its fraction. The
    winners are a systematic sample, so the total is its mean rounded up or down: an integer
    ``n_treated`` is met exactly. Bounds condition on each stratum's count, and so keep their level.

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
        leftovers: str = "first",
        probabilities: Any = None,
        strata: Any = None,
        clusters: Any = None,
        balance: Any = None,
        acceptance: float = _ACCEPTANCE,
        allocations: Any = None,
        max_memory_gb: float = DEFAULT_MAX_MEMORY_GB,
    ) -> None:
        _check_choices(n_treated, leftovers, probabilities, allocations, balance, acceptance)
        n_units, labels, warned = _read_units(units, max_memory_gb)
        columns = {"strata": strata, "clusters": clusters, "probabilities": probabilities}
        labels = _agreed_labels(units, n_units, labels, **columns, balance=balance)
        blocks, groups = map(_owned, read_labels_of(strata, clusters, n_units))
        mechanism = build_mechanism(n_units, blocks, groups, probabilities)
        if allocations is not None:
            n_cells, advice = math.prod(getattr(allocations, "shape", ())), "List fewer of them"
            check_memory(3 * n_cells, max_memory_gb, what="The allocations", advice=advice)
            rows = read_allocations(allocations, mechanism, labels, groups)
            mechanism = restricted_to(rows, mechanism)
        elif n_treated is not None:
            mechanism = treating(mechanism, read_n_treated(n_treated, mechanism, blocks, leftovers))
            warned += [] if hasattr(n_treated, "items") else apportionment_warnings(mechanism)
        else:
            mechanism = with_own_chances(mechanism)
        if balance is not None:
            table = read_balance(balance, n_units)
            if acceptance < 1:
                rule = balanced(mechanism, table, float(acceptance))
                mechanism = replace(mechanism, constraint=rule)
        for warning in warned + [w for each in (blocks, groups) if each for w in each.warnings]:
            warnings.warn(warning, stacklevel=2)
        self._index = units if is_instance(units, "pandas", "Index") else None
        unnamed = self._index is not None and list(self._index.names) == [None]
        self._roster = Roster(mechanism, labels, blocks, groups, unnamed_index=unnamed)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_plan" in state:  # Release 0.3 had other names for the roster and its mechanism.
            fields = vars(state.pop("_plan"))
            state["_roster"] = Roster(fields.pop("scheme"), **fields)
        vars(self).update(state)

    @property
    def n_units(self) -> int:
        """The number of units."""
        return self._roster.mechanism.n_units

    @property
    def units(self) -> Any:
        """The label of each unit."""
        labels = self._roster.units if self._index is None else self._index
        return np.arange(self.n_units) if labels is None else labels.copy()

    @property
    def probabilities_(self) -> Any:
        """Each unit's chance of treatment."""
        mechanism = self._roster.mechanism
        return self._column(mechanism.to_units(mechanism.chance), "probability")

    @property
    def assignment_(self) -> Any:
        """The assignment on record, or None."""
        recorded = self._roster.recorded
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
        mechanism = self._roster.mechanism
        assigned = mechanism.draw(read_random_state(random_state))
        return self._column(mechanism.to_units(assigned), "treated")

    def to_json(self, assignment: Any = None, *, ids: Any = None) -> str:
        """Write the whole design, to register before the trial.

        The text holds the units' labels and the columns of ``balance``, so it is as confidential
        as they are. Labels of strata and clusters of an unusual type are written as they print.

        Parameters
        ----------
        assignment : array-like of shape (n_units,), optional
            What `draw` returned, to put on record too.
        ids : array-like of shape (n_units,), optional
            The label of each row of ``assignment``, in place of its index. With neither, its rows
            must be in the order of ``units``.

        Returns
        -------
        str
            JSON with a ``format`` number, which `from_json` reads in this and any later release.
        """
        roster = self._roster
        if assignment is not None:
            values = read_numbers("assignment", assignment, None)
            if not np.isin(values, (0, 1)).all():
                raise ValueError("assignment must be 0/1, as draw returns it, with none missing.")
            index = index_of(assignment) if ids is None else unique_ids("ids", ids)[0]
            if ids is not None and (roster.units is None or len(index) != len(values)):
                raise ValueError("ids needs a label for each row, and a Design(labels, ...).")
            rows = roster.matched(len(values), index, "assignment", recording=True)
            rows.declare(values == 1)
            if rows.units is not None and roster.units is not None:
                values = values[locate(roster.units, rows.units)]
            roster = replace(roster, recorded=values == 1)
        return write_record(roster, None if self._index is None else list(self._index.names))

    @classmethod
    def from_json(cls, text: str, *, max_memory_gb: float = DEFAULT_MAX_MEMORY_GB) -> Design:
        """Read what `to_json` wrote. The threshold of ``balance`` is read, and not found anew.

        Parameters
        ----------
        text : str
            The JSON itself, not the name of a file.
        max_memory_gb : float, default=4.0
            A design that would take more is refused.

        Returns
        -------
        Design
        """
        roster, names = read_record(text, max_memory_gb)
        design = design_of(roster)
        if names is not None and roster.units is not None:
            with suppress(ImportError):
                pandas, labels = import_module("pandas"), roster.units.tolist()
                design._index = (
                    pandas.MultiIndex.from_tuples(labels, names=names)
                    if len(names) > 1
                    else pandas.Index(labels, name=names[0], tupleize_cols=False)
                )
        return design

    def __repr__(self) -> str:
        mechanism, rule = self._roster.mechanism, self._roster.mechanism.constraint
        parts = [f"{mechanism.n_clusters:,} clusters"] * (mechanism.cluster is not None)
        parts += [f"{mechanism.n_strata:,} strata"] * (mechanism.stratum is not None)
        how = f"{mechanism.mean_assigned.sum():,.10g} {mechanism.things} treated"
        how += ", with leftovers at random" * (mechanism.leftover is not None)
        if mechanism.probabilities is not None:
            how = f"Bernoulli assignment of {mechanism.things}"
        if isinstance(rule, Allocations):
            how = f"one of {len(rule.rows):,} allocations"
        elif rule is not None:
            how += f", in the best-balanced {100 * rule.acceptance:.2g}% of assignments"
        how += "; assignment on record" * (self._roster.recorded is not None)
        return (
            f"<Design of {self.n_units:,} units{' in ' * bool(parts)}{' and '.join(parts)}: {how}>"
        )

    def _column(self, values: Array, name: str) -> Any:
        if self._index is None:
            return values.copy()
        return import_module("pandas").Series(values.copy(), index=self._index, name=name)


def roster_of(design: Any, **replaced: Any) -> Roster:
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
    return design._roster


def design_of(roster: Roster) -> Design:
    """The public face of a roster."""
    design = Design.__new__(Design)
    design._roster, design._index = roster, None
    return design


def _check_choices(
    n_treated: Any, leftovers: Any, chances: Any, allocations: Any, balance: Any, acceptance: Any
) -> None:
    ways = {"n_treated": n_treated, "probabilities": chances, "allocations": allocations}
    if len(given := [name for name, value in ways.items() if value is not None]) != 1:
        raise ValueError(
            f"A Design needs exactly one of n_treated (such as 0.5, for half), probabilities and "
            f"allocations, but got {' and '.join(given) or 'none'}."
        )
    check_choice("leftovers", leftovers, ("first", "random"))
    if n_treated is None and leftovers != "first":
        raise ValueError(f"leftovers={leftovers!r} has no meaning without n_treated=.")
    if allocations is not None and balance is not None:
        raise ValueError(
            "allocations and balance are two different constraints. Pass the allocations alone, "
            "and the columns to fit as covariates."
        )
    advice = "It is the share of assignments that are kept, and a test must draw thousands."
    check_number("acceptance", acceptance, low=LEAST_ACCEPTANCE, high=1, advice=advice)
    if balance is None and acceptance != _ACCEPTANCE:
        raise ValueError(f"acceptance={acceptance!r} has no meaning without columns in balance=.")


def _read_units(units: Any, max_memory_gb: float) -> tuple[int, Array | None, list[Any]]:
    """The number of units, their labels, and any warning about those."""
    if isinstance(units, Number):
        return read_n_units("units", units, max_memory_gb), None, []
    if isinstance(units, range) or is_instance(units, "pandas", "RangeIndex"):
        # These take no memory until they are read.
        read_n_units("the number of units", len(units), max_memory_gb)
    labels, warned = unique_ids("units", units)
    return read_n_units("the number of units", len(labels), max_memory_gb), labels, [*warned]


def _agreed_labels(units: Any, n_units: int, labels: Array | None, **columns: Any) -> Array | None:
    """The units' labels, or else the columns' own index. If there are both, they must agree."""
    check_rows(n_units, **columns)
    indexed = [(name, i) for name, each in columns.items() if (i := index_of(each)) is not None]
    if not indexed or indexed[0][1].equals(index_of(units)):
        return labels

    name, index = indexed[0]
    rows = unique_ids(f"the index of {name}", index)[0] if index.is_unique else None
    if labels is None:
        return None if rows is None or is_range(rows) else rows
    # A default index says nothing, unless the labels are the same numbers in another order.
    if rows is not None and (
        np.array_equal(rows, labels) or (is_range(rows) and not is_shuffled_range(labels))
    ):
        return labels
    raise ValueError(
        f"{name} is indexed {show_some(index, 3)}, but units are {show_some(labels, 3)}. Align "
        f"them with {name}.loc[units], or pass {name}.to_numpy() if they are in the same order."
    )


def _owned(labels: Labels | None) -> Labels | None:
    """Codes may be a view of the user's column, which could change after the design is fixed."""
    return None if labels is None else replace(labels, codes=labels.codes.copy())

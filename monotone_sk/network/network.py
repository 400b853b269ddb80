"""`Network`, the one form in which the bounds see who is near whom."""

from __future__ import annotations

import copy
import sys
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._typing import Array, FloatArray, IntArray
from ..exceptions import BoundWarning
from ..memory import DEFAULT_MAX_MEMORY_GB
from ..parameters import check_flag, check_number
from ..tables.labels import Warnings
from ..tables.numbering import locate
from ..tables.wording import examples
from .edge_table import EdgeTable
from .forms.edges import read_edges, read_memberships
from .forms.groups import read_groups
from .forms.libraries import read_igraph, read_networkx
from .forms.matrices import read_adjacency, read_distances
from .forms.nominations import read_neighbours, read_nominations
from .forms.places import read_coordinates, read_geopandas
from .forms.reading import EdgeColumn, LabelChoices, Origin, Reading
from .neighbourhoods import Neighbourhoods
from .points import Points
from .search import Budget, Space, search


@dataclass(frozen=True, eq=False)
class _Stored:
    """A finished search, which also answers every smaller one."""

    d_max: float
    units: IntArray
    found: Neighbourhoods

    def answer(self, d_max: float, units: IntArray) -> Neighbourhoods | None:
        if d_max > self.d_max:
            return None
        found = self.found
        if not np.array_equal(units, self.units):
            rows = locate(units, self.units)
            if np.any(rows < 0):
                return None
            found = found.take(rows)
        # Always a copy: SciPy sorts indices in place, which would part them from their distances.
        return found.where(found.distances <= d_max)


class Network:
    """The distances between the units of an experiment.

    Build one with a ``from_`` method and pass it to ``fit`` as ``graph``; ``d_max`` is in the units
    of its distance. It keeps its own copy of the data, and has no length, so scikit-learn's
    searches pass it on whole. A wrong graph costs power, never validity, as long as it does not
    depend on the treatment or the outcomes.

    Notes
    -----
    ``graph`` also takes these without a constructor. Their edges have no direction and no length.

    - A square matrix, dense or sparse, or a frame whose columns are labelled like its rows.
    - A graph of networkx or igraph, a libpysal ``Graph`` or ``W``, or a dict of neighbours.
    - A frame of edges, with the columns source and target, from and to, src and dst, or ego and
      alter. Frames may be pandas, polars or Arrow, and names may be in any letter case.
    - Places: GeoPandas points, an array of up to three columns, or a frame with lat or latitude
      and lon, lng, long or longitude (in kilometres), or with x, y and perhaps z.

    Labels are matched, in any order, to the ``ids`` of ``fit`` or else to the index of X. Rows with
    neither count as labelled 0 to N - 1, or follow the order of ``nodes=``. A graph without labels
    is matched by position. Lists of edges or memberships may leave out isolated units; every other
    form must hold all the units. With ``ids``, a graph may hold others too, which are left out.

    Where edges have lengths, larger means further, so convert strengths first, as to
    ``1 / strength``. A blank, ".", "N/A" or the like is a missing label.

    Examples
    --------
    >>> friends = Network.from_edges([("ann", "bo"), ("bo", "cy")], nodes=["ann", "bo", "cy", "di"])
    >>> friends
    <Network of 4 units, metric 'hops', labelled 'ann', 'bo', 'cy' and 1 more>

    Within two hops, each of the three friends has all three, and Di has only herself:

    >>> friends.neighbourhoods(2).sizes.tolist()
    [3, 3, 3, 1]
    """

    cautions: tuple[BoundWarning, ...] = ()
    """Warnings about the graph as it was read. Every fit on it gives them."""
    coordinate_names: tuple[str, ...] | None = None
    """The column that each of `coordinates` came from, if they came from a table."""
    tie_columns: tuple[EdgeColumn, ...] = ()
    """The columns behind the edges that could be the treatment or the outcome, for fit to check."""
    _label_choices: LabelChoices = ()
    _n_left_out = 0

    def __init__(
        self,
        space: Space,
        labels: Array | None = None,
        origin: Origin = "nodes",
        cautions: Warnings = (),
    ) -> None:
        if not isinstance(space, Space):
            raise ValueError(
                f"Network() cannot tell what a {type(space).__name__} means. Use "
                "Network.from_adjacency, from_networkx, from_edges, from_coordinates, "
                "from_distances or another from_ method."
            )
        self._space = space
        self._labels = labels
        self._origin = origin
        self._stored: _Stored | None = None
        self.cautions = cautions

    @classmethod
    def _of(cls, reading: Reading) -> Network:
        network = cls(reading.space, reading.labels, reading.origin, reading.warnings)
        network.coordinate_names = reading.coordinate_names
        network.tie_columns, network._label_choices = reading.edge_columns, reading.label_choices
        return network

    @classmethod
    def from_adjacency(
        cls, A: Any, *, nodes: Any = None, weight: bool | None = None, directed: bool = False
    ) -> Network:
        """Build a network with an edge wherever a square matrix is not zero.

        Parameters
        ----------
        A : array-like, sparse matrix or DataFrame of shape (n_units, n_units)
            One triangle is enough. The diagonal and stored zeros are no edges. Of repeated
            entries, the shortest counts.
        nodes : sequence, optional
            The label of each row.
        weight : bool, optional
            If true, entries are lengths, and distance is that of the shortest path.
            Otherwise it is the number of hops.
        directed : bool, default=False
            If true, ``A[i, j]`` lets i reach j, and not j reach i.

        Examples
        --------
        >>> Network.from_adjacency([[0, 1, 0], [0, 0, 1], [0, 0, 0]])
        <Network of 3 units, metric 'hops'>
        """
        if weight is not None:
            check_flag("weight", weight)
        check_flag("directed", directed)
        return cls._of(read_adjacency(A, "A", nodes, bool(weight), directed))

    @classmethod
    def from_networkx(
        cls, G: Any, *, nodes: Any = None, weight: Any = None, directed: bool = False
    ) -> Network:
        """Build a network from a networkx graph, labelled by its nodes.

        Parameters
        ----------
        G : networkx graph
            Of any kind. Of parallel edges, the shortest counts.
        nodes : sequence, optional
            Every unit, in the order of the rows of X. Those not in ``G`` are isolated.
        weight : str, optional
            The edge attribute that holds lengths. Without it, distance is the number of hops.
        directed : bool, default=False
            If true, an edge from i to j lets i reach j only. ``G`` must then be directed.

        Examples
        --------
        >>> import networkx as nx
        >>> Network.from_networkx(nx.path_graph(3))
        <Network of 3 units, metric 'hops', labelled 0, 1, 2>
        """
        check_flag("directed", directed)
        return cls._of(read_networkx(G, nodes, weight, directed))

    @classmethod
    def from_igraph(
        cls, G: Any, *, nodes: Any = None, weight: Any = None, directed: bool = False
    ) -> Network:
        """Build a network from an igraph graph, labelled by its vertices' ids.

        Parameters
        ----------
        G : igraph.Graph
            The ids are the vertex attribute ``name``, or the nodes of the networkx graph that it
            was made from; or ``label`` or ``id``, where igraph keeps those of a GML or GraphML
            file; or else the vertices' numbers. The first that fits the rows of X is used.
        nodes, weight, directed
            As for `from_networkx`.

        Examples
        --------
        >>> import igraph
        >>> Network.from_igraph(igraph.Graph.Formula("ann - bo"))
        <Network of 2 units, metric 'hops', labelled 'ann', 'bo'>
        """
        check_flag("directed", directed)
        return cls._of(read_igraph(G, nodes, weight, directed))

    @classmethod
    def from_neighbours(
        cls, neighbours: Any, *, nodes: Any = None, directed: bool = False
    ) -> Network:
        """Build a network from a dict that gives the neighbours of each unit.

        Parameters
        ----------
        neighbours : dict
            From a unit's label to a list, set or dict of labels. An edge need be listed only once.
        nodes : sequence, optional
            Every unit, in the order of the rows of X. Those not in the dict are isolated.
        directed : bool, default=False
            If true, a unit can reach those whom it lists, and not the reverse.

        Examples
        --------
        >>> Network.from_neighbours({"ann": ["bo"], "cy": []})
        <Network of 3 units, metric 'hops', labelled 'ann', 'cy', 'bo'>
        """
        check_flag("directed", directed)
        return cls._of(read_neighbours(neighbours, nodes, directed, "neighbours"))

    @classmethod
    def from_edges(
        cls,
        edges: Any,
        nodes: Any = None,
        *,
        source: Any = None,
        target: Any = None,
        weight: Any = None,
        directed: bool = False,
    ) -> Network:
        """Build a network from a list of edges.

        Parameters
        ----------
        edges : DataFrame, array or sequence of tuples
            A row for each edge, with the labels of its two ends. Edges may be repeated or
            reversed, and the shortest counts. Rows that are wholly empty are no edges. A Dask
            DataFrame stays out of memory, for `MartingaleBound` and `AutoBound` at ``d_max=1``.
        nodes : sequence, optional
            Every unit, in the order of the rows of X. Without it, the labels are matched to the
            index of X, and units that no edge names are isolated.
        source, target : column names, optional
            Needed unless a frame has just two columns, or calls them source and target, from and
            to, src and dst, or ego and alter.
        weight : column name or True, optional
            The column that holds lengths; True takes the third entry of each tuple or array row.
            Without it, distance is the number of hops.
        directed : bool, default=False
            If true, the source can reach the target, and not the target the source.

        Examples
        --------
        >>> roads = Network.from_edges([("a", "b", 2.0), ("b", "c", 0.5)], weight=True)
        >>> sorted(roads.neighbourhoods(3, units=[0]).distances.tolist())
        [0.0, 2.0, 2.5]
        """
        check_flag("directed", directed)
        return cls._of(read_edges(edges, "edges", nodes, source, target, weight, directed))

    @classmethod
    def from_nominations(cls, table: Any, *, nodes: Any = None, directed: bool = False) -> Network:
        """Build a network from a survey in which each unit named some others.

        Parameters
        ----------
        table : DataFrame, Series, array or list of lists
            A row for each unit, labelled by its index, and a column for each friend named or a
            column of lists. Every column is read. Blanks are no edge, and everyone who is named
            must have a row.
        nodes : sequence, optional
            The label of each row, in place of an index. With neither, rows count from 0.
        directed : bool, default=False
            If true, a unit can reach those whom it named, and not the reverse.

        Examples
        --------
        >>> named = [["bo", "cy"], ["ann", None], [None, None]]
        >>> friends = Network.from_nominations(named, nodes=["ann", "bo", "cy"])
        >>> friends.neighbourhoods(1).sizes.tolist()
        [3, 2, 2]
        """
        check_flag("directed", directed)
        return cls._of(read_nominations(table, nodes, directed))

    @classmethod
    def from_memberships(
        cls, table: Any, *, nodes: Any = None, unit: Any = None, group: Any = None
    ) -> Network:
        """Build a network in which units that share any group are one hop apart.

        Parameters
        ----------
        table : DataFrame, array or sequence of tuples
            Rows of (unit, group), or a Series of groups indexed by unit. A unit may have several
            rows, and a blank group is no membership.
        nodes : sequence, optional
            Every unit, in the order of the rows of X. Without it, the labels are matched to the
            index of X, and units that have no row are isolated.
        unit, group : column names, optional
            Needed unless a frame has just those two columns, or calls them unit and group.

        Examples
        --------
        >>> clubs = [("ann", "chess"), ("bo", "chess"), ("bo", "choir"), ("cy", "choir")]
        >>> Network.from_memberships(clubs).neighbourhoods(1).sizes.tolist()
        [2, 3, 2]
        """
        return cls._of(read_memberships(table, nodes, unit, group))

    @classmethod
    def from_coordinates(
        cls, points: Any, metric: str = "euclidean", *, nodes: Any = None
    ) -> Network:
        """Build a network from the location of each unit.

        Parameters
        ----------
        points : array-like or DataFrame of shape (n_units, n_dimensions)
            Of a frame, the columns named latitude and longitude, or x, y and z, are used;
            failing those, all of them. A pandas index labels the units.
        metric : {"euclidean", "haversine"}, default="euclidean"
            ``"haversine"`` takes latitude, then longitude, in degrees, and gives kilometres.
        nodes : sequence, optional
            The label of each row, in place of an index.

        Examples
        --------
        >>> cities = Network.from_coordinates([[51.51, -0.13], [48.86, 2.35]], "haversine")
        >>> round(float(cities.neighbourhoods(500).distances.max()))
        343
        """
        return cls._of(read_coordinates(points, metric, "points", nodes))

    @classmethod
    def from_geopandas(cls, points: Any) -> Network:
        """Build a network from GeoPandas points, labelled by their index.

        Parameters
        ----------
        points : GeoDataFrame or GeoSeries
            Distance is in kilometres under a geographic CRS, and otherwise in the CRS's own unit.
            Heights and other columns are ignored. Some projections stretch distances, as Web
            Mercator does far from the equator; ``.to_crs(4326)`` undoes that. For polygons, pass
            ``.representative_point()``, or libpysal's contiguity.

        Examples
        --------
        >>> import geopandas
        >>> Network.from_geopandas(geopandas.GeoSeries.from_xy([2, 3], [48, 49], crs=4326)).metric
        'haversine'
        """
        return cls._of(read_geopandas(points, "points"))

    @classmethod
    def from_distances(cls, D: Any, *, nodes: Any = None) -> Network:
        """Build a network from distances, which are used as given.

        Parameters
        ----------
        D : array-like, sparse matrix or DataFrame of shape (n_units, n_units)
            ``D[i, j]`` is the distance from i to j. Where i cannot reach j it is ``inf``, or,
            in a sparse matrix, not stored. Of repeated entries, the shortest counts. Zeros in BSR
            blocks and DIA diagonals are padding.
        nodes : sequence, optional
            The label of each row.

        Examples
        --------
        >>> minutes = Network.from_distances([[0, 5, 40], [5, 0, 20], [40, 20, 0]])
        >>> minutes.neighbourhoods(30).sizes.tolist()
        [2, 3, 2]
        """
        return cls._of(read_distances(D, "D", nodes))

    @classmethod
    def from_groups(cls, labels: Any, *, nodes: Any = None) -> Network:
        """Build a network in which units are 1 apart within a group, and unreachable outside it.

        Parameters
        ----------
        labels : array-like or Series of shape (n_units,)
            The household, class or village of each unit, in one column or in several that name it
            together. A pandas index labels the units.
        nodes : sequence, optional
            The label of each row, in place of an index.

        Examples
        --------
        >>> Network.from_groups(["Lee", "Roy", "Lee"]).neighbourhoods(1).sizes.tolist()
        [2, 1, 2]
        """
        return cls._of(read_groups(labels, nodes))

    @property
    def n_units(self) -> int:
        """The number of units."""
        return self._space.n_units

    @property
    def labels(self) -> Array | None:
        """The label of each unit, or None if units are known by position alone."""
        return None if self._labels is None else _read_only(self._labels)

    @property
    def coordinates(self) -> FloatArray | None:
        """The points (latitude first under ``"haversine"``), or None if there are none."""
        return _read_only(self._space.coordinates) if isinstance(self._space, Points) else None

    @property
    def metric(self) -> str:
        """How distance is measured.

        One of "hops", "path length", "euclidean", "haversine", "precomputed" and "groups".
        """
        return self._space.metric

    def neighbourhoods(
        self, d_max: float, units: Any = None, *, max_memory_gb: float = DEFAULT_MAX_MEMORY_GB
    ) -> Neighbourhoods:
        """Find, for each of some units, every unit that can reach it within ``d_max``.

        Parameters
        ----------
        d_max : float
            The largest distance included; it may be 0 or ``inf``.
        units : array-like of int, optional
            Positions, in ascending order. By default, all units.
        max_memory_gb : float, default=4.0
            The limit, at 32 bytes for each pair found.

        Returns
        -------
        Neighbourhoods
            A row for each of ``units``, which includes that unit itself at distance 0.

        Raises
        ------
        TooLargeError
            If the pairs would not fit.

        Examples
        --------
        >>> street = Network.from_coordinates([0, 10, 15, 40])
        >>> sorted(street.neighbourhoods(10, units=[1]).indices.tolist())
        [0, 1, 2]
        """
        reach, units = _check_distance(d_max), self._check_units(units)
        check_number("max_memory_gb", max_memory_gb, low=0, closed="right")
        budget = Budget(
            float(max_memory_gb),
            f"The neighbourhoods of {len(units):,} units within d_max={float(d_max):g}",
            "Lower d_max (in hops, kilometres or the graph's own unit), or remove hubs",
        )
        if not len(units):
            return Neighbourhoods.stack([], self.n_units)
        if self._stored is not None and (found := self._stored.answer(reach, units)) is not None:
            budget.check(len(found.indices))
            return found
        n_pairs = self._space.count_pairs(reach, units)
        return search(self._space.searcher(reach), units, self.n_units, budget, n_pairs)

    def has_neighbours(self, d_max: float) -> bool:
        """Tell whether any unit has another within ``d_max``.

        Examples
        --------
        >>> Network.from_coordinates([0, 10, 15, 40]).has_neighbours(1)
        False
        """
        return self._space.has_neighbours(_check_distance(d_max))

    def precomputed(
        self, d_max: float, units: Any = None, *, max_memory_gb: float = DEFAULT_MAX_MEMORY_GB
    ) -> Network:
        """Return a copy that has searched once and remembers the result.

        The copy answers `neighbourhoods` without a search for any ``d_max`` up to this one and
        any subset of these ``units``. The parameters are those of `neighbourhoods`.

        Examples
        --------
        >>> street = Network.from_coordinates([0, 10, 15, 40]).precomputed(30)
        >>> street.neighbourhoods(5).sizes.tolist()
        [1, 2, 2, 1]
        """
        units = self._check_units(units)
        found = self.neighbourhoods(d_max, units, max_memory_gb=max_memory_gb)
        network = copy.copy(self)
        network._stored = _Stored(_check_distance(d_max), units.copy(), found)
        return network

    def describe(self) -> str:
        """Say in a few words what was read. The summary of a fit shows this too.

        Examples
        --------
        >>> Network.from_edges([("ann", "bo"), ("bo", "ann"), ("bo", "cy")]).describe()
        '3 units, with 2 edges'
        """
        if isinstance(self._space, EdgeTable) and self._space.ids is None:
            return self._space.describe()
        text = f"{self.n_units:,} units, with {self._space.describe()}"
        if self.coordinate_names:
            text += f" (from {', '.join(self.coordinate_names)})"
        if self._n_left_out:
            text += f"; {self._n_left_out:,} units outside the experiment were left out"
        return text

    def __repr__(self) -> str:
        if isinstance(self._space, EdgeTable) and self._space.ids is None:
            return f"<Network of the {self.describe()}, metric 'hops'>"
        labelled = "" if self._labels is None else f", labelled {examples(self._labels)}"
        return f"<Network of {self.n_units:,} units, metric {self.metric!r}{labelled}>"

    def _arranged(self, labels: Array, order: IntArray | None) -> Network:
        """A copy in the order of X: unit i is ``order[i]`` (-1: new), or unchanged for None."""
        network = copy.copy(self)
        network._labels, network._origin, network._label_choices = labels, "nodes", ()
        if order is not None:
            network._space, network._stored = self._space.take(order), None
            network.tie_columns = tuple(column.take(order) for column in self.tie_columns)
        return network

    def _warned(self, warnings: Warnings) -> Network:
        """This network, or a copy with those of ``warnings`` that it lacks."""
        known = set(map(str, self.cautions))
        new = tuple(warning for warning in warnings if str(warning) not in known)
        if not new:
            return self
        network = copy.copy(self)
        network.cautions = self.cautions + new
        return network

    def _check_units(self, units: Any) -> IntArray:
        if units is None:
            return np.arange(self.n_units)
        units = np.asarray(units)
        listed = units.ndim == 1 and (units.dtype.kind in "iu" or not len(units))
        inside = listed and np.all(units[:1] >= 0) and np.all(units[-1:] < self.n_units)
        if not inside or np.any(units[1:] <= units[:-1]):
            raise ValueError(
                f"units ({examples(units.ravel())}) must be distinct positions from 0 to "
                f"{self.n_units - 1}, in ascending order. For a mask, pass np.flatnonzero(mask)."
            )
        return units.astype(np.int64, copy=False)


def _read_only(array: Array) -> Array:
    view = array.view()
    view.flags.writeable = False
    return view


def _check_distance(d_max: Any) -> float:
    """``d_max`` as a finite float, so that units out of reach are never within it."""
    check_number("d_max", d_max, low=0)
    return min(float(d_max), sys.float_info.max)

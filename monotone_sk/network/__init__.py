"""Who is near whom: `Network`, the forms that become one, and what is read from it."""

from .alignment import as_network
from .derived import edge_table_of, prepared_once, restricted, unit_columns
from .grouping import closest_groups, group_by_closeness
from .neighbourhoods import Neighbourhoods
from .network import Network

__all__ = [
    "Neighbourhoods",
    "Network",
    "as_network",
    "closest_groups",
    "edge_table_of",
    "group_by_closeness",
    "prepared_once",
    "restricted",
    "unit_columns",
]

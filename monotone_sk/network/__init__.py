"""Who is near whom: `Network`, the forms that become one, and what is read from it."""

from .alignment import as_network
from .derived import prepared_once, restricted, unit_columns
from .grouping import closest_groups, group_by_closeness
from .neighbourhoods import Neighbourhoods
from .network import Network

__all__ = [
    "Neighbourhoods",
    "Network",
    "as_network",
    "closest_groups",
    "group_by_closeness",
    "prepared_once",
    "restricted",
    "unit_columns",
]

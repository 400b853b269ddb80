"""Real graphs, where MONOTONE_SK_DATA has them. They are not ours to ship."""

import sys
from functools import cache

import numpy as np
import pandas as pd

from monotone_sk import Network
from tests.datasets import DATA

NAMES = ("indian_villages", "cai_insurance", "ego_facebook")


def available():
    """The graphs that can be read. Each one that cannot is reported."""
    found = [name for name in NAMES if (DATA / name / "edges.csv").exists()]
    for name in sorted(set(NAMES) - set(found)):
        print(f"Skipping {name}: it is not under MONOTONE_SK_DATA.", file=sys.stderr)
    return found


@cache
def load(name):
    """The undirected network, and each unit's village (None where there are no villages)."""
    edges = pd.read_csv(DATA / name / "edges.csv")
    if name == "ego_facebook":
        return Network.from_edges(edges, nodes=np.arange(edges.to_numpy().max() + 1)), None
    units = pd.read_csv(DATA / name / "units.csv")
    return Network.from_edges(edges, nodes=units["unit"].to_numpy()), units["village"].to_numpy()

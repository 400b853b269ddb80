"""Real experiments and graphs. They are not ours to ship, so tests skip without them."""

import os
from pathlib import Path

import pytest

DATA = Path(os.environ.get("MONOTONE_SK_DATA", Path(__file__).parents[2] / "shared" / "data"))


def read(name):
    """One table, such as "worms/schools"."""
    path = DATA / f"{name}.csv"
    if not path.exists():
        pytest.skip(f"{name}.csv is not under MONOTONE_SK_DATA")
    return pytest.importorskip("pandas").read_csv(path)

"""Say what a scikit-learn search does to the data, when one of them meets a refusal."""

from __future__ import annotations

import traceback
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def advice_on_folds() -> Iterator[None]:
    """Add the advice to a ValueError, if the call came from ``sklearn.model_selection``."""
    try:
        yield
    except ValueError as error:
        # A search does not announce itself to fit, but it is on the stack, even in a worker.
        callers = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(None))
        if any(name.startswith("sklearn.model_selection") for name in callers):
            error.args = (
                f"{error} In a scikit-learn search, pass cv=WholeExperiment(), since an experiment "
                "cannot be cut into folds, and give any graph as a Network, which searches pass on "
                "whole: a networkx graph by Network.from_networkx, and a dict by from_neighbours.",
            )
        raise

"""Open the pickles of formats 1 and 2 (releases 0.1 and 0.2), which differ from today's.

Fields that dataclasses have gained since then have defaults, which a pickle leaves in place.
"""

from __future__ import annotations

import inspect
import sys
from importlib import import_module
from typing import Any

_MOVED_MODULES = {
    "report": "results.summary",
    "solvers.calibration": "solvers.cuts.calibration",
    "solvers.geometry": "solvers.cuts.geometry",
}
_MOVED_NAMES = {("solvers.ttest", "ReferenceSample"): "solvers.ttest.limit"}


def register_old_names() -> None:
    """Let pickle find, under its old name, each class and function that has moved."""
    for old, new in _MOVED_MODULES.items():
        sys.modules[f"{__package__}.{old}"] = import_module(f".{new}", __package__)
    for (old, name), new in _MOVED_NAMES.items():
        moved = getattr(import_module(f".{new}", __package__), name)
        setattr(import_module(f".{old}", __package__), name, moved)


def completed_state(estimator_class: type, state: dict[str, Any]) -> dict[str, Any]:
    """An estimator's pickled state, with the defaults of whatever it is too old to have."""
    parameters = inspect.signature(estimator_class).parameters.values()
    defaults = {p.name: p.default for p in parameters if p.default is not p.empty}
    if "lower_bound_" in state:
        ratio = state["_summary"].relative_bound
        defaults |= {"n_missing_": 0, "relative_bound_": float("nan") if ratio is None else ratio}
    renamed = {"_warnings" if name == "_cautions" else name: value for name, value in state.items()}
    return defaults | renamed


def completed_summary(state: dict[str, Any]) -> dict[str, Any]:
    """A summary's pickled state, with what an older one left implicit."""
    if "estimand" in state:
        return state
    estimand = "average" if state["counterfactual"] == "both" else "total"
    unaffected = state["parameters"].get("missing") == "unaffected"
    return state | {
        "estimand": estimand if state.get("n_reference") is None else "indirect",
        "clustered": state["n_clusters"]
        < state["n_units"] - unaffected * state.get("n_missing", 0),
        "version": None,
    }

"""Open the pickles of formats 1 to 3 (releases 0.1 to 0.3), which differ from today's.

Fields that dataclasses have gained since then have defaults, which a pickle leaves in place.
"""

from __future__ import annotations

import inspect
import sys
from dataclasses import replace
from importlib import import_module
from typing import Any

_MOVED_MODULES = {
    "design.plan": "design.roster",
    "design.scheme": "design.mechanism",
    "network.tie_columns": "network.forms.reading",
    "report": "results.summary",
    "solvers.calibration": "solvers.cuts.calibration",
    "solvers.geometry": "solvers.cuts.geometry",
}
_MOVED_NAMES = {
    ("design.roster", "Plan"): ("design.roster", "Roster"),
    ("design.mechanism", "Scheme"): ("design.mechanism", "AssignmentMechanism"),
    ("network.forms.reading", "TieColumn"): ("network.forms.reading", "EdgeColumn"),
    ("solvers.ttest", "ReferenceSample"): ("solvers.ttest.limit", "ReferenceSample"),
}


def register_old_names() -> None:
    """Let pickle find, under its old name, each class and function that has moved."""
    for old, new in _MOVED_MODULES.items():
        sys.modules[f"{__package__}.{old}"] = import_module(f".{new}", __package__)
    for (old, name), (new, new_name) in _MOVED_NAMES.items():
        moved = getattr(import_module(f".{new}", __package__), new_name)
        setattr(import_module(f".{old}", __package__), name, moved)


def completed_state(estimator_class: Any, state: dict[str, Any]) -> dict[str, Any]:
    """An estimator's pickled state, with the defaults of whatever it is too old to have."""
    parameters = inspect.signature(estimator_class).parameters.values()
    defaults = {p.name: p.default for p in parameters if p.default is not p.empty}
    if "lower_bound_" in state:
        state = state | {"_summary": _with_baseline(state)}
        defaults |= estimator_class._from_summary(state["_summary"])
    renamed = {"_warnings" if name == "_cautions" else name: value for name, value in state.items()}
    return defaults | renamed


def _with_baseline(state: dict[str, Any]) -> Any:
    """An average's summary, with the bound that its lift divides by."""
    summary = state["_summary"]
    if summary.estimand != "average" or summary.baseline_bound is not None:
        return summary
    halves = vars(state["best_estimator_"]) if "best_estimator_" in state else state
    nobody = halves["control_"].summary()
    total = None if nobody.relative_bound is None else nobody.counterfactual_bound
    return replace(summary, baseline_bound=total)

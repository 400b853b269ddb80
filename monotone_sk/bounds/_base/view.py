"""The experiment as a solver sees it, given missing outcomes and a subgroup."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..._typing import BoolArray, FloatArray
from ...inputs.direction import Direction
from ...inputs.experiment import Experiment
from .requirements import Requirements

_CHECK_JOIN = "Check that Y was joined to the right rows."


def covered_units(experiment: Experiment) -> BoolArray | None:
    """The units that the claim is about, unless it is about all."""
    if experiment.missing is None or experiment.missing_policy != "unaffected":
        return experiment.subgroup
    known = ~experiment.missing
    return known if experiment.subgroup is None else known & experiment.subgroup


def kept_units(experiment: Experiment, needs: Requirements) -> BoolArray | None:
    """The units that stay in the design, unless all do."""
    if "others" in needs.keeps:
        experiment = replace(experiment, subgroup=None)
    return None if "missing" in needs.keeps else covered_units(experiment)


def view_of(experiment: Experiment, needs: Requirements, direction: Direction) -> Experiment:
    """Leave out or mark the units outside the claim, and fill the outcomes that remain missing.

    A unit that ``missing`` marks holds the outcome that leaves its θ most free. It enters the test,
    and must be credited with no effect. One outside ``subgroup`` holds 0, and has no θ.
    """
    if needs.check is not None:
        needs.check(experiment, direction)
    if (needs.outcomes == "binary") != (experiment.outcomes.dtype == bool):
        kind = bool if needs.outcomes == "binary" else np.int64
        experiment = replace(experiment, outcomes=experiment.outcomes.astype(kind))
    if (covered := covered_units(experiment)) is not None:
        experiment = _restricted(experiment, covered, kept_units(experiment, needs))
    if experiment.missing is None:
        return experiment
    caps = _caps_of_missing(experiment, needs)
    if direction.mirrors_outcomes:
        return experiment
    if experiment.outcomes.dtype == bool:
        return replace(experiment, outcomes=experiment.outcomes | experiment.missing)
    return replace(experiment, outcomes=np.where(experiment.missing, caps, experiment.outcomes))


def imputations_of(experiment: Experiment, needs: Requirements) -> list[Experiment]:
    """For Lee's bounds, the experiment with every missing outcome at its floor, and at its cap.

    Imputed at the cap, the units that treatment brings into view add no positive effect. Imputed
    at the floor, those that it drives out add none. So the smaller of the two bounds holds.
    """
    if experiment.missing is None or experiment.missing_policy != "monotone":
        return [experiment]
    caps = _caps_of_missing(experiment, needs)
    filled = np.where(experiment.missing, caps, experiment.outcomes)
    return [replace(experiment, outcomes=Y, missing=None) for Y in (experiment.outcomes, filled)]


def clipped(experiment: Experiment, needs: Requirements) -> Experiment:
    """The experiment whose outcomes count for no more than the clip."""
    caps = needs.caps(experiment)
    assert caps is not None
    return replace(experiment, outcomes=np.minimum(experiment.outcomes, caps), max_outcome=caps)


def _caps_of_missing(experiment: Experiment, needs: Requirements) -> FloatArray:
    if (caps := needs.caps(experiment)) is None:
        raise ValueError(
            f'missing="{experiment.missing_policy}" needs a cap on amounts, since a missing '
            "outcome could be as large as any. Pass fit(..., max_outcome=), which is 1 for 0/1 "
            "outcomes. Or set clip= on AutoBound, with exact=True under its default assumption."
        )
    return caps


def _restricted(experiment: Experiment, covered: BoolArray, kept: BoolArray | None) -> Experiment:
    where, way_out = "", _CHECK_JOIN
    if experiment.subgroup is not None:
        where, way_out = " in the subgroup", "Pass a subgroup that spans the arms."
    if not covered.any():
        raise ValueError(
            f"Every outcome{where} is missing, so there is nothing to compare. {_CHECK_JOIN}"
        )
    missing = None if experiment.missing_policy == "unaffected" else experiment.missing
    if missing is not None and not (missing := missing & covered).any():
        missing = None
    view = replace(experiment, missing=missing, subgroup=covered)
    if kept is not None:
        view = view.among(np.flatnonzero(kept))
        if view.design.probabilities is None and not view.design.informative.any():
            raise ValueError(
                f"No stratum has an observed outcome in both arms{where}, so there is nothing to "
                f"compare. {way_out}"
            )
    assert view.subgroup is not None
    if view.subgroup.all():
        return replace(view, subgroup=None)
    return replace(view, outcomes=view.outcomes * view.subgroup)


def on_all_rows(
    attributes: dict[str, Any], experiment: Experiment, needs: Requirements
) -> dict[str, Any]:
    """Fitted attributes of a view, laid out by the rows that ``fit`` was given."""
    if (covered := covered_units(experiment)) is None:
        return attributes
    kept, attributes = kept_units(experiment, needs), dict(attributes)
    rows = np.arange(experiment.n_units) if kept is None else np.flatnonzero(kept)
    for name, blank in (("worst_case_", np.nan), ("selected_", False)):
        if name in attributes:
            column = np.full(experiment.n_units, blank)
            column[rows] = attributes[name]
            attributes[name] = np.where(covered, column, blank)
    if "groups_" in attributes:
        attributes["groups_"] = rows[attributes["groups_"]]
    return attributes

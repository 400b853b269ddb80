"""From a read experiment to warnings about it."""

from __future__ import annotations

from ..exceptions import BoundWarning
from ..inputs.experiment import Experiment
from .balance import attrition_warnings, subgroup_warnings
from .columns import code_warnings, label_warnings
from .copies import graph_copy_warnings, subgroup_copy_warnings
from .covariates import covariate_warnings
from .direction import diagnose_direction
from .edges import diagnose_edges, group_warnings
from .panels import panel_warnings
from .probabilities import probability_warnings

__all__ = ["diagnose", "diagnose_direction", "diagnose_edges", "group_warnings"]


_CHECKS = (
    code_warnings,
    probability_warnings,
    label_warnings,
    panel_warnings,
    graph_copy_warnings,
    subgroup_copy_warnings,
    subgroup_warnings,
    covariate_warnings,
    attrition_warnings,
)


def diagnose(experiment: Experiment) -> list[BoundWarning]:
    """What may be wrong with the data, whichever bound is fitted: the readers' warnings and ours.

    Raises a ValueError if the graph, the subgroup or a covariate is the treatment or the outcome.
    """
    if "data" not in experiment.verdicts:
        found = [warning for check in _CHECKS for warning in check(experiment)]
        distinct = {str(warning): warning for warning in (*found, *experiment.warnings)}
        experiment.verdicts["data"] = list(distinct.values())
    return list(experiment.verdicts["data"])

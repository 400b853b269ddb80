"""LikelihoodBound's part of the false-positive audit, with least squares on the same replicates."""

from unittest.mock import patch

import numpy as np
import pandas as pd

from monotone_sk import ApproximationWarning, LikelihoodBound
from monotone_sk.bounds import read_for, warnings_of
from monotone_sk.solvers.likelihood import LikelihoodRatio

from .harness import print_table, run_all
from .least_squares import least_squares
from .likelihood_settings import every_setting

TOLERATED = 0.075
BATCH, MOST = 100, 1000
"""A setting gets another batch of replicates while its unwarned rate is near TOLERATED."""


def standard_analysis(setting, bound, X, Y):
    """Least squares on the covered rows that have an outcome, under the declared design."""
    experiment = read_for(bound, X, Y, **setting.data)
    design = experiment.design
    rows = slice(None) if experiment.known is None else experiment.known
    per_cluster = {"strata": design.stratum, "probabilities": design.probabilities}
    columns = {
        key: design.to_units(value) for key, value in per_cluster.items() if value is not None
    }
    columns |= {"clusters": design.cluster, "covariates": setting.data.get("covariates")}
    given = {key: value[rows] for key, value in columns.items() if value is not None}
    return least_squares(np.asarray(X)[rows], Y[rows], **given, effect=bound.effect)


@patch.object(LikelihoodRatio, "p_value", lambda *_, **__: 1.0)  # It takes half of the time.
def audit_setting(setting, batch, most):
    rng = np.random.default_rng(list(setting.name.encode()))
    bound, tally = LikelihoodBound(**setting.parameters), []
    while len(tally) < most:
        for _ in range(batch):
            X = np.asarray(setting.draw(rng), dtype=bool)
            Y, truth = setting.respond(X)
            truth += 1e-9 * np.nansum(Y)
            try:
                wrong = bound.fit(X, Y, **setting.data).lower_bound_ > truth
            except ValueError as error:
                if not any(word in str(error) for word in ("too many cov", "allocations", "arm")):
                    raise
                tally.append((False, False, False, True, np.nan))
                continue
            warned = any(isinstance(each, ApproximationWarning) for each in warnings_of(bound))
            theirs = (
                standard_analysis(setting, bound, X, Y) > truth if len(tally) < batch else np.nan
            )
            tally.append((wrong, wrong and not warned, warned, False, theirs))
        rates = (
            pd.DataFrame(tally, columns=["rate", "silent", "warned", "refused", "theirs"])
            .astype(float)
            .mean()
        )
        if abs(rates["silent"] - TOLERATED) > 1.5 * np.sqrt(
            TOLERATED * (1 - TOLERATED) / len(tally)
        ):
            break
    return {"family": setting.family, "name": setting.name, "draws": len(tally), **rates}


def audit(quick, jobs):
    """Print the table, and return the settings that are wrong too often with no warning."""
    settings = list(every_setting())[:: 25 if quick else 1]
    tasks = [(setting, *((2, 2) if quick else (BATCH, MOST))) for setting in settings]
    table = pd.DataFrame(run_all(audit_setting, tasks, "likelihood", jobs))
    header = [
        "family",
        "settings",
        "refused",
        "warned",
        "wrong",
        "highest",
        "highest with no warning",
    ]
    rows = []
    for family, part in table.groupby("family", sort=False):
        fitted = part[part["refused"] < 0.5]
        shares = [fitted[name].mean() for name in ("warned", "rate")]
        shares += [fitted["rate"].max(), fitted["silent"].max()]
        shares += [fitted["theirs"].mean(), fitted["theirs"].max()]
        rows.append([family, len(part), len(part) - len(fitted), *(f"{x:.1%}" for x in shares)])
    print_table("LikelihoodBound", [*header, "least squares, wrong", "highest"], rows)
    error = np.sqrt(TOLERATED * (1 - TOLERATED) / table["draws"])
    return table[(table["silent"] > TOLERATED + 2 * error) & (not quick)]

"""What each bound proves on real trials, beside the one-sided limit of least squares.

Least squares has an indicator for each stratum and the same covariates, with standard errors that
are robust to clustering. Its limit on the coefficient is multiplied by the number treated. The
script fails if PermutationBound falls below a trial's floor, or takes over ten seconds.
"""

import sys
import time
from dataclasses import dataclass, field

import pandas as pd

from monotone_sk import AutoBound, LikelihoodBound, MartingaleBound, PermutationBound, TTestBound
from tests.datasets import DATA

from .harness import options, print_table, progress
from .least_squares import least_squares

MOST_SECONDS = 10


@dataclass(frozen=True)
class Trial:
    name: str
    X: pd.Series
    Y: pd.Series
    data: dict
    """The other arguments of ``fit``."""
    floor: float = 0
    parameters: dict = field(default_factory=dict)
    cap: float | None = None
    """Of outcomes that are not 0/1, for the bounds that need one."""


def progresa(children):
    rows = children[children["poor"] == 1].dropna(subset=["enrolled_1997", "enrolled_1998"])
    data = {"clusters": rows["village"], "covariates": rows[["enrolled_1997"]]}
    yield Trial("Progresa: school enrolments", rows["treated"], rows["enrolled_1998"], data, 195)


def rsby(homes):
    Y, villages = homes["enrolled"], {"strata": homes["district"], "clusters": homes["village"]}
    yield Trial(
        "RSBY: enrolments, by offers", homes["treated"], Y, {"strata": homes["village"]}, 2600
    )
    yield Trial("RSBY: enrolments, by saturation", homes["saturation"] == 80, Y, villages, 895)


def social_pressure(voters):
    rows = voters[voters["arm"].isin(["civic_duty", "control"])]
    X, data = rows["arm"] != "control", {"strata": rows["block"], "clusters": rows["household"]}
    yield Trial("Civic duty mailing: votes", X, rows["voted_2006"], data, 450)


def mkv(pupils):
    data = {"strata": pupils["stratum"], "clusters": pupils["community"]}
    yield Trial("MEMA kwa Vijana: pupils who know", pupils["arm"], pupils["know"], data, 165)


def respiratory(patients):
    X, data = (
        patients["treated"],
        {"strata": patients["center"], "covariates": patients["baseline"]},
    )
    yield Trial("Respiratory illness: good visits", X, patients["good_visits"], data, 24, cap=4)


def eelworms(plots):
    data = {"strata": plots["block"], "covariates": plots["initial"]}
    question = {"effect": "decrease", "counterfactual": "treatment"}
    name = "Eelworms: cysts that fumigating all would prevent"
    yield Trial(name, plots["treated"], plots["final"], data, 0, question, 1000)


SOURCES = {
    "progresa/children.csv": progresa,
    "rsby_india/households.csv": rsby,
    "social_pressure/voters.csv.gz": social_pressure,
    "mkv/units.csv": mkv,
    "respiratory/units.csv": respiratory,
    "eelworms/units.csv": eelworms,
}
QUICK = ("mkv/units.csv", "respiratory/units.csv", "eelworms/units.csv")


def trials(paths):
    for path in paths:
        if (DATA / path).exists():
            yield from SOURCES[path](pd.read_csv(DATA / path))
        else:
            print(f"Skipping {path}: it is not under MONOTONE_SK_DATA.", file=sys.stderr)


def bounds(trial):
    yield TTestBound(adjust_for_size=True, **trial.parameters)
    yield MartingaleBound(clip=trial.cap, **trial.parameters)
    yield LikelihoodBound(**trial.parameters)
    yield PermutationBound(**trial.parameters)
    yield AutoBound(**trial.parameters)


def main():
    args = options(__doc__)
    rows, header, missed = [], [], []
    for trial in progress(list(trials(QUICK if args.quick else SOURCES)), "trials"):
        row = {"trial": trial.name, "units": f"{len(trial.X):,}"}
        limit = least_squares(trial.X, trial.Y, **trial.data, **trial.parameters)
        row["least squares"] = f"{int(limit):,}"
        for bound in bounds(trial):
            start = time.process_time()
            proved = bound.fit(trial.X, trial.Y, **trial.data).lower_bound_
            took = time.process_time() - start
            row[f"`{type(bound).__name__}`"] = f"{int(proved):,} ({took:.1f} s)"
            if isinstance(bound, PermutationBound) and (
                proved < trial.floor or took > MOST_SECONDS
            ):
                missed.append(trial.name)
        header = list(row)
        rows.append(list(row.values()))
    print_table("The effect proved with 95% confidence, and the CPU time", header, rows)
    if missed:
        sys.exit(f"PermutationBound misses its floor or its time on: {', '.join(missed)}")


if __name__ == "__main__":
    main()

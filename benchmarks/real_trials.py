"""What each bound proves on real trials, beside the one-sided limit of least squares.

Least squares has an indicator for each stratum and the same covariates, with standard errors that
are robust to clustering. Its limit on the coefficient is multiplied by the number treated. The
script fails if PermutationBound falls below a trial's floor, or takes over ten seconds.

It also weakens the assumptions on Progresa, runs placebo lotteries on a real skewed outcome, and
draws the picture of the site's front page.
"""

import re
import sys
import time
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from monotone_sk import AutoBound, LikelihoodBound, MartingaleBound, PermutationBound, TTestBound
from tests.datasets import DATA

from .harness import new_figure, options, print_table, progress, save
from .least_squares import least_squares

MOST_SECONDS = 10
N_LOTTERIES = 1000
PLACEBO_TREATED = (12, 60, 109)
"""Of 121 villages: a tenth, half, and nine tenths."""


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

    @property
    def short_name(self):
        """The name without its outcome, which runs from the colon to any comma."""
        return re.sub(r":[^,]*", "", self.name)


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


def read(path):
    if (DATA / path).exists():
        return pd.read_csv(DATA / path)
    print(f"Skipping {path}: it is not under MONOTONE_SK_DATA.", file=sys.stderr)
    return None


def trials(paths):
    for path in paths:
        if (table := read(path)) is not None:
            yield from SOURCES[path](table)


def bounds(trial):
    yield TTestBound(adjust_for_size=True, **trial.parameters)
    yield MartingaleBound(clip=trial.cap, **trial.parameters)
    yield LikelihoodBound(**trial.parameters)
    yield PermutationBound(**trial.parameters)
    yield AutoBound(**trial.parameters)


def weaker_assumptions(children):
    """Print what Progresa proves if some controls were harmed, or treatment moved attrition."""
    (trial,) = progresa(children)
    rows = []
    for n_harmed in 1, 10:
        bound = LikelihoodBound(max_harmed=n_harmed).fit(trial.X, trial.Y, **trial.data)
        rows.append([f"`max_harmed={n_harmed}`", bound.lower_bound_])
    poor = children[children["poor"] == 1].dropna(subset="enrolled_1997")
    data = {"clusters": poor["village"], "covariates": poor["enrolled_1997"]}
    lee = LikelihoodBound(missing="monotone").fit(poor["treated"], poor["enrolled_1998"], **data)
    rows.append([f"Lee's bounds, on {len(poor):,} children", lee.lower_bound_])
    print_table("Progresa under weaker assumptions", ["allowing for", "`LikelihoodBound`"], rows)


def placebos(Y, n_lotteries):
    """For each number treated, the percentage of lotteries that show an effect where none is."""
    rng, rates = np.random.default_rng(0), {}
    for n_treated in progress(PLACEBO_TREATED, "placebos"):
        found = []
        for _ in range(n_lotteries):
            X = rng.permutation(len(Y)) < n_treated
            bound = LikelihoodBound().fit(X, Y)
            found.append([least_squares(X, Y) > 0, bound.lower_bound_ > 0, bool(bound.warnings_)])
        rates[f"{n_treated} of {len(Y)}"] = 100 * np.mean(found, axis=0)
    print_table(
        f"False effects in {n_lotteries:,} placebo lotteries on forest lost in Uganda",
        ["villages treated", "least squares", "`LikelihoodBound`", "which warned"],
        [[name, *(f"{rate:.1f}%" for rate in row)] for name, row in rates.items()],
    )
    return rates


def draw(shares, rates, quick):
    """What the weaker assumption costs on real trials, beside how often each method is fooled."""
    figure, (left, right) = new_figure(1, 2, figsize=(9.5, 3.6), width_ratios=(1.15, 1))
    bars = left.barh(list(shares), list(shares.values()))
    left.bar_label(bars, fmt="%.0f%%", padding=-30, color="white")
    left.axvline(100, color="grey")
    left.set(title="Real trials: the effect proved")
    left.set_xlabel("% of least squares' lower limit")
    left.invert_yaxis()
    places = np.arange(len(rates))
    for column, (name, colour) in enumerate([("least squares", "grey"), ("monotone_sk", "C0")]):
        heights = [row[column] for row in rates.values()]
        bars = right.bar(places + 0.4 * column - 0.2, heights, 0.4, color=colour, label=name)
        right.bar_label(bars, fmt="%.1f%%", padding=3, bbox={"color": "white", "pad": 0})
    right.axhline(5, color="black", linestyle=":", linewidth=1, label="the promised 5%", zorder=0)
    right.set_xticks(places, list(rates))
    right.set(title="A skewed outcome: false effects", xlabel="Villages given a placebo")
    right.set_ylabel("% of lotteries")
    right.margins(y=0.1)
    right.legend(frameon=False)
    for ax in left, right:
        ax.spines[["top", "right"]].set_visible(False)
    save(figure, "beside_least_squares", quick)


def main():
    args = options(__doc__)
    rows, header, missed, shares = [], [], [], {}
    for trial in progress(list(trials(QUICK if args.quick else SOURCES)), "trials"):
        row = {"trial": trial.name, "units": f"{len(trial.X):,}"}
        limit = least_squares(trial.X, trial.Y, **trial.data, **trial.parameters)
        row["least squares"] = f"{int(limit):,}"
        for bound in bounds(trial):
            start = time.process_time()
            proved = bound.fit(trial.X, trial.Y, **trial.data).lower_bound_
            took = time.process_time() - start
            row[f"`{type(bound).__name__}`"] = f"{int(proved):,} ({took:.1f} s)"
            if isinstance(bound, LikelihoodBound):
                shares[trial.short_name] = 100 * proved / limit
            if isinstance(bound, PermutationBound) and (
                proved < trial.floor or took > MOST_SECONDS
            ):
                missed.append(trial.name)
        header = list(row)
        rows.append(list(row.values()))
    print_table("The effect proved with 95% confidence, and the CPU time", header, rows)
    if (children := read("progresa/children.csv")) is not None:
        weaker_assumptions(children)
    if (villages := read("uganda_forests/villages.csv")) is not None:
        rates = placebos(villages["lost_pixels"].to_numpy(), 10 if args.quick else N_LOTTERIES)
        draw(shares, rates, args.quick)
    if missed:
        sys.exit(f"PermutationBound misses its floor or its time on: {', '.join(missed)}")


if __name__ == "__main__":
    main()

"""The table of recipes in docs/guide/designs.md: three real trials, each under two bounds."""

import sys

import pandas as pd

from monotone_sk import MartingaleBound, TTestBound
from tests.datasets import DATA

from .harness import options, print_table


def mailings(kind, voters):
    def bound(rows):
        design = {"strata": rows["block"], "clusters": rows["household"]}
        return kind().fit(rows["arm"] != "control", rows["voted_2006"], **design)

    return {
        "all four mailings": bound(voters),
        "the neighbours mailing": bound(voters[voters["arm"].isin(["neighbors", "control"])]),
    }


def saturation(kind, homes):
    villages = {"strata": homes["district"], "clusters": homes["village"]}
    by_size = kind(adjust_for_size=True) if kind is TTestBound else kind()
    return {
        "all offers": kind().fit(homes["treated"], homes["enrolled"], strata=homes["village"]),
        "the higher saturation": by_size.fit(
            homes["saturation"] == 80, homes["enrolled"], **villages
        ),
    }


def outsiders(kind, children):
    def bound(poor):
        rows = children[(children["poor"] == poor) & children["enrolled_1997"].notna()]
        data = {"clusters": rows["village"], "covariates": rows[["enrolled_1997"]]}
        return kind(missing="unaffected").fit(rows["treated"], rows["enrolled_1998"], **data)

    return {"grants, on the poor": bound(1), "grants, on the others": bound(0)}


RECIPES = {
    "social_pressure/voters.csv.gz": mailings,
    "rsby_india/households.csv": saturation,
    "progresa/children.csv": outsiders,
}


def table_of(file):
    """For each row of the table, the two bounds rounded down."""
    data = pd.read_csv(DATA / file)
    by_t, by_martingale = (RECIPES[file](kind, data) for kind in (TTestBound, MartingaleBound))
    return {name: (int(by_t[name].lower_bound_), by_martingale[name].lower_bound_) for name in by_t}


def main():
    args = options(__doc__)
    rows = []
    for file in list(RECIPES)[args.quick :]:
        if not (DATA / file).exists():
            print(f"Skipping {file}: it is not under MONOTONE_SK_DATA.", file=sys.stderr)
            continue
        rows += [[name, *(f"{b:,}" for b in bounds)] for name, bounds in table_of(file).items()]
    print_table("Recipes", ["the effect of", "`TTestBound`", "`MartingaleBound`"], rows)


if __name__ == "__main__":
    main()

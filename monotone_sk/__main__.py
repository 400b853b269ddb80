"""A tour of AutoBound, then the three bounds of Choi's paper: ``python -m monotone_sk``."""

import textwrap
import warnings

import numpy as np

from . import (
    AutoBound,
    BoundWarning,
    HypergeometricBound,
    Network,
    SpilloverBound,
    TTestBound,
)
from .simulation import make_network_experiment, make_spatial_experiment

_INTRODUCTION = (
    "How many outcomes did a treatment cause, at least, when units may affect each other in "
    "unknown ways? Each bound below assumes a randomized experiment, and none assumes a model "
    "of who affects whom."
)
_CONCLUSION = (
    "A bound is a floor, not an estimate, and a bound of 0 is no evidence of no effect. After "
    "your own fit, print(bound.summary()) gives the claim with all of its assumptions."
)


def _households() -> list[str]:
    homes = Network.from_groups(np.arange(6000) // 4)
    trial = make_network_experiment(homes, n_treated=0.3, random_state=0)
    bound = AutoBound(assumption="untreated").fit(trial.X, trial.Y, graph=homes)
    return [
        f"In a simulation, {bound.n_treated_:,} of {bound.n_units_:,} people got a flyer. It won "
        "over some of them, and some of those who live with them.",
        f"{bound.summary().claim} The truth is {trial.A:,}.",
        f'That is with assumption="untreated". {bound.summary().monotonicity[0]}',
        bound.summary().remarks[0],
        "The next three bounds are those of Choi's paper. They assume more: that nobody is harmed.",
    ]


def _facebook() -> list[str]:
    bound = HypergeometricBound().fit_counts(
        n_treated=60_055_176, treated_events=12_035_057, n_control=611_044, control_events=109_744
    )
    return [
        "In 2010, Facebook showed 60,055,176 users a message about voting with their friends' "
        "faces, and 611,044 the message alone (Bond et al., Nature 2012). The outcome is a click "
        'on "I Voted". The arm sizes are the published ones. The clicks are approximate: they '
        "come from rates that match the published difference of 2.08 points.",
        bound.summary().claim,
        "This holds however much the faces also moved users who did not see them. It needs no "
        "graph, and no large-sample approximation.",
    ]


def _shops() -> list[str]:
    bound = TTestBound().fit([1] * 20 + [0] * 5, [20] * 20 + [10, 10, 10, 11, 11])
    return [
        "A made-up promotion ran in 20 of 25 shops, which sold 20 items each. The other five sold "
        "10, 10, 10, 11 and 11, as in the paper's Example 1.",
        bound.summary().claim,
        "Talk of the promotion may have helped those five too. Even at the worst that this "
        "allows, the upper limit on mean sales with no promotion is "
        f"{bound.mean_bound_:.2f}.",  # type: ignore[attr-defined]
        *(f"The fit also warns. {warning}" for warning in bound.warnings_),
    ]


def _town() -> list[str]:
    town = make_spatial_experiment(random_state=0)
    bound = SpilloverBound(sigma_K=3, d_max=9).fit(town.X, town.Y, graph=town.graph)
    blind = HypergeometricBound().fit(town.X, town.Y)
    return [
        f"In a simulated town of {bound.n_units_:,} homes, {bound.n_treated_} were treated. Most "
        "of the effect falls on their neighbours. This bound uses the map to see it.",
        bound.summary().claim,
        f"The truth is {town.A}. Without the map, the same data prove only "
        f"{blind.lower_bound_}. A wrong map, if fixed before treatment, only costs power.",
    ]


def main() -> None:
    """Compute each bound, and say what it means."""
    stops = {
        "1. AutoBound: the one to start with": _households,
        "2. HypergeometricBound: yes-or-no outcomes": _facebook,
        "3. TTestBound: counts and amounts": _shops,
        "4. SpilloverBound: yes-or-no outcomes on a map or a network": _town,
    }
    print(textwrap.fill(_INTRODUCTION, 79))
    for title, stop in stops.items():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", BoundWarning)  # they are printed with the result
            paragraphs = stop()
        print(f"\n{title}")
        for paragraph in paragraphs:
            print("\n" + textwrap.indent(textwrap.fill(paragraph, 76), "   "))
    print("\n" + textwrap.fill(_CONCLUSION, 79))


if __name__ == "__main__":
    main()

"""How often a bound is positive at some look, when there is no effect.

Each day 200 units arrive, half of them are treated, and a tenth have the outcome regardless. The
script fails if one analysis, or looks that share alpha, pass 5% by three standard errors.
"""

import sys

import numpy as np

from monotone_sk import HypergeometricBound

from .harness import options, print_table, progress

ALPHA, DAYS, ARM, RATE = 0.05, 14, 100, 0.1


def positive(events, days, alpha):
    """Whether the bound is positive on any of these days, given each arm's running totals."""
    bound = HypergeometricBound(alpha=alpha)
    for day in days:
        treated, control = events[day - 1]
        arms = {"n_treated": ARM * day, "n_control": ARM * day}
        # A lower tail of at most alpha needs fewer events among the controls.
        if treated > control:
            bound.fit_counts(treated_events=treated, control_events=control, **arms)
            if bound.lower_bound_ > 0:
                return True
    return False


def main():
    runs = 20 if options(__doc__).quick else 2000
    daily = range(1, DAYS + 1)
    plans = {
        "once, at the end": ([DAYS], ALPHA),
        "daily, each at 5%": (daily, ALPHA),
        f"daily, each at 5%/{DAYS}": (daily, ALPHA / DAYS),
    }
    events = np.random.default_rng(0).binomial(ARM, RATE, (runs, DAYS, 2)).cumsum(axis=1)
    rows, failed = [], []
    for name, (days, alpha) in plans.items():
        rate = np.mean([positive(run, days, alpha) for run in progress(events, name)])
        rows.append([name, f"{rate:.1%} ± {100 * np.sqrt(rate * (1 - rate) / runs):.1f}"])
        promised = len(days) * alpha <= ALPHA * (1 + 1e-12)
        if promised and rate > ALPHA + 3 * np.sqrt(ALPHA * (1 - ALPHA) / runs):
            failed.append(name)
    print_table(f"{runs:,} experiments with no effect", ["looks", "ever positive"], rows)
    if failed:
        sys.exit(f"Too often wrong: {'; '.join(failed)}")


if __name__ == "__main__":
    main()

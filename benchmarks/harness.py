"""The command line, progress bar and output that every benchmark shares."""

import argparse
import sys
import warnings
from pathlib import Path

from joblib import Parallel, delayed
from tqdm import tqdm

from monotone_sk import BoundWarning

IMAGES = Path(__file__).parents[1] / "docs" / "img"


def options(description, parts=(), against=None):
    """Read the command line. ``parts`` names the pieces that can be run on their own."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="a small run that saves no figure")
    parser.add_argument("--jobs", type=int, default=-1, help="workers (default: every core)")
    if parts:
        parser.add_argument("--only", nargs="+", choices=list(parts), default=list(parts))
    if against:
        parser.add_argument("--against", metavar="COMMIT", help=against)
    # Benchmarks read the warnings they care about from `warnings_`.
    warnings.simplefilter("ignore", BoundWarning)
    return parser.parse_args()


def progress(steps, name, total=None):
    return tqdm(steps, desc=name, total=total, file=sys.stderr, mininterval=1)


def run_all(function, tasks, name, jobs):
    """``function(*task)`` for each task, in order, with a progress bar."""
    tasks = list(tasks)
    results = Parallel(jobs, return_as="generator")(delayed(_quietly)(function, t) for t in tasks)
    return list(progress(results, name, len(tasks)))


def _quietly(function, task):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", BoundWarning)
        return function(*task)


def print_table(title, header, rows):
    """Print a Markdown table, as the docs hold it."""
    lines = [header, ["---"] * len(header), *rows]
    print(f"\n{title}\n", *(f"| {' | '.join(map(str, line))} |" for line in lines), sep="\n")
    sys.stdout.flush()


def new_figure(*grid, **keywords):
    """A figure and its axes, drawn without a screen."""
    from matplotlib.figure import Figure

    figure = Figure(layout="constrained", figsize=keywords.pop("figsize", (7, 4)))
    return figure, figure.subplots(*grid, **keywords)


def save(figure, name, quick):
    """Write a figure to the docs. A quick run draws it and leaves the docs alone."""
    if quick:
        figure.draw_without_rendering()
    else:
        figure.savefig(IMAGES / f"{name}.png", dpi=110)

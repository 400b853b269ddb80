"""Time the bounds on a Dask table of edges, and compare their size with the path in memory.

The largest run writes about 2 GB of Parquet to the temporary directory, and needs 10 GB of memory.
"""

import logging
import time
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory

import dask.dataframe as dd
import numpy as np
import pandas as pd
from distributed import Client, LocalCluster

from monotone_sk import AutoBound, MartingaleBound

from .harness import options, print_table, progress

TIES_PER_FILE = 2_000_000
STRONG, WEAK = (0.05, 0.3, 0.2), (0.1, 0.05, 0.02)
"""The chances of the outcome: at baseline, from treatment, and from each treated neighbour."""


def trial(n_units, n_ties, keep, *, treated=0.1, chances=STRONG, skew=1):
    """X and Y, after passing the ties to ``keep`` in batches.

    A ``skew`` of 2 or 3 gives the degrees a power law of exponent 3 or 2.5 (Chung and Lu).
    """
    rng = np.random.default_rng(0)
    X, ids = rng.permutation(n_units) < treated * n_units, rng.permutation(n_units)
    exposure = np.zeros(n_units)
    for start in range(0, n_ties, TIES_PER_FILE):
        ranks = rng.random((2, min(TIES_PER_FILE, n_ties - start))) ** skew * n_units
        source, target = ids[ranks.astype(int)]
        np.add.at(exposure, np.r_[source[X[target]], target[X[source]]], 1.0)
        keep(pd.DataFrame({"source": source, "target": target}, index=range(len(source))))
    baseline, direct, each = chances
    return X, rng.random(n_units) > (1 - baseline) * (1 - direct * X) * (1 - each) ** exposure


def tightness(quick):
    n_units = 10**4 if quick else 10**6
    settings = [
        ("random", 1, 0.1, STRONG),
        ("random", 1, 0.1, WEAK),
        ("random", 1, 0.5, WEAK),
        ("power law 3", 2, 0.1, STRONG),
        ("power law 3", 2, 0.1, WEAK),
        ("power law 2.5", 3, 0.1, STRONG),
    ]
    rows = []
    for name, skew, treated, chances in progress(settings[::5] if quick else settings, "tightness"):
        batches = []
        X, Y = trial(
            n_units, 5 * n_units, batches.append, treated=treated, chances=chances, skew=skew
        )
        ties = pd.concat(batches, ignore_index=True)
        memory, table = (
            MartingaleBound().fit(X, Y, graph).lower_bound_
            for graph in (ties, dd.from_pandas(ties, npartitions=4))
        )
        hub = np.bincount(ties.to_numpy().ravel()).max()
        effect, kept = "strong" if chances == STRONG else "weak", table / max(memory, 1)
        rows.append([name, f"{hub:,}", f"{treated:.0%}", effect, f"{memory:,}", f"{kept:.1%}"])
    header = ["graph", "most ties of a unit", "treated", "effect", "bound in memory", "kept"]
    print_table(f"{n_units:,} units of mean degree 10", header, rows)


@contextmanager
def two_workers():
    """On loopback only, with 3 GB each."""
    logging.getLogger("distributed.shuffle").setLevel(logging.ERROR)
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            memory_limit="3GB",
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        Client(cluster) as client,
    ):
        client.run(lambda: import_module("monotone_sk.solvers.out_of_core.solve").__name__)
        yield client


def measured(client, work):
    """Wall seconds, CPU seconds of all processes, and the larger worker's peak in bytes."""

    def cpu():
        return client.run(time.process_time) | {"client": time.process_time()}

    def peak(since, dask_worker):
        samples = dask_worker.monitor.quantities
        return max(np.compress(np.array(samples["time"]) > since, samples["memory"]), default=0)

    before, start = cpu(), time.time()
    work()
    wall, after = time.time() - start, cpu()
    if before.keys() != after.keys():
        raise RuntimeError("A worker died, so its time and memory are unknown.")
    peaks = client.run(peak, start)
    return wall, sum(after.values()) - sum(before.values()), max(peaks.values())


def timings(n_units, quick):
    with TemporaryDirectory() as folder, two_workers() as client:
        names = (Path(folder, f"{number}.parquet") for number in range(10**6))
        X, Y = trial(
            n_units, 20 * n_units, lambda batch: batch.to_parquet(next(names)), chances=WEAK
        )
        ties = dd.read_parquet(folder)
        jobs = {
            "Dask's read and shuffle": lambda: ties.shuffle("source").map_partitions(len).compute(),
            "MartingaleBound": lambda: MartingaleBound(progress=not quick).fit(X, Y, ties),
            "AutoBound": lambda: AutoBound(progress=not quick).fit(X, Y, ties),
        }
        print_table(
            f"{n_units:,} units and {20 * n_units:,} ties in Parquet, on two workers of 3 GB",
            ["", "wall, s", "ratio", "CPU, s", "ratio", "a worker's peak, GB"],
            [],
        )
        base = None
        for name, job in jobs.items():  # Each row takes minutes, so it is printed at once.
            wall, cpu, peak = measured(client, job)
            base = base or (wall, cpu)
            figures = wall, wall / base[0], cpu, cpu / base[1], peak / 1e9
            print(f"| {name} |", *(f"{figure:.1f} |" for figure in figures), flush=True)


def main():
    settings = options(__doc__, ["tightness", "tenth", "full"])
    if "tightness" in settings.only:
        tightness(settings.quick)
    if "tenth" in settings.only:
        timings(10**4 if settings.quick else 10**6, settings.quick)
    if "full" in settings.only and not settings.quick:
        timings(10**7, False)


if __name__ == "__main__":
    main()

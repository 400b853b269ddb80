"""Measure time and memory, and set a measurement against a baseline from the same run."""

import json
import multiprocessing
import os
import resource
import subprocess
import sys
import tempfile
import time
import tracemalloc
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from threadpoolctl import threadpool_limits

ROOT = Path(__file__).parents[1]


class Ratio(NamedTuple):
    job: str
    takes: str
    against: str
    ratio: float
    threshold: float


def seconds(job, repeats=3, enough=4):
    """The least CPU time of a few runs; a slow job runs fewer times."""
    times = []
    with threadpool_limits(1):  # Idle BLAS threads spin, which would count as work.
        while len(times) < repeats and sum(times) < enough:
            start = time.process_time()
            job()
            times.append(max(time.process_time() - start, 1e-6))
    return min(times)


@contextmanager
def checkout(commit):
    """`fits.run` in a new process, on the package at that commit, or on this one for None."""
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary if commit else ROOT).resolve()
        if commit:
            archive = subprocess.check_output(["git", "archive", commit, "monotone_sk"], cwd=ROOT)
            subprocess.run(["tar", "x"], input=archive, cwd=folder, check=True)
        with subprocess.Popen(
            [sys.executable, "-m", "benchmarks.fits"],
            cwd=folder,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, (folder, ROOT)))},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        ) as worker:

            def answer():
                if not (line := worker.stdout.readline()):
                    raise RuntimeError(f"The fits failed on {commit or 'this checkout'}.")
                return json.loads(line)

            def run(*arguments):
                print(json.dumps(arguments), file=worker.stdin, flush=True)
                return answer()

            if folder not in Path(imported := answer()).resolve().parents:
                raise RuntimeError(f"Imported {imported}, and not the package in {folder}.")
            yield run


def peak_bytes(job):
    """The most that NumPy and Python hold or reserve at once, beyond the input."""
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def resident_bytes(job, *arguments):
    """The peak of a whole new process that runs ``job``."""
    # A worker that is forked or spawned from here would inherit this process's peak.
    with multiprocessing.get_context("forkserver").Pool(1) as pool:
        return pool.apply(_own_peak, (job, *arguments))


def _own_peak(job, *arguments):
    job(*arguments)
    unit = 1 if sys.platform == "darwin" else 1024
    return unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def timed(job, baseline, threshold, ours, theirs):
    """Each of ``ours`` and ``theirs`` is a job to time, or the seconds that it took."""
    ours, theirs = (seconds(each) if callable(each) else each for each in (ours, theirs))
    return Ratio(job, f"{ours:.2g} s", baseline, ours / theirs, threshold)


def sized(job, baseline, threshold, ours, theirs):
    return Ratio(job, f"{ours / 1e6:.0f} MB", baseline, ours / theirs, threshold)


def tenfold(name, small, large):
    """Compare two fits whose sizes differ by a factor of ten."""
    tenth = "a tenth of the size"
    yield timed(name, tenth, 13, large, small)
    yield sized("the same, memory", tenth, 13, peak_bytes(large), peak_bytes(small))

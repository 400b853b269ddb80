"""Run one fit's Dask tasks on the current cluster, or else on Dask's local scheduler."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, nullcontext, redirect_stdout
from tempfile import TemporaryDirectory, mkdtemp
from threading import Lock
from typing import Any

import dask
import dask.threaded
import joblib
from dask.delayed import Delayed, delayed
from dask.system import CPU_COUNT
from tqdm.dask import TqdmCallback

from .tables.cells import is_instance

_SETTINGS_LOCK = Lock()
"""Dask's settings are global, and fits may run on several threads."""


class Runner:
    """Dask's local scheduler. It spills nothing, so what is too large goes to ``scratch``."""

    def __init__(self, progress: bool, scratch: str | None, **options: Any) -> None:
        self.progress, self.scratch, self._options = progress, scratch, options

    @contextmanager
    def planning(self) -> Iterator[None]:
        """Dask's settings for planning a shuffle of bytes, which it must not take for text."""
        # The user's choice of shuffle is not followed: that by disk loses rows, with no error, on
        # workers that share no folder.
        method = "disk" if self.scratch else "p2p"
        settings = {"dataframe.convert-string": False, "dataframe.shuffle.method": method}
        if self.scratch:  # Elsewhere, the shuffle's files would stay until the interpreter ends.
            settings["temporary_directory"] = self.scratch
        with _SETTINGS_LOCK, dask.config.set(settings):
            yield

    def share(self, value: Any) -> Delayed:
        """A value that many tasks read. It travels to each worker once.

        It is a node of the task graph, so the scheduler can restore it when a worker dies, as it
        cannot a value that was scattered.
        """
        return self.keep([delayed(value, traverse=False)])[0]

    def keep(self, tasks: Sequence[Delayed], name: str | None = None) -> list[Delayed]:
        """Run the tasks, and hold their results for later ones. ``name`` labels a progress bar."""
        with TqdmCallback(desc=name) if self.progress and name else nullcontext():
            return list(dask.persist(*tasks, **self._options))

    def store(self, tasks: Sequence[Delayed], name: str) -> list[Delayed]:
        """`keep`, for results that may not fit in memory together."""
        folder = mkdtemp(dir=self.scratch)
        paths = [f"{folder}/{number}.pickle" for number in range(len(tasks))]
        self.keep(list(map(delayed(joblib.dump), tasks, paths)), name)
        return list(map(delayed(joblib.load), paths))

    def compute(self, tasks: Sequence[Delayed], name: str | None = None) -> list[Any]:
        """The results of the tasks."""
        tasks = self.keep(tasks, name) if self.progress and name else tasks
        return list(dask.compute(*tasks, **self._options))


class ClusterRunner(Runner):
    """A cluster, whose workers spill what they hold and compute again what they lose."""

    def __init__(self, progress: bool, cleanup: ExitStack) -> None:
        super().__init__(progress, None)
        self._cleanup = cleanup

    def keep(self, tasks: Sequence[Delayed], name: str | None = None) -> list[Delayed]:
        from distributed import futures_of, progress

        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")  # See `share`.
            kept = list(dask.persist(*tasks))
        for future in futures_of(kept):
            self._cleanup.callback(future.release)
        if self.progress and name:
            with redirect_stdout(sys.stderr):
                print(name)
                progress(kept, notebook=False, interval="250ms")
                print()
        return kept

    def store(self, tasks: Sequence[Delayed], name: str) -> list[Delayed]:
        return self.keep(tasks, name)


@contextmanager
def running(progress: bool) -> Iterator[Runner]:
    """A runner whose files and results are freed at the end, even after an error."""
    scheduler = dask.base.get_scheduler() or dask.threaded.get
    with ExitStack() as cleanup:
        if is_instance(getattr(scheduler, "__self__", None), "distributed", "Client"):
            yield ClusterRunner(progress, cleanup)
            return
        with _SETTINGS_LOCK:
            parent = dask.config.get("temporary_directory", None)
        # Dask raises a task's error while the others still write to the folder. We wait for
        # threads of our own; with the user's, a file left behind must not hide that error.
        folder = TemporaryDirectory(prefix="monotone_sk-", dir=parent, ignore_cleanup_errors=True)
        scratch, options = cleanup.enter_context(folder), {}
        if scheduler is dask.threaded.get and not dask.config.get("pool", None):
            n_threads = dask.config.get("num_workers", None) or CPU_COUNT
            options["pool"] = cleanup.enter_context(ThreadPoolExecutor(n_threads))
        yield Runner(progress, scratch, **options)

"""Run many fits on joblib's current backend."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from numbers import Integral
from typing import Any, TypeVar

from joblib import Parallel, delayed
from tqdm import tqdm

from .parameters import check_flag

_Result = TypeVar("_Result")


def check_parallel(n_jobs: Any, progress: Any) -> None:
    """Refuse bad values of the two settings that `run_in_order` takes from users."""
    check_flag("progress", progress)
    whole = isinstance(n_jobs, Integral) and not isinstance(n_jobs, bool)
    if n_jobs is not None and not (whole and 0 < abs(n_jobs) < 2**31):
        raise ValueError(
            f"n_jobs={n_jobs!r} is not allowed: n_jobs must be None, a number of workers, or -1 "
            "for every core."
        )


def run_in_order(
    function: Callable[..., _Result],
    tasks: Sequence[tuple[Any, ...]],
    n_jobs: int | None,
    progress: bool,
    name: str,
) -> Iterable[_Result]:
    """Yield ``function(*task)`` for each task. ``name`` labels the progress bar."""
    try:
        parallel = Parallel(n_jobs=n_jobs, return_as="generator")
    except ValueError:  # The backend can only return everything at the end.
        parallel = Parallel(n_jobs=n_jobs)
    results = parallel(delayed(function)(*task) for task in tasks)
    return tqdm(results, total=len(tasks), desc=name) if progress else results

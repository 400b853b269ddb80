"""A fit's Dask tasks on the local scheduler: nothing of them outlasts it."""

import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from threading import Event, current_thread

import pytest

dask = pytest.importorskip("dask")

from monotone_sk.tasks import running  # noqa: E402


@pytest.mark.parametrize("error", [ValueError, KeyboardInterrupt])
@pytest.mark.parametrize("method", ["keep", "store", "compute"])
def test_a_failure_waits_for_the_tasks_that_had_started(tmp_path, method, error):
    started, finished = Event(), Event()

    def fail():
        assert started.wait(60)
        raise error("the cause")

    def write(folder):
        started.set()
        time.sleep(0.1)
        (folder / "late").mkdir(parents=True)  # As Dask's shuffle does, even to a removed folder.
        finished.set()

    def fit():
        with running(False) as runner:
            tasks = [dask.delayed(fail)(), dask.delayed(write)(Path(runner.scratch))]
            getattr(runner, method)(tasks, "name")

    with (
        dask.config.set(temporary_directory=str(tmp_path), scheduler="threads", num_workers=2),
        pytest.raises(error, match="the cause"),
    ):
        fit()
    assert finished.is_set()
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("setting", ["pool", "scheduler"])
def test_the_users_own_threads_are_used_and_left_open(setting):
    with ThreadPoolExecutor(1, "theirs") as pool:
        with dask.config.set({"scheduler": "threads", setting: pool}), running(False) as runner:
            (name,) = runner.compute([dask.delayed(lambda: current_thread().name)()])
        assert name.startswith("theirs")
        assert pool.submit(abs, -1).result() == 1

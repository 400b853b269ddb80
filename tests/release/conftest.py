"""Each release runs from its own files in another process, with the libraries installed here."""

import hashlib
import io
import json
import os
import pickle
import subprocess
import sys
import zipfile
from functools import cache
from importlib import metadata
from pathlib import Path

import pytest
from filelock import FileLock

from ..datasets import DATA
from ..pages import ROOT

HERE = Path(__file__).parent
MODULES = {"b5b3528": "release_0_1", "53efe64": "release_0_2", "0c03280": "release_0_3"}
_LIBRARIES = ("geopandas", "igraph", "matplotlib", "networkx", "pandas")


def _digest():
    """Of all that a recording depends on, apart from the release."""
    sources = [path.read_bytes() for path in sorted(HERE.glob("*.py")) if "test_" not in path.name]
    libraries = sorted({(d.name, d.version) for d in metadata.distributions()})
    tables = [(path, path.stat().st_mtime_ns) for path in sorted(DATA.resolve().rglob("*.csv"))]
    return hashlib.sha256(repr([sys.version, sources, libraries, tables]).encode()).hexdigest()[:16]


@pytest.fixture(scope="session")
def checkout(tmp_path_factory):
    """From a release to the folder of its files."""

    @cache
    def extract(release):
        command = ["git", "archive", "--format=zip", release]
        try:
            archive = subprocess.run(command, cwd=ROOT, capture_output=True, check=True).stdout
        except (OSError, subprocess.CalledProcessError):
            pytest.skip(f"The history of this checkout does not hold {release}")
        folder = tmp_path_factory.mktemp(release)
        zipfile.ZipFile(io.BytesIO(archive)).extractall(folder)
        return folder

    return extract


@pytest.fixture(scope="session")
def record(checkout, pytestconfig, tmp_path_factory):
    """The bytes that a release writes for one part. Workers and later runs share them."""
    for library in _LIBRARIES:
        pytest.importorskip(library)
    kept = getattr(pytestconfig, "cache", None)
    folder = kept.mkdir("releases") if kept else tmp_path_factory.mktemp("releases")
    digest, failed = _digest(), set()

    def run(release, part):
        name = f"{release}-{Path(part).stem}"
        assert name not in failed, f"{name} could not be recorded: see the first failure"
        result = folder / f"{name}-{digest}"
        with FileLock(folder / f"{name}.lock"):
            if not result.exists():
                for stale in folder.glob(f"{name}-*"):
                    stale.unlink()
                files, draft = checkout(release), result.with_suffix(".draft")
                path = os.pathsep.join(map(str, [files, HERE.parent]))
                arguments = [MODULES[release], part, DATA.resolve(), draft]
                failed.add(name)
                subprocess.run(
                    [sys.executable, "-m", f"{HERE.name}.record", *arguments],
                    cwd=files,
                    env={**os.environ, "PYTHONPATH": path, "MPLBACKEND": "Agg"},
                    check=True,
                )
                failed.remove(name)
                draft.replace(result)
            return result.read_bytes()

    return run


@pytest.fixture(scope="session")
def recorded(record):
    """From a release to its pickles and numbers. A pickle suits only the libraries that made it."""
    return cache(lambda release: pickle.loads(record(release, "results")))


@pytest.fixture(scope="session")
def printed(record):
    """From a release to its manual's results. Delete their file to have it recorded again."""

    @cache
    def read(release):
        file = HERE / f"{MODULES[release]}.json"
        if not file.exists():
            assert DATA.exists(), "Recording a manual needs the real data"
            file.write_bytes(record(release, "manual"))
        return json.loads(file.read_bytes())

    return read


@pytest.fixture(autouse=True)
def _no_windows():
    pytest.importorskip("matplotlib").use("Agg")
    yield
    pytest.importorskip("matplotlib.pyplot").close("all")

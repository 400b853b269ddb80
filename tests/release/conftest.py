"""Each release runs from its own files in another process, with the libraries installed here."""

import hashlib
import io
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
MODULES = {"b5b3528": "release_0_1", "53efe64": "release_0_2"}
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
def recorded(checkout, pytestconfig, tmp_path_factory):
    """From a release and a part to what `record` found. Workers and later runs share it."""
    for library in _LIBRARIES:
        pytest.importorskip(library)
    kept = getattr(pytestconfig, "cache", None)
    folder = kept.mkdir("releases") if kept else tmp_path_factory.mktemp("releases")
    digest = _digest()

    @cache
    def read(release, part):
        """The recording, or None if it fails, so that it is not tried again for every test."""
        result = folder / f"{release}-{part}-{digest}.pickle"
        with FileLock(folder / f"{release}-{part}.lock"):
            if not result.exists():
                for stale in folder.glob(f"{release}-{part}-*"):
                    stale.unlink()
                files, draft = checkout(release), result.with_suffix(".draft")
                path = os.pathsep.join(map(str, [files, HERE.parent]))
                arguments = [MODULES[release], part, DATA.resolve(), draft]
                run = subprocess.run(
                    [sys.executable, "-m", f"{HERE.name}.record", *arguments],
                    cwd=files,
                    env={**os.environ, "PYTHONPATH": path, "MPLBACKEND": "Agg"},
                )
                if run.returncode:
                    return None
                draft.replace(result)
            return pickle.loads(result.read_bytes())

    def checked(release, part="results"):
        assert read(release, part), f"{release} could not be recorded: see the first failure"
        return read(release, part)

    return checked


@pytest.fixture(autouse=True)
def _no_windows():
    pytest.importorskip("matplotlib").use("Agg")
    yield
    pytest.importorskip("matplotlib.pyplot").close("all")

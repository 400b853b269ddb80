"""The script that a release runs, to record its pickles and numbers, or its manual's output."""

import json
import pickle
import sys
import warnings
from functools import partial
from importlib import import_module
from pathlib import Path

import monotone_sk

from . import facts


def results(cases, data):
    recorded = {name: facts.fit_facts(*make()) for name, make in cases.FITS.items()}
    for name, (make, learn) in cases.STORED.items():
        stored = pickle.dumps(make())
        recorded[name] = stored, learn(pickle.loads(stored))
    return pickle.dumps(recorded)


def manual(cases, data):
    import matplotlib.pyplot as plt

    pages = [Path("README.md"), *Path("docs").rglob("*.md")]
    with_code = {p.as_posix() for p in pages if facts.EXAMPLE.search(p.read_text(encoding="utf-8"))}
    assert with_code == set(cases.PAGES), with_code
    recorded = {}
    for page in cases.PAGES:
        recorded[page] = facts.run_page(Path(page), data)
        plt.close("all")
    return f"{json.dumps(recorded, indent=1)}\n".encode()


def one_page(page, cases, data):
    return json.dumps(facts.run_page(Path(page), data)).encode()


def main(module, part, data, result):
    assert Path(monotone_sk.__file__).resolve().is_relative_to(Path.cwd().resolve())
    warnings.simplefilter("ignore", monotone_sk.BoundWarning)
    record = {"results": results, "manual": manual}.get(part, partial(one_page, part))
    Path(result).write_bytes(record(import_module(f".{module}", __package__), Path(data)))


if __name__ == "__main__":
    main(*sys.argv[1:])

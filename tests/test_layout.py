"""The package keeps its shape. These tests read the source, and import none of it."""

import ast
from collections import defaultdict
from functools import cache
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from itertools import pairwise

from .pages import ROOT

PACKAGE = "monotone_sk"
LAYERS = ["tables", "network", "design", "inputs", "diagnostics", "solvers", "results", "bounds"]


@cache
def modules():
    """The tree of each file, under its path within the package."""
    return {
        path.relative_to(ROOT / PACKAGE).with_suffix("").parts: ast.parse(path.read_bytes())
        for path in sorted((ROOT / PACKAGE).rglob("*.py"))
    }


def imports():
    """Each importing file with the path of a name that it takes from the package."""
    for file, tree in modules().items():
        for node in ast.walk(tree):
            if not isinstance(node, ast.Import | ast.ImportFrom):
                continue
            source = []
            if isinstance(node, ast.ImportFrom):
                relative = "." * node.level + (node.module or "")
                source = resolve_name(relative, ".".join([PACKAGE, *file[:-1]])).split(".")
            for alias in node.names:
                package, *target = *source, *alias.name.split(".")
                if package == PACKAGE:
                    yield file, tuple(target)


def test_imports_flow_one_way():
    """With each layer placed after the last, the package's parts still import in no cycle."""
    parts = {file[0] for file in modules()}
    assert parts >= set(LAYERS)
    order = TopologicalSorter({later: [earlier] for earlier, later in pairwise(LAYERS)})
    for part in ("model_selection", "simulation", "plotting"):
        order.add(part, LAYERS[-1])
    for file, target in imports():
        part = target[0] if target and target[0] in parts else "__init__"
        if part != file[0] and target != ("__version__",):
            order.add(file[0], part)
    assert set(order.static_order()) >= set(LAYERS)  # A CycleError names the parts at fault.


def test_results_import_nothing_from_the_root():
    """Stored results rest on the layers below them alone, and on no module beside the folders."""
    taken = {target[0] for file, target in imports() if file[0] == "results" and target}
    assert "inputs" in taken
    assert taken <= set(LAYERS)


def test_no_private_name_is_imported_across_folders():
    """A private name belongs to the folder that holds it, and to the folders within that."""

    def trespasses(file, target):
        for place, name in enumerate(target):
            holder = target[:place]
            folder = holder[:-1] if holder in modules() else holder
            if name.startswith("_") and not name.endswith("__") and file[: len(folder)] != folder:
                return True
        return False

    assert [pair for pair in imports() if trespasses(*pair)] == []


def test_no_two_classes_share_a_name():
    files = defaultdict(list)
    for file, tree in modules().items():
        for node in ast.walk(tree):
            if isinstance(node, ast.ClassDef):
                files[node.name].append("/".join(file))
    assert {name: found for name, found in files.items() if len(found) > 1} == {}

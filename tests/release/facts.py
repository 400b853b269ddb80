"""What can be learnt from a result through public names, apart from its wording."""

import contextlib
import io
import re
import warnings
from collections import Counter

import numpy as np
from sklearn.base import clone

from monotone_sk import ApproximationWarning, BoundWarning

EXAMPLE = re.compile(r"^```python\n(.*?)^```", re.S | re.M)
AT_LEAST = "at least"
_NUMBER = re.compile(r"-?\d+(?:[.,]\d+)*")
_NEEDS_NETWORKX_3_6 = "louvain_communities"
"""Later versions find other communities, which changes the rest of that page."""
_AUTO_WITH_HARM = (
    'AutoBound(missing="worst", max_harmed=50)',
    "plotting.SensitivityDisplay.from_estimator(bound, X, Y, graph=friendships)",
)
"""Two examples of 0c03280, for which AutoBound now chooses other tests."""
_SENTENCES = (
    *("method", "design", "monotonicity", "assumptions", "remarks", "notes"),
    *("guarantee_detail", "version"),
)


def at_least(items):
    """Counts that may rise: there may be new warnings, and reworded text may add numbers."""
    return {AT_LEAST: dict(Counter(items))}


def _kind(value):
    return type(value).__name__


@contextlib.contextmanager
def counted_warnings():
    """Count the package's warnings under each class that a filter would catch them by."""
    counts = {}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", BoundWarning)
        yield counts
    kinds = (BoundWarning, ApproximationWarning)
    counts |= at_least(k.__name__ for w in caught for k in kinds if issubclass(w.category, k))


def numbers_of(estimator):
    """Every fitted attribute that holds numbers or options."""
    found = {}
    for name in dir(estimator):
        if name.startswith("_") or not name.endswith("_"):
            continue
        value = getattr(estimator, name, None)
        if hasattr(value, "lower_bound_"):
            found[name] = numbers_of(value)
        elif name == "estimators_":
            found[name] = list(map(numbers_of, value))
        elif name == "worst_case_" and type(estimator).__name__ == "PermutationBound":
            found[name] = value.shape  # Several θ can be equally unfavourable.
        elif name == "cv_results_":
            found[name] = value["mean_test_score"]
        elif name == "warnings_":
            found[name] = at_least(map(_kind, value))
        elif isinstance(value, np.ndarray | list | int | float | str):
            found[name] = value
    return found


def summary_facts(summary):
    assert summary.claim in " ".join(str(summary).split())
    assert "<table" in summary._repr_html_()
    facts = summary.to_dict()
    return (
        facts
        | {key: _kind(facts[key]) for key in _SENTENCES if key in facts}
        | {
            "claim": at_least(_NUMBER.findall(facts["claim"])),
            "warnings": at_least(map(_kind, facts["warnings"])),
        }
    )


def table_facts(table):
    """The columns of its frame, since those that are printed may change."""
    columns = table.to_frame("pandas").to_dict("list")
    return columns | {key: list(map(_kind, columns[key])) for key in ("warnings", "notes")}


def result_facts(estimator):
    return {"fitted": numbers_of(estimator), "summary": summary_facts(estimator.summary())}


def fit_facts(estimator, data):
    with counted_warnings() as warned:
        estimator.fit(**data)
    return result_facts(estimator) | {"warned": warned}


def estimator_facts(estimator, data):
    """What a fitted estimator holds, and what it finds when it is fitted again."""
    facts = result_facts(estimator)
    facts["score"] = estimator.score(data["X"], data["Y"])
    facts["repr"] = repr(clone(estimator))
    if hasattr(estimator, "bootstrap_check") and "covariates" not in data:
        facts["bootstrap"] = estimator.bootstrap_check(200, random_state=0).error_rate
    return facts | {"refit": fit_facts(estimator, data)}


def run_page(page, data):
    """For each example: what it prints, the bounds that it leaves, and its warnings."""
    summaries, results = [], []

    def print_or_keep(*values, **options):
        summaries.extend(summary_facts(value) for value in values if hasattr(value, "claim"))
        summaries.extend(table_facts(value) for value in values if hasattr(value, "rows"))
        print(*(v for v in values if not hasattr(v, "claim") and not hasattr(v, "rows")), **options)

    namespace = {"print": print_or_keep}
    for code in EXAMPLE.findall(page.read_text(encoding="utf-8")):
        if _NEEDS_NETWORKX_3_6 in code:
            break
        if any(call in code for call in _AUTO_WITH_HARM):
            continue
        if '"data/' in code and not data.exists():
            break
        with contextlib.redirect_stdout(io.StringIO()) as printed, counted_warnings() as warned:
            exec(code.replace('"data/', f'"{data.as_posix()}/'), namespace)
        fitted = {k: v for k, v in namespace.items() if "lower_bound_" in dir(v)}
        results.append(
            {
                "printed": _NUMBER.findall(printed.getvalue()),
                "summaries": summaries.copy(),
                "bounds": {
                    name: np.asarray(bound.lower_bound_).item() for name, bound in fitted.items()
                },
                "warned": warned,
            }
        )
        summaries.clear()
    return results

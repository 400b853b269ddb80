"""The JSON of a design is a stored format."""

import datetime as dt
import json
from decimal import Decimal
from fractions import Fraction
from uuid import UUID

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from monotone_sk import Design

from .test_constraints import allowed
from .test_design import PEOPLE, design_for, read

# Never edit these: users hold texts like them.
BALANCED = """{
  "format": 1,
  "n_units": 7,
  "n_treated": [2, 1],
  "units": ["a", "b", "c", "d", "e", 6, ["g", {"date": "2026-01-31"}]],
  "index_names": null,
  "strata": {"labels": ["east", "west"], "codes": [0, 0, 0, 0, 1, 1, 1]},
  "clusters": {"labels": [1, 2, 3, 4, 5, 6], "codes": [0, 1, 2, 3, 4, 5, 5]},
  "probabilities": null,
  "balance": {"threshold": 0.5, "acceptance": 0.3, "columns": [[1, 2, 3, 4, 2.5, 2.5, 2.5]],
              "probabilities": [0.5, 0.5, 0.5, 0.5, 0.5, 0.5, 0.5]},
  "allocations": null,
  "assignment": "1001011"
}"""
LISTED = """{"format": 1, "n_units": 3, "n_treated": null, "units": [30, 10, 20],
  "index_names": ["id"], "strata": null, "clusters": {"labels": ["x", "y"], "codes": [1, 0, 1]},
  "probabilities": null, "balance": null, "allocations": ["10", "01", "10", "10"],
  "assignment": null}"""
BERNOULLI = """{"format": 1, "n_units": 2, "n_treated": null, "units": null, "index_names": null,
  "strata": null, "clusters": null, "probabilities": [0.25, 1.0], "balance": null,
  "allocations": null, "assignment": null}"""


def test_format_1_opens():
    design = Design.from_json(BALANCED)
    # Treating 1 and 3 gives (4 - 5)² / (5/3) = 0.6, just over the threshold.
    halves = [
        (*east, *west) for east in [(1, 0, 0, 1), (0, 1, 1, 0)] for west in [(1, 0, 0), (0, 1, 1)]
    ]
    assert allowed(design) == dict.fromkeys(halves, 0.25)
    assert design.assignment_.tolist() == [1, 0, 0, 1, 0, 1, 1]
    assert allowed(Design.from_json(LISTED)) == {(0, 1, 0): 0.75, (1, 0, 1): 0.25}
    assert Design.from_json(LISTED).probabilities_.to_dict() == {30: 0.25, 10: 0.75, 20: 0.25}
    assert allowed(Design.from_json(BERNOULLI.encode())) == {(0, 1): 0.75, (1, 1): 0.25}
    for text in (BALANCED, LISTED, BERNOULLI):
        assert json.loads(Design.from_json(text).to_json()) == json.loads(text)


DAYS = pd.date_range("2026-03-27", periods=4)
LABELS = {
    "mixed": [1, "a", 2.5, ("b", 1)],
    "huge": [2**70 + i for i in range(4)],
    "text": ['"', "é\n", "</script>", "日本"],
    "floats": [0.1, 0.2, 1e-300, 1 / 3],
    "dates": DAYS,
    "zoned": DAYS.tz_localize("Europe/Paris"),
    "days": list(DAYS.date),
    "periods": DAYS.to_period("D"),
    "spans": DAYS - DAYS[0],
    "times": [dt.time(hour) for hour in range(4)],
    "levels": pd.MultiIndex.from_product([["x", "y"], DAYS[:2]], names=["site", "day"]),
    "categories": pd.CategoricalIndex(list("dcba")),
    "bytes": [b"a", b"b", b"\xff", b"d"],
    "decimals": [Decimal(i) / 10 for i in range(4)],
    "fractions": [Fraction(1, i + 2) for i in range(4)],
    "uuids": [UUID(int=i) for i in range(4)],
}


@pytest.mark.parametrize("kind", LABELS)
def test_labels_of_every_type_come_back(kind):
    index = LABELS[kind]
    index = index if isinstance(index, pd.Index) else pd.Index(index, tupleize_cols=False)
    design = Design(index, probabilities=[0.1, 0.2, 0.3, 0.4], clusters=index)
    X = pd.Series([1, 0, 0, 1], index)
    copy = Design.from_json(design.to_json(X[::-1]))
    assert copy.assignment_.to_dict() == X.to_dict()
    assert copy.draw().index.names == index.names
    assert pd.DataFrame({"X": X}).assign(p=copy.probabilities_).p.tolist() == [0.1, 0.2, 0.3, 0.4]
    assert read(X[::-1], design=copy).chance.tolist() == [0.4, 0.3, 0.2, 0.1]
    assert json.loads(copy.to_json())["assignment"] == "1001"


def test_other_labels_serve_for_strata_but_not_for_units():
    bands = pd.qcut(PEOPLE.age, 3)
    design = Design(PEOPLE.index, n_treated=0.5, strata=bands)
    X = design.draw(0).sort_index()
    found = read(X, design=Design.from_json(design.to_json()))
    assert_array_equal(found.stratum, read(X, strata=bands.sort_index()).stratum)
    with pytest.raises(ValueError, match=r"cannot hold the unit .* Interval"):
        Design(pd.interval_range(0, 4), n_treated=2).to_json()


def test_a_recorded_assignment_is_the_only_one_taken():
    design = design_for({"clusters": "village"})
    X = design.draw(0)
    recorded = Design.from_json(design.to_json(assignment=X.sort_index()))
    pd.testing.assert_series_equal(recorded.assignment_, X)
    assert read(X[::-1], design=recorded).n_assigned == 12
    with pytest.raises(ValueError, match=r"on record: it differs in cluster 'v0', like 23 more"):
        read(~X, design=recorded)
    for bad, message in [(X * 2, "must be 0/1"), (X | True, "could not have drawn")]:
        with pytest.raises(ValueError, match=message):
            design.to_json(bad)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format": 1', '"format": 3', "Upgrade"),
        ('"format": 1,', "", "format is None"),
        ('"allocations": null,', "", "lacks 'allocations'"),
        ('"allocations": null', '"allocations": null, "seed": 1', "unknown key"),
        ('"allocations": null', '"allocations": null, "balance": null', "repeated"),
        ('"allocations": null', '"allocations": ["100110"]', "needs one of"),
        ('"n_units": 7', '"n_units": 8', "units has 7 entries"),
        ("[2, 1]", "[2, 0.5]", "list of ints"),
        ("[2, 1]", "[5, 1]", "n_treated"),
        ('"b", "c"', '"b", "b"', "duplicate"),
        ('"date"', '"eval"', "cannot be read"),
        ('"b", "c"', '"b", {"Fraction": ["1e999999999"]}', "cannot be read"),
        ("4, 5, 5]", "4, 5, 99999999999]", "codes of clusters"),
        ("[0, 1, 2, 3, 4, 5, 5]", "[5, 1, 2, 3, 4, 0, 5]", "more than one stratum"),
        ('"threshold": 0.5', '"threshold": NaN', "threshold=nan"),
        ('"acceptance": 0.3', '"acceptance": 1e-12', "acceptance"),
        ("3, 4, 2.5, 2.5, 2.5", "3, 90, 24, 24, 24", "Almost no assignment"),
        ('0.5, "acceptance": 0.3', '1e9, "acceptance": 0.1', "Too many assignments"),
        ("[0.5, 0.5, 0.5, 0.5,", "[0.1, 0.1, 0.1, 0.1,", "do not add up"),
        ("1001011", "1010011", "too far apart"),
        ("1001011", "1x01011", "digits"),
        ('11"\n}', "", "not JSON"),
    ],
)
def test_malformed_text(old, new, message):
    assert old in BALANCED
    with pytest.raises(ValueError, match=f"not a design as .*{message}"):
        Design.from_json(BALANCED.replace(old, new))


def test_any_value_of_the_wrong_shape_is_a_clear_error():
    junk = [1.5, "x", [], {}, [[]], [{}], [None], [10**400], {"labels": 1, "codes": 2}]
    texts = ["", "[]", "null", "[" * 10**5, b"\xff", None, {"format": 1}]
    for text in (BALANCED, LISTED, BERNOULLI):
        fields = json.loads(text)
        keys = fields.keys() - {"index_names"}
        texts += [json.dumps(fields | {key: value}) for key in sorted(keys) for value in junk]
    texts.append(LISTED.replace('["id"]', '["id", "day"]'))
    for text in texts:
        with pytest.raises(ValueError, match="not a design"):
            Design.from_json(text)


def test_rows_that_a_merge_moved_are_put_back_and_not_given_another_x():
    people = pd.DataFrame({"id": range(40)})
    design = Design(people.index, n_treated=0.5)
    people["treated"] = design.draw(0)
    recorded = Design.from_json(design.to_json(people.treated))
    merged = people[["id"]][::-1].merge(people)
    with pytest.raises(ValueError, match=r"on record.*merge.*as the index or as ids=") as refusal:
        read(merged.treated, design=recorded)
    assert "assignment_" not in str(refusal.value)
    assert read(merged.set_index("id").treated, design=recorded).n_assigned == 20


def test_labels_that_would_merge_are_refused_when_written():
    design = Design(8, n_treated=0.5, clusters=(np.arange(8) // 2).astype("M8[ns]"))
    with pytest.raises(ValueError, match="cannot tell apart"):
        design.to_json()

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest

from monotone_sk.design.partitions import read_partitions
from monotone_sk.inputs.assignment import read_design
from monotone_sk.tables.labels import factorize

PARTS = np.array([2, 0, 1, 0, 2, 2])
WORDS = ["c", "a", "b", "a", "c", "c"]
TREATED = np.array([1, 1, 0, 0, 1, 1, 0, 0], dtype=bool)


@pytest.mark.parametrize(
    "labels",
    [
        PARTS.tolist(),
        PARTS.reshape(-1, 1).tolist(),
        (PARTS * 127 - 128).astype(np.int8),
        PARTS.astype(np.uint64) + np.uint64(2**63),
        [2**63 + int(part) if part else -1 for part in PARTS],
        PARTS + 0.0,
        PARTS / 3,
        PARTS.astype("datetime64[D]"),
        [datetime.date(2020, 1, 1 + part) for part in PARTS],
        WORDS,
        np.array(WORDS),
        np.array(WORDS, dtype="S"),
        [("north", word) for word in WORDS],
        pd.MultiIndex.from_arrays([WORDS, PARTS]),
        pd.Series(WORDS),
        pd.Series(PARTS, dtype="Int64"),
        pd.Series(pd.Categorical(WORDS, categories=["unused", "c", "b", "a"])),
        pd.DataFrame({"village": WORDS}),
        pl.Series(WORDS),
        pl.Series(WORDS, dtype=pl.Categorical),
    ],
)
def test_labels_of_any_type(labels):
    found = factorize("strata", labels, 6)
    assert found.codes.tolist() == PARTS.tolist()
    assert found.sizes.tolist() == [2, 1, 3]


def test_names_that_only_resemble_each_other():
    assert len(factorize("strata", ["1.1", "1.10", "07", "7", "v2", "v2.0", "a", "A"]).names) == 8


def test_labels_that_cannot_be_sorted():
    assert factorize("strata", ["a", 7, "a", (1, 2)]).codes.tolist() == [0, 1, 0, 2]


@pytest.mark.parametrize("spacing", [1, 3, 10**6, 10**16])
@pytest.mark.parametrize("start", [0, -70, 10**9])
def test_integers_agree_with_unique(spacing, start):
    labels = start + spacing * np.random.default_rng(0).integers(0, 100, 2000)
    found = factorize("strata", labels)
    expected = np.unique(labels, return_inverse=True, return_counts=True)
    for ours, theirs in zip([found.names, found.codes, found.sizes], expected, strict=True):
        np.testing.assert_array_equal(ours, theirs)


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ([1, None, 2], "strata has 1 missing value.*position 1"),
        (np.array([1, np.nan, 2]), "1 missing value.*position 1"),
        (np.array(["a", "", "b"]), "1 missing value.*position 1"),
        (["a", " ", "b"], "1 missing value.*position 1"),
        ([("a", 1), ("a", np.nan), ("b", 1)], "1 missing value.*position 1"),
        (pd.Series(["a", None, "b"], index=list("xyz"), dtype="string"), "at index 'y'"),
        (pd.to_datetime(["2020-01-01", None, "2020-01-01"]), "1 missing value"),
        (["a", "a ", "b"], "both 'a' and 'a '"),
        (np.array(["a", "\xa0a", "b"]), "look like one label"),
        (["Old Town", "Old\xa0Town", "b"], "look like one label"),
        (["S\xfcd", "Su\u0308d", "b"], "look like one label"),
        (["a.b@c.org", "7", "7.0"], "both '7' and '7.0'"),
        ([7, "7", 8], "both 7 and '7'"),
        ([7.0, " 7", 8], "both 7.0 and ' 7'"),
        ([("a", 7), ("a", "7"), ("b", 7)], "look like one label"),
        ([{1}, {2}, {3}], "cannot be compared"),
        ("village", "one value per unit.*got 'village'"),
        ([1, 2], "X has 3 rows and strata has 2"),
    ],
)
def test_bad_labels(labels, message):
    with pytest.raises(ValueError, match=message):
        factorize("strata", labels, 3)


def test_a_trivial_design_is_stored_as_none():
    design = read_design(TREATED, ["all"] * 8, np.arange(8)[::-1])
    assert (design.stratum, design.cluster, design.stratum_labels) == (None, None, None)
    assert design.assigned.tolist() == TREATED.tolist()
    assert (design.sizes.tolist(), design.n_assigned.tolist()) == ([8], [4])


def test_clusters_within_strata():
    design = read_design(TREATED, list("nnnnssss"), [40, 40, 30, 30, 20, 20, 10, 5])
    assert design.cluster.tolist() == [4, 4, 3, 3, 2, 2, 1, 0]
    assert design.assigned.tolist() == [0, 0, 1, 0, 1]
    assert design.stratum_labels[design.stratum].tolist() == list("sssnn")
    assert (design.sizes.tolist(), design.n_assigned.tolist()) == ([2, 3], [1, 1])


def test_partitions_need_no_treatment():
    strata, clusters = read_partitions(list("aabb"), [0, 0, 1, 2], 4)
    assert (strata.codes.tolist(), clusters.sizes.tolist()) == ([0, 1, 1], [2, 1, 1])


@pytest.mark.parametrize(
    ("strata", "clusters", "message"),
    [
        (None, list("aabbcddd"), "varies within cluster 'd'"),
        (list("nnnnnsss"), list("aabbccdd"), r"Cluster 'c' lies in more than one.*'n', 's'"),
        (list("aabbccdd"), None, "No stratum has both arms.*clusters="),
    ],
)
def test_impossible_designs(strata, clusters, message):
    with pytest.raises(ValueError, match=message):
        read_design(TREATED, strata, clusters)

"""Sets by feature name, users' own sets, and sets that make no sense."""

import pickle

import numpy as np
import pytest

from nasa_stream import sets


class Orthant:
    def project(self, v):
        return np.maximum(v, 0)


def test_a_box_by_name_leaves_other_features_free():
    box = sets.Box(lower={"price": -5, "later": 1}, upper={"price": 0})
    assert box.bind(["size", "price"]).project([-9.0, -9.0]).tolist() == [-9, -5]
    assert box.bind(["price", "later"]).project([9.0, 0.0]).tolist() == [0, 1]


def test_a_number_bounds_the_features_that_the_other_side_does_not_name():
    assert sets.Box(0, {"a": 1}).bind(["a", "b"]).project([2.0, -2.0]).tolist() == [1, 0]


def test_a_simplex_binds_as_its_features_appear():
    blend = sets.Simplex().on("a", "b")
    assert blend.bind([]).project([]).tolist() == []
    assert blend.bind(["age"]).project([7.0]).tolist() == [7]
    assert blend.bind(["age", "b"]).project([7.0, 0.0]).tolist() == [7, 1]
    assert blend.bind(["age", "b", "a"]).project([7.0, 3.0, 3.0]).tolist() == [7, 0.5, 0.5]


def test_array_bounds_follow_the_names_of_their_block():
    box = sets.Box([1, 2, 3], 9).on("a", "b", "c")
    assert box.bind(["c", "a"]).project([0.0, 0.0]).tolist() == [3, 1]


def test_integers_are_names_where_features_are_named_by_integers():
    product = sets.NonNegative().on(0)
    assert product.bind([5, 0]).project([-1.0, -1.0]).tolist() == [-1, 0]
    assert product.bind(["a", "b"]).project([-1.0, -1.0]).tolist() == [0, -1]


@pytest.mark.parametrize("unnamed", [sets.Box(0, 1), sets.Simplex(), sets.Ball(1).on(0, 1)])
def test_a_set_that_names_nothing_binds_to_itself(unnamed):
    assert unnamed.bind(["a", "b"]) is unnamed


def test_an_own_set_serves_as_a_block():
    product = sets.Product({("a", "b"): Orthant()}).bind(["a", "free", "b"])
    assert product.project([-1.0, -1.0, 2.0], [3.0, 1.0, 3.0]).tolist() == [0, -1, 2]
    with pytest.raises(ValueError, match=r"Orthant\.project takes no weights"):
        product.project([-1.0, -1.0, 2.0], [1.0, 2.0, 3.0])


@pytest.mark.parametrize(
    "convex_set",
    [
        sets.Box(np.zeros(2), [1, None]),
        sets.Box({"a": 0}),
        sets.NonNegative(),
        sets.Simplex(),
        sets.Product({"a": sets.L1Ball(2), ("b", "c"): sets.Simplex()}),
    ],
)
def test_sets_survive_cloning_and_pickling(convex_set):
    for copy in (convex_set.clone(), pickle.loads(pickle.dumps(convex_set))):
        assert copy == convex_set != sets.Box(3, 4)
        assert repr(copy) == repr(convex_set)


@pytest.mark.parametrize(
    ("attempt", "cause"),
    [
        (lambda: sets.Box(1, 0), "empty"),
        (lambda: sets.Box(np.nan, 0), "empty"),
        (lambda: sets.Box({"a": 0, "b": 2}, 1), "empty at 'b'"),
        (lambda: sets.Box([0, 0], [1, 1, 1]), "2 lower but 3 upper"),
        (lambda: sets.Box([0, 0], {"a": 1}), "by name or by position"),
        (lambda: sets.Box([0, 0]).project([1.0]), "bounds for 2 variables, not 1"),
        (lambda: sets.Box({"a": 0}).project([1.0]), "names features"),
        (lambda: sets.Ball(-1), "radius"),
        (lambda: sets.L1Ball(np.inf), "radius"),
        (lambda: sets.Product({(0, 1): sets.Ball(1), 1: sets.Ball(1)}), "overlap"),
        (lambda: sets.Ball(1).on("a").project([1.0]), "names features, such as 'a'"),
        (lambda: sets.Ball(1).on(3).project([1.0]), "position 3"),
        (lambda: sets.Product({0: sets.Simplex}), "any object with project"),
    ],
)
def test_a_senseless_set_names_the_cause(attempt, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        attempt()

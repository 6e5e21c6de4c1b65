"""Many classes, and what a classifier of two says of labels that do not fit it."""

import warnings

import numpy as np
import pandas as pd
import pytest
from river import checks
from scipy.special import log_softmax
from sklearn.linear_model import LogisticRegression

from nasa_stream import NASAClassifier, NASAMulticlassClassifier
from tests.learners.synthetic import block, learn, samples


def stream(length, classes=4):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(length, 3))
    y = (X @ rng.normal(size=(3, classes)) + rng.gumbel(size=(length, classes))).argmax(axis=1)
    return X * [1, 100, 0.01] + [0, 500, 1], y


def test_passes_rivers_checks_with_no_skips():
    assert not NASAMulticlassClassifier()._unit_test_skips()
    checks.check_estimator(NASAMulticlassClassifier())


def test_reaches_the_optimum_of_a_batch_solver():
    (X, y), model = stream(20_000), NASAMulticlassClassifier()
    learn(model, X, y)
    Z = (X - X.mean(axis=0)) / X.std(axis=0)
    best = LogisticRegression(C=1e6).fit(Z, y).predict_log_proba(Z)
    W = np.array([list(model.weights[c].values()) for c in range(4)])
    ours = log_softmax(X @ W.T + [model.intercept[c] for c in range(4)], axis=1)
    assert 0 < (best - ours)[np.arange(len(y)), y].mean() < 0.003


def test_any_labels_give_the_same_chances():
    X, y = stream(300)
    spelt, plain, named = ["a", ("b", 1), 2.5, False], *(NASAMulticlassClassifier() for _ in "12")
    assert (named.predict_one({"f0": 1}), named.predict_proba_one({"f0": 1})) == (None, {})
    for x, label in zip(samples(X), y, strict=True):
        plain.learn_one(x, label)
        named.learn_one(x, spelt[label])
    assert named.predict_proba_one(x) == {
        spelt[c]: p for c, p in plain.predict_proba_one(x).items()
    }
    assert {type(c) for c in plain.classes} == {int}
    for label in (None, np.nan, pd.NA, [1]):
        with pytest.raises(ValueError, match="is not a class"):
            named.learn_one(x, label)


def test_a_class_that_comes_late_is_learned_soon_and_spares_the_others():
    rng, model = np.random.default_rng(0), NASAMulticlassClassifier()
    y = np.r_[0, 1, 2, rng.integers(3, size=5000), rng.integers(4, size=600)]
    X = 4 * np.eye(4)[y] + rng.normal(size=(len(y), 4))
    right = learn(model, X, y).argmax(axis=1) == y
    assert right[-600:][y[-600:] < 3].mean() > 0.95
    assert right[y == 3][20:].mean() > 0.9


@pytest.mark.parametrize("text", [False, True])
def test_frames_give_the_numbers_of_the_loop(text):
    X, y = stream(200)
    frame, labels = pd.DataFrame(samples(X), index=range(5, 205)), [f"c{c}" for c in y]
    if text:
        frame["shop"] = np.where(X[:, 0] > 0, "north", "south")
    many, one, rows = (
        NASAMulticlassClassifier(),
        NASAMulticlassClassifier(),
        frame.to_dict("records"),
    )
    many.learn_many(frame, pd.Series(labels))
    for x, label in zip(rows, labels, strict=True):
        one.learn_one(x, label)
    assert many.get_state() == one.get_state()
    assert many.predict_many(frame).tolist() == list(map(one.predict_one, rows))
    assert many.predict_proba_many(frame).to_dict("records") == list(
        map(one.predict_proba_one, rows)
    )


def test_a_list_of_mixed_labels_keeps_their_types():
    model = NASAMulticlassClassifier()
    model.learn_many(pd.DataFrame({"a": [1, 2, 3]}), [1, "b", (2, 3)])
    assert model.classes == [1, "b", (2, 3)]


def test_labels_go_by_position_and_are_one_for_each_sample():
    model, two = NASAClassifier(), block([{"a": 1}, {"a": 2}])
    scores = model.step_block(two, pd.Series([True, False], index=[1, 0])).scores
    assert scores[1] > 0
    with pytest.raises(ValueError, match=r"one label for each sample.*\(2, 1\)"):
        model.step_rows(["a"], [[1], [2]], np.ones((2, 1)))


def test_the_positive_class_may_be_set_after_construction():
    model = NASAClassifier()
    model.positive_class = "spam"
    model.learn_one({}, "spam")
    assert model.predict_one({}) == "spam"


def warnings_of(positive, labels, in_a_block):
    model, dicts = NASAClassifier(positive_class=positive), [{"a": 1.0}] * len(labels)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        if in_a_block:
            model.step_block(block(dicts), labels)
        else:
            for x, label in zip(dicts, labels, strict=True):
                model.learn_one(x, label)
    assert model.k == len(labels)
    return [str(warning.message) for warning in caught]


@pytest.mark.parametrize("in_a_block", [False, True])
@pytest.mark.parametrize(
    ("positive", "labels", "text"),
    [
        ("spam", ["ham"] * 600, "'spam' has not occurred in 500 samples, whose labels are 'ham'"),
        ("fraud", ["ok", "bad"] * 20, "in 30 samples, whose labels are 'ok', 'bad'"),
        ("Yes", ["no", "yes", "no"], "in 2 samples, whose labels are 'no', 'yes'"),
        ("1", [0, 1, 1], "'1' has not occurred in 2 samples, whose labels are 0, 1"),
        ("a", list("abcdabcd"), "'c' is a third label"),
        (None, [1, 0, -1, 0], "-1 is a third label"),
        ("spam", ["ham"] * 400 + ["spam"] + ["ham"] * 400, None),
        (None, [True, False, 1, 0.0] * 200, None),
    ],
)
def test_labels_that_do_not_fit_two_classes_draw_one_warning(positive, labels, text, in_a_block):
    found = warnings_of(positive, labels, in_a_block)
    assert [text in message for message in found] == ([True] if text else [])


def test_a_label_beyond_0_and_1_names_the_multiclass_learner():
    with pytest.raises(ValueError, match=r"label 2 .* NASAMulticlassClassifier"):
        NASAClassifier().learn_one({"a": 1}, 2)

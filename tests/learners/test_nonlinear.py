"""`nonlinear=True`: what it learns, what it costs, and how it is read and saved."""

import pickle

import numpy as np
import pytest

from nasa_stream import NASAClassifier, NASAMulticlassClassifier, NASARegressor, sets
from tests.learners.synthetic import LEARNERS, learn, loss, samples, stream

NOISE = 0.3
FLOOR = NOISE * np.sqrt(2 / np.pi)  # the absolute error of the truth


def curved(length=4000):
    """f0 has a curve, f1 a slope, and f2 nothing."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(length, 3))
    return X, np.abs(X[:, 0]) * 2 - X[:, 1] + rng.normal(0, NOISE, length)


def late_loss(model, X, y):
    return loss(learn(model, X, y)[-1000:], y[-1000:])


def test_a_curve_is_learned_and_shown():
    model, grid = NASARegressor(nonlinear=True), np.linspace(-2, 2, 9)
    assert late_loss(model, *curved()) < 1.1 * FLOOR
    shown = np.array(model.curve("f0", grid))
    assert np.ptp(shown - 2 * np.abs(grid)) < 0.5
    assert model.curve("f1", grid) == pytest.approx(-grid, abs=0.2)
    effects = {name: abs(size) for name, size in model.effects.items()}
    assert effects == pytest.approx({"f0": 2 * np.sqrt(1 - 2 / np.pi), "f1": 1, "f2": 0}, abs=0.12)
    assert model.effects["f1"] < 0


def test_an_interaction_of_numbers_is_learned():
    X, _ = curved()
    y = X[:, 0] * X[:, 1] > 0
    assert late_loss(NASAClassifier(nonlinear=True), X, y) < 0.3  # a linear model has 0.69


def test_an_interaction_of_a_category_and_a_flag_is_learned():
    rng, model, errors = np.random.default_rng(0), NASARegressor(nonlinear=True), []
    means = rng.normal(size=(16, 2))
    for hour, workday in rng.integers((16, 2), size=(3000, 2)).tolist():
        y = means[hour, workday] + rng.normal(0, NOISE)
        errors.append(abs(model.step({"hour": f"h{hour}", "workday": workday}, y) - y))
    assert np.mean(errors[-1000:]) < 1.15 * FLOOR


def test_rings_of_classes_are_told_apart():
    X, _ = curved()
    y, model = (
        np.digitize(np.hypot(X[:, 0], X[:, 1]), [0.9, 1.5]),
        NASAMulticlassClassifier(nonlinear=True),
    )
    learn(model, X[:3000], y[:3000])
    assert np.mean([model.predict_one(x) for x in samples(X[3000:])] == y[3000:]) > 0.85
    assert np.argmax(model.curve("f0", [-2, 0, 2])[0]) == 1


@pytest.mark.parametrize("learner", LEARNERS)
def test_a_linear_truth_costs_at_most_two_percent(learner):
    X, y = stream(learner, width=10)
    assert loss(learn(learner(nonlinear=True), X, y), y) < 1.02 * loss(learn(learner(), X, y), y)


def test_a_skewed_column_gains_and_is_never_wild():
    X, y = curved()
    y += 3 * X[:, 2]
    X[:, 2] = np.exp(1.5 * X[:, 2])
    model = NASARegressor(nonlinear=True)
    assert late_loss(model, X, y) < 0.7 * late_loss(NASARegressor(), X, y)
    assert abs(model.predict_one({"f0": 0, "f1": 0, "f2": X[:, 2].max()})) < 3 * np.abs(y).max()


@pytest.mark.parametrize("change", ["trend", "gaps", 1e3, 10.0, 0.1, 1e-4])
def test_the_curve_outlasts_awkward_columns(change):
    X, y = curved(12_000)
    if change == "trend":
        X[:, 2] = 1.7e9 + 60.0 * np.arange(len(y))
    elif change == "gaps":
        X[::3, 2] = np.nan
    else:
        X[3300:, 0] *= change
    assert late_loss(NASARegressor(nonlinear=True), X, y) < 1.3 * FLOOR


def test_neither_the_units_nor_the_order_of_columns_matter():
    X, y = curved(1200)
    expected = learn(NASARegressor(nonlinear=True), X, y)
    model, changed = NASARegressor(nonlinear=True), (X * [1e3, 1e-3, 1])[:, ::-1]
    assert model.step_rows(["f2", "f1", "f0"], changed, y) == pytest.approx(expected, abs=1e-6)


def test_a_feature_that_a_constraint_names_stays_linear():
    model = NASARegressor(nonlinear=True, constraint=sets.Box(lower={"f1": -0.5}))
    learn(model, *curved(2000))
    assert model.curve("f1", [-1, 0, 1]) == pytest.approx([0.5, 0, -0.5], abs=0.05)
    assert {name for unit in model.units.values() for name in unit.inputs} == {"f0", "f2"}


def test_eviction_spares_the_curves():
    X, y = curved(2500)
    model = NASARegressor(nonlinear=True, evict=True, max_features=100)
    scores = [model.step(x | {"id": f"u{i // 3}"}, y[i]) for i, x in enumerate(samples(X))]
    assert len(model.weights) - len(model.units) <= 100
    assert loss(np.array(scores[-500:]), y[-500:]) < 1.2 * FLOOR


def test_weights_and_units_alone_score_a_sample_as_debug_one_lists_it():
    model, x = NASARegressor(nonlinear=True), {"f0": 0.7, "f1": -1.2, "f2": 2.0}
    learn(model, *curved(500))
    values = x | {
        name: np.clip(offset + sum(f * x[j] for j, f in inputs.items()), 0, cap)
        for name, (inputs, offset, cap) in model.units.items()
    }
    score = model.intercept + sum(w * values[name] for name, w in model.weights.items())
    assert model.predict_one(x) == pytest.approx(score)
    listed = [float(line.split()[-1]) for line in model.debug_one(x).splitlines()[1:]]
    assert sum(listed) == pytest.approx(score, abs=1e-3)


@pytest.mark.parametrize("cut", [31, 32, 700])
def test_blocks_saved_state_and_pickles_give_the_same_bits(cut):
    X, y = curved(2100)
    X[600:, 0] *= 50.0  # so that units are placed anew
    X[::7, 1] = np.nan
    whole, first, restored = (NASARegressor(nonlinear=True) for _ in range(3))
    expected = [whole.step(x, label) for x, label in zip(samples(X), y, strict=True)]
    assert learn(first, X[:cut], y[:cut]).tolist() == expected[:cut]
    restored.set_state(first.get_state())
    for model in (restored, pickle.loads(pickle.dumps(first)), first):
        assert learn(model, X[cut:], y[cut:]).tolist() == expected[cut:]
        assert model.get_state() == whole.get_state()

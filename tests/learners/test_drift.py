"""`drift` and `drifting`: quiet while the stream is steady, and naming the column that breaks."""

import pickle

import numpy as np
import pytest

from nasa_stream import NASAClassifier, NASAMulticlassClassifier, NASARegressor, sets
from tests.learners.synthetic import TRUTH, labels, learn

MODELS = {
    "regressor": NASARegressor,
    "binary": NASAClassifier,
    "multiclass": NASAMulticlassClassifier,
    "nested": lambda: NASAClassifier(objective="f1"),
    "constrained": lambda: NASARegressor(constraint=sets.Box(0.0, 3.0)),  # which binds for f1
    "short memory": lambda: NASARegressor(memory=100),
    "nonlinear": lambda: NASARegressor(nonlinear=True),
}
FAULTS = {
    "shuffled": lambda values: values[::-1],
    "constant": lambda values: np.full(len(values), values[0]),
    "missing": lambda values: np.full(len(values), np.nan),
    **{f"times {unit}": lambda v, unit=unit: unit * v for unit in (10, 1e3, 0.1, 0.01, 1e-3)},
}


def stream(model, length, width=8):
    rng = np.random.default_rng(3)
    X = rng.normal(size=(length, width))
    scores = X[:, :4] @ TRUTH
    if isinstance(model, NASAMulticlassClassifier):
        return X + 3.0, (np.outer(scores, [-1, 0, 1]) + rng.gumbel(size=(length, 3))).argmax(axis=1)
    return X + 3.0, labels(type(model), scores, rng)


def watch(model, X, y):
    """`drift` and `drifting` after every 50 events."""
    seen = []
    for start in range(0, len(y), 50):
        learn(model, X[start : start + 50], y[start : start + 50])
        seen.append((model.drift, model.drifting))
    return [drift for drift, _ in seen], [named for _, named in seen]


@pytest.mark.parametrize("kind", MODELS)
def test_a_steady_stream_has_a_drift_near_1_and_no_names(kind):
    model = MODELS[kind]()
    drift, named = watch(model, *stream(model, 10_000))
    assert 0.5 < np.median(drift) < 2.0
    assert np.mean([bool(names) for names in named]) <= 0.01


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("kind", MODELS)
def test_a_broken_column_is_named_first(kind, fault):
    model = MODELS[kind]()
    X, y = stream(model, 5000)
    learn(model, X[:4000], y[:4000])
    X[4000:, 0] = FAULTS[fault](X[4000:, 0])
    drift, named = watch(model, X[4000:], y[4000:])
    assert next(iter(named[np.argmax(drift)])) == "f0"
    assert max(drift) > 5.0


@pytest.mark.parametrize("fault", ["shuffled", "times 10", "times 0.001"])
def test_the_name_goes_once_the_model_has_adapted(fault):
    model = NASARegressor()
    X, y = stream(model, 20_000)
    X[4000:, 0] = FAULTS[fault](X[4000:, 0])
    learn(model, X, y)
    assert not model.drifting
    assert model.drift < 3.0


def test_a_fault_is_named_as_soon_in_an_old_model():
    model = NASARegressor()
    X, y = stream(model, 200_500)
    X[200_000:, 0] = FAULTS["shuffled"](X[200_000:, 0])
    learn(model, X, y)
    assert list(model.drifting) == ["f0"]


def test_a_wandering_level_and_slow_features_are_no_drift():
    rng = np.random.default_rng(0)
    X = np.sin(np.outer(np.arange(10_000), [0.26, 0.04, 0.01, 0.003])) + rng.normal(
        0, 0.1, (10_000, 4)
    )
    y = X @ TRUTH + rng.normal(0, 0.1, 10_000).cumsum() + rng.normal(size=10_000)
    _, named = watch(NASARegressor(), X, y)
    assert np.mean([bool(names) for names in named]) <= 0.02


def test_outliers_and_usual_runs_are_no_drift():
    rng = np.random.default_rng(0)
    X = rng.standard_t(2, size=(10_000, 4))
    X[:, 3] *= np.arange(10_000) % 200 < 120  # a sensor that rests every night
    _, named = watch(NASARegressor(), X, X @ TRUTH + rng.standard_t(2, size=10_000))
    assert np.mean([bool(names) for names in named]) <= 0.02


def test_a_jump_in_the_labels_raises_the_drift():
    model = NASARegressor()
    X, y = stream(model, 4500)
    learn(model, X[:4000], y[:4000])
    assert max(watch(model, X[4000:], y[4000:] + 10.0)[0]) > 5.0


def test_drift_has_no_unit_and_survives_a_pickle():
    first, second = NASARegressor(), NASARegressor()
    X, y = stream(first, 3300)
    X[3000:, 0] *= 10.0
    learn(first, X, y)
    learn(second, 1024.0 * X, y / 64.0)
    assert "f0" in first.drifting
    assert second.drifting == pytest.approx(first.drifting)
    copy = pickle.loads(pickle.dumps(first))
    assert (copy.drift, copy.drifting) == (first.drift, first.drifting)


@pytest.mark.parametrize("effect", [0.0, 1.0])
def test_a_feature_that_hardly_varies_gets_a_weight_only_if_it_tells(effect):
    model = NASARegressor()
    X, y = stream(model, 2000)
    y += effect * X[:, 7]
    X[:, 7] += 1e6
    learn(model, X, y)
    assert model.weights["f7"] == pytest.approx(effect, rel=0.1, abs=0.0)
    assert not model.drifting

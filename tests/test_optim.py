"""`optim.ASA` inside river's own linear and factorisation models."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from river import checks, datasets, evaluate, facto, linear_model, metrics, preprocessing, reco
from river.optim import SGD
from scipy import optimize

from nasa_stream import optim, sets


def sparse_rows(count):
    """Three correlated features; the last is absent from most rows and from all the first."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(count, 3)) * [1, 3, 1] + rng.normal(size=(count, 1))
    X[:, 2] *= (rng.random(count) < 0.3) & (np.arange(count) > 20)
    y = X @ [0.9, 0.5, 0.4] + rng.normal(0, 0.1, count)
    return X, y, [{name: v for name, v in zip("abc", row, strict=True) if v} for row in X]


def ratings(count):
    rng = np.random.default_rng(0)
    truth = 3 + rng.normal(size=(12, 2)) @ rng.normal(size=(2, 8))
    pairs = zip(rng.integers(12, size=count), rng.integers(8, size=count), strict=True)
    return [({"user": f"u{i}", "item": f"i{j}"}, truth[i, j]) for i, j in pairs]


def test_it_beats_rivers_default_optimizer_on_phishing():
    def loss(optimizer):
        model = preprocessing.StandardScaler() | linear_model.LogisticRegression(optimizer)
        return evaluate.progressive_val_score(datasets.Phishing(), model, metrics.LogLoss()).get()

    assert loss(optim.ASA()) < 0.9 * loss(SGD(0.01))


def test_a_simplex_holds_over_absent_features_and_leads_to_the_batch_optimum():
    X, y, rows = sparse_rows(4000)
    model = linear_model.LinearRegression(optim.ASA(0.03, sets.Simplex()), intercept_lr=0)
    for x, target in zip(rows, y, strict=True):
        model.learn_one(x, target)
        assert sum(model.weights.values()) == pytest.approx(1, abs=1e-12)
        assert min(model.weights.values()) >= 0
    best = optimize.minimize(
        lambda w: np.mean((X @ w - y) ** 2),
        np.ones(3) / 3,
        bounds=optimize.Bounds(0, 1),
        constraints=optimize.LinearConstraint(np.ones(3), 1, 1),
    )
    np.testing.assert_allclose([model.weights[name] for name in "abc"], best.x, atol=0.03)


def test_bounds_by_name_hold_in_mini_batches():
    X, y, _ = sparse_rows(2000)
    model = linear_model.LinearRegression(optim.ASA(constraint=sets.Box(upper={"c": 0.1})))
    for rows in np.split(np.arange(2000), 200):
        model.learn_many(pd.DataFrame(X[rows], columns=list("abc")), pd.Series(y[rows]))
    assert model.weights == pytest.approx({"a": 0.9, "b": 0.5, "c": 0.1}, abs=0.1)
    assert model.weights["c"] <= 0.1 + 1e-15


def test_softmax_regression_learns():
    optimizer = optim.ASA(constraint=sets.Ball(5))
    model = preprocessing.StandardScaler() | linear_model.SoftmaxRegression(optimizer)
    stream = datasets.ImageSegments().take(400)
    assert evaluate.progressive_val_score(stream, model, metrics.Accuracy()).get() > 0.7


@pytest.mark.parametrize(
    "machine", [facto.FMRegressor, facto.FFMRegressor, facto.FwFMRegressor, facto.HOFMRegressor]
)
def test_factorisation_machines_learn_the_interactions(machine):
    model = machine(3, weight_optimizer=optim.ASA(), latent_optimizer=optim.ASA(), seed=0)
    stream = ratings(1200)
    past, last = stream[:1000], stream[1000:]
    for x, y in past:
        model.learn_one(x, y)
    error = np.mean([abs(model.predict_one(x) - y) for x, y in last])
    assert error < 0.25 * np.std([y for _, y in last])


def test_a_constraint_holds_for_each_latent_vector():
    model = reco.FunkMF(4, optim.ASA(constraint=sets.NonNegative()), seed=0)
    stream = [(x, abs(y)) for x, y in ratings(2000)]
    for x, y in stream:
        model.learn_one(**x, y=y)
    assert np.min([*model.u_latents.values(), *model.i_latents.values()]) >= 0
    assert np.mean([abs(model.predict_one(**x) - y) for x, y in stream]) < 0.3


def test_a_pickled_factorisation_machine_goes_on_alike():
    model = facto.FMRegressor(2, optim.ASA(), optim.ASA(constraint=sets.Ball(1)), seed=0)
    for x, y in ratings(150):
        model.learn_one(x, y)
    twin = pickle.loads(pickle.dumps(model))
    for x, y in ratings(150):
        assert twin.predict_one(x) == model.predict_one(x)
        model.learn_one(x, y)
        twin.learn_one(x, y)


def test_rivers_estimator_checks_pass():
    optimizer = optim.ASA(constraint=sets.Box(-2, 2))
    checks.check_estimator(linear_model.LogisticRegression(optimizer))


def test_a_gradient_that_is_not_finite_changes_nothing():
    weights, optimizer = {"a": 1.0, "b": 1.0}, optim.ASA()
    with pytest.raises(ValueError, match="gradient is not finite"):
        optimizer.step(weights, {"a": 1.0, "b": np.nan})
    assert (weights, optimizer.n_iterations) == ({"a": 1, "b": 1}, 0)


def test_the_solvers_and_problems_load_without_rivers_optimizers():
    code = "import sys; from nasa_stream import NASA, problems; print('river.optim' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"

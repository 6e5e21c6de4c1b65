import math

import numpy as np
import pytest
from scipy import optimize, special
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import f1_score, fbeta_score, recall_score

from benchmarks.own_objectives import Unbiased
from nasa_stream import NASAClassifier, NASARegressor, objectives
from tests.learners.synthetic import TRUTH, learn, loss, samples, stream, weights


def parameters(model):
    return np.r_[weights(model), model.intercept]


def test_log_loss_and_squared_loss_reach_their_batch_solutions():
    X, y = stream(NASAClassifier, length=20_000)
    model, batch = NASAClassifier(), LogisticRegression(C=1e6).fit(X, y)
    learn(model, X, y)
    assert parameters(model) == pytest.approx(np.r_[batch.coef_[0], batch.intercept_], abs=0.04)
    X, y = stream(NASARegressor, length=20_000)
    y += np.exp(X[:, 0])  # skewed, so that a median would show
    model = NASARegressor()
    learn(model, X, y)
    batch = np.linalg.lstsq(np.c_[X, np.ones(len(y))], y)[0]
    assert parameters(model) == pytest.approx(batch, abs=0.05)


@pytest.mark.parametrize("objective", ["huber", objectives.Huber(delta=1.5)])
def test_huber_ignores_what_drags_the_squared_loss(objective):
    X, y = stream(NASARegressor)
    y[10::20] += 25
    robust, squared = NASARegressor(objective), NASARegressor()
    learn(robust, X, y)
    learn(squared, X, y)
    assert parameters(robust) == pytest.approx([*TRUTH, 0], abs=0.2)
    assert squared.intercept > 1


def imbalanced():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(10_000, 4))
    truth = X @ TRUTH / 2 - 3.5
    return X, rng.logistic(size=len(X)) < truth, truth


def test_f1_nears_the_best_threshold_on_the_true_score():
    X, y, truth = imbalanced()
    best = max(f1_score(y, truth > t) for t in np.linspace(-3, 0, 16))
    assert f1_score(y, learn(NASAClassifier("f1"), X, y) > 0) > 0.93 * best
    assert f1_score(y, learn(NASAClassifier(), X, y) > 0) < 0.5 * best


def test_a_larger_beta_buys_recall():
    X, y, _ = imbalanced()
    one, three = (learn(NASAClassifier(objectives.FBeta(b)), X, y) > 0 for b in (1, 3))
    assert recall_score(y, three) > recall_score(y, one) + 0.2
    assert fbeta_score(y, three, beta=3) > fbeta_score(y, one, beta=3) + 0.05


def unfair():
    rng = np.random.default_rng(0)
    group = rng.random(10_000) < 0.3
    X = np.c_[group, rng.normal(size=(len(group), 2)) + 0.5 * group[:, None]]
    return X, rng.logistic(size=len(X)) < X @ [0.5, 1, 0.3] - 1, group


@pytest.mark.parametrize("strength", [1, 10, 1000])
def test_parity_reaches_the_minimum_of_its_penalised_loss(strength):
    X, y, group = unfair()

    def gap_and_loss(v):
        scores = X @ v[:-1] + v[-1]
        p = special.expit(scores)
        return p[group].mean() - p[~group].mean(), loss(scores, y)

    def penalised(v):
        gap, log_loss = gap_and_loss(v)
        return log_loss + strength * gap**2

    gap, log_loss = gap_and_loss(optimize.minimize(penalised, np.zeros(4)).x)
    model = NASAClassifier(objectives.Parity("f0", strength))
    learn(model, X, y)
    assert gap_and_loss(parameters(model)) == pytest.approx((gap, log_loss), abs=0.025)
    assert abs(gap) < 0.4 * gap_and_loss(np.array([0.5, 1, 0.3, -1]))[0]


def test_parity_takes_its_group_from_a_string_and_refuses_other_codes():
    X, y, _ = unfair()
    coded, named = (NASAClassifier(objectives.Parity(g)) for g in ("sex=f", "sex=f"))
    for x, label in zip(samples(X[:200]), y, strict=False):
        sex = "mf"[int(x.pop("f0"))]
        coded.learn_one(x | {f"sex={sex}": True}, label)
        named.learn_one(x | {"sex": sex}, label)
    assert named.snapshot() == coded.snapshot()
    assert named.inner[1] == pytest.approx(0.3, abs=0.2)
    for value in ("f", 2):
        with pytest.raises(ValueError, match="0 or 1, or name=value"):
            NASAClassifier(objectives.Parity("sex")).learn_one({"sex": value}, True)


@pytest.mark.parametrize(
    ("objective", "f"),
    [
        (objectives.FBeta(2), lambda u: -5 * u[0] / u[1] + 0.1 * u[2]),
        (objectives.Parity("g", 7), lambda u: 7 * (u[0] / u[1] - u[2] / u[3]) ** 2 + u[4]),
    ],
)
def test_derivatives_match_finite_differences(objective, f):
    for y, x in ((0.0, {"g": 1}), (1.0, {})):
        (G, J), (moved, _) = objective.inner(0.3, y, x), objective.inner(0.3 + 1e-7, y, x)
        assert (np.array(moved) - G) / 1e-7 == pytest.approx(J, abs=1e-5)
    u = np.array([0.1, 0.3, 0.5, 0.7, 0.4])[: len(G)]
    assert objective.outer(u) == pytest.approx(optimize.approx_fprime(u, f), abs=1e-4)


class Poisson(objectives.Objective):
    def inner(self, score, y, x):
        return (math.exp(score) - y * score,), (math.exp(score) - y,)

    def outer(self, u):
        return (1.0,)


def test_an_own_objective_may_have_a_log_link():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(4000, 4))
    model = NASARegressor(Poisson())
    learn(model, X, rng.poisson(np.exp(X @ TRUTH / 4 + 5)))
    assert parameters(model) == pytest.approx([*TRUTH / 4, 5], abs=0.02)


def test_an_own_nested_objective_reaches_its_batch_minimum():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(10_000, 2))
    y = X @ [2, -1] + 5 * rng.exponential(size=len(X))

    def f(v):
        e = X @ v[:2] + v[2] - y
        return np.abs(e).mean() + 0.2 * e.mean() ** 2

    model = NASARegressor(Unbiased(0.2))
    learn(model, X, y)
    best = optimize.minimize(f, np.zeros(3), method="Powell").x
    assert parameters(model) == pytest.approx(best, abs=0.15)
    assert np.median(y - X @ [2, -1]) + 0.5 < best[2] < 4.8  # neither the median nor the mean


@pytest.mark.parametrize(
    ("s", "cause"), [((1.0, 2.0), "as many"), (1.0, "as many"), ((math.nan,), "not finite")]
)
def test_a_broken_objective_is_named_and_leaves_the_model(s, cause):
    class Broken(Poisson):
        def outer(self, u):
            return s

    model = NASARegressor(Broken())
    with pytest.raises(ValueError, match=f"Broken.*{cause}"):
        model.learn_one({"a": 1.0}, 2.0)
    assert (model.k, model.weights, model.inner) == (0, {}, [])


def test_an_objective_of_the_wrong_kind_is_refused():
    for build in (
        lambda: NASAClassifier("huber"),
        lambda: NASAClassifier(objectives.FBeta),
        lambda: NASARegressor(objectives.FBeta()),
    ):
        with pytest.raises(ValueError, match="objective is"):
            build()


def test_a_group_that_never_occurs_draws_a_warning():
    with pytest.warns(UserWarning, match="no sample so far is in Parity's group 'F0'"):
        learn(NASAClassifier(objectives.Parity("F0")), *stream(NASAClassifier, length=600))

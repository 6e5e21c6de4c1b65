import cvxpy as cp
import numpy as np
import pytest
from river import datasets

from nasa_stream import NASAClassifier, NASARegressor, sets
from tests.learners.synthetic import WIDTHS, labels, learn, samples, stream, weights


class Halfspace:
    """A user's own set: the weights sum to at most 1."""

    def project(self, v):
        return v - max(v.sum() - 1, 0) / len(v)


SETS = {
    "box": (sets.Box(-0.3, 0.5), lambda w: [w >= -0.3, w <= 0.5]),
    "box by name": (
        sets.Box(lower={"f1": 0.2}, upper={"f0": 0.5}),
        lambda w: [w[1] >= 0.2, w[0] <= 0.5],
    ),
    "non-negative": (sets.NonNegative(), lambda w: [w >= 0]),
    "ball": (sets.Ball(1), lambda w: [cp.norm(w) <= 1]),
    "l1 ball": (sets.L1Ball(1), lambda w: [cp.norm1(w) <= 1]),
    "simplex": (sets.Simplex(), lambda w: [w >= 0, cp.sum(w) == 1]),
    "product": (
        sets.Product({("f0", "f3"): sets.Simplex(), "f1": sets.NonNegative()}),
        lambda w: [w[[0, 1, 3]] >= 0, w[0] + w[3] == 1],
    ),
    "own": (Halfspace(), lambda w: [cp.sum(w) <= 1]),
}


def batch_optimum(X, y, constraints, intercept=True):
    """The least mean loss, the weights that reach it, and a function that scores a model."""
    w, b = cp.Variable(X.shape[1]), cp.Variable()
    s = X @ w + b * intercept
    losses = cp.logistic(s) - cp.multiply(y, s) if y.dtype == bool else cp.square(s - y)
    problem = cp.Problem(cp.Minimize(cp.sum(losses) / len(y)), constraints(w))
    best, solution = problem.solve(solver="CLARABEL"), w.value

    def loss_of(model):
        w.value, b.value = weights(model), model.intercept
        return problem.objective.value

    return best, solution, loss_of


def correlated(learner, width, length):
    """Correlated features of unequal scales, far from centred."""
    rng = np.random.default_rng(0)
    X = (rng.normal(size=(length, width)) + rng.normal(size=(length, 1))) * np.resize(
        [1, 3, 0.5, 2], width
    )
    return X + 10, labels(learner, X[:, :4] @ [1.5, -0.5, 1, 0.4], rng)


@pytest.mark.parametrize("name", SETS)
@pytest.mark.parametrize("learner", [NASAClassifier, NASARegressor])
def test_reaches_the_optimum_of_a_batch_solver(learner, name):
    constraint, rules = SETS[name]
    X, y = correlated(learner, 5, 3000)
    best, solution, loss_of = batch_optimum(X, y, rules)
    model = learner(constraint=constraint)
    learn(model, X, y)
    assert loss_of(model) == pytest.approx(best, rel=0.01)
    assert weights(model) == pytest.approx(solution, abs=0.12)


@pytest.mark.parametrize("name", ["non-negative", "simplex"])
def test_nears_that_optimum_with_many_features_too(name):
    constraint, rules = SETS[name]
    X, y = stream(NASARegressor, 90, 6000)
    best, _, loss_of = batch_optimum(X, y, rules)
    model = NASARegressor(constraint=constraint)
    learn(model, X, y)
    assert loss_of(model) == pytest.approx(best, rel=0.05)


@pytest.mark.parametrize("name", SETS)
@pytest.mark.parametrize("width", WIDTHS)
def test_holds_after_every_step_as_features_appear_and_change_unit(name, width):
    constraint, rules = SETS[name]
    X, y = correlated(NASARegressor, width, 130)
    X[110:, 0] *= 1e6
    model = NASARegressor(constraint=constraint)
    for k, (x, label) in enumerate(zip(samples(X), y, strict=True)):
        model.learn_one(dict(list(x.items())[: 4 + k]), label)
        assert all(rule.value(tolerance=1e-9) for rule in rules(cp.Constant(weights(model))))


def test_blends_the_pollsters_as_least_squares_on_the_simplex_does():
    polls = np.array([[*x.values(), y][1:] for x, y in datasets.TrumpApproval()])
    polls = np.random.default_rng(0).choice(polls, 4000)
    X, y = polls[:, :5], polls[:, 5]
    _, solution, _ = batch_optimum(X, y, SETS["simplex"][1], intercept=False)
    model = NASARegressor(constraint=sets.Simplex(), fit_intercept=False)
    learn(model, X, y)
    assert weights(model) == pytest.approx(solution, abs=0.015)
    assert model.intercept == 0


def test_the_certificate_falls_at_a_bound_while_the_gradient_does_not():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(5000, 1))
    model = NASARegressor(constraint=sets.Box(upper=1), fit_intercept=False)
    learn(model, X, 3 * X[:, 0])
    assert model.gradient["f0"] == pytest.approx(-2, abs=1)  # of ½(w − 3)² at w = 1
    assert model.certificate < 1e-9


def test_a_name_that_matches_no_feature_draws_one_warning():
    model = NASARegressor(constraint=sets.Product({("f0", "F1"): sets.Box(upper={"f0": 0})}))
    with pytest.warns(UserWarning, match="names 'F1', which is no feature") as caught:
        learn(model, *stream(NASARegressor, length=600))
    assert len(caught) == 1

import numpy as np
import pytest
from scipy import optimize, special

from nasa_stream import NASAClassifier, objectives, sets
from tests.learners.synthetic import learn, loss, weights

BLIND = objectives.Parity("sex=f", blind=True)


def people(length):
    """The group is one of three values, and shows through both other features."""
    rng = np.random.default_rng(0)
    sex = rng.choice(list("fmx"), size=length, p=[0.35, 0.55, 0.1])
    X = rng.normal(size=(length, 2)) + np.outer(sex == "f", [0.3, 1.0])
    y = rng.logistic(size=length) < X @ [1, 0.5] + (sex == "f") - 2 * (sex == "x") - 1
    return sex, X, y


def teach(model, length=1500):
    for sex, (a, b), y in zip(*(column.tolist() for column in people(length)), strict=True):
        model.learn_one({"a": a, "sex": sex, "b": b}, y)


def assert_blind(model):
    assert [model.weights[f"sex={value}"] for value in "fmx"] == [0, 0, 0]
    assert model.weights["a"] != 0
    for x in ({"a": 0.5, "b": 1.0}, {"a": -2.0, "b": 3.0}):
        found = {model.decision_one(x | {"sex": sex}) for sex in ("f", "m", "x", "new", None)}
        assert found == {model.decision_one(x)}


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"nonlinear": True},
        {"max_correlated": 0},
        {"fit_intercept": False},
        {"beta": 5.0},
        {"constraint": sets.Box(lower=0)},
        {"constraint": sets.Box(lower=0.1)},
        {"constraint": sets.Simplex()},
        {"constraint": sets.Simplex(), "beta": 5.0},
        {"constraint": sets.L1Ball(0.5)},
    ],
    ids=str,
)
def test_predictions_do_not_depend_on_the_groups_column(settings):
    model = NASAClassifier(BLIND, **settings)
    teach(model)
    assert_blind(model)
    if isinstance(settings.get("constraint"), sets.Simplex):
        assert weights(model).sum() == pytest.approx(1)


@pytest.mark.parametrize("settings", [{}, {"nonlinear": True}, {"beta": 5.0}], ids=str)
def test_a_running_model_can_be_blinded(settings):
    model = NASAClassifier(objectives.Parity("sex=f"), **settings)
    teach(model)
    assert abs(model.weights["sex=f"]) > 0.1
    model.mutate({"objective": BLIND})
    assert_blind(model)
    teach(model)
    assert_blind(model)


def test_blind_parity_reaches_the_minimum_without_the_group_in_a_block():
    sex, X, y = people(20_000)
    group = sex == "f"

    def gap_and_loss(v):
        scores = X @ v[:2] + v[2]
        p = special.expit(scores)
        return p[group].mean() - p[~group].mean(), loss(scores, y)

    def minimum(strength):
        def f(v):
            gap, log_loss = gap_and_loss(v)
            return log_loss + strength * gap**2

        return gap_and_loss(optimize.minimize(f, np.zeros(3)).x)

    model = NASAClassifier(objectives.Parity("f0", blind=True))
    learn(model, np.c_[group, X], y)
    own, *others = weights(model)
    assert own == 0
    found = gap_and_loss(np.r_[others, model.intercept])
    assert found == pytest.approx(minimum(10), abs=0.02)
    assert abs(found[0]) < 0.3 * minimum(0)[0]

"""`PolicyEvaluation` beside direct solutions, and what its certificate tells."""

from functools import partial

import numpy as np
import pytest

from benchmarks.theory import applications
from benchmarks.theory.policy_evaluation import boyan, errors, exact_values, transitions, walk
from nasa_stream import problems
from nasa_stream.problems import policy_evaluation


def learned(model, events):
    for event in events:
        model.step(event)
    return model


@pytest.fixture
def as_if_too_large(monkeypatch):
    monkeypatch.setattr(policy_evaluation, "_MOST_UNKNOWNS", 0)


@pytest.mark.parametrize("task", [walk, boyan])
def test_it_equals_lstd_and_the_certificate_is_near_the_distance(task):
    figures = errors(task(), seed=0, count=4000)
    assert figures["Ours"] == pytest.approx(figures["LSTD"], rel=0.01)
    assert figures["Ours"] < np.median(figures["TD(0)"])
    assert 0.2 < figures["Certificate ÷ distance"] < 10


@pytest.mark.parametrize("rows", [4, 9])
def test_a_sketch_gives_its_least_squares_solution_in_any_units(rows):
    rng = np.random.default_rng(0)
    unit, features, sketch = (
        [1e-9, 1, 1, 1e9],
        rng.normal(size=(13, 4)),
        rng.normal(size=(rows, 13)),
    )
    events = list(transitions(boyan(), 0, 500))
    A, b = np.zeros((rows, 4)), np.zeros(rows)
    for state, reward, to in map(dict.values, events):
        A += np.outer(sketch[:, state], features[state] - (0 if to is None else 0.9 * features[to]))
        b += sketch[:, state] * reward
    model = learned(problems.PolicyEvaluation(features=features * unit, sketch=sketch), events)
    np.testing.assert_allclose(model.x * unit, np.linalg.lstsq(A, b)[0], rtol=1e-5)


@pytest.mark.parametrize("settings", [{}, {"sketch": 4}], ids=str)
def test_with_tau_it_follows_a_change_and_survives_a_state_that_no_longer_comes(settings):
    model = problems.PolicyEvaluation(4, discount=0.5, tau=0.025, **settings)
    model.step({"state": 3, "reward": 7, "next_state": None})
    for k in range(3000):
        model.step({"state": k % 3, "reward": 1 if k < 2500 else -1, "next_state": k // 3 % 3})
    np.testing.assert_allclose(model.values, [-2, -2, -2, 7], atol=0.01)


def test_many_states_take_little_memory_and_beat_td():
    figures = errors(walk(1100, 200), seed=0, count=5000)
    assert figures["Ours"] < 0.7 * figures["TD(0)"].min()
    model = problems.PolicyEvaluation(200_000)
    model.step({"state": 5, "reward": 1, "next_state": 199_999})
    assert sum(len(part) for part in model.get_state().values() if type(part) is bytes) < 1e7


def test_without_the_inverse_bairds_example_still_converges(as_if_too_large):
    assert applications.baird(seed=0, events=1000)["Bellman residual ÷ first"] < 0.01


@pytest.mark.parametrize(("task", "count"), [(walk, 300), (partial(walk, 1100, 50), 3000)])
def test_the_certificate_stays_up_while_the_values_are_far_off(task, count):
    task = task()
    model, exact = problems.PolicyEvaluation(len(task.outcomes), 1.0), exact_values(task)
    learned(model, transitions(task, 0, count))
    distance = np.linalg.norm(model.values - exact)
    assert distance > 0.2 * np.linalg.norm(exact)
    assert model.certificate > 0.2 * distance

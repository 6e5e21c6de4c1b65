"""Labels that come 200 events after their predictions."""

import numpy as np
import pytest
from scipy.signal import lfilter

from nasa_stream import NASAClassifier, NASARegressor
from tests.learners.synthetic import LEARNERS, labels, learn, loss, samples, stream

DELAY = 200
JUDGED = 4000  # before that, chance trends in slow features cost up to a quarter more


def spells(learner, signal, length=9000):
    """Slow features, and a hidden level that lasts for about 30 events."""
    rng = np.random.default_rng(0)
    slow = lfilter([0.25], [1, -0.97], rng.normal(size=(length, 5)), axis=0)
    return slow[:, :4], labels(learner, signal * slow[:, 0] + 3 * slow[:, 4], rng)


def late_loss(model, X, y):
    dicts, scores = samples(X), []
    for k, x in enumerate(dicts):
        scores.append(model.decision_one(x))
        if k >= DELAY:
            model.learn_one(dicts[k - DELAY], y[k - DELAY])
    return loss(np.array(scores[JUDGED:]), y[JUDGED:])


@pytest.mark.parametrize(("signal", "most"), [(0, 1.04), (3, 0.9)])
@pytest.mark.parametrize("learner", LEARNERS)
def test_with_its_delay_a_model_keeps_up_with_the_running_base_rate(learner, signal, most):
    X, y = spells(learner, signal)
    prior = learner is NASAClassifier
    mean = ((np.cumsum(y) + prior) / (np.arange(len(y)) + 1 + 2 * prior))[
        JUDGED - DELAY - 1 : -DELAY - 1
    ]
    base = loss(np.log(mean / (1 - mean)) if prior else mean, y[JUDGED:])
    told = late_loss(learner(delay=DELAY), X, y)
    assert told < most * base
    assert told < 0.9 * late_loss(learner(), X, y)


@pytest.mark.parametrize("learner", [NASAClassifier, NASARegressor])
def test_staleness_tells_whether_older_weights_do_worse(learner):
    steady, moving, told = learner(), learner(), learner(delay=DELAY)
    learn(steady, *stream(learner))
    for model in (moving, told):
        learn(model, *spells(learner, 1))
    assert steady.staleness == pytest.approx(1, abs=0.03)
    assert moving.staleness > 1.5
    assert told.staleness == 1

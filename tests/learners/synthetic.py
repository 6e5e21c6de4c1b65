"""Seeded streams with a known answer, and the losses that judge a learner on them."""

import numpy as np

from nasa_stream import NASAClassifier, NASARegressor
from nasa_stream.blocks import Samples

LEARNERS = [NASAClassifier, NASARegressor]
WIDTHS = [4, 100]  # one for the full metric and one for the diagonal
TRUTH = np.array([2.0, -1.0, 1.0, 0.5])


def labels(learner, scores, rng):
    if learner is NASAClassifier:
        return rng.logistic(size=len(scores)) < scores
    return scores + rng.normal(size=len(scores))


def stream(learner, width=4, length=4000):
    """Gaussian features, of which the first four matter."""
    rng = np.random.default_rng(1)
    X = rng.normal(size=(length, width))
    return X, labels(learner, X[:, :4] @ TRUTH, rng)


def names(X):
    return [f"f{j}" for j in range(X.shape[1])]


def samples(X):
    keys = names(X)
    return [dict(zip(keys, row, strict=True)) for row in X.tolist()]


def learn(model, X, y, w=None):
    """Each sample's score from before it was learned."""
    return model.step_rows(names(X), X, y, w)


def loss(scores, y):
    if y.dtype == bool:
        return np.logaddexp(0, np.where(y, -scores, scores)).mean()
    return np.abs(scores - y).mean()


def weights(model):
    return np.array(list(model.weights.values()))


def block(dicts):
    """These samples as `step_block` takes them."""
    known, starts, columns, values = {}, [0], [], []
    for x in dicts:
        for name, value in x.items():
            if isinstance(value, str):
                name, value = f"{name}={value}", 1.0
            columns.append(known.setdefault(name, len(known)))
            values.append(np.nan if value is None else value)
        starts.append(len(columns))
    return Samples(list(known), np.array(starts), np.array(columns, int), np.array(values, float))

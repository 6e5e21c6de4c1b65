"""The learners whose pickles and state are stored in the `version_` folders, after `EVENTS`."""

import math

import numpy as np
from river import preprocessing

from nasa_stream import NASAClassifier, NASARegressor, objectives, sets

EVENTS = 1000


class Unbiased(objectives.Objective):
    def __init__(self, strength=1.0):
        self.strength = strength

    def inner(self, score, y, x):
        e = score - y
        return (abs(e), e), (math.copysign(1.0, e), 1.0)

    def outer(self, u):
        return 1.0, 2 * self.strength * u[1]


class NotNegative:
    def project(self, v):
        return np.maximum(v, 0.0)


MODELS = {
    "named": lambda: NASAClassifier(positive_class="yes"),
    "f1": lambda: NASAClassifier("f1"),
    "parity": lambda: NASAClassifier(objectives.Parity("shop=north", 5.0)),
    "diagonal": lambda: NASAClassifier(max_correlated=0),
    "ball": lambda: NASAClassifier(constraint=sets.Ball(1.0)),
    "own": lambda: NASARegressor(Unbiased()),
    "huber": lambda: NASARegressor(objectives.Huber(2.0), memory=300),
    "box": lambda: NASARegressor("huber", sets.Box(upper={"size": 0.1})),
    "simplex": lambda: NASARegressor(constraint=sets.Simplex(), fit_intercept=False),
    "own_set": lambda: NASARegressor(constraint=NotNegative(), max_correlated=2),
    "pipeline": lambda: preprocessing.StandardScaler() | NASARegressor(),
    "unlearned": lambda: NASARegressor(),
    "curved": lambda: NASARegressor(nonlinear=True, delay=10),  # since version 2
    "paper": lambda: NASARegressor(beta=2000.0, tau=0.1),
}


def events(name, seed, count):
    """Samples with a category and gaps, but for the scaler, which takes neither."""
    rng, binary = np.random.default_rng(seed), isinstance(MODELS[name](), NASAClassifier)
    for _ in range(count):
        size, age, shop = rng.normal(20, 5), rng.normal(), int(rng.integers(3))
        x, score = {"size": size, "age": age + size / 5}, (size - 20) / 5 - age + shop / 2 - 1
        if name != "pipeline":
            x["shop"] = ("north", "south", "east")[shop]
            x["age"] = x["age"] if rng.random() < 0.9 else None
        y = bool(rng.logistic() < score) if binary else score + rng.normal()
        yield x, ("no", "yes")[y] if name == "named" else y


def predict(model, x):
    if isinstance(model, NASAClassifier):
        return model.predict_proba_one(x)[model.positive_class or True]
    return model.predict_one(x)

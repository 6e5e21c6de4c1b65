"""Objectives as a user would write them, for the benchmark of objectives and the tests."""

import math

from nasa_stream import objectives


class Unbiased(objectives.Objective):
    """E|e| + strength·(E[e])², as in the manual."""

    def __init__(self, strength=1.0):
        self.strength = strength

    def inner(self, score, y, x):
        e = score - y
        return (abs(e), e), (math.copysign(1.0, e), 1.0)

    def outer(self, u):
        return 1.0, 2 * self.strength * u[1]


class Tilted(objectives.Objective):
    """scale·log E[exp(|e|/scale)], which counts large errors more."""

    def __init__(self, scale):
        self.scale = scale

    def inner(self, score, y, x):
        tilted = math.exp(min(abs(score - y) / self.scale, 50.0))
        return (tilted,), (math.copysign(tilted / self.scale, score - y),)

    def outer(self, u):
        return (self.scale / max(u[0], 1.0),)


class MeanAndDeviation(objectives.Objective):
    """The mean of |e| plus half its standard deviation."""

    def inner(self, score, y, x):
        e = score - y
        return (abs(e), e * e), (math.copysign(1.0, e), 2 * e)

    def outer(self, u):
        deviation = math.sqrt(max(u[1] - u[0] ** 2, 0.01 * u[1], 1e-300))
        return 1 - 0.5 * u[0] / deviation, 0.25 / deviation

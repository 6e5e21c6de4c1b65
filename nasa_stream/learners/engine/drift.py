"""Whether the weights still fit: each feature's mean gradient, in standard errors.

While they do, the centred gradient averages to 0, and its mean square in standard errors is about
1. It is averaged ten times more slowly than z, and only for features that every step visits.
"""

import math

from nasa_stream.learners.engine.tables import SIGNED
from nasa_stream.learners.engine.views import Model
from nasa_stream.method.compilation import stage

PACE = 0.5  # over √k
LARGEST_SLOPE = 4.0  # in root mean squares, so that no outlier passes for drift
CHANCE = 0.5  # of the variance that the model expects, which a quiet stretch cannot undercut
BEYOND_CHANCE = 4.0  # standard errors
PROOF = 4.5  # standard errors, which a feature that hardly varies needs to be given a weight
STUCK = 0.2  # a feature that changes this often is drifting when it stops


@stage
def observe(m: Model, k: int, slope: float, curvature: float) -> None:
    """Take in one sample's slope, in units of its root mean square where the curvature is 1."""
    state, weights = m.state, m.weights[k]
    slope = min(max(slope, -LARGEST_SLOPE), LARGEST_SLOPE)
    pace = min(PACE / math.sqrt(min(state.steps + 1.0, m.frame.memory)), 1.0)
    chance = CHANCE * min(curvature, LARGEST_SLOPE**2)
    for i in range(-state.intercept, state.n_awake):
        j = 0 if i < 0 else SIGNED(m.awake[i])
        feature, weight, share = m.features[j], weights[j], pace
        if j and not (feature.row or feature.frequency > 0.5):
            continue
        if j and feature.scale == 0.0:
            share = 1.0 / max(feature.count, 1.0)
        deviation = feature.value - feature.mean * state.intercept if j else 1.0
        gradient = slope * deviation
        if m.frame.region and j:  # a binding constraint leaves a gradient that is no drift
            gradient -= weight.usual
            weight.usual += gradient * min(4.0 / state.age, 1.0)
        weight.pull += share * (gradient - weight.pull)
        square = max(gradient**2, chance * (feature.variance if j else 1.0))
        weight.pull_variance = (1.0 - share) ** 2 * weight.pull_variance + share**2 * square


@stage
def has_told(m: Model, j: int) -> bool:
    """Whether a feature without a weight has been shown to explain the errors."""
    for k in range(m.state.n_scores):
        if m.weights[k, j].pull ** 2 > PROOF**2 * m.weights[k, j].pull_variance:
            return True
    return False


@stage
def squared_errors(m: Model, j: int) -> tuple[float, float]:
    """A slot's squared standard errors: their mean over the scores, and their largest."""
    total = largest = 0.0
    for k in range(m.state.n_scores):
        weight = m.weights[k, j]
        if weight.pull_variance > 0.0:
            square = weight.pull**2 / weight.pull_variance
            total, largest = total + square, max(largest, square)
    return total / m.state.n_scores, largest


@stage
def read(m: Model, named: list[float]) -> tuple[float, int]:
    """`drift`, and how many features are `drifting`. `named` gets their errors, by slot."""
    state = m.state
    total = count = 0.0
    beyond = 0
    if m.weights[0, 0].pull_variance > 0.0:
        total, count = squared_errors(m, SIGNED(0))[0], 1.0
    for j in range(1, state.rows):
        feature = m.features[j]
        named[j] = 0.0
        if feature.scale > 0.0 and feature.awake:
            mean, largest = squared_errors(m, j)
            if mean > 0.0:
                total, count = total + mean, count + 1.0
            if feature.changes > STUCK:
                # A constant has no gradient of its own, so go by how unlikely its run is.
                largest = max(largest, feature.repeats * feature.changes / 2.0)
            if largest > BEYOND_CHANCE**2 + 2.0 * math.log(state.n_scores):
                named[j] = math.sqrt(largest)
                beyond += 1
    return total / count if count else 1.0, beyond

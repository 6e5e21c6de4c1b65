"""What a regressor's labels and residuals look like, and when to distrust them."""

import math

from nasa_stream.learners.engine import losses
from nasa_stream.learners.engine.tables import LARGEST, Record, Table
from nasa_stream.method.compilation import compiled
from nasa_stream.method.step import average


@compiled
def observe(model: Record, residual: float, trust: float, age: float) -> float:
    """Take in a residual. Return the trust in its sample, lowered if the residual is wild.

    A wild one raises the limit fivefold, so large labels that recur soon count in full.
    """
    if model.steps > 0.0:
        limit = max(9.0 * math.sqrt(age) * model.noise, 25.0 * model.worst)
        if trust * residual**2 > limit > 0.0:
            trust = limit / residual**2
        square = min(trust * residual**2, LARGEST**3)
        model.worst = max(model.worst * model.age / (model.age + 1.0), square)
        model.noise = average(model.noise, square, 2.0 / (age + 1.0))
        size = min(abs(residual), 4.0 * model.spread) if model.spread > 0.0 else abs(residual)
        model.spread = average(model.spread, size, max(2.0 / model.age, 0.005))
    return trust


@compiled
def is_lost(model: Record, score: float, y: float) -> bool:
    """Whether the scores have long been far worse than the mean label would have been."""
    if model.loss == losses.GIVEN or model.constrained or not model.intercept:
        return False
    if model.steps < 4.0:  # so that a wild first label leaves no trace here
        model.label = y
        return False
    off = abs(y - model.label)
    model.label += (y - model.label) * 2.0 / min(model.steps, model.memory)
    model.lost = max(0.0, model.lost + (0.5 if abs(y - score) > 3.0 * off else -0.5))
    return model.lost > 5.0


@compiled
def start_over(model: Record, features: Table) -> None:
    """Predict the mean label."""
    for j in range(model.rows):
        features[j].x = features[j].z = features[j].pace = 0.0
    features[0].x = model.label
    model.lost = model.noise = model.worst = model.spread = model.trend = model.trend_variance = 0.0

"""The compiled losses of one level: each gives a slope and a curvature in the score."""

import math

from nasa_stream.learners.engine.tables import Record
from nasa_stream.method.compilation import compiled

GIVEN, LOG, SQUARED, HUBER = range(4)  # GIVEN: the caller computes both, for a nested objective


@compiled
def derivatives(model: Record, score: float, y: float) -> tuple[float, float]:
    if model.loss == LOG:
        p = 1.0 / (1.0 + math.exp(-score))
        # On the wrong side p(1 − p) vanishes while the slope does not; the second term
        # keeps one sample from moving its own score by more than |score| + 1.
        return p - y, max(p * (1.0 - p), abs(p - y) / (abs(score) + 1.0))
    residual = score - y
    if model.loss == HUBER:
        # 1.345 standard deviations, for Gaussian noise, whose mean size is 0.8 of one.
        delta = model.delta if model.delta > 0.0 else 1.345 / 0.8 * model.spread
        if abs(residual) > delta > 0.0:
            return math.copysign(delta, residual), delta / abs(residual)
    return residual, 1.0

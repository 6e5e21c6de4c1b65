"""Π under a constraint: the point of the set that is nearest to x in the metric."""

import numpy as np

from nasa_stream.learners.engine.terms import DONE, UNPROJECTED
from nasa_stream.learners.engine.views import Model
from nasa_stream.method.compilation import stage
from nasa_stream.method.sets.metric import project_in_metric


@stage
def project(m: Model, k: int) -> tuple[int, float]:
    """Project the weights of score k. Return a status, and how far the level has moved."""
    state, weights = m.state, m.weights[k, : m.state.rows]
    weights[0].x += _at_centres(m, k)  # P's first row is the level's, not the intercept's
    level = weights[0].x
    moved = m.awake[: state.n_awake].view(np.int64)
    failed = project_in_metric(
        m.region,
        weights.x,
        m.covariance[k],
        m.core[: state.n_core],
        weights.variance,
        weights.multiplier,
        moved,
    )
    level = weights[0].x - level
    weights[0].x -= _at_centres(m, k)
    return UNPROJECTED if failed else DONE, level


@stage
def _at_centres(m: Model, k: int) -> float:
    total = 0.0
    for i in range(m.state.n_awake):
        total += m.features[m.awake[i]].centre * m.weights[k, m.awake[i]].x
    return total

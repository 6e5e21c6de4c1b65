"""Reading and extending the tables between steps."""

import math

import numpy as np

from nasa_stream.learners.engine import diagonal_metric
from nasa_stream.learners.engine.tables import Table
from nasa_stream.method.compilation import compiled
from nasa_stream.method.step import Vector


@compiled
def read(state: Table, features: Table) -> tuple[Vector, Vector, float, float, int]:
    """x and z of the features, the norm of all of z, the intercept, and how many have had gaps."""
    model = state[0]
    x, z = np.empty(model.rows - 1), np.empty(model.rows - 1)
    squares, gaps = features[0].z ** 2, 0
    for j in range(1, model.rows):
        x[j - 1], z[j - 1] = diagonal_metric.current(model, features[j])
        squares += z[j - 1] ** 2
        gaps += features[j].gaps
    return x, z, math.sqrt(squares), features[0].x, gaps


@compiled
def extend(state: Table, features: Table, active: Table, rows: int, wake_from: int) -> None:
    """Start using the table up to `rows`, and wake each resting feature from `wake_from` on."""
    model = state[0]
    for j in range(model.rows, rows):
        features[j].decay, features[j].fade = model.decay, model.fade
    model.rows = rows
    for j in range(wake_from, rows):
        if not features[j].active:
            diagonal_metric.wake(model, features, active, j)

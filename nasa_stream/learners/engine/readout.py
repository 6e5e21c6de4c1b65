"""Reading and extending the tables between steps."""

import math

import numpy as np

from nasa_stream.learners.engine import diagonal_metric
from nasa_stream.learners.engine.tables import Table
from nasa_stream.method.compilation import compiled
from nasa_stream.method.step import Vector


@compiled
def read(state: Table, features: Table) -> Vector:
    """In one array, which is quickest to hand over: x, z, the intercept, ‖z‖, and any gaps."""
    numbers = np.empty(2 * state[0].rows + 1)
    read_into(numbers, state, features)
    return numbers


@compiled
def read_into(numbers: Vector, state: Table, features: Table) -> None:
    n = state[0].rows - 1
    squares, gaps = features[0].z ** 2, 0
    for j in range(n):
        numbers[j], numbers[n + j] = diagonal_metric.current(state[0], features[j + 1])
        squares += numbers[n + j] ** 2
        gaps |= features[j + 1].gaps
    numbers[-3], numbers[-2], numbers[-1] = features[0].x, math.sqrt(squares), gaps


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

"""The compiled step as Python calls it: for one packed sample, or for a block of rows."""

import numpy as np

from nasa_stream.learners.engine import readout
from nasa_stream.learners.engine.arrays import SLOT
from nasa_stream.learners.engine.sample import score_of
from nasa_stream.learners.engine.tables import Table
from nasa_stream.learners.engine.update import learn
from nasa_stream.method.compilation import compiled, compiled_loop
from nasa_stream.method.step import Vector


@compiled
def learn_packed(
    state: Table,
    features: Table,
    factor: Vector,
    active: Table,
    slots: bytes,
    values: bytes,
    y: float,
    w: float,
    slope: float,
    curvature: float,
) -> float:
    """`learn` for a sample as `FeatureIndex.pack` gives it."""
    at, sample = np.frombuffer(slots, SLOT), np.frombuffer(values, np.float64)
    return learn(state, features, factor, active, at, sample, y, w, slope, curvature)


@compiled
def score_packed(state: Table, features: Table, slots: bytes, values: bytes) -> float:
    at, sample = np.frombuffer(slots, SLOT), np.frombuffer(values, np.float64)
    return score_of(state[0], features, at, sample)


@compiled_loop
def learn_rows(
    state: Table,
    features: Table,
    factor: Vector,
    active: Table,
    slots: bytes,
    rows: Vector,
    y: Vector,
    w: Vector,
    trace: Vector,
) -> Vector:
    """`learn` for each row in turn, without a constraint or a nested objective.

    Unless `trace` is empty, its rows get what `readout.read` gives after each step.
    """
    at, scores = np.frombuffer(slots, SLOT), np.empty(len(rows))
    for i in range(len(rows)):
        if w[i] > 0.0:
            scores[i] = learn(state, features, factor, active, at, rows[i], y[i], w[i], 0.0, 0.0)
        else:
            scores[i] = score_of(state[0], features, at, rows[i])
            state[0].events += 1
        if trace.size:
            readout.read_into(trace[i], state, features)
    return scores

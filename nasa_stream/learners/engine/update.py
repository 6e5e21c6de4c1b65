"""One NASA step of a linear score, with a = 1.

The sample first enters z (step 2 of Algorithm 1), and x then moves (step 1 of the next round), so
the weights include the sample just seen. The gradient of a loss of the score is slope·φ, with
φ = (1, sample). β comes from `full_metric` or `diagonal_metric`.
"""

import math

import numpy as np

from nasa_stream.learners.engine import (
    diagonal_metric,
    drift,
    full_metric,
    labels,
    losses,
    readout,
    scales,
)
from nasa_stream.learners.engine.tables import LARGEST, Record, Table
from nasa_stream.method.compilation import compiled, compiled_loop
from nasa_stream.method.step import Vector, average, descend, move


@compiled
def stepsize(age: float) -> float:
    return min(1.0, 5.0 / math.sqrt(age))


@compiled
def usable(feature: Record, value: float) -> float:
    """A value as the model takes it: the feature's mean if it is missing."""
    if 1.0 / LARGEST < abs(value) < LARGEST:
        return value
    if math.isnan(value):
        return feature.mean
    return math.copysign(LARGEST, value) if abs(value) > 1.0 else 0.0


@compiled
def score_of(model: Record, features: Table, slots: Table, values: Vector) -> float:
    """intercept + Σ weight·value, or NaN if a value is infinite. Slot 0 is an unknown feature."""
    total = features[0].x
    for i in range(len(slots)):
        if math.isinf(values[i]):
            return math.nan
        if slots[i]:
            feature = features[slots[i]]
            total += diagonal_metric.current(model, feature)[0] * usable(feature, values[i])
    return total


@compiled
def load(model: Record, features: Table, active: Table, slots: Table, values: Vector) -> None:
    """Write the sample into the table, with a missing value as NaN."""
    features[0].value = model.intercept
    for i in range(model.n_active):
        features[active[i]].value = 0.0
    for i in range(len(slots)):
        feature = features[slots[i]]
        feature.value = values[i] if math.isnan(values[i]) else usable(feature, values[i])
        if not feature.active and feature.value != 0.0:
            diagonal_metric.wake(model, features, active, slots[i])


@compiled
def measure(
    model: Record, features: Table, factor: Vector, active: Table
) -> tuple[float, float, float]:
    """Update the features' statistics, and start over with any whose unit has changed.

    Returns the trust in the sample, how far the last move took its score, and that score now.
    """
    bias, full = features[0], factor.size > 0
    trust, pace, now = 1.0, bias.pace, 0.0
    for i in range(model.n_active):
        feature = features[active[i]]
        if not full and diagonal_metric.is_idle(feature):
            continue
        if feature.seen < model.steps:
            scales.include(feature, 0.0, model.steps - feature.seen, model.memory)
            feature.information *= math.exp(model.fade - feature.fade)
        feature.seen = model.steps + 1.0
        if math.isnan(feature.value):
            feature.value, feature.gaps, feature.growth = feature.mean, 1, 0.0
        else:
            first = feature.count == 0.0
            trust = min(trust, scales.observe(feature, model.memory))
            if first or scales.has_changed_unit(feature):
                centre = feature.value * model.intercept
                if not first:
                    bias.x += feature.x * feature.mean * model.intercept
                    feature.x = feature.pace = 0.0
                feature.z = centre * bias.z
                scales.start_over(feature)
                if full:
                    full_metric.forget_feature(factor, active[i], centre)
        pace += feature.pace * feature.value
        now += feature.x * feature.value
    return trust, pace, now + bias.x


@compiled
def free_direction(model: Record, features: Table, factor: Vector, active: Table) -> None:
    """Leave y = x − β⁻¹z, the subproblem's solution without a constraint, in each `pace`."""
    bias = features[0]
    if factor.size:
        for j in range(model.rows):
            factor[model.rows, j] = features[j].z
        full_metric.solve_scratch(factor)
        for j in range(model.rows):
            features[j].pace = descend(features[j].x, factor[model.rows, j], model.tau)
        return
    bias.pace = descend(bias.x, bias.z, bias.beta) if bias.beta > 0.0 else bias.x
    for i in range(model.n_active):
        feature = features[active[i]]
        feature.pace = feature.x
        if feature.beta > 0.0:
            centre = diagonal_metric.centre(model, feature)
            feature.pace = descend(feature.x, feature.z - centre * bias.z, feature.beta)
            bias.pace -= centre * (feature.pace - feature.x)


@compiled
def advance(feature: Record, tau: float) -> None:
    """Move x toward the y in `pace`, and leave the change there."""
    x = move(feature.x, feature.pace, tau)
    feature.x, feature.pace = x, x - feature.x


@compiled
def learn(
    state: Table,
    features: Table,
    factor: Vector,
    active: Table,
    slots: Table,
    values: Vector,
    y: float,
    w: float,
    slope: float,
    curvature: float,
) -> float:
    """Take one step, and return the score from before it; NaN, and no step, for an infinity.

    Under a constraint the move is left to `constrained`, since a set may be plain Python.
    """
    model, bias, full = state[0], features[0], factor.size > 0
    score = score_of(model, features, slots, values)
    if math.isnan(score):
        return score
    y, w = min(max(y, -LARGEST), LARGEST), min(max(w, 1.0 / LARGEST), LARGEST)
    if not model.binary and labels.is_lost(model, score, y):
        labels.start_over(model, features)
    age, tau = min(model.age, model.memory), model.tau

    # How much the sample counts, and what one sample's worth of curvature is.
    load(model, features, active, slots, values)
    trust, pace, now = measure(model, features, factor, active)
    if model.loss != losses.GIVEN:
        slope, curvature = losses.derivatives(model, now, y)
    model.weight = average(model.weight, w, 1.0 / age)
    if model.binary:
        unit = model.weight / min(max(model.weight, 0.25), 4.0)
        precision, ridge = 1.0 / unit, unit * (0.2 + 0.1 * model.rows)
        if model.steps == 0.0:
            curvature += unit / w  # a first label alone must not settle the intercept
    else:
        trust = labels.observe(model, now - y, trust, age)
        model.curvature = unit = average(model.curvature, w * curvature, 1.0 / age)
        precision = 1.0 / (unit * model.noise) if unit * model.noise > 0.0 else 0.0
        ridge = unit * (0.9 + 0.1 * model.rows)
    slope, curvature = slope * w * trust, curvature * w * trust

    # The metric.
    pace = pace / unit if unit > 0.0 else 0.0
    usual = curvature * unit if model.binary else curvature**2 * model.noise  # E[slope²]
    lag = drift.lag_factor(model, age, full, -slope * pace, usual * pace**2)
    kept = drift.grow_older(model, age, lag, drift.has_changed(model, now, y))
    next_tau = stepsize(min(model.age, model.memory))
    model.fade += math.log(kept)
    bias.information = kept * bias.information + curvature
    for i in range(model.n_active):
        feature = features[active[i]]
        if feature.seen > model.steps:
            feature.scale = scales.squared_scale(feature, precision, 0.05 if full else 1.0)
            deviation = feature.value - feature.mean * model.intercept
            feature.information = kept * feature.information + curvature * deviation**2
            feature.fade = model.fade
    if full:
        full_metric.update(model, features, factor, curvature, kept, ridge)
    else:
        leverage = diagonal_metric.update(model, features, active, trust, unit, next_tau)
        slope /= max(1.0, curvature * leverage)  # no sample may overshoot its own label

    # Step 2: z. When a feature's scale grows, its weight was learned on too small a one, and
    # the ridge that is added pulls it back.
    bias.z = average(bias.z, slope * bias.value, tau)
    for i in range(model.n_active):
        feature = features[active[i]]
        gradient = slope * feature.value
        if feature.growth > 0.0:
            pull = ridge * feature.scale
            pull = pull if full else min(pull, feature.beta / next_tau)
            gradient += pull * feature.growth * feature.x
            feature.growth = 0.0
        feature.z = average(feature.z, gradient, tau)
    model.decay += math.log(max(1.0 - tau, 1e-300))
    model.tau = next_tau
    model.steps += 1.0
    model.events += 1

    # Step 1: x.
    if not model.constrained:
        free_direction(model, features, factor, active)
        advance(bias, next_tau)
        for i in range(model.n_active):
            advance(features[active[i]], next_tau)
        if not full:
            diagonal_metric.rest(model, features, active)
    return score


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
    at, sample = np.frombuffer(slots, np.int64), np.frombuffer(values, np.float64)
    return learn(state, features, factor, active, at, sample, y, w, slope, curvature)


@compiled
def score_packed(state: Table, features: Table, slots: bytes, values: bytes) -> float:
    at, sample = np.frombuffer(slots, np.int64), np.frombuffer(values, np.float64)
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
    at, scores = np.frombuffer(slots, np.int64), np.empty(len(rows))
    for i in range(len(rows)):
        if w[i] > 0.0:
            scores[i] = learn(state, features, factor, active, at, rows[i], y[i], w[i], 0.0, 0.0)
        else:
            scores[i] = score_of(state[0], features, at, rows[i])
            state[0].events += 1
        if trace.size:
            readout.read_into(trace[i], state, features)
    return scores

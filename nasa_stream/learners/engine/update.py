"""One NASA step of a linear score, with a = 1.

The sample first enters z (step 2 of Algorithm 1), and x then moves (step 1 of the next round), so
the weights include the sample just seen. The gradient of a loss of the score is slope·φ, with
φ = (1, sample). β comes from `full_metric` or `diagonal_metric`.
"""

import math

from nasa_stream.learners.engine import (
    diagonal_metric,
    drift,
    full_metric,
    labels,
    losses,
    sample,
    scales,
)
from nasa_stream.learners.engine.tables import LARGEST, Record, Table
from nasa_stream.method.compilation import compiled
from nasa_stream.method.step import Vector, average, descend, move


@compiled
def stepsize(age: float) -> float:
    return min(1.0, 5.0 / math.sqrt(age))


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
    intercept = descend(bias.x, bias.z, bias.beta) if bias.beta > 0.0 else bias.x
    for i in range(model.n_active):
        feature = features[active[i]]
        feature.pace = feature.x
        if feature.beta > 0.0:
            centre = diagonal_metric.centre(model, feature)
            feature.pace = descend(feature.x, feature.z - centre * bias.z, feature.beta)
            intercept -= centre * (feature.pace - feature.x)
    bias.pace = intercept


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
    score = sample.score_of(model, features, slots, values)
    if math.isnan(score):
        return score
    y, w = min(max(y, -LARGEST), LARGEST), min(max(w, 1.0 / LARGEST), LARGEST)
    if not model.binary and labels.is_lost(model, score, y):
        labels.start_over(model, features)
    age, tau = min(model.age, model.memory), model.tau

    # How much the sample counts, and what one sample's worth of curvature is.
    sample.load(model, features, active, slots, values)
    trust, pace, now = sample.measure(model, features, factor, active)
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

"""A sample meets the table of features: its score, and what it tells about their scales."""

import math

from nasa_stream.learners.engine import diagonal_metric, full_metric, scales
from nasa_stream.learners.engine.tables import LARGEST, Record, Table
from nasa_stream.method.compilation import compiled
from nasa_stream.method.step import Vector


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

"""The metric for many features: one β for each, so that a step costs only the features it has.

Features that are mostly non-zero are centred, and take part in every step. The others rest while
they are absent: their β stands still, their z only decays, and so z and x have a closed form.
"""

import math

from nasa_stream.learners.engine.scales import FLOOR
from nasa_stream.learners.engine.tables import Record, Table
from nasa_stream.method.compilation import compiled


@compiled
def centre(model: Record, feature: Record) -> float:
    return feature.mean if model.intercept and feature.frequency > 0.5 else 0.0


@compiled
def is_idle(feature: Record) -> bool:
    """Whether the current sample tells nothing about this feature's weight."""
    return feature.value == 0.0 and feature.frequency <= 0.5


@compiled
def current(model: Record, feature: Record) -> tuple[float, float]:
    """A feature's x and z as of now.

    Each step at rest takes τz from z and then τz/β from x, so the moves telescope: x has lost
    1/β of what (1 − τ)z has lost.
    """
    if feature.active:
        return feature.x, feature.z
    z = feature.z * math.exp(model.decay - feature.decay)
    if feature.beta == 0.0:
        return feature.x, z
    return feature.x - (feature.z * (1.0 - feature.tau) - z * (1.0 - model.tau)) / feature.beta, z


@compiled
def wake(model: Record, features: Table, active: Table, j: int) -> None:
    feature = features[j]
    feature.x, feature.z = current(model, feature)
    feature.pace = -model.tau * feature.z / feature.beta if feature.beta > 0.0 else 0.0
    feature.active = 1
    active[model.n_active] = j
    model.n_active += 1


@compiled
def rest(model: Record, features: Table, active: Table) -> None:
    """Take the features that are mostly absent off the active list."""
    staying = 0
    for i in range(model.n_active):
        feature = features[active[i]]
        if feature.frequency > 0.5:
            active[staying] = active[i]
            staying += 1
        else:
            feature.active, feature.decay, feature.tau = 0, model.decay, model.tau
    model.n_active = staying


@compiled
def update(
    model: Record, features: Table, active: Table, trust: float, unit: float, tau: float
) -> float:
    """Set β = τH for the features of the current sample φ, and return φᵀH⁻¹φ.

    H grows as the root of a feature's information, as in AdaGrad, and as the root of the
    samples' length, so that many features together move the score no further than a few. In the
    long run a tenth of Newton's H takes over.
    """
    length, leverage = 1.0, 0.0
    for i in range(model.n_active):
        feature = features[active[i]]
        if not is_idle(feature):
            offset = centre(model, feature)
            if offset == 0.0:
                feature.scale = max(feature.scale + feature.mean**2, FLOOR * feature.typical**2)
            if feature.scale > 0.0:
                length += trust * (feature.value - offset) ** 2 / feature.scale
    model.length += (length - model.length) / min(model.steps + 1.0, model.memory)
    for i in range(model.n_active):
        feature = features[active[i]]
        if not is_idle(feature):
            scale, information = unit * feature.scale, feature.information
            h = math.sqrt(1.3 * model.length * scale * (0.3 * scale + information))
            h += 0.1 * information
            feature.beta = tau * h
            if h > 0.0:
                leverage += (feature.value - centre(model, feature)) ** 2 / h
    bias = features[0]
    bias.beta = tau * math.sqrt(unit * bias.information) if model.intercept else 0.0
    return leverage + (tau / bias.beta if bias.beta > 0.0 else 0.0)

"""Step 1 under a constraint: y minimises ⟨z, y − x⟩ + ½(y − x)ᵀβ(y − x) over the set.

The intercept is free, so it is eliminated first, which centres the features. With a diagonal β
one weighted projection then solves the subproblem. With a full one, a few projected gradient steps
improve on x. Each ends in an exact line search, so y − x is a descent direction however early they
stop.
"""

import numpy as np

from nasa_stream.learners.engine import diagonal_metric, full_metric
from nasa_stream.learners.engine.tables import Table
from nasa_stream.method.compilation import compiled
from nasa_stream.method.sets.base import ConvexSet
from nasa_stream.method.step import Vector, descend, move

MOST_PROJECTIONS = 24


def step(state: Table, features: Table, factor: Vector, region: ConvexSet) -> None:
    x, z, beta, centres, tau = _subproblem(state, features, factor)
    beta = region._metric(beta)
    if factor.size:
        y, slope = x.copy(), z.copy()
        trial, progress = _newton_point(factor, x, z, tau), np.array([1.0, 0.0])
        for attempt in range(MOST_PROJECTIONS):
            corner = region._project(trial, beta)
            if _improve(factor, tau, beta, y, slope, trial, corner, progress, attempt):
                break
    else:
        y = region._project(descend(x, z, beta), beta)
    # Projecting again mends rounding, and places a feature that has just appeared.
    _store(state, features, factor, centres, region._project(move(x, y, tau), beta))


@compiled
def _subproblem(
    state: Table, features: Table, factor: Vector
) -> tuple[Vector, Vector, Vector, Vector, float]:
    """x, the centred z, the diagonal of β, the centres and τ."""
    model, n = state[0], state[0].rows - 1
    x, z, beta, centres = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    for j in range(n):
        feature = features[j + 1]
        if factor.size:
            centres[j], beta[j] = factor[0, j + 1], factor[j + 1, j + 1]
            for i in range(1, j + 1):
                beta[j] += factor[i, i] * factor[i, j + 1] ** 2
            beta[j] *= model.tau
        else:
            centres[j], beta[j] = diagonal_metric.centre(model, feature), feature.beta
        x[j], z[j] = feature.x, feature.z - centres[j] * features[0].z
        if beta[j] <= 0.0:  # it has never varied, so the loss is indifferent to its weight
            z[j], beta[j] = 0.0, 1.0
    return x, z, beta, centres, model.tau


@compiled
def _newton_point(factor: Vector, x: Vector, z: Vector, tau: float) -> Vector:
    factor[-1, 0] = 0.0
    for j in range(len(x)):
        factor[-1, j + 1] = z[j]
    full_metric.solve_scratch(factor)
    return descend(x, factor[-1, 1:].copy(), tau)


@compiled
def _improve(
    factor: Vector,
    tau: float,
    beta: Vector,
    y: Vector,
    slope: Vector,
    trial: Vector,
    corner: Vector,
    progress: Vector,
    attempt: int,
) -> bool:
    """Move y to the best point on the way to `corner`, and write the next `trial`.

    `slope` is the subproblem's gradient at y, and `progress` holds the length of the gradient
    step (Barzilai and Borwein's) and the decrease so far. Returns whether to stop.
    """
    n = len(y)
    d, bent = corner - y, np.zeros(n)  # bent = β·d
    descent = bend = size = 0.0
    feasible = True
    for j in range(n):
        p = d[j]
        for i in range(j + 1, n):
            p += factor[j + 1, i + 1] * d[i]
        p *= tau * factor[j + 1, j + 1]
        bent[j] += p
        for i in range(j + 1, n):
            bent[i] += factor[j + 1, i + 1] * p
        descent -= slope[j] * d[j]
        bend += d[j] * bent[j]
        size += beta[j] * d[j] ** 2
        feasible &= corner[j] == trial[j]
    reach = 0.0 if descent <= 0.0 else 1.0 if descent >= bend else descent / bend
    gain = reach * descent - 0.5 * reach**2 * bend
    progress[1] += gain
    if bend > 0.0 and attempt > 0:
        progress[0] = min(size / bend, 1e8)
    for j in range(n):
        y[j] += reach * d[j]
        slope[j] += reach * bent[j]
        trial[j] = descend(y[j], slope[j], beta[j] / progress[0])
    return feasible if attempt == 0 else attempt > 1 and gain <= 1e-3 * progress[1]


@compiled
def _store(state: Table, features: Table, factor: Vector, centres: Vector, x: Vector) -> None:
    """Write the new weights, and give the intercept its own step and the centring's share."""
    bias, tau = features[0], state[0].tau
    beta = tau * factor[0, 0] if factor.size else bias.beta
    intercept = move(bias.x, descend(bias.x, bias.z, beta), tau) if beta > 0.0 else bias.x
    for j in range(len(x)):
        feature = features[j + 1]
        feature.x, feature.pace = x[j], x[j] - feature.x
        intercept -= centres[j] * feature.pace
    bias.x, bias.pace = intercept, intercept - bias.x

"""The metric for few features: β_k = τ_k·H, with H = Σ curvature·φφᵀ + a ridge, φ = (1, sample).

H is kept as L·D·Lᵀ, which stays accurate whatever the features' units, and in which the
intercept's column of L centres them. `factor[j, j]` is D's entry, `factor[j, j + 1:]` is column j
of L below its unit diagonal, and the last row is scratch.
"""

from nasa_stream.learners.engine.tables import Record, Table
from nasa_stream.method.compilation import compiled
from nasa_stream.method.step import Vector


@compiled
def add_scratch(factor: Vector, weight: float, first: int) -> None:
    """H += weight·vvᵀ for the v in the scratch row, taken as 0 before `first`; v is used up."""
    n = factor.shape[1]
    for j in range(first, n):
        p = factor[n, j]
        d = factor[j, j] + weight * p * p
        if p == 0.0 or d <= 0.0:
            continue
        inverse = weight / d
        gain, weight = inverse * p, inverse * factor[j, j]
        factor[j, j] = d
        v, column = factor[n, j + 1 :], factor[j, j + 1 :]
        for i in range(len(v)):
            v[i] -= p * column[i]
            column[i] += gain * v[i]


@compiled
def solve_scratch(factor: Vector) -> None:
    """Replace the scratch row v by H⁻¹v. A feature that has never varied gets 0."""
    n = factor.shape[1]
    for j in range(n):
        p, v, column = factor[n, j], factor[n, j + 1 :], factor[j, j + 1 :]
        for i in range(len(v)):
            v[i] -= p * column[i]
    for j in range(n - 1, -1, -1):
        total = factor[n, j] / factor[j, j] if factor[j, j] > 0.0 else 0.0
        v, column = factor[n, j + 1 :], factor[j, j + 1 :]
        for i in range(len(v) - 1, -1, -1):
            total -= column[i] * v[i]
        factor[n, j] = total


@compiled
def forget_feature(factor: Vector, j: int, centre: float) -> None:
    """Make H what it would be had feature j always equalled `centre`."""
    n = factor.shape[1]
    weight = factor[j, j]
    for i in range(n):
        factor[n, i] = factor[j, i]
        factor[j, i] = factor[i, j] = 0.0
    factor[0, j] = centre
    add_scratch(factor, weight, j + 1)


@compiled
def update(
    model: Record, features: Table, factor: Vector, curvature: float, kept: float, ridge: float
) -> None:
    """Fade H, add the current sample, and top up each ridge that has fallen short."""
    n = model.rows
    for j in range(n):
        factor[j, j] *= kept
        factor[n, j] = features[j].value
    add_scratch(factor, curvature, 0)
    for j in range(1, n):
        feature = features[j]
        feature.prior *= kept
        # With no intercept to absorb it, even a constant feature has a weight to learn.
        wanted = ridge * (feature.scale + (0.0 if model.intercept else 1e-4 * feature.mean**2))
        if feature.prior < 0.7 * wanted:  # each top-up costs O(n²), so they are made rare
            for i in range(j, n):
                factor[n, i] = 1.0 if i == j else 0.0
            add_scratch(factor, 1.2 * wanted - feature.prior, j)
            feature.prior = 1.2 * wanted

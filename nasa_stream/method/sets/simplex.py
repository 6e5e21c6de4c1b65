"""The simplex, and the ℓ1 ball, whose faces are simplices."""

import numpy as np

from nasa_stream.method.compilation import compiled
from nasa_stream.method.sets.base import ConvexSet, check_radius
from nasa_stream.method.step import Vector


class Simplex(ConvexSet):
    """x ≥ 0 and Σ x = 1.

    Examples
    --------
    >>> from nasa_stream import sets
    >>> sets.Simplex().project([1.0, 0.5, -2.0])
    array([0.75, 0.25, 0.  ])
    """

    def __init__(self) -> None:
        """Take no arguments; river reads this signature to print and clone the set."""

    def _project(self, v: Vector, weights: Vector) -> Vector:
        return _project_simplex(v, weights, 1.0)


class L1Ball(ConvexSet):
    """‖x‖₁ ≤ radius.

    Examples
    --------
    >>> from nasa_stream import sets
    >>> sets.L1Ball(1).project([-1.0, 0.5, 0.1])
    array([-0.75,  0.25,  0.  ])
    """

    def __init__(self, radius: float = 1.0) -> None:
        check_radius(radius)
        self.radius = radius

    def _project(self, v: Vector, weights: Vector) -> Vector:
        size = np.abs(v)
        if size.sum() <= self.radius:
            return v.copy()
        return np.copysign(_project_simplex(size, weights, float(self.radius)), v)


@compiled
def _project_simplex(v: Vector, w: Vector, total: float) -> Vector:
    """y = max(0, v − λ/w), with the λ that makes Σ y = total.

    Coordinate i turns positive as λ falls below its knot w·v. The sweep measures λ from the last
    knot passed, so that y is a sum of non-negative terms: v − λ/w itself would lose every digit
    where weights differ by many orders of magnitude.
    """
    y = np.zeros(len(v))
    if len(v) == 0:
        return y
    knots = w * v
    order = np.argsort(-knots)
    knot = knots[order[0]]
    mass = slope = 0.0  # Σ y at λ = knot, and how fast it grows as λ falls
    active = 0
    for i in order:
        mass_at_next = mass + (knot - knots[i]) * slope
        if mass_at_next > total:
            break
        mass, knot = mass_at_next, knots[i]
        slope += 1.0 / w[i]
        active += 1
    below_knot = (total - mass) / slope
    for i in order[:active]:
        y[i] = (knots[i] - knot + below_knot) / w[i]
    return y

"""The Euclidean ball."""

import numpy as np

from nasa_stream.method.compilation import compiled
from nasa_stream.method.sets.base import ConvexSet, check_radius
from nasa_stream.method.step import Vector

_MOST_NEWTON_STEPS = 200  # a handful is usual; equal weights need one


class Ball(ConvexSet):
    """‖x‖₂ ≤ radius.

    Examples
    --------
    >>> from nasa_stream import sets
    >>> sets.Ball(1).project([3.0, 4.0])
    array([0.6, 0.8])
    """

    def __init__(self, radius: float = 1.0) -> None:
        check_radius(radius)
        self.radius = radius

    def _project(self, v: Vector, weights: Vector) -> Vector:
        return _project_ball(v, weights, float(self.radius))


@compiled
def _project_ball(v: Vector, w: Vector, radius: float) -> Vector:
    """y = v·w/(w + λ), with the least λ ≥ 0 that puts y in the ball.

    1/‖y‖ is concave in λ, so Newton's method on it climbs to the root without overshooting.
    It starts where no single coordinate exceeds the radius, so no square can overflow.
    """
    y = np.zeros(len(v))
    if radius == 0.0:
        return y
    multiplier = 0.0
    for i in range(len(v)):
        multiplier = max(multiplier, w[i] * (abs(v[i]) / radius - 1.0))
    for _ in range(_MOST_NEWTON_STEPS):
        square = slope = 0.0
        for i in range(len(v)):
            y[i] = v[i] * (w[i] / (w[i] + multiplier))
            square += (y[i] / radius) ** 2
            slope += (y[i] / radius) ** 2 / (w[i] + multiplier)
        norm = np.sqrt(square)
        if norm <= 1.0 + 1e-15:
            break
        multiplier += (norm - 1.0) * square / slope
    return y / max(norm, 1.0)

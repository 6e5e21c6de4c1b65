"""The default β: one for each coordinate, read from the path that x has taken.

This rule is ours, not the paper's. Over a window of recent steps it measures, by coordinate,

    pull     the root mean square of β(x − y), which is z less what the constraint absorbs;
    spread   the root mean square distance of x from its own trailing average;
    drift    the mean of that same distance, with its sign.

pull/spread is a curvature. If β is too small, x swings about the solution and the ratio rises to
the true curvature, which damps the swing. If β is too large, x creeps in a straight line and the
ratio falls. It has the units of β, so the scales of x and of the objective do not matter.

At that β noise would keep x restless. So as the path stops being straight (drift ≪ spread),
β is raised until x settles over the whole window, which averages the noise away.
"""

import numpy as np

from nasa_stream.method.compilation import compiled
from nasa_stream.method.sets import ConvexSet
from nasa_stream.method.step import Vector, average, descend

BETA, ANCHOR, DRIFT, SPREAD, PULL, WIDEST = ROWS = range(6)  # a path has one row for each

_FIRST_SPREAD = 0.1  # of |x⁰|, or of 1 where x⁰ is 0
_WINDOW = 0.25  # of the steps so far,
_SHORTEST, _LONGEST = 4.0, 100.0  # within these multiples of 1/τ
_CALM = 2 / 3  # a settled x averages over about this share of the window
_RESTING = 1e-6  # below this share of its widest spread, a coordinate stops forgetting
_TINY, _HUGE = 1e-290, 1e290


def first_path(x: Vector) -> Vector:
    """The path of a solver that has not moved yet."""
    path = np.zeros((len(ROWS), len(x)))
    path[ANCHOR] = x
    path[SPREAD] = _FIRST_SPREAD * np.where(np.abs(x) > _TINY, np.abs(x), 1.0)
    return path


def extend(path: Vector, x: Vector, z: Vector, k: int, tau: float, within: ConvexSet) -> Vector:
    """A new path that ends at (x, z). Its row BETA is β_k, which depends on the past alone."""
    beta = within._metric(_latest_beta(path, z))
    pull = beta * (x - within._project(descend(x, z, beta), beta))
    window = min(max(_WINDOW * tau * (k + 1), _SHORTEST), _LONGEST)
    path, calm = _measure(path, x, pull, tau / window, window)
    # A set that cannot weigh its coordinates apart gets one pull and one spread for them all.
    path[BETA] = calm * within._metric(path[PULL]) / within._metric(path[SPREAD])
    path[BETA] = within._metric(_latest_beta(path, z))
    return path


@compiled
def _latest_beta(path: Vector, z: Vector) -> Vector:
    """The path's β. A coordinate that nothing has pulled yet gets one that steps its spread."""
    beta = path[BETA].copy()
    for i in range(len(z)):
        if path[PULL, i] == 0.0:
            beta[i] = (abs(z[i]) or np.abs(z).max() or 1.0) / path[SPREAD, i]
        beta[i] = min(max(beta[i], _TINY), _HUGE)
    return beta


@compiled
def _measure(
    path: Vector, x: Vector, pull: Vector, share: float, window: float
) -> tuple[Vector, float]:
    """Update the averages, and give the factor by which β should exceed the curvature."""
    path = path.copy()
    straightness = 0.0  # 1 on a straight line, about 1/2 on a random walk, 0 once settled
    for i in range(len(x)):
        path[ANCHOR, i] = average(path[ANCHOR, i], x[i], share)
        distance = x[i] - path[ANCHOR, i]
        path[DRIFT, i] = average(path[DRIFT, i], distance, share)
        resting = path[PULL, i] == 0.0 or path[SPREAD, i] < _RESTING * path[WIDEST, i]
        old, new = 1.0 if resting else np.sqrt(1.0 - share), np.sqrt(share)
        path[SPREAD, i] = np.hypot(old * path[SPREAD, i], new * distance)
        path[PULL, i] = np.hypot(old * path[PULL, i], new * pull[i])
        path[WIDEST, i] = max(path[WIDEST, i], path[SPREAD, i])
        straightness += (path[DRIFT, i] / path[SPREAD, i]) ** 2 / len(x)
    return path, np.sqrt(1.0 + _CALM * window * (1.0 - straightness) ** 4)

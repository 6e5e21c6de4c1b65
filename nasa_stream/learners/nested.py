"""Step 2 for a nested objective: Jᵀs is slope·φ, and u averages the inner values."""

import math
import operator
from collections.abc import Sequence

from nasa_stream.learners.features import Sample
from nasa_stream.learners.objectives.base import Objective

B = 0.1  # the paper's b: u is averaged over ten times as many samples as z


def derivatives(
    objective: Objective,
    u: Sequence[float],
    share: float,
    score: float,
    reach: float,
    y: float,
    x: Sample,
) -> tuple[float, float, Sequence[float]]:
    """The slope and curvature of the objective in this sample's score, and the sample's G.

    `s` is taken at the old u. `share` is the sample's weight in the new one, and `reach` is a
    sensible distance for the score to move. The curvature is a finite difference, so that no
    objective needs second derivatives; it lets u follow the score, which damps a stiff penalty.
    """
    values, slopes = objective.inner(score, y, x)
    if len(u) != len(values):
        u = values
    s = objective.outer(u)
    if not len(values) == len(slopes) == len(s):
        raise ValueError(
            f"{objective}.inner gave {len(values)} values and {len(slopes)} derivatives, and "
            f"outer gave {len(s)}; all three must be as many"
        )
    slope = _dot(s, slopes)
    nudge = 1e-4 * reach
    moved = [mean + 4.0 * share * nudge * d for mean, d in zip(u, slopes, strict=True)]
    bend = (_dot(objective.outer(moved), objective.inner(score + nudge, y, x)[1]) - slope) / nudge
    if not math.isfinite(sum(values) + slope + bend):
        raise ValueError(f"{objective} is not finite at the score {score!r} and the label {y!r}")
    return slope, max(bend, abs(slope) / reach), values


def without_overshoot(
    objective: Objective,
    u: Sequence[float],
    score: float,
    slope: float,
    curvature: float,
    y: float,
    x: Sample,
) -> float:
    """The curvature, doubled until a Newton step on this sample ends on no steeper a slope.

    A regressor's score need not be in its label's unit: under a log link, say, it is not.
    """
    s = objective.outer(u)
    for _ in range(60 if slope else 0):
        try:
            if _dot(s, objective.inner(score - slope / curvature, y, x)[1]) / slope > -1.5:
                break
        except (ArithmeticError, ValueError):  # outside the domain of the objective's formula
            pass
        curvature *= 2.0
    return curvature


def _dot(a: Sequence[float], b: Sequence[float]) -> float:
    return math.fsum(map(operator.mul, a, b))

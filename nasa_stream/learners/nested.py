"""One step under a nested objective: Jᵀs is slope·φ, and u averages the inner values."""

import math
import operator
from collections.abc import Callable, Sequence, Sized

from nasa_stream.learners.engine.engine import CHECK_AT, Engine
from nasa_stream.learners.features import Sample
from nasa_stream.learners.objectives.base import Objective
from nasa_stream.method.step import average

B = 0.1  # the paper's b: u is averaged over ten times as many samples as z


def step(
    engine: Engine, objective: Objective, u: Sequence[float], x: Sample, y: float, w: float
) -> tuple[float, list[float]]:
    """Return the score from before the step, and the new u. `s` is taken at the old u."""
    score, model = engine.score(x), engine.state[0]
    steps, age = float(model["steps"]), min(float(model["age"]), float(model["memory"]))
    G, J = objective.inner(score, y, x)
    if not (isinstance(G, Sized) and isinstance(J, Sized)):
        raise ValueError(f"{objective}.inner must give two sequences, even of one number each")
    # The first scores can be far off, so u⁰ is the third G. Until then each sample is its own u.
    fresh = steps < 3 or len(u) != len(G)
    u = G if fresh else u
    if steps == CHECK_AT and not fresh:
        objective._review(u)
    s = objective._outer_at(u, age)
    if not (isinstance(s, Sized) and len(G) == len(J) == len(s)):
        raise ValueError(
            f"{objective}.inner gave {len(G)} values and {len(J)} derivatives, and outer gave "
            f"{s!r}; all three must be as many"
        )

    def slope_at(score: float) -> float:
        G, J = objective.inner(score, y, x)
        return math.fsum(map(operator.mul, objective._outer_at(G, age) if fresh else s, J))

    # The curvature is a finite difference, so that no objective needs second derivatives. Its
    # floor keeps one sample from moving its own score further than a sensible reach.
    slope, binary = math.fsum(map(operator.mul, s, J)), model["binary"]
    reach = 2.0 * (abs(score) + 1.0) if binary else abs(score - y) + math.sqrt(model["noise"])
    reach = reach or 1.0
    bend = (slope_at(score + 1e-4 * reach) - slope) / (1e-4 * reach)
    if not math.isfinite(sum(G) + slope + bend):
        raise ValueError(f"{objective} is not finite at the score {score!r} and the label {y!r}")
    curvature = max(bend, abs(slope) / reach)
    if slope and not binary:
        curvature = _without_overshoot(slope_at, score, slope, curvature)

    share = max(B * float(model["tau"]), 1.0 / max(steps - 1.0, 1.0))
    share = share * w / (share * w + (1.0 - share) * float(model["weight"]))
    engine.learn(x, y, w, slope, curvature)
    return score, [average(float(old), float(new), share) for old, new in zip(u, G, strict=True)]


def _without_overshoot(
    slope_at: Callable[[float], float], score: float, slope: float, curvature: float
) -> float:
    """The curvature, doubled until a Newton step on this sample ends on no much steeper slope.

    A regressor's score need not be in its label's unit: under a log link, say, it is not.
    """
    for _ in range(60):
        try:
            if slope_at(score - slope / curvature) / slope > -1.5:
                break
        except (ArithmeticError, ValueError):  # outside the domain of the objective's formula
            pass
        curvature *= 2.0
    return curvature

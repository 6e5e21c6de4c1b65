"""The terms of a nested objective: the slope is Jᵀs, with s taken at the old u.

Curvatures are finite differences, so that no objective needs second derivatives.
"""

import math

from numba import types

from nasa_stream.learners.engine import labels
from nasa_stream.learners.engine.tables import (
    MEAN_J,
    NEW_G,
    NEW_J,
    NOW,
    REGRESSOR,
    TRIAL_S,
    TRIAL_U,
    G,
    J,
    Record,
    S,
    U,
)
from nasa_stream.learners.engine.terms import LOSS, is_fresh
from nasa_stream.learners.engine.views import Model, model_at
from nasa_stream.method.compilation import c_function, caller, pointer, stage

_NUMBERS = types.CPointer(types.float64)
INNER = types.void(types.float64, types.float64, types.float64, _NUMBERS, _NUMBERS, _NUMBERS)
OUTER = types.void(_NUMBERS, types.float64, _NUMBERS, _NUMBERS)
_inner = caller(types.void(*[types.float64] * 3, *[types.voidptr] * 3))
_outer = caller(types.void(types.voidptr, types.float64, types.voidptr, types.voidptr))

NUDGE = 1e-4  # of the reach, for a finite difference
OVERSHOOT = -1.5  # a Newton step may end on a slope that is this many times the one it began on
DOUBLINGS = 60


@c_function(LOSS)
def kernel(address: int, when: int) -> int:
    m = model_at(address)
    term, vectors = m.terms[when, 0], m.vectors
    _evaluate(m, term.score)
    size, total = m.frame.size, 0.0
    if size > m.frame.depth:
        return 1
    _gradient(m, G if is_fresh(m) else U, S)
    term.slope, term.curvature = _dot(m, S, J), 1.0
    for i in range(size):
        total += vectors[G, i]
    if not math.isfinite(total + term.slope):
        return 1
    if when == NOW:
        for i in range(size):
            vectors[NEW_G, i], vectors[NEW_J, i] = vectors[G, i], vectors[J, i]
    if m.frame.beta:
        return 0

    # The floor of the curvature keeps one sample from moving its own score beyond a sensible reach.
    regressor = m.state.kind == REGRESSOR
    reach = 2.0 * (abs(term.score) + 1.0)
    if regressor:
        reach = abs(labels.residual(m, when)) + labels.size(m.state) or 1.0
    own = term.slope
    if regressor and not is_fresh(m):
        _split_off_level(m, term, reach)
    common = own - term.slope
    bend = (_slope_at(m, term.score + NUDGE * reach) - own) / (NUDGE * reach)
    curvature = max(abs(term.slope) / reach, bend)
    if regressor and term.slope:  # its score need not be in its label's unit: think of a log link
        for _ in range(DOUBLINGS):
            after = _slope_at(m, term.score - term.slope / curvature) - common
            if after / term.slope > OVERSHOOT:
                break
            curvature *= 2.0
    term.curvature = curvature
    if not m.state.intercept:
        term.slope, term.curvature = own, curvature + term.level_curvature
        term.level_slope = term.level_curvature = 0.0
    return 0


@stage
def _split_off_level(m: Model, term: Record, reach: float) -> None:
    """Give the outer function's curvature J̄ᵀ∇²f·J̄ to the level, where J̄ is the mean of J.

    A penalty on a mean, such as (E[e])², can be thousands of times stiffer than the loss beside it.
    Its slope J̄ᵀs is the same for all samples, so it tells centred features nothing and only adds
    noise there. And u lags, so the level is given the slope at this sample's G, to first order.
    """
    vectors, nudge = m.vectors, NUDGE * reach
    for i in range(m.frame.size):
        vectors[TRIAL_U, i] = vectors[U, i] + nudge * vectors[MEAN_J, i]
    _gradient(m, TRIAL_U, TRIAL_S)
    for i in range(m.frame.size):
        vectors[TRIAL_S, i] = (vectors[TRIAL_S, i] - vectors[S, i]) / nudge
        vectors[TRIAL_U, i] = vectors[G, i] - vectors[U, i]
    stiffness, correction = _dot(m, TRIAL_S, MEAN_J), _dot(m, TRIAL_S, TRIAL_U)
    if stiffness > 0.0 and math.isfinite(stiffness + correction):
        common = _dot(m, S, MEAN_J)
        term.slope -= common
        term.level_slope, term.level_curvature = common + correction, stiffness


@stage
def _slope_at(m: Model, score: float) -> float:
    _evaluate(m, score)
    if is_fresh(m):
        _gradient(m, G, S)
    return _dot(m, S, J)


@stage
def _evaluate(m: Model, score: float) -> None:
    frame = m.frame
    _inner(
        frame.inner,
        (score, frame.y, frame.watched, pointer(frame.parameters), _row(m, G), _row(m, J)),
    )


@stage
def _gradient(m: Model, at: int, into: int) -> None:
    age = min(m.state.age, m.frame.memory) if not m.frame.beta else math.inf
    _outer(m.frame.outer, (_row(m, at), age, pointer(m.frame.parameters), _row(m, into)))


@stage
def _row(m: Model, row: int) -> int:
    return pointer(m.frame.vectors + 8 * row * m.frame.depth)


@stage
def _dot(m: Model, first: int, second: int) -> float:
    vectors, total = m.vectors, 0.0
    for i in range(m.frame.size):
        total += vectors[first, i] * vectors[second, i]
    return total

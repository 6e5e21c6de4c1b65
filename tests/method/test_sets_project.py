"""Projections: their defining properties, a convex solver's answer, and exact arithmetic."""

from decimal import Decimal, localcontext

import cvxpy as cp
import numpy as np
import pytest

from nasa_stream import sets

LOWER, UPPER = np.array([-1, 0, -np.inf, 2, 0.5, -3]), np.array([1, 0, 1, np.inf, 0.7, -2])

# Each set over six variables, with the same set as a convex solver states it.
CASES = {
    "box": (sets.Box(-0.5, 1), lambda y: [y >= -0.5, y <= 1]),
    "box of arrays": (
        sets.Box(LOWER, UPPER),
        lambda y: [y >= LOWER.clip(-1e3), y <= UPPER.clip(None, 1e3)],
    ),
    "non-negative": (sets.NonNegative(), lambda y: [y >= 0]),
    "ball": (sets.Ball(1.5), lambda y: [cp.norm(y) <= 1.5]),
    "l1 ball": (sets.L1Ball(2), lambda y: [cp.norm1(y) <= 2]),
    "simplex": (sets.Simplex(), lambda y: [y >= 0, cp.sum(y) == 1]),
    "product": (
        sets.Product({(0, 4): sets.Simplex(), range(1, 3): sets.Ball(1), 5: sets.Box(0, 1)}),
        lambda y: [y[[0, 4, 5]] >= 0, y[0] + y[4] == 1, cp.norm(y[1:3]) <= 1, y[5] <= 1],
    ),
}


def draws(count, weighted):
    rng = np.random.default_rng(0)
    for _ in range(count):
        v, other = rng.normal(size=(2, 6)) * 10 ** rng.uniform(-1, 1)
        if rng.random() < 0.3:
            v = v.round()  # ties and zeros
        yield v, other, 10 ** rng.uniform(-1.5, 1.5, 6) if weighted else None


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("case", CASES)
def test_feasible_idempotent_and_non_expansive(case, weighted):
    convex_set, conditions = CASES[case]
    variable = cp.Variable(6)
    conditions = conditions(variable)
    for v, other, weights in draws(100, weighted):
        given = v.copy()
        variable.value = y = convex_set.project(v, weights)
        assert max(np.max(condition.violation()) for condition in conditions) < 1e-14
        np.testing.assert_allclose(convex_set.project(y, weights), y, rtol=0, atol=1e-14)
        apart = y - convex_set.project(other, weights)
        before = np.average((v - other) ** 2, weights=weights)
        assert np.average(apart**2, weights=weights) <= before * (1 + 1e-12)
        assert np.array_equal(v, given)
        assert not np.shares_memory(y, v)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("case", CASES)
@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")  # at a tolerance of 1e-10
def test_equals_a_convex_solver(case, weighted):
    convex_set, conditions = CASES[case]
    y, root, target = cp.Variable(6), cp.Parameter(6), cp.Parameter(6)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(cp.multiply(root, y) - target)), conditions(y))
    for v, _, weights in draws(12, weighted):
        root.value = np.ones(6) if weights is None else np.sqrt(weights)
        target.value = root.value * v
        problem.solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10)
        ours = convex_set.project(v, weights)
        np.testing.assert_allclose(ours, y.value, atol=5e-4)
        assert np.sum((root.value * (ours - v)) ** 2) <= problem.value * (1 + 1e-6) + 1e-7


def exact_projection(kind, v, weights):
    """Bisection on the multiplier of the optimality conditions, in 120 digits."""
    with localcontext(prec=120):
        pairs = [(Decimal(a), Decimal(w)) for a, w in zip(v, weights, strict=True)]

        def point(m):
            if kind == "ball":
                return [a * w / (w + m) for a, w in pairs]
            if kind == "simplex":
                return [max(a - m / w, 0) for a, w in pairs]
            return [max(abs(a) - m / w, Decimal(0)).copy_sign(a) for a, w in pairs]

        low, high = Decimal("-1e40" if kind == "simplex" else 0), Decimal("1e40")
        for _ in range(330):
            middle = (low + high) / 2
            size = sum(y * y if kind == "ball" else abs(y) for y in point(middle))
            low, high = (middle, high) if size > 1 else (low, middle)
        return np.array(point(high), dtype=float)


@pytest.mark.parametrize(
    ("kind", "convex_set"),
    [("ball", sets.Ball(1)), ("simplex", sets.Simplex()), ("l1", sets.L1Ball(1))],
)
def test_stays_accurate_when_weights_span_48_orders_of_magnitude(kind, convex_set):
    rng = np.random.default_rng(1)
    for trial in range(60):
        weights = 10 ** rng.uniform(-24, 24, 5)
        unit = weights**-0.5  # the size of a weight whose feature has the scale √weights
        v = rng.normal(size=5) * (unit if trial % 2 else 1)
        exact = exact_projection(kind, v, weights)
        error = np.abs(convex_set.project(v, weights) - exact)
        assert (error <= 1e-12 * np.maximum(np.minimum(unit, 1), np.abs(exact))).all()


@pytest.mark.parametrize("convex_set", [sets.Ball(1), sets.L1Ball(1), sets.Simplex()])
def test_a_huge_point_lands_on_the_set(convex_set):
    np.testing.assert_allclose(convex_set.project([1e200, 0.0]), [1, 0])


@pytest.mark.parametrize("convex_set", [sets.Ball(0), sets.L1Ball(0)])
def test_radius_zero_is_the_origin(convex_set):
    assert not convex_set.project([1.0, -2.0]).any()


@pytest.mark.parametrize(
    ("v", "weights", "cause"),
    [
        ([1.0, np.nan], None, "finite"),
        ([1.0, np.inf], None, "finite"),
        ([1.0, 2.0], [1.0, 0.0], "positive"),
        ([1.0, 2.0], [1.0], "one weight for each"),
        ([[1.0, 2.0]], None, "takes a vector"),
    ],
)
def test_bad_arguments_are_refused(v, weights, cause):
    with pytest.raises(ValueError, match=cause):
        sets.Simplex().project(v, weights)

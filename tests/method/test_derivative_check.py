"""The finite-difference check passes right derivatives and names wrong ones, at any scale."""

import numpy as np
import pytest

from nasa_stream import check_derivatives

A = np.array([[1.0, 2.0, 0.0], [-1.0, 0.5, 3.0]])


class Waves:
    def __init__(self, unit=1.0, J_error=1.0, s_error=1.0, dense=True):
        self.unit, self.J_error, self.s_error, self.dense = unit, J_error, s_error, dense

    def inner(self, x, A):
        J = np.cos(A @ x / self.unit)[:, None] * A / self.unit
        J[1, 2] *= self.J_error
        return np.sin(A @ x / self.unit) + 2, J if self.dense else lambda v: J.T @ v

    def outer(self, u, A):
        return np.array([1, self.s_error]) / u


def f(u, A):
    return np.log(u).sum()


@pytest.mark.parametrize("dense", [True, False])
@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_an_error_of_one_percent_is_found(unit, dense):
    x = unit * np.array([0.3, 0.0, -0.7])
    check_derivatives(Waves(unit, dense=dense), x, A, f)
    with pytest.raises(ValueError, match=r"J\[1, 2\] is"):
        check_derivatives(Waves(unit, J_error=1.01, dense=dense), x, A)
    with pytest.raises(ValueError, match=r"s\[1\] is"):
        check_derivatives(Waves(unit, s_error=1.01, dense=dense), x, A, f)


def test_right_gradients_raise_no_false_alarm():
    """Also near a minimum, where the value is a small difference of large terms."""
    rng = np.random.default_rng(0)
    for trial in range(60):
        X, best = rng.normal(size=(6, 3)), rng.normal(size=3) * 10 ** rng.uniform(-3, 3)
        x = best * (1 + rng.normal(size=3) * [0, 1e-6, 1][trial % 3])
        check_derivatives(
            lambda x, y, X=X: 2 * X.T @ (X @ x - y),
            x,
            X @ best,
            f=lambda x, y, X=X: x @ X.T @ X @ x - 2 * y @ X @ x + y @ y,
        )


def test_a_gradient_cannot_be_checked_without_its_function():
    with pytest.raises(ValueError, match="give the function itself"):
        check_derivatives(lambda x, _: x, [1.0], None)

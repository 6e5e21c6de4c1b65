"""Stepsizes, and the β of Theorem 2(c)."""

import numpy as np
import pytest

from nasa_stream import ASA, schedules


def test_the_default_has_a_divergent_sum_and_a_convergent_sum_of_squares():
    """By Cauchy's condensation: Σ τ_k converges exactly when Σ 2ⁿ τ_{2ⁿ} does."""
    tau = ASA(np.add, [0.0]).tau
    steps = 2.0 ** np.arange(10, 60)
    taus = np.array([tau(k) for k in steps])
    assert (np.diff(steps * taus) > 0).all()
    squares = steps * taus**2
    assert (squares[1:] / squares[:-1] < 0.95).all()


def test_a_schedule_is_lowered_to_keep_z_an_average():
    solver = ASA(lambda x, s: s, [0.0], a=4, beta=1.0, tau=schedules.Horizon(100), z0=[8.0])
    solver.step([1.0])
    assert (solver.x[0], solver.z[0]) == (-2, 1)  # τ_0 = 1/a


@pytest.mark.parametrize("tau", [0.05, schedules.Diminishing(delay=1, power=1, floor=0.05)])
def test_a_constant_or_floored_stepsize_follows_a_change(tau):
    def error(tau):
        solver = ASA(lambda x, target: x - target, [0.0], beta=1.0, tau=tau)
        for target in [1.0] * 1000 + [-1.0] * 200:
            solver.step(target)
        return abs(solver.x[0] + 1)

    assert error(tau) < 0.05
    assert error(schedules.Diminishing(delay=1, power=1)) > 1


@pytest.mark.parametrize("alpha", [0.1, 1, 7])
def test_lipschitz_beta_meets_the_condition_of_lemma_4(alpha):
    """2(aβ − c)(γb − 2c) ≥ L_g²(aL + γ)², with equality for a = b = 1 and γ = 4c = αL."""
    L_g, L = 3.0, 0.4
    beta, gamma = schedules.lipschitz_beta(L_g, L, alpha), alpha * L
    c = gamma / 4
    assert 2 * (beta - c) * (gamma - 2 * c) == pytest.approx(L_g**2 * (L + gamma) ** 2)


@pytest.mark.parametrize(
    ("attempt", "cause"),
    [
        (lambda: schedules.Horizon(0), "number of steps"),
        (lambda: schedules.Diminishing(power=0.5), "power"),
        (lambda: schedules.Diminishing(delay=0), "delay"),
        (lambda: schedules.Diminishing(floor=2), "floor"),
        (lambda: schedules.Constant(1.5), "stepsize"),
        (lambda: schedules.lipschitz_beta(1, -1), "outer_gradient"),
    ],
)
def test_a_bad_setting_is_named(attempt, cause):
    with pytest.raises(ValueError, match=cause):
        attempt()

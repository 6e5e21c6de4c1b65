"""The rate of Theorems 2(c) and 4, by the benchmark's compiled loops, which are the solvers."""

import numpy as np
import pytest

from benchmarks.theory import methods, rate
from nasa_stream import ASA, NASA, check_derivatives, schedules, sets


class Oracles:
    def inner(self, x, Ab):
        return Ab[:, :-1] @ np.tanh(x) - Ab[:, -1], Ab[:, :-1] / np.cosh(x) ** 2

    def outer(self, u, Ab):
        return 2 * u / (1 + u**2)

    def gradient(self, x, Ab):
        return self.outer(self.inner(x, rate.DATA[-1])[0], Ab) @ self.inner(x, Ab)[1]


def test_the_oracles_are_the_derivatives_of_the_stated_problem():
    check_derivatives(Oracles(), np.full(5, 0.2), rate.DATA[0], lambda u, _: np.log1p(u**2).sum())


@pytest.mark.parametrize("bound", rate.BOUNDS.values())
@pytest.mark.parametrize("name", rate.THEOREMS)
def test_the_compiled_loop_is_the_solver(name, bound):
    method, beta = rate.THEOREMS[name]
    settings = {"constraint": sets.Box(-bound, bound), "beta": beta, "tau": schedules.Horizon(100)}
    if name == "NASA":
        solver = NASA(Oracles(), np.zeros(5), u0=np.zeros(8), **settings)
    else:
        solver = ASA(Oracles().gradient, np.zeros(5), **settings)
    draws, values = rate.streams(100)[0], []
    for draw in draws:
        solver.step(rate.DATA[draw])
        x, z = solver.x, solver.z
        error = z - Oracles().gradient(x, rate.DATA[-1])
        values.append(np.sum((np.clip(x - z, -bound, bound) - x) ** 2 + error**2))
    means, last = methods.run(method, rate.DATA, draws, bound, 0.1 / beta, 0.1)
    np.testing.assert_allclose(last, solver.x, rtol=0, atol=1e-12)
    assert means[rate.V] == pytest.approx(np.mean(values[:-1]), rel=1e-10)


@pytest.mark.parametrize("bound", rate.BOUNDS.values())
@pytest.mark.parametrize("name", rate.THEOREMS)
def test_v_falls_as_one_over_the_root_of_n(name, bound):
    horizons = [100, 1000, 10_000]
    values = [rate.as_in_the_paper(name, bound, steps)[:, rate.V].mean() for steps in horizons]
    assert rate.slope(horizons, values)[0] < -0.47

"""A faulty oracle or setting is named, and the solver goes on as if nothing had happened."""

import pickle

import numpy as np
import pytest

from nasa_stream import ASA, NASA, schedules, sets


class Scripted:
    """Oracles for m = 2 and n = 3, whose answers the sample may replace."""

    def inner(self, x, sample):
        answer = sample.get("G", x[:2] - 1), sample.get("J", np.eye(2, 3))
        x[:] = np.nan  # an oracle may scribble on its argument
        return sample.get("answer", answer)

    def outer(self, u, sample):
        s = sample.get("s", u.copy())
        u[:] = np.nan
        return s


@pytest.mark.parametrize("beta", [2.0, None])
@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ({"G": [1.0, 2.0, 3.0]}, r"G from inner\(\) has shape \(3,\); it must have shape \(2,\)"),
        ({"G": [[1.0], [2.0]]}, r"G from inner\(\) has shape \(2, 1\)"),
        ({"G": [1.0, np.nan]}, "G from inner.. is not finite"),
        ({"G": [1j, 0]}, "real numbers"),
        ({"J": np.eye(3, 2)}, r"J from inner\(\) has shape \(3, 2\); it must be \(2, 3\)"),
        ({"J": np.full((2, 3), np.inf)}, "J from inner.. is not finite"),
        ({"J": lambda v: v}, r"Jᵀv from inner\(\) has shape \(2,\)"),
        ({"J": lambda v: np.full(3, np.nan)}, "Jᵀv from inner.. is not finite"),
        ({"s": np.ones(3)}, r"s from outer\(\) has shape \(3,\)"),
        ({"s": 1.0}, r"s from outer\(\) has shape \(\)"),
        ({"s": None}, "s from outer.. must be an array of real numbers, not None"),
        ({"answer": np.ones(2)}, r"the pair \(G, J\)"),
        ({"s": [1e200, 0], "J": np.full((2, 3), 1e200)}, "not finite"),
    ],
)
@pytest.mark.filterwarnings("ignore:overflow")
def test_a_faulty_oracle_leaves_no_trace(fault, cause, beta):
    solver = NASA(Scripted(), np.zeros(3), beta=beta, seed=0)
    for _ in range(5):
        solver.step({})
    before = pickle.dumps(solver)
    with pytest.raises(ValueError, match=cause):
        solver.step(fault)
    assert pickle.dumps(solver) == before


@pytest.mark.parametrize("s", [[1.0], [1.0, np.inf], "12"])
def test_a_faulty_gradient_leaves_no_trace(s):
    solver = ASA(np.add, [1.0, 2.0], seed=0)
    solver.step(1.0)
    solver.gradient = lambda x, _: s
    with pytest.raises(ValueError, match="s from gradient"):
        solver.step(None)
    assert (solver.k, solver.x.tolist(), solver.z.tolist()) == (1, [1, 2], [2, 3])


def test_a_faulty_projection_is_named():
    class Shrinking:
        def project(self, v):
            return v[:1]

    with pytest.raises(ValueError, match=r"Shrinking\.project must return 2 finite numbers"):
        ASA(np.add, [1.0, 2.0], Shrinking())


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"a": 0}, "a must be"),
        ({"b": -1}, "b must be"),
        ({"beta": np.inf}, "beta must be"),
        ({"x0": []}, "x0"),
        ({"x0": [0, np.nan, 0]}, "x0 is not finite"),
        ({"z0": [0, 0]}, "z0 has shape"),
        ({"u0": [0, 0, 0]}, "G from inner.. has shape"),
        ({"constraint": (0, 1)}, "any object with project"),
        ({"tau": schedules.Horizon}, "tau is a number"),
        ({"tau": lambda k: 0.0}, "above 0"),
        ({"tau": lambda k: np.nan}, "above 0"),
        ({"tau": lambda k: 1.5, "a": 0.5, "b": 0.5}, r"at most min\(1, 1/a, 1/b\) = 1"),
        ({"tau": lambda k: 0.6, "a": 2}, "= 0.5"),
        ({"tau": lambda k: 0.6, "b": 4}, "= 0.25"),
    ],
)
def test_a_bad_setting_is_named(settings, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        NASA(Scripted(), **{"x0": np.zeros(3)} | settings).step({})


def test_a_first_point_outside_the_set_is_projected():
    assert ASA(np.add, [0, 0], sets.Simplex()).x.tolist() == [0.5, 0.5]

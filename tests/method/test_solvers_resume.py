"""A solver is a model of a stream: it publishes its numbers, and resumes from plain data."""

import msgspec
import numpy as np
import pytest

from benchmarks.theory.default_beta import Equations
from nasa_stream import ASA, NASA, sets

SAMPLES = np.random.default_rng(0).normal(np.c_[np.eye(2), [3, 0.5]], 0.3, (60, 2, 3))


def nested(beta, seed=None):
    return NASA(Equations(), [0, 0], sets.Box(-1, 1), beta=beta, seed=seed)


def plain(beta, seed=None):
    return ASA(lambda x, Ab: x - Ab[:, -1], [0, 0], sets.Box(-1, 1), beta=beta, seed=seed)


@pytest.mark.parametrize("beta", [None, 3.0])
@pytest.mark.parametrize("build", [nested, plain])
def test_saved_state_resumes_bit_for_bit_with_the_random_output(build, beta):
    straight, resumed = build(beta, seed=1), build(beta, seed=1)
    for sample in SAMPLES:
        saved = msgspec.msgpack.encode(resumed.get_state())
        resumed = build(beta)
        resumed.set_state(msgspec.msgpack.decode(saved))
        resumed.step(sample)
        straight.step(sample)
    assert resumed.get_state() == straight.get_state()
    assert resumed.output.k == straight.output.k > 0
    snapshot = resumed.snapshot()
    assert snapshot.parameters == {"0": straight.x[0], "1": straight.x[1]}
    assert list(snapshot.gradient.values()) == straight.z.tolist()
    assert (snapshot.inner, snapshot.certificate) == (straight.u.tolist(), straight.certificate)


def test_state_of_another_size_is_refused_and_changes_nothing():
    solver = NASA(Equations(), np.zeros(3))
    before = solver.get_state()
    with pytest.raises(ValueError, match="another size"):
        solver.set_state(nested(None).get_state())
    assert solver.get_state() == before

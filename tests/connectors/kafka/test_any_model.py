"""Models other than the default learners run on Kafka, across a restart."""

import json
import random

import numpy as np
import pytest

from nasa_connectors import Connection, EventOptions, Follower, Pipeline
from nasa_connectors.cli.models import model_factory
from nasa_stream import schedules
from tests.connectors.pipeline import own_solvers
from tests.connectors.pipeline.test_kinds_of_model import PROBES, messages, start


def test_a_users_solver(rig):
    rng, solver = random.Random(0), own_solvers.nested()
    for _ in range(2):
        events = [{"a": [rng.gauss(1, 1), rng.gauss(0, 1)], "b": 2.0} for _ in range(20)]
        rig.send((None, json.dumps(event).encode()) for event in events)
        rig.learn(Pipeline(own_solvers.nested))
        for event in events:
            solver.step(event)
    last = rig.updates()[-1]
    assert last["step"] == 40 and list(last["parameters"].values()) == solver.x.tolist()


def test_the_papers_coefficients_give_algorithm_1(rig):
    a, b, beta, horizon = 0.5, 1.0, 4.0, 100
    settings = [
        f"a={a}",
        f"b={b}",
        f"beta={beta}",
        f"tau=Horizon({horizon})",
        "fit_intercept=false",
    ]
    rows, tau = np.random.default_rng(0).normal(size=(2, 15, 3)), schedules.Horizon(horizon)
    for half in rows:
        rig.send((None, json.dumps(dict(zip("pqy", row, strict=True))).encode()) for row in half)
        rig.learn(Pipeline(model_factory("regressor", settings), EventOptions(target="y")))
    x, z = np.zeros(2), np.zeros(2)
    for k, (row, update) in enumerate(zip(rows.reshape(-1, 3), rig.updates(), strict=True)):
        z = (1 - a * tau(k)) * z + a * tau(k) * (row[:2] @ x - row[2]) * row[:2]
        x = x - tau(k + 1) * z / beta
        assert list(update["gradient"].values()) == pytest.approx(z, abs=1e-12)
        assert list(update["parameters"].values()) == pytest.approx(x, abs=1e-12)


def test_a_follower_serves_a_multiclass_model(rig):
    rig.send((None, message.value) for message in messages("multiclass", 60))
    rig.learn(pipeline := start("multiclass"))
    with Follower(Connection(rig.bootstrap_servers), rig.output) as follower:
        for x in PROBES:
            expected = pipeline.models["default"].predict_proba_one(x)
            assert follower.probability(x) == pytest.approx(expected)

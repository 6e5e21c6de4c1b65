"""Models other than the default learners run on Kafka, across a restart."""

import json
import random

from nasa_connectors import Pipeline
from tests.connectors.pipeline import own_solvers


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

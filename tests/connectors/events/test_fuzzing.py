"""Whatever arrives, the pipeline learns it or skips it, and a skip leaves no trace."""

import json
import random

import pytest

from nasa_connectors.events import EventOptions
from nasa_connectors.messages import Message
from nasa_connectors.pipeline.pipeline import Pipeline
from nasa_stream import NASAClassifier, NASARegressor

NAMES = [
    *("a", "b", "a.b", "x", "y", "w", "label", "schema", "payload", "fields", "name"),
    *("op", "before", "after", "source", "__deleted"),
]
LEAVES = [
    *(None, True, 0, 1, -1, 2.5, -0.0, 1e308, 5e-324, 10**400, float("nan"), float("inf")),
    *("", "c", "d", "yes", "1e999", "1,5", "2024-01-01", "{}", "[", "\ud800", "é\0", "z" * 300),
    "org.apache.kafka.connect.data.Decimal",
    "io.debezium.time.Date",
]


def anything(rng, depth=0):
    kind = rng.random() * (1 + depth)
    if kind < 0.5:
        return {rng.choice(NAMES): anything(rng, depth + 1) for _ in range(rng.randrange(4))}
    if kind < 0.6:
        return [anything(rng, depth + 1) for _ in range(rng.randrange(3))]
    return rng.choice(LEAVES)


def message(rng):
    event = {rng.choice(NAMES): anything(rng, 1) for _ in range(3)} | {"label": rng.randrange(2)}
    if rng.random() < 0.2:
        event = {"schema": anything(rng), "payload": rng.choice([event, anything(rng)])}
    value = json.dumps(rng.choice([event, event, event, anything(rng)])).encode()
    if rng.random() < 0.2:
        at = rng.randrange(len(value))
        value = value[:at] + rng.randbytes(rng.randrange(3)) + value[at + rng.randrange(3) :]
    return Message(value)


def not_strict(constant):
    raise AssertionError(constant)


@pytest.mark.parametrize(
    ("learner", "options"),
    [
        (NASAClassifier, EventOptions("label")),
        (NASARegressor, EventOptions("label", weight="w", ignore=["b"], categorical=["a"])),
    ],
)
def test_junk_neither_stops_the_stream_nor_leaves_a_trace(learner, options):
    rng, used = random.Random(0), []
    fuzzed, clean = (Pipeline(learner, options, publish_every=50) for _ in range(2))
    for _ in range(4000):
        sent = message(rng)
        if (outcome := fuzzed.process(sent)).cause is None:
            used.append((sent, outcome.update))
    assert 500 < len(used) < 3500

    for sent, update in used:
        assert clean.process(sent).update == update
        if update:  # and a run that resumes here remembers nothing of how earlier events were read
            assert None not in json.loads(update, parse_constant=not_strict)["parameters"].values()
            [(name, _, state)] = clean.states()
            clean = Pipeline(learner, options, publish_every=50)
            clean.restore(name, state)
    assert clean.latest() == fuzzed.latest()

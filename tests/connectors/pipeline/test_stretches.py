"""Messages taken in stretches give the bytes of messages taken one by one."""

import json
import math
import random

import pytest

from nasa_connectors import EventOptions, Message, Pipeline
from nasa_stream import NASAClassifier, NASARegressor, sets

ODDITIES = [
    lambda event: b"{not json",
    lambda event: None,
    lambda event: event | {"f0": math.inf},
    lambda event: event | {"f0": 10**400},
    lambda event: event | {"f0": "2.5"},
    lambda event: event | {"city": "Oslo"},
    lambda event: event | {"label": None},
    lambda event: event | {"weight": 0},
    lambda event: event | {"weight": -1},
    lambda event: dict(reversed(event.items())),
    lambda event: {"schema": None, "payload": event},
]


def messages(width):
    """Clean events with an oddity now and then, and a missing value near the end."""
    rng = random.Random(0)
    for i in range(1500):
        event = {f"f{j}": rng.gauss(0, 1) for j in range(width)}
        event |= {"count": i % 4, "label": rng.randrange(2), "weight": rng.choice([1, 2.5])}
        if i == 1400:
            event["f0"] = math.nan
        elif i % 50 == 25:
            event = ODDITIES[i // 50 % len(ODDITIES)](event)
        value = json.dumps(event).encode() if isinstance(event, dict) else event
        yield Message(value, topic="events", partition=i % 2, offset=i)


@pytest.mark.parametrize(
    ("model", "width", "quick"),
    [
        (NASAClassifier(), 3, True),
        (NASAClassifier(positive_class=0), 3, True),
        (NASARegressor("huber"), 90, True),
        (NASAClassifier("f1"), 3, False),
        (NASARegressor(constraint=sets.Ball(0.1)), 3, False),
    ],
)
def test_stretches_equal_single_messages(model, width, quick):
    options = EventOptions(target="label", weight="weight")
    single, stretched = Pipeline(model, options), Pipeline(model, options)
    stream, updates, in_stretches = list(messages(width)), [], 0
    while len(updates) < len(stream):
        stretch = stretched.process_stretch(stream[len(updates) :][:80])
        in_stretches += len(stretch)
        updates += stretch or [stretched.process(stream[len(updates)]).update]
    assert updates == [single.process(message).update for message in stream]
    assert list(stretched.states()) == list(single.states())
    assert stretched.tally.learned == single.tally.learned
    assert stretched.tally.metric.values() == pytest.approx(single.tally.metric.values())
    assert in_stretches > 1200 if quick else in_stretches == 0

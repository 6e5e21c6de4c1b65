import json
import random

import pytest

from nasa_connectors.messages import Message


@pytest.fixture(scope="session")
def rows():
    rng = random.Random(0)
    features = [
        {"a": rng.gauss(0, 1), "b": rng.gauss(50, 9), "n": rng.randrange(5)} for _ in range(300)
    ]
    return [x | {"label": int(x["a"] + rng.gauss(0, 1) > 0)} for x in features]


@pytest.fixture(scope="session")
def as_messages():
    """Send rows as JSON, with the keys in turn."""

    def convert(rows, keys=(None,)):
        return [
            Message(json.dumps(row).encode(), keys[i % len(keys)], "events", 0, i)
            for i, row in enumerate(rows)
        ]

    return convert

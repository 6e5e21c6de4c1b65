"""A replay that is given the cuts takes the messages in the order of the live run."""

import random

import pytest

from nasa_connectors.messages import Message
from nasa_connectors.pipeline.join.merge import LiveMerge, merged


@pytest.mark.parametrize("seed", range(30))
def test_however_the_messages_arrive(seed):
    rng = random.Random(seed)
    lanes = {
        (side, p): [
            Message(b"", None, str(side), p, i, 100 + 3 * i + rng.randrange(9)) for i in range(40)
        ]
        for side in (0, 1)
        for p in range(1 + seed % 2)
    }
    offsets = dict.fromkeys(lanes, 0)
    arrived, live, order, cuts = dict(offsets), LiveMerge(offsets), [], []
    while len(order) < 40 * len(lanes):
        lane = rng.choice(list(lanes))
        more = lanes[lane][arrived[lane] :][: rng.randrange(8)]
        live.queues[lane] += more
        arrived[lane] += len(more)
        if live.overtaken():
            cuts.append([(*lane, offset) for lane, offset in offsets.items()])
        for message in live.take(rng.randrange(1, 9), lambda _: rng.random() < 0.8, arrived):
            order.append(message)
            offsets[int(message.topic), message.partition] = message.offset + 1
    rng.shuffle(cuts)
    assert list(merged({lane: iter(them) for lane, them in lanes.items()}, cuts)) == order
    assert list(merged({lane: iter(them) for lane, them in lanes.items()})) != order

"""A record beyond the message limit goes in parts, which a follower and a replay put together."""

import json

import pytest

from benchmarks.kafka_rig import classifier, events
from nasa_connectors import Connection, Follower, Refusal
from nasa_connectors.formats import recording
from nasa_connectors.replay.published import published


def test_a_follower_serves_from_records_in_parts(rig, client, tmp_path):
    rig.create(rig.output, 3, {"max.message.bytes": "1000"})
    connection, event = Connection(rig.bootstrap_servers), {"x0": 1.0, "x899": -2.0}
    rig.send(events(6, features=900))
    rig.learn(classifier(publish_every=4), client=client)
    with Follower(connection, rig.output, models=["default"]) as follower:
        assert follower.latest().step == 6
        rig.send(events(3, features=900, seed=1))
        rig.learn(pipeline := classifier(publish_every=None, publish_interval=60), client=client)
        follower.wait(9, timeout=90)
        expected = pipeline.models["default"].decision_one(event)
        assert follower.score(event) == pytest.approx(expected) and expected

    messages = rig.read(rig.output)
    assert len(messages) > 3 * 64 and len({message.partition for message in messages}) == 1
    compacted = {message.key: json.loads(message.value) for message in messages}
    last = compacted.pop(b"default")
    texts = [compacted[b"default\x1f%d" % number]["text"] for number in range(1, last["parts"])]
    assert "".join([*texts, last["text"]]).encode() == pipeline.latest()[0][1]

    (tmp_path / "output").write_bytes(b"".join(map(recording.line_of, messages)))
    assert [update.step for update, _ in published(tmp_path / "output")] == [4, 6, 9]


def test_such_a_record_for_each_event_is_refused_with_the_option(rig):
    rig.create(rig.output, 1, {"max.message.bytes": "1000"})
    rig.send(events(2, features=100))
    with pytest.raises(Refusal, match="add --publish-interval SECONDS"):
        rig.learn()

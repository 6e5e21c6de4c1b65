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


def test_a_new_group_compresses_unless_told_otherwise(rig, client):
    rig.send(events(50, features=30))
    rig.learn(client=client)
    assert rig.codecs(rig.output) == {"zstd"}
    rig.send(events(50, features=30, seed=1))
    rig.learn(connection=Connection(rig.bootstrap_servers, {"compression.type": "gzip"}, client))
    assert rig.codecs(rig.output) == {"zstd", "gzip"}


def test_250_000_features_are_saved_and_restored_within_a_brokers_default_limits(rig):
    def wide(number):
        x = {f"f{i}": 1 + i % 7 for i in range(number * 50_000, (number + 1) * 50_000)}
        return None, json.dumps(x | {"label": number % 2}).encode()

    def pipeline():
        return classifier(publish_every=None, publish_interval=60)

    rig.send(map(wide, range(5)))
    rig.learn(learned := pipeline(), "confluent")
    rig.learn(restored := pipeline(), "kafka-python")
    assert len(restored.models["default"].weights) == 250_000
    assert restored.latest() == learned.latest()

import json

import pytest

from benchmarks.kafka_rig import classifier, events
from nasa_connectors.errors import Refusal
from nasa_connectors.events import EventOptions
from nasa_connectors.pipeline.pipeline import Pipeline
from nasa_stream import NASAClassifier


def keyed():
    return classifier(model_per="key")


def test_a_second_instance_stands_by_and_takes_over_the_one_model(wide_rig, client):
    rig = wide_rig
    with rig.running(client=client) as first:
        with rig.feeding(events(10**6), rate=200):
            first.until(lambda: first.status.learned)
            with rig.running(client=client) as second:
                second.until(lambda: second.status.role == "standby")
                rig.await_progress()
                assert second.status.learned == 0
                first.stop()
                second.until(lambda: second.status.learned)
        rig.learn(client=client)
    rig.verify(classifier())


def test_a_standby_with_exit_at_end_waits_for_the_owner(wide_rig):
    with wide_rig.running() as owner:
        owner.until(lambda: owner.status.role == "active")
        wide_rig.send(events(300))
        assert wide_rig.learn().learned == 0
        assert wide_rig.verify(classifier()) == 300


def test_keyed_models_follow_their_partitions_between_instances_on_either_client(wide_rig):
    rig = wide_rig
    with rig.running(keyed(), "kafka-python") as first:
        with rig.feeding(events(10**6, keys=30), rate=300):
            first.until(lambda: first.status.models == 30)
            with rig.running(keyed(), "confluent") as second:
                second.until(lambda: second.status.learned)
                rig.await_progress()
                assert first.status.models + second.status.models == 30
            first.until(lambda: first.status.models == 30)
        rig.await_end()
    rig.verify(keyed())


def test_only_the_models_that_changed_are_written(wide_rig):
    rig = wide_rig
    rig.send(events(200, keys=20))
    rig.learn(keyed())
    before = {(m.partition, m.offset) for m in rig.read(rig.state)}
    rig.send(events(1, keys=1))
    rig.learn(keyed())
    written = [m.key for m in rig.read(rig.state) if (m.partition, m.offset) not in before]
    assert written == [b"model/0/key-0", b"checkpoint"]


def test_null_keys_have_a_model_for_each_partition(wide_rig):
    wide_rig.send(events(30))
    wide_rig.learn(keyed())
    assert wide_rig.verify(keyed()) == 30
    assert {u["model"] for u in wide_rig.updates()} == {f"<no key:{p}>" for p in range(3)}


def test_an_instance_with_other_settings_is_refused_without_disturbing_the_owner(wide_rig):
    rig = wide_rig
    rig.send(events(30))
    with rig.running() as owner:
        owner.until(lambda: owner.status.learned == 30)
        rig.read(rig.state)
        other = Pipeline(NASAClassifier(objective="f1"), EventOptions(target="label"))
        with pytest.raises(Refusal, match=r"different configuration \(objective was"):
            rig.runner(other).run()
        assert owner.status.failures == 0
    assert rig.verify(classifier()) == 30


def test_keyed_and_unkeyed_instances_cannot_mix_even_before_anything_is_saved(wide_rig, client):
    with wide_rig.running(client=client) as owner:
        owner.until(lambda: owner.status.role == "active")
        with pytest.raises(Refusal, match="running members with a different configuration"):
            wide_rig.runner(keyed(), client).run()


def test_the_one_model_takes_in_new_partitions_as_it_runs(rig, client):
    rig.send(events(20))
    with rig.running(client=client) as runner:
        runner.until(lambda: runner.status.learned == 20)
        rig.grow(3)
        rig.send(events(30, seed=1))
        runner.until(lambda: runner.status.learned == 50)
    assert rig.verify(classifier()) == 50


def test_keyed_models_stop_at_new_partitions_and_go_on_with_a_single_owner(wide_rig, client):
    rig = wide_rig
    rig.send(events(100, keys=20))
    with pytest.raises(Refusal, match=r"from 3 to 5 partitions.*--single-owner"):  # noqa: SIM117
        with rig.running(keyed(), client) as runner:
            runner.until(lambda: runner.status.learned == 100)
            rig.grow(5)
            rig.send(events(100, keys=20, seed=1))
            runner.until(lambda: False)
    assert len(rig.updates()) == 100
    rig.learn(keyed(), client, single_owner=True)
    rig.send(events(100, keys=20, seed=2))
    rig.learn(keyed(), client, single_owner=True)

    source = {(m.partition, m.offset): m for m in rig.read(rig.input)}
    replay = keyed()
    for message in rig.read(rig.output):
        place = json.loads(message.value)["source"]
        event = source.pop((place["partition"], place["offset"]))
        assert replay.process(event).update == message.value
    assert not source
    with pytest.raises(Refusal, match="has had a single owner"):
        rig.learn(keyed(), client)


def test_a_key_on_two_partitions_needs_a_single_owner(wide_rig):
    producer = wide_rig.producer()
    for i, (key, value) in enumerate(events(6, keys=1)):
        producer.produce(wide_rig.input, value, key, i % 2)
    producer.flush()
    with pytest.raises(Refusal, match=r"'key-0' occurs in partitions.*--single-owner"):
        wide_rig.learn(keyed())
    wide_rig.learn(keyed(), single_owner=True)
    assert wide_rig.verify(keyed()) == 6

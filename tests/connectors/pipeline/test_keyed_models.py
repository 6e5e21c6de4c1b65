import itertools
import json

from nasa_connectors.events import EventOptions
from nasa_connectors.messages import Message
from nasa_connectors.pipeline.keys import model_name
from nasa_connectors.pipeline.pipeline import Pipeline
from nasa_stream import NASAClassifier

EVENT = b'{"a": 1, "label": 1}'


def keyed(**settings):
    return Pipeline(NASAClassifier(), EventOptions(target="label"), model_per="key", **settings)


def test_each_key_learns_as_if_it_were_alone(rows, as_messages):
    messages = as_messages(rows, keys=[b"a", b"b", None])
    together = list(map(keyed().process, messages))
    for start, name in enumerate(["a", "b", "<no key:0>"]):
        assert together[start::3] == list(map(keyed().process, messages[start::3]))
        last = json.loads(together[start - 3].update)
        assert (last["model"], last["step"]) == (name, 100)


def test_a_factory_that_gives_one_object_twice_does_not_make_keys_share_it():
    model = NASAClassifier()
    pipeline = Pipeline(lambda: model, EventOptions(target="label"), model_per="key")
    for key in (b"a", b"b"):
        pipeline.process(Message(EVENT, key))
    assert (pipeline.models["a"].k, pipeline.models["b"].k, model.k) == (1, 1, 0)


def test_no_two_keys_share_a_name():
    keys = [None, b"", b"null", b"default", b"<no key:0>", b"<hex:ff>", b"\xff", "é".encode()]
    keys += map(bytes, itertools.product([0, 10, 60, 97, 195, 169], repeat=3))
    names = [model_name(key, 0) for key in keys]
    assert len(set(names)) == len(keys)


def test_only_changed_models_are_written():
    pipeline = keyed()
    for i in range(50):
        pipeline.process(Message(EVENT, b"%d" % i, partition=i % 4))
    assert len(list(pipeline.changed_states())) == 50
    pipeline.process(Message(EVENT, b"7", partition=3))
    assert [state[:2] for state in pipeline.changed_states()] == [("7", 3)]


def test_unusable_and_unlabelled_events_leave_no_model():
    pipeline = keyed(predictions=True)
    assert pipeline.process(Message(b'{"a": 1e999, "label": 1}', b"a")).cause
    assert pipeline.process(Message(b'{"a": 1}', b"b")).prediction
    assert list(pipeline.models) == list(pipeline.changed_states()) == []


def test_models_leave_with_their_partition():
    pipeline = keyed(publish_every=None)
    for partition in range(3):
        pipeline.process(Message(EVENT, None, partition=partition))
    pipeline.drop([0, 2])
    assert list(pipeline.models) == [name for name, _ in pipeline.flush()] == ["<no key:1>"]
    assert [partition for _, partition, _ in pipeline.changed_states()] == [1]


def test_a_key_has_one_model_which_stays_with_its_first_partition():
    pipeline = keyed()
    for partition in (2, 1):
        pipeline.process(Message(EVENT, b"a", partition=partition))
    assert pipeline.models["a"].k == 2
    assert [state[:2] for state in pipeline.changed_states()] == [("a", 2)]

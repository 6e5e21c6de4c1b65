import json

import msgspec
import pytest
from river import compose, feature_extraction, preprocessing, stats

from nasa_connectors.errors import Refusal
from nasa_connectors.events import EventOptions
from nasa_connectors.messages import Message
from nasa_connectors.pipeline import chain
from nasa_connectors.pipeline.pipeline import Pipeline
from nasa_stream import NASAClassifier

LABEL = EventOptions(target="label")
KEY = b"a key for these tests"


def scaled():
    return preprocessing.StandardScaler() | NASAClassifier()


def mixed():
    numbers = compose.Select("a", "b") | preprocessing.StandardScaler()
    drawn = compose.Select("a") | feature_extraction.RBFSampler(n_components=3, seed=0)
    mean = feature_extraction.TargetAgg(by="n", how=stats.Mean())
    return (numbers + drawn + mean + (lambda x: {"inverse": 1 / x["b"]})) | NASAClassifier()


def start(factory, key=KEY, **settings):
    return Pipeline(factory, LABEL, signing_key=key, **settings)


@pytest.mark.parametrize("factory", [scaled, mixed])
def test_a_river_pipeline_scores_and_learns_as_in_river(rows, as_messages, factory):
    pipeline, model = start(factory, predictions=True), factory()
    for row, message in zip(rows[:100], as_messages(rows), strict=False):
        x = {name: row[name] for name in "abn"}
        record = json.loads(pipeline.process(message).prediction)
        assert record["probability"] == pytest.approx(model.predict_proba_one(x)[True], abs=1e-9)
        model.learn_one(x, bool(row["label"]))


def test_text_reaches_the_transformers_whole(as_messages):
    pipeline = start(feature_extraction.BagOfWords(on="note") | NASAClassifier())
    [message] = as_messages([{"note": "long " * 100 + "story", "label": 1}])
    assert set(json.loads(pipeline.process(message).update)["parameters"]) == {"long", "story"}


@pytest.mark.parametrize(
    ("factory", "bad"),
    [
        (scaled, b'{"a": 9, "b": "text", "label": 1}'),  # fails halfway through the scaler
        (scaled, b'{"a": 9, "b": NaN, "label": 1}'),
        (scaled, b'{"a": 9, "b": 1e999, "label": 1}'),
        (mixed, b'{"a": 9, "b": 0, "n": 1, "label": 1}'),  # the lambda raises
        (mixed, b'{"a": 9, "b": 1e-320, "n": 1, "label": 1}'),  # only the learner refuses
    ],
)
def test_an_unusable_event_leaves_the_transformers_as_they_were(rows, as_messages, factory, bad):
    disturbed, undisturbed = start(factory), start(factory)
    for i, message in enumerate(as_messages(rows[:100])):
        assert disturbed.process(message) == undisturbed.process(message)
        if i % 20 == 5:
            assert disturbed.process(Message(bad)).cause


def test_signed_state_resumes_bit_for_bit(rows, as_messages):
    messages, first, second = as_messages(rows[:100]), start(mixed), start(mixed)
    for message in messages[:50]:
        first.process(message)
    [(name, _, state)] = first.changed_states()
    second.restore(name, state)
    assert list(map(second.process, messages[50:])) == list(map(first.process, messages[50:]))


def test_saving_needs_a_key_and_learning_does_not(rows, as_messages):
    pipeline = start(scaled, key=None)
    assert pipeline.process(as_messages(rows)[0]).update
    with pytest.raises(Refusal, match="NASA_STREAM_SIGNING_KEY"):
        pipeline.check_saving()
    with pytest.raises(Refusal, match="NASA_STREAM_SIGNING_KEY"):
        list(pipeline.changed_states())
    with pytest.raises(Refusal, match="at least 16 bytes"):
        start(scaled, key=b"short")


def test_nothing_is_unpickled_without_the_right_signature(rows, as_messages, monkeypatch):
    pipeline = start(scaled)
    pipeline.process(as_messages(rows)[0])
    [(name, _, state)] = pipeline.states()
    envelope = msgspec.msgpack.decode(state)
    unsigned = msgspec.msgpack.encode(envelope | {"signature": b""})

    loads = []
    monkeypatch.setattr(chain._Unpickler, "load", lambda self: loads.append(self) or [])
    for key, data in [(KEY[::-1], state), (KEY, unsigned), (None, state), (None, unsigned)]:
        with pytest.raises(Refusal, match="signed"):
            start(scaled, key).restore(name, data)
    with pytest.raises(Refusal, match="different configuration"):
        start(NASAClassifier).restore(name, state)
    assert loads == []
    start(scaled).restore(name, state)
    assert len(loads) == 1


def test_other_transformer_settings_are_refused(rows, as_messages):
    pipeline = start(scaled)
    pipeline.process(as_messages(rows)[0])
    [(name, _, state)] = pipeline.states()
    with pytest.raises(Refusal, match="with_std=False"):
        start(preprocessing.StandardScaler(with_std=False) | NASAClassifier()).restore(name, state)

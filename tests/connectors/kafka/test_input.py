import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from benchmarks.kafka_rig import classifier, events
from nasa_connectors.errors import Refusal
from nasa_connectors.events import EventOptions
from nasa_connectors.pipeline.pipeline import Pipeline
from nasa_stream import NASAClassifier


def transaction(rig, producer, pairs):
    producer.begin_transaction()
    for key, value in pairs:
        producer.produce(rig.input, value, key)
    producer.flush()
    return producer


def transactional(rig):
    producer = rig.producer(transactional_id=f"{rig.group}-upstream")
    producer.init_transactions()
    return producer


def test_input_may_be_compressed(rig, client):
    for seed, codec in enumerate(["gzip", "snappy", "lz4", "zstd"]):
        rig.send(events(100, seed=seed), compression_type=codec, linger_ms=100)
    rig.learn(client=client)
    assert rig.verify(classifier()) == 400


def test_aborted_input_is_not_learned_and_a_marker_may_end_the_topic(rig, client):
    upstream = transactional(rig)
    for seed in range(2):
        transaction(rig, upstream, events(10, seed=seed)).commit_transaction()
        transaction(rig, upstream, events(7, seed=9)).abort_transaction()
    rig.learn(client=client)
    assert rig.verify(classifier()) == 20
    # With the markers behind it, the run does not mind that retention then takes everything.
    assert rig.offsets() == {0: 38}
    rig.truncate(rig.input, 38)
    assert rig.learn(client=client).learned == 0


def test_exit_at_end_stops_before_an_open_transaction(rig, client, caplog):
    rig.send(events(10))
    upstream = transaction(rig, transactional(rig), events(5, seed=1))
    assert rig.learn(client=client).learned == 10
    assert "open transaction from offset 10" in caplog.text
    upstream.commit_transaction()
    assert rig.learn(client=client).learned == 5
    assert rig.verify(classifier()) == 15


def test_exit_at_end_ends_on_an_empty_topic_and_on_one_that_keeps_growing(wide_rig, client):
    assert wide_rig.learn(client=client).learned == 0
    wide_rig.send(events(30))
    with wide_rig.feeding(events(10**6, seed=1), rate=300):
        assert wide_rig.learn(client=client).learned >= 30
    wide_rig.learn(client=client)
    wide_rig.verify(classifier())


def test_unusable_messages_become_dead_letters_with_their_bytes_source_and_cause(rig, client):
    junk = [b"\xff not JSON", None, b'{"x0": 1}', b'{"x0": Infinity, "label": 1}']
    producer = rig.producer()
    for value in junk:
        producer.produce(rig.input, value, b"k", headers=[("trace", b"7")])
    producer.flush()
    rig.send([*events(20), (None, None)])
    status = rig.learn(client=client, dead_letters=rig.dead)
    assert (status.learned, status.skipped, status.dead_letters) == (20, 5, 5)
    assert rig.verify(classifier()) == 20
    *letters, keyless = rig.read(rig.dead)
    assert [(m.key, m.value) for m in letters] == [(b"k", value) for value in junk]
    for offset, cause in enumerate([b"JSON", b"tombstone", b"no label", b"x0"]):
        headers = dict(letters[offset].headers)
        assert cause in headers["nasa-cause"]
        assert headers["nasa-topic"].decode() == rig.input
        assert (headers["nasa-offset"], headers["trace"]) == (b"%d" % offset, b"7")
    assert dict(keyless.headers)["nasa-tombstone"] == b"true"


def test_a_dead_letter_at_the_inputs_limit_is_whole_and_a_larger_one_is_marked(rig, client):
    rig.send([*events(1), (None, b"a" * 1_048_400)], message_max_bytes=10**7)
    rig.send(
        [(None, b"b" * 3_000_000), *events(1)], compression_type="gzip", message_max_bytes=10**7
    )
    assert rig.learn(client=client, dead_letters=rig.dead).learned == 2
    whole, cut = rig.read(rig.dead)
    assert whole.value == b"a" * 1_048_400
    assert dict(cut.headers)["nasa-truncated-from"] == b"3000000"


@pytest.mark.parametrize(("count", "exit_at_end"), [(3000, False), (40, False), (3, True)])
def test_a_mistyped_target_stops_the_run_and_consumes_nothing(rig, count, exit_at_end):
    rig.send(events(count))
    mistyped = Pipeline(NASAClassifier, EventOptions(target="lable"))
    with pytest.raises(Refusal, match=r"is usable.*label"):
        rig.runner(mistyped, dead_letters=rig.dead).run(exit_at_end)
    assert rig.offsets() == {}
    assert rig.read(rig.dead) == []
    assert rig.learn().learned == count


def test_a_run_of_junk_does_not_stop_a_group_that_has_learned(rig):
    rig.send(events(1))
    rig.learn()
    rig.send([(None, b"junk")] * 1200)
    assert rig.learn().skipped == 1200


def test_an_outage_of_the_schema_registry_pauses_the_stream(rig, monkeypatch):
    schema = {
        "type": "record",
        "name": "Event",
        "fields": [{"name": "x", "type": "int"}, {"name": "label", "type": "boolean"}],
    }
    up = threading.Event()

    class Registry(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200 if up.is_set() else 503)
            self.end_headers()
            self.wfile.write(json.dumps({"schema": json.dumps(schema)}).encode())

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    rig.send([*events(5), (None, b"\0\0\0\0\1" + b"\x06\x01"), *events(5)])
    with HTTPServer(("127.0.0.1", 0), Registry) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}"
        pipeline = Pipeline(NASAClassifier, EventOptions(target="label", schema_registry=url))
        with rig.running(pipeline, dead_letters=rig.dead) as runner:
            runner.until(lambda: runner.status.role == "paused" and rig.offsets() == {0: 5})
            up.set()
            runner.until(lambda: runner.status.learned == 11)
        server.shutdown()
    assert [update["source"]["offset"] for update in rig.updates()] == list(range(11))
    assert rig.read(rig.dead) == []

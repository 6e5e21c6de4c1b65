"""Bytes from Confluent's own serializers, which register their schemas on loopback."""

import base64
import datetime
import decimal
import json
import random
import sys
import threading
import uuid
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from confluent_kafka import schema_registry as confluent
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.serialization import MessageField, SerializationContext

from nasa_connectors.errors import Paused, Refusal, Unusable
from nasa_connectors.events import EventOptions, registry
from nasa_connectors.messages import Message
from nasa_connectors.pipeline.pipeline import Pipeline
from nasa_stream import NASAClassifier


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        entries = self.server.entries
        entry = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        subject, number = self.path.split("/")[2], len(entries) + 1
        entry |= {"id": number, "guid": str(uuid.UUID(int=number)), "subject": subject}
        entries[f"/schemas/ids/{number}"] = entries[f"/schemas/guids/{entry['guid']}"] = entry
        entries[f"/subjects/{subject}/versions/1"] = entry
        self.answer(200, entry | {"version": 1})

    def do_GET(self):
        self.server.requests.append(self.headers["Authorization"])
        path = self.path.partition("?")[0]
        if self.server.fault:
            self.answer(self.server.fault, {"error_code": self.server.fault})
        elif path in self.server.entries:
            self.answer(200, self.server.entries[path] | {"version": 1})
        else:
            self.answer(404, {"error_code": 40403, "message": "Schema not found"})

    def answer(self, status, body):
        self.send_response(status)
        self.end_headers()
        self.wfile.write(json.dumps(body).encode())

    def log_message(self, *arguments):
        pass


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.entries, server.requests, server.fault = {}, [], None
        server.url = f"http://127.0.0.1:{server.server_port}"
        server.client = confluent.SchemaRegistryClient({"url": server.url})
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


def record(name, **types):
    fields = [{"name": field, "type": kind} for field, kind in types.items()]
    return {"type": "record", "name": name, "fields": fields}


def serialize(server, schema, row, serializer=AvroSerializer, headers=None, **settings):
    settings["subject.name.strategy"] = confluent.topic_subject_name_strategy
    write = serializer(
        schema_registry_client=confluent.SchemaRegistryClient({"url": server.url}),
        schema_str=schema if isinstance(schema, confluent.Schema) else json.dumps(schema),
        conf=settings,
    )
    return write(row, SerializationContext("events", MessageField.VALUE, headers))


ORDER = record("Order", amount="double", city=["null", "string"], label="boolean")
ROW = {"amount": 12.5, "city": "Oslo", "label": True}
SAMPLE = ({"amount": 12.5, "city": "Oslo"}, True, 1.0)


def test_avro_gives_the_sample_of_plain_json_and_fetches_its_schema_once(server, reader):
    read = reader(schema_registry=server.url)
    value = serialize(server, ORDER, ROW)
    server.requests.clear()
    assert read(value) == read(value) == read(ROW) == SAMPLE
    assert len(server.requests) == 1


def test_framed_json_needs_no_registry(server, reader):
    value = serialize(server, {"title": "Order", "type": "object"}, ROW, JSONSerializer)
    assert value[0] == 0
    assert reader()(value) == SAMPLE


def test_the_schema_may_be_named_in_a_header(server, reader):
    headers = [("trace", b"1")]
    settings = {"schema.id.serializer": confluent.header_schema_id_serializer}
    value = serialize(server, ORDER, ROW, headers=headers, **settings)
    assert reader(schema_registry=server.url)(value, headers) == SAMPLE


def test_logical_types_and_a_debezium_change_in_avro(server, reader):
    price = {"type": "bytes", "logicalType": "decimal", "precision": 8, "scale": 2}
    at = {"type": "long", "logicalType": "timestamp-millis"}
    row = record("Row", price=price, at=at, label="int")
    schema = record("Envelope", before=["null", row], after=["null", "Row"], op="string")
    after = {"price": decimal.Decimal("0.10"), "at": datetime.datetime(2024, 3, 1), "label": 0}
    read = reader(schema_registry=server.url)
    created = serialize(server, schema, {"before": None, "after": after, "op": "c"})
    assert read(created) == ({"price": 0.1}, False, 1.0)
    with pytest.raises(Unusable, match="delete"):
        read(serialize(server, schema, {"before": after, "after": None, "op": "d"}))


def test_references_to_other_schemas_are_followed(server, reader):
    server.client.register_schema("user", confluent.Schema(json.dumps(record("User", age="int"))))
    reference = confluent.SchemaReference("User", "user", 1)
    schema = confluent.Schema(json.dumps(record("Visit", user="User")), "AVRO", [reference])
    value = serialize(server, schema, {"user": {"age": 31}})
    assert reader(schema_registry=server.url)(value)[0] == {"user.age": 31}


@pytest.mark.parametrize("fault", [500, 503, 429, 404])
def test_an_outage_pauses_and_loses_nothing(server, monkeypatch, fault):
    monkeypatch.setattr(registry, "_RETRY_AFTER", 0)
    pipeline = Pipeline(NASAClassifier, EventOptions("label", schema_registry=server.url))
    message = Message(serialize(server, ORDER, ROW))
    server.fault = fault
    with pytest.raises(Paused, match=server.url):
        pipeline.process(message)
    assert pipeline.tally.skipped == len(pipeline.models) == 0
    server.fault = None
    assert json.loads(pipeline.process(message).update)["step"] == 1


def test_a_paused_reader_does_not_hammer_the_registry(server, reader):
    read, value = reader(schema_registry=server.url), serialize(server, ORDER, ROW)
    server.requests.clear()
    server.fault = 503
    for _ in range(50):
        with pytest.raises(Paused):
            read(value)
    assert len(server.requests) < 10


def test_a_registry_that_is_down_pauses(server, reader):
    value = serialize(server, ORDER, ROW)
    server.shutdown()
    server.server_close()
    with pytest.raises(Paused, match="refused"):
        reader(schema_registry=server.url)(value)


def test_credentials_are_sent_and_never_shown(server, reader):
    value = serialize(server, ORDER, ROW)
    server.fault = 401
    with pytest.raises(Refusal, match="401") as refusal:
        reader(schema_registry=server.url.replace("//", "//me:s3%40cret@"))(value)
    assert server.requests[-1] == "Basic " + base64.b64encode(b"me:s3@cret").decode()
    assert "cret" not in str(refusal.value)


def test_an_unknown_schema_makes_the_event_unusable(server, reader):
    with pytest.raises(Unusable, match="does not know schemas/ids/99"):
        reader(schema_registry=server.url)(b"\0\0\0\0\x63\2")


def test_schemas_that_let_few_bytes_do_unbounded_work_are_bounded(server, reader):
    read = reader(schema_registry=server.url)
    nulls = record("Nulls", a={"type": "array", "items": "null"})
    with pytest.raises(Refusal, match="no bound"):
        read(serialize(server, nulls, {"a": [None]}))
    linked = serialize(server, record("Link", n="int", next=["null", "Link"]), {"n": 1})
    assert read(linked)[0] == {"n": 1, "next": None}
    with pytest.raises(Unusable, match="recursive"):
        read(linked[:5] + b"\2\2" * 100_000)
    with pytest.raises(Unusable):
        read(linked[:5] + b"\2\2" * 1023 + b"\2\0")


def test_damaged_avro_is_read_or_unusable(server, reader):
    read, rng, refused = reader(schema_registry=server.url), random.Random(0), 0
    schema = record("Wide", a={"type": "array", "items": "long"}, b="bytes", order=ORDER)
    value = serialize(server, schema, {"a": [1, 2], "b": b"xy", "order": ROW})
    for _ in range(2000):
        at = rng.randrange(5, len(value))
        try:
            read(value[:at] + rng.randbytes(rng.randrange(8)) + value[at + 1 :])
        except Unusable:
            refused += 1
    assert 1000 < refused < 2000


def test_a_wrong_url_and_a_missing_extra_are_refused_at_the_start(server, reader, monkeypatch):
    with pytest.raises(Refusal, match="must be a URL"):
        reader(schema_registry=server.url.removeprefix("http://"))
    monkeypatch.setitem(sys.modules, "fastavro", None)
    with pytest.raises(Refusal, match=r"pip install .*\[avro\]"):
        reader(schema_registry=server.url)

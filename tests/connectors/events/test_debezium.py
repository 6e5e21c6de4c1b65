"""Values as Debezium's connector for PostgreSQL sends them with its default settings."""

import base64
import json
import random

import pytest

from nasa_connectors.errors import Unusable
from nasa_connectors.events import EventOptions
from nasa_connectors.messages import Message
from nasa_connectors.pipeline.pipeline import Pipeline
from nasa_stream import NASAClassifier

PLACEHOLDER = "__debezium_unavailable_value"


def change(**row):
    return {"before": None, "after": row | {"label": True}, "source": {}, "op": "u"}


def with_schema(value, **field):
    fields = [{"field": "it", **field}, {"field": "n", "type": "int32"}]
    return {"schema": {"type": "struct", "fields": fields}, "payload": {"it": value, "n": 1}}


@pytest.mark.parametrize(
    "sent",
    [
        PLACEHOLDER,
        [PLACEHOLDER],
        list(PLACEHOLDER.encode()),
        base64.b64encode(PLACEHOLDER.encode()).decode(),
        {PLACEHOLDER: PLACEHOLDER},
    ],
)
@pytest.mark.parametrize("wrap", [change, dict])
def test_an_unchanged_large_value_is_missing(sent, wrap, reader, caplog):
    assert reader()(wrap(note=sent, n=1))[0] == {"note": None, "n": 1}
    assert reader(categorical=["note"])(wrap(note=sent, n=1))[0] == {"n": 1}
    assert "REPLICA IDENTITY FULL" in caplog.text


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("Date", -2147472692),
        ("Date", 2932897),
        ("MicroTimestamp", 9223372036825200000),
        ("Timestamp", -(2**63)),
        ("ZonedTimestamp", "infinity"),
        ("ZonedTimestamp", "-infinity"),
        ("MicroTime", 86_400_000_000),
    ],
)
def test_a_date_beyond_the_calendar_costs_no_event(name, value, reader):
    assert reader()(with_schema(value, name=f"io.debezium.time.{name}"))[0] == {"n": 1}


@pytest.mark.parametrize(
    "sent", [[PLACEHOLDER], list(PLACEHOLDER.encode()), {PLACEHOLDER: PLACEHOLDER}]
)
@pytest.mark.parametrize("wrap", [change, dict])
def test_the_placeholder_is_missing_in_a_long_block_too(sent, wrap):
    pipeline = Pipeline(NASAClassifier, EventOptions("label"), publish_every=None)
    events = [wrap(counts=sent, n=i % 7, label=i % 2) for i in range(400)]
    for _ in range(2):
        pipeline.process_block([Message(json.dumps(it).encode()) for it in events])
    assert list(pipeline.models["default"].weights) == ["counts", "n"]


def test_a_damaged_value_costs_its_event_only_if_it_is_learned(reader):
    event = with_schema("?!", name="org.apache.kafka.connect.data.Decimal", parameters={"scale": 2})
    assert reader(ignore=["it"])(event)[0] == reader(fields=["n"])(event)[0] == {"n": 1}
    with pytest.raises(Unusable, match="does not fit"):
        reader()(event)


def test_a_decimal_of_variable_scale_needs_no_schema(reader):
    assert reader()(change(fee={"scale": 1, "value": "Gg=="}))[0] == {"fee": 2.6}


@pytest.mark.parametrize("size", [1, 2, 3, 4])
def test_decimals_without_their_schema_are_mentioned(size, reader, caplog):
    read, draw = reader(), random.Random(0)
    amounts = [base64.b64encode(draw.randbytes(size)).decode() for _ in range(30)]
    for _ in range(100):
        read(change(amount=draw.choice(amounts), city=draw.choice(["Oslo", "Rome", "SHIPPING"])))
    assert caplog.text.count("decimal.handling.mode") == 1 and "city" not in caplog.text


def test_days_without_their_schema_are_mentioned(reader, caplog):
    read = reader()
    for i in range(100):
        read(change(due=20800 + i % 30, price=20800 + i % 30 * 500))
    assert "'due' looks like dates" in caplog.text and "price" not in caplog.text

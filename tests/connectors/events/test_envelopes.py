import json

import pytest

from nasa_connectors.errors import Unusable
from nasa_connectors.events.envelopes import Deletion

ROW = {"amount": 12.5, "label": True}
SAMPLE = ({"amount": 12.5}, True, 1.0)
SOURCE = {"connector": "postgresql", "table": "orders", "lsn": 24023128}


def change(op, before=None, after=None):
    return {"before": before, "after": after, "source": SOURCE, "op": op, "ts_ms": 1559033904863}


def connect(payload, *fields):
    return {"schema": {"type": "struct", "fields": list(fields)}, "payload": payload}


@pytest.mark.parametrize(
    "event",
    [
        connect(ROW),
        {"schema": None, "payload": ROW},
        {"schema": {"type": "string"}, "payload": json.dumps(ROW)},
        change("c", after=ROW),
        change("r", after=ROW),
        change("u", before={"amount": 1, "label": False}, after=ROW),
        change("c", after=json.dumps(ROW)),
        connect(change("c", after=ROW)),
        ROW | {"__deleted": "false", "__op": "c", "__source_ts_ms": 1559033904863},
    ],
)
def test_the_row_is_taken_out(reader, event):
    assert reader()(event) == SAMPLE


@pytest.mark.parametrize(
    "event",
    [
        None,
        {"schema": None, "payload": None},
        change("d", before=ROW),
        connect(change("d", before=ROW)),
        change("t"),
        ROW | {"__deleted": "true"},
    ],
)
def test_a_deleted_row_is_not_learned(reader, event):
    with pytest.raises(Deletion):
        reader()(event)


def test_fields_that_only_share_an_envelopes_names_are_features(reader):
    event = {"op": "c", "before": 1, "after": 2, "source": "web", "payload": 512}
    assert reader()(event)[0] == event


def test_decimals_and_dates_are_read_by_their_schema(reader):
    decimal = {"name": "org.apache.kafka.connect.data.Decimal", "parameters": {"scale": "2"}}
    columns = [
        {"field": "price", **decimal},
        {"field": "refund", **decimal},
        {"field": "rate", "name": "io.debezium.data.VariableScaleDecimal"},
        {"field": "day", "name": "io.debezium.time.Date"},
        {"field": "at", "name": "io.debezium.time.MicroTimestamp"},
    ]
    row = {
        "price": "BOI=",  # 0x04e2 = 1250
        "refund": "/w==",  # -1
        "rate": {"scale": 3, "value": "BOI="},
        "day": 19_000,
        "at": 1_700_000_000_000_000,
    }
    event = connect(change("c", after=row), {"field": "after", "fields": columns})
    assert reader()(event)[0] == {"price": 12.5, "refund": -0.01, "rate": 1.25}
    row["price"] = "!"
    with pytest.raises(Unusable, match="Kafka Connect schema"):
        reader()(event)

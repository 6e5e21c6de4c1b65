"""Values that only their schema explains, alike in Kafka Connect's JSON and in Avro.

A value that does not fit its type costs its event only if it is learned.
"""

import base64
import datetime
from collections.abc import Mapping
from typing import Any

from nasa_connectors.events import dates
from nasa_connectors.events.values import Unreadable

_CONNECT = "org.apache.kafka.connect.data."
_DEBEZIUM_TIME = "io.debezium.time."
VARIABLE_DECIMAL = "io.debezium.data.VariableScaleDecimal"
_AVRO_TIMES = ("date", "time-", "timestamp-", "local-timestamp-")


def is_known(name: str) -> bool:
    """Say whether a Connect schema's name, or an Avro logical type, changes its values."""
    if name.startswith((_CONNECT, _DEBEZIUM_TIME)):
        return not name.endswith(("Duration", "Interval", "Year"))
    return name in ("decimal", "big-decimal", VARIABLE_DECIMAL) or name.startswith(_AVRO_TIMES)


def typed(name: str, parameters: Mapping[str, Any], value: Any) -> Any:
    """Give the number, date or time that a value of a known type stands for.

    >>> typed("decimal", {"scale": 2}, "DA0="), typed("io.debezium.time.Date", {}, 2**31)
    (30.85, 'infinity')
    """
    kind = name.rpartition(".")[2].lower()
    try:
        if name == VARIABLE_DECIMAL:
            return _decimal(value["value"], value["scale"])
        if kind == "big-decimal":
            return Unreadable("Avro's big-decimal is not read: leave its field out with --ignore")
        if kind == "decimal":
            encoded = isinstance(value, str | bytes)
            return _decimal(value, parameters["scale"]) if encoded else value
        return _time(kind, value) if isinstance(value, int) else value
    except (ArithmeticError, LookupError, TypeError, ValueError) as error:
        return Unreadable(f"a value does not fit its Kafka Connect schema or Avro type: {error!r}")


def _decimal(unscaled: str | bytes, scale: Any) -> float:
    data = base64.b64decode(unscaled, validate=True) if isinstance(unscaled, str) else unscaled
    return float(f"{int.from_bytes(data, signed=True)}e{-int(scale)}")


def _time(kind: str, count: int) -> Any:
    if kind == "date":
        return dates.day_of(count)
    found = dates.since_1970(count, 10**9 if "nano" in kind else 10**6 if "micro" in kind else 1000)
    if "timestamp" in kind or not isinstance(found, datetime.datetime):
        # Only Avro's own types say that the clock is UTC.
        zoned = kind.startswith("timestamp-") and isinstance(found, datetime.datetime)
        return found.replace(tzinfo=datetime.UTC) if zoned else found  # type: ignore[call-arg]
    return found.time()

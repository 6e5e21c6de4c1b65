"""From the bytes of a message to the object that they hold."""

import json
import uuid
from typing import Any

import msgspec

from nasa_connectors.errors import Unusable
from nasa_connectors.events import envelopes
from nasa_connectors.events.limits import MAX_BYTES, MAX_DEPTH
from nasa_connectors.events.values import shown
from nasa_connectors.messages import Message

_strict_json = msgspec.json.Decoder().decode
_SCHEMA_HEADER = "__value_schema_id"


class Decoder:
    """Read JSON and Confluent-framed JSON or Avro, and take off any envelope."""

    def __init__(self, schema_registry: str | None = None) -> None:
        self._avro = None
        if schema_registry:
            from nasa_connectors.events.avro import AvroReader
            from nasa_connectors.events.registry import Registry

            self._avro = AvroReader(Registry(schema_registry))

    def decode(self, message: Message) -> dict[str, Any]:
        """Give the event as a dict that the caller may change. Raises `Unusable` or `Paused`."""
        value = message.value
        event: Any
        if value is None:
            raise envelopes.Deletion("a tombstone")
        try:
            if isinstance(value, dict):
                event = dict(value)
            elif len(value) > MAX_BYTES:
                raise Unusable(f"{len(value):,} bytes is over the limit of {MAX_BYTES:,}")
            else:
                try:
                    event = _strict_json(value)
                except (msgspec.DecodeError, UnicodeError):
                    event = None
                if type(event) is not dict:
                    event = self._other_forms(value, message)
            return event if envelopes.MARKS.isdisjoint(event) else envelopes.unwrap(event)
        except RecursionError:
            raise Unusable(f"nested deeper than the limit of {MAX_DEPTH} levels") from None

    def _other_forms(self, value: bytes, message: Message) -> dict[str, Any]:
        frame = dict(message.headers or ()).get(_SCHEMA_HEADER)
        if not frame:
            if len(value) < 5 or value[0] != 0 or value[1] == ord("{"):  # the last is UTF-16
                return _lenient_json(value)
            frame, value = value[:5], value[5:]
        try:
            return _lenient_json(value)
        except Unusable:
            if self._avro is None:
                raise Unusable(
                    "framed by a Confluent serializer, and not JSON: "
                    "for Avro, give --schema-registry URL"
                ) from None
        if frame[0] == 1 and len(frame) >= 17:
            return self._avro.read(f"schemas/guids/{uuid.UUID(bytes=frame[1:17])}", value)
        return self._avro.read(f"schemas/ids/{int.from_bytes(frame[1:5])}", value)


def _lenient_json(value: bytes) -> dict[str, Any]:
    """Read what strict JSON forbids and producers write: NaN, a byte-order mark, UTF-16."""
    try:
        event = json.loads(value)
        if isinstance(event, str) and event.startswith("{"):  # serialized twice
            event = json.loads(event)
        msgspec.json.encode(event)  # half a surrogate pair could be read, but never published
    except UnicodeError:
        raise Unusable("not JSON: the text is not valid UTF-8") from None
    except ValueError as error:
        raise Unusable(f"not JSON: {error}" if value.strip() else "an empty message") from None
    if not isinstance(event, dict):
        raise Unusable(f"not a JSON object: {shown(event)}")
    return event

"""Avro records, from a registry's schema or a container's."""

import io
import json
import math
from collections.abc import Iterable
from typing import Any, BinaryIO

from nasa_connectors.errors import Unusable, import_extra
from nasa_connectors.events import logical_types
from nasa_connectors.events.limits import MAX_BYTES
from nasa_connectors.events.values import shown

# Each byte of a recursive type can open one more level, and fastavro follows them on the C stack.
_MAX_RECURSIVE_BYTES = 2048
_OURS = "nasa-stream"  # the logical type under which fastavro hands values to `logical_types`
_WITH_LOGICAL_TYPES = ("int", "long", "bytes", "fixed", "record")


class AvroSchema:
    """A writer's schema, given as JSON text after the schemas that it refers to.

    Attributes
    ----------
    max_bytes
        The size of the largest record that is safe to read.
    """

    def __init__(self, texts: Iterable[str]) -> None:
        fastavro = import_extra("fastavro", "avro", "Reading Avro")
        for kind in _WITH_LOGICAL_TYPES:
            fastavro.read.LOGICAL_READERS[f"{kind}-{_OURS}"] = _typed
        *references, own = (_for_reading(json.loads(text)) for text in texts)
        named: dict[str, Any] = {}
        for reference in references:
            fastavro.parse_schema(reference, named)
        # As the one field of a record it has the same bytes, and may be a union of references.
        outer = {"type": "record", "name": "nasa_stream_", "fields": [{"name": "it", "type": own}]}
        self._schema = fastavro.parse_schema(outer, named)
        self._read = fastavro.schemaless_reader
        recursive = math.isinf(_depth(self._schema, named, (), {}))
        self.max_bytes = _MAX_RECURSIVE_BYTES if recursive else MAX_BYTES

    def decode(self, data: bytes) -> dict[str, Any]:
        """Decode a message that is one record."""
        if len(data) > self.max_bytes:
            raise Unusable(
                f"over the limit of {self.max_bytes:,} bytes for a recursive Avro schema"
            )
        stream = io.BytesIO(data)
        event = self.read(stream)
        if stream.tell() != len(data):
            raise Unusable("not Avro of its schema: bytes are left over")
        return event

    def read(self, stream: BinaryIO) -> dict[str, Any]:
        """Decode the next record of a stream."""
        try:
            event = self._read(stream, self._schema)["it"]
        except Exception as error:  # damaged bytes raise nearly any type
            raise Unusable(f"not Avro of its schema: {shown(error)}") from None
        if not isinstance(event, dict):
            raise Unusable(f"not an Avro record: {shown(event)}")
        return event


def _for_reading(schema: Any) -> Any:
    """Drop the defaults, which reading never uses, and take over the logical types."""
    if isinstance(schema, list):
        return [_for_reading(part) for part in schema]
    if not isinstance(schema, dict):
        return schema
    plain = {key: it for key, it in schema.items() if key not in ("default", "logicalType")}
    for part in plain.keys() & {"type", "items", "values", "fields"}:
        plain[part] = _for_reading(plain[part])
    for name in (schema.get("connect.name"), schema.get("logicalType")):
        if isinstance(name, str) and logical_types.is_known(name):
            scale = schema.get("scale", schema.get("connect.parameters", {}).get("scale", 0))
            return plain | {"logicalType": _OURS, _OURS: (name, {"scale": scale})}
    return plain


def _typed(value: Any, schema: dict[str, Any], _: Any) -> Any:
    name, parameters = schema[_OURS]
    return logical_types.typed(name, parameters, value)


def _depth(schema: Any, named: dict[str, Any], path: tuple[str, ...], known: dict) -> float:
    """Say how deep a schema's values can nest, refusing arrays that cost no bytes to fill."""
    if isinstance(schema, list):
        return max((_depth(branch, named, path, known) for branch in schema), default=0)
    if isinstance(schema, str):
        if schema in path:
            return math.inf
        if schema in named and schema not in known:
            known[schema] = _depth(named[schema], named, path, known)
        return known.get(schema, 0)
    if "items" in schema and _takes_no_bytes(schema["items"], named):
        raise ValueError("it has an array of empty items, whose length has no bound")
    if "name" in schema:
        path = (*path, schema["name"])
    parts = [field["type"] for field in schema.get("fields", ())]
    parts += [schema[part] for part in ("items", "values") if part in schema]
    return 1 + _depth(parts, named, path, known)


def _takes_no_bytes(schema: Any, named: dict[str, Any]) -> bool:
    if isinstance(schema, str):
        return schema == "null" or (schema in named and _takes_no_bytes(named[schema], named))
    if isinstance(schema, list):
        return False
    if "fields" in schema:
        return all(_takes_no_bytes(field["type"], named) for field in schema["fields"])
    return schema["type"] == "null" or (schema["type"] == "fixed" and schema["size"] == 0)

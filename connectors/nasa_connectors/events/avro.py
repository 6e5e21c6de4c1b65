"""Avro records whose schemas are in a registry."""

import io
import json
import math
from typing import Any
from urllib.parse import quote

from nasa_connectors.errors import Paused, Refusal, Unusable, import_extra
from nasa_connectors.events.limits import MAX_BYTES
from nasa_connectors.events.registry import Registry
from nasa_connectors.events.values import shown

# Each byte of a recursive type can open one more level, and fastavro follows them on the C stack.
_MAX_RECURSIVE_BYTES = 2048


class AvroReader:
    """Decode Avro with the writer's schema, fetching each schema once."""

    def __init__(self, registry: Registry) -> None:
        self._fastavro = import_extra("fastavro", "avro", "--schema-registry")
        self._registry = registry
        self._schemas: dict[str, tuple[Any, int] | str] = {}

    def read(self, path: str, data: bytes) -> dict[str, Any]:
        """Decode `data` with the schema that the registry has under `path`."""
        if path not in self._schemas:
            self._schemas[path] = self._load(self._registry.schema(path))
        known = self._schemas[path]
        if isinstance(known, str):
            raise Unusable(f"{path} {known}")
        schema, max_bytes = known
        if len(data) > max_bytes:
            raise Unusable(f"over the limit of {max_bytes:,} bytes for a recursive Avro schema")
        stream = io.BytesIO(data)
        try:
            event = self._fastavro.schemaless_reader(stream, schema)
        except Exception as error:  # damaged bytes raise nearly any type
            raise Unusable(f"not Avro of {path}: {shown(error)}") from None
        if stream.tell() != len(data):
            raise Unusable(f"not Avro of {path}: bytes are left over")
        if not isinstance(event, dict):
            raise Unusable(f"not an Avro record: {shown(event)}")
        return event

    def _load(self, entry: dict[str, Any]) -> tuple[Any, int] | str:
        """Give the parsed schema and the size limit of its events, or why it is of no use."""
        kind = entry.get("schemaType", "AVRO")
        if kind != "AVRO":
            return f"is {kind}, and the event is neither JSON nor Avro"
        named: dict[str, Any] = {}
        try:
            schema = self._fastavro.parse_schema(self._parse(entry, named), named)
            recursive = math.isinf(_depth(schema, named, (), {}))
        except (Paused, Refusal):
            raise
        except Exception as error:
            return f"is not an Avro schema that can be read: {error}"
        return schema, _MAX_RECURSIVE_BYTES if recursive else MAX_BYTES

    def _parse(self, entry: dict[str, Any], named: dict[str, Any]) -> Any:
        for reference in entry.get("references") or ():
            if reference["name"] not in named:
                subject = quote(reference["subject"], safe="")
                path = f"subjects/{subject}/versions/{int(reference['version'])}"
                self._parse(self._registry.schema(path), named)
        return self._fastavro.parse_schema(json.loads(entry["schema"]), named)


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

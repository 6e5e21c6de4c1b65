"""Events whose schemas are in a registry."""

from typing import Any
from urllib.parse import quote

from nasa_connectors.errors import Paused, Refusal, Unusable, import_extra
from nasa_connectors.events.avro import AvroSchema
from nasa_connectors.events.protobuf import OWN_FILE, ProtobufSchema
from nasa_connectors.events.registry import Registry


class Schemas:
    """Decode Avro and Protobuf with the writer's schema, fetching each schema once."""

    def __init__(self, url: str) -> None:
        self._registry = Registry(url)
        import_extra("fastavro", "avro", "--schema-registry")
        self._known: dict[str, AvroSchema | ProtobufSchema | None] = {}

    def decode(self, path: str, data: bytes) -> dict[str, Any]:
        """Decode `data` with the schema that the registry has under `path`."""
        if path not in self._known:
            self._known[path] = self._load(path, self._registry.schema(path))
        if (schema := self._known[path]) is None:
            raise Unusable(f"{path} is a JSON schema, and the event is not JSON")
        return schema.decode(data)

    def _load(self, path: str, entry: dict[str, Any]) -> AvroSchema | ProtobufSchema | None:
        """A schema that cannot be read stops the stream: skipping would lose all of its events."""
        kind = entry.get("schemaType") or "AVRO"
        try:
            if kind == "AVRO":
                return AvroSchema([*self._references(entry, "", {}).values(), entry["schema"]])
            if kind == "PROTOBUF":
                entry = self._registry.schema(f"{path}?format=serialized")
                files = self._references(entry, "&format=serialized", {})
                return ProtobufSchema(files | {OWN_FILE: entry["schema"]})
            if kind != "JSON":
                raise ValueError("that type is not read")
        except (Paused, Refusal):
            raise
        except Exception as error:
            raise Refusal(
                f"the {kind} schema at {path} of the registry cannot be read, "
                f"so none of its events can: {error}"
            ) from None
        return None

    def _references(
        self, entry: dict[str, Any], query: str, texts: dict[str, str]
    ) -> dict[str, str]:
        """Add the schemas that an entry refers to, each after those that it refers to itself."""
        for reference in entry.get("references") or ():
            if reference["name"] not in texts:
                subject, version = quote(reference["subject"], safe=""), int(reference["version"])
                # Old events outlive the soft deletion of what their schema refers to.
                path = f"subjects/{subject}/versions/{version}?deleted=true{query}"
                referred = self._registry.schema(path)
                self._references(referred, query, texts)
                texts[reference["name"]] = referred["schema"]
        return texts

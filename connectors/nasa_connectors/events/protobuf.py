"""Protobuf messages, from a registry's schema. Needs the protobuf extra."""

import base64
import binascii
import contextlib
import importlib
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from nasa_connectors.errors import Unusable, import_extra
from nasa_connectors.events import dates, logical_types
from nasa_connectors.events.values import shown

OWN_FILE = "nasa-stream-event.proto"


class ProtobufSchema:
    """A writer's schema: files by name, each after those that it imports, and `OWN_FILE` last.

    A file is a descriptor in base64, as most registries can give it, or else ``.proto`` text.
    """

    def __init__(self, files: Mapping[str, str]) -> None:
        import_extra("google.protobuf", "protobuf", "Reading Protobuf")
        from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

        try:
            protos = [
                descriptor_pb2.FileDescriptorProto.FromString(base64.b64decode(it, validate=True))
                for it in files.values()
            ]
            for name, proto in zip(files, protos, strict=True):
                proto.name = name
        except binascii.Error:
            protos = list(descriptor_pb2.FileDescriptorSet.FromString(_compiled(files)).file)
        pool, added = descriptor_pool.DescriptorPool(), set()
        given = {proto.name: proto for proto in protos}

        def add(name: str) -> None:
            if name not in added:
                added.add(name)
                proto = given.get(name) or _built_in(name)
                for imported in proto.dependency:
                    add(imported)
                pool.Add(proto)

        add(OWN_FILE)
        self._proto, self._pool = given[OWN_FILE], pool
        self._class_of = message_factory.GetMessageClass

    def decode(self, data: bytes) -> dict[str, Any]:
        """Decode a message, which starts with the place of its type in the file."""
        try:
            count, start = _zigzag(data, 0)
            names, types = [self._proto.package], self._proto.message_type
            for _ in range(count or 1):  # no index stands for the first type
                index, start = _zigzag(data, start) if count else (0, start)
                names, types = [*names, types[index].name], types[index].nested_type
            kind = self._pool.FindMessageTypeByName(".".join(names).lstrip("."))
            message = self._class_of(kind).FromString(data[start:])
        except Exception as error:  # damaged bytes raise several types
            raise Unusable(f"not Protobuf of its schema: {shown(error)}") from None
        return _fields(message)


def _zigzag(data: bytes, start: int) -> tuple[int, int]:
    number = 0
    for i, byte in enumerate(data[start : start + 5]):
        number |= (byte & 0x7F) << 7 * i
        if byte < 0x80 and not number & 1:
            return number >> 1, start + i + 1
    raise ValueError("no message index")


def _fields(message: Any) -> dict[str, Any]:
    """A field that is not sent is missing where the schema can tell, and otherwise 0 or false."""
    event: dict[str, Any] = {}
    for field in message.DESCRIPTOR.fields:
        value = getattr(message, field.name)
        if field.message_type and field.message_type.GetOptions().map_entry:
            item = field.message_type.fields_by_name["value"]
            event[field.name] = {key: _value(item, value[key]) for key in sorted(value)}
        elif field.is_repeated:
            event[field.name] = [_value(field, item) for item in value]
        else:
            unset = field.has_presence and not message.HasField(field.name)
            event[field.name] = None if unset else _value(field, value)
    return event


def _value(field: Any, value: Any) -> Any:
    if field.enum_type:
        known = field.enum_type.values_by_number.get(value)
        return known.name if known else f"enum {value}"
    if not field.message_type:
        return value
    fields = _fields(value)
    match field.message_type.full_name:
        case "google.protobuf.Timestamp":
            return dates.since_1970(value.seconds * 10**9 + value.nanos, 10**9)
        case "google.protobuf.Duration":
            return value.seconds + value.nanos / 1e9
        case "google.type.Date":
            return f"{value.year:04}-{value.month:02}-{value.day:02}"
        case "google.type.TimeOfDay":
            return f"{value.hours:02}:{value.minutes:02}"
        case "confluent.type.Decimal":
            return logical_types.typed(logical_types.VARIABLE_DECIMAL, {}, fields)
        case "google.protobuf.Value":
            kind = value.WhichOneof("kind")
            return None if kind == "null_value" else fields.get(kind)
        case name if name.startswith("google.protobuf.") and len(fields) == 1:  # a wrapper
            return next(iter(fields.values()))
    return fields


def _built_in(name: str) -> Any:
    """A file that registries know without a reference. Those of options alone can stay empty."""
    from google.protobuf.descriptor_pb2 import FileDescriptorProto

    proto = FileDescriptorProto(name=name)
    if name in ("confluent/type/decimal.proto", "confluent/types/decimal.proto"):
        proto.package, proto.syntax = "confluent.type", "proto3"
        decimal = proto.message_type.add(name="Decimal")
        members = {"value": "TYPE_BYTES", "precision": "TYPE_UINT32", "scale": "TYPE_INT32"}
        for number, (member, kind) in enumerate(members.items(), 1):
            decimal.field.add(name=member, number=number, type=kind, label="LABEL_OPTIONAL")
    elif name.startswith(("google/protobuf/", "google/type/")):
        module = name.removesuffix(".proto").replace("/", ".") + "_pb2"
        with contextlib.suppress(ImportError):
            importlib.import_module(module).DESCRIPTOR.CopyToProto(proto)
    return proto


def _compiled(files: Mapping[str, str]) -> bytes:
    """Compile text in another process, so that the compiler's complaints can be read."""
    import_extra("grpc_tools", "protobuf", "Reading Protobuf")
    common = import_extra("google.type.date_pb2", "protobuf", "Reading Protobuf")
    with tempfile.TemporaryDirectory() as folder:
        root = Path(folder).resolve()
        for name, text in files.items():
            path = (root / name).resolve()
            if not path.is_relative_to(root):
                raise ValueError(f"it imports {name!r}, which is no relative path")
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text, "utf-8")
        includes = [f"-I{root}", f"-I{Path(str(common.__file__)).parents[2]}"]
        command = [sys.executable, "-P", "-m", "grpc_tools.protoc", *includes, "--include_imports"]
        done = subprocess.run([*command, f"-o{root / 'out'}", OWN_FILE], capture_output=True)
        if done.returncode:
            raise ValueError(done.stderr.decode(errors="replace").strip())
        return (root / "out").read_bytes()

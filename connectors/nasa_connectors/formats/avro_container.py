"""Avro's container files. Needs the avro extra."""

from collections.abc import Iterator
from typing import Any

from nasa_connectors.errors import Refusal, import_extra
from nasa_connectors.events.avro import AvroSchema
from nasa_connectors.formats.entries import Line, ReadOptions
from nasa_connectors.formats.records import keyed_line
from nasa_connectors.formats.source import Source


def recognises(source: Source) -> bool:
    return source.head.startswith(b"Obj\x01")


def read(source: Source, options: ReadOptions) -> Iterator[Line]:
    for offset, event in enumerate(_events(source)):
        yield keyed_line(event, options.key, source.name, offset, offset + 1)


def _events(source: Source) -> Iterator[dict[str, Any]]:
    fastavro = import_extra("fastavro", "avro", "Reading Avro")
    try:
        blocks = fastavro.block_reader(source.stream)
        schema = AvroSchema([blocks.metadata["avro.schema"]])
        for block in blocks:
            for _ in range(block.num_records):
                yield schema.read(block.bytes_)
    except Refusal:
        raise
    except Exception as error:  # damaged bytes raise nearly any type
        raise Refusal(f"{source.name} is a damaged or unreadable Avro file: {error!r}") from error

"""Parquet, a batch of rows at a time. Needs the parquet extra."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

import msgspec

from nasa_connectors.errors import Refusal, import_extra
from nasa_connectors.formats.entries import Entry, ReadOptions, Rows, message_keys
from nasa_connectors.formats.names import column_names
from nasa_connectors.formats.source import Source

_BATCH_CELLS = 1 << 17


def recognises(source: Source) -> bool:
    return source.head.startswith(b"PAR1") and b"\0" in source.head


def read(source: Source, options: ReadOptions) -> Iterator[Entry]:
    arrow = import_extra("pyarrow", "parquet", "Reading Parquet")
    parquet = import_extra("pyarrow.parquet", "parquet", "Reading Parquet")
    with ExitStack() as stack:
        stream: Any = source.stream
        if not stream.seekable():  # a Parquet file's table of contents is at its end
            stream = stack.enter_context(tempfile.TemporaryFile())
            shutil.copyfileobj(source.stream, stream)
        try:
            file = parquet.ParquetFile(stream, buffer_size=1 << 20, pre_buffer=False)
            yield from _entries(file, arrow.types, options, source.name)
        except (arrow.ArrowException, OSError) as error:
            raise Refusal(
                f"{source.name} is a damaged or incomplete Parquet file: {error}"
            ) from error


def _entries(file: Any, types: Any, options: ReadOptions, name: str) -> Iterator[Entry]:
    schema = file.schema_arrow
    nested = [column.name for column in schema if types.is_nested(column.type)]
    names = column_names(schema.names, options, name, nested=nested)
    kept = {i: column for i, column in enumerate(names) if column is not None}
    offset = 0
    for whole in file.iter_batches(max(1, _BATCH_CELLS // len(names)), use_threads=False):
        batch = whole.select(list(kept)).rename_columns(list(kept.values()))
        lines = range(offset + 1, offset + 1 + len(batch))
        values = {column: _as_in_json(batch[column]) for column in kept.values()}
        keys = message_keys(values.pop(options.key)) if options.key else None
        yield Rows(list(values), list(values.values()), keys, name, offset, lines)
        offset += len(batch)


def _as_in_json(data: Any) -> list[Any]:
    """Dates, decimals and the like become the strings that JSON would hold."""
    return msgspec.to_builtins(data.to_pylist(maps_as_pydicts="lossy"), enc_hook=str)

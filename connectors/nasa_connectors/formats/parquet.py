"""Parquet, a batch of rows at a time. Needs the parquet extra."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

import msgspec
import numpy as np

from nasa_connectors.errors import Refusal, import_extra
from nasa_connectors.formats.entries import Entry, Line, ReadOptions, Rows, message_key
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
    events = options.events
    kinds = {column: schema.types[i] for i, column in kept.items()}
    ignored = [column for column in kinds if events.role(column) == "ignored"]
    other = [
        column
        for column, kind in kinds.items()
        if not (types.is_floating(kind) or types.is_integer(kind))
        or events.role(column) == "categorical"
    ]
    label = events.target if events.target in other else None
    numeric = not (options.key or nested) and {*ignored, label}.issuperset(other)
    offset = 0
    for whole in file.iter_batches(max(1, _BATCH_CELLS // len(names)), use_threads=False):
        batch = whole.select(list(kept)).rename_columns(list(kept.values()))
        lines = range(offset + 1, offset + 1 + len(batch))
        if numeric:
            columns = [column for column in kinds if column != label]
            values = np.full((len(batch), len(columns)), np.nan)
            for i, column in enumerate(columns):
                if column not in ignored:
                    values[:, i] = batch[column].to_numpy(zero_copy_only=False)
            words = (label, _as_in_json(batch[label])) if label else None
            yield Rows(columns, values, name, offset, lines, words)
        else:
            for line, event in zip(lines, _as_in_json(batch), strict=True):
                key = message_key(event.pop(options.key)) if options.key else None
                yield Line(event, key, name, 0, line - 1, line=line)
        offset += len(batch)


def _as_in_json(data: Any) -> list[Any]:
    """Dates, decimals and the like become the strings that JSON would hold."""
    return msgspec.to_builtins(data.to_pylist(maps_as_pydicts="lossy"), enc_hook=str)

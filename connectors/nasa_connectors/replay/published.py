"""Reading back the update records that a run has published."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import msgspec

from nasa_connectors.errors import Refusal
from nasa_connectors.formats import reading
from nasa_connectors.formats.entries import Line, ReadOptions
from nasa_connectors.formats.source import opened
from nasa_connectors.pipeline.updates import FORMAT, Update

_decode = msgspec.json.Decoder(Update).decode


def published(path: Path) -> Iterator[tuple[Update, Line]]:
    """Yield each update record, with its message, of a recorded topic or an `--updates` file."""
    if not path.is_file():  # it is read more than once
        raise Refusal(f"{path} is not a file. Save the output topic with `nasa-stream record`.")
    with opened(path) as source:
        empty = True
        for line in reading.one_by_one(reading.read(source, ReadOptions())):
            empty = False
            yield _update(line, path), line
    if empty:
        raise Refusal(f"{path} holds no update records.")


def _update(line: Line, path: Path) -> Update:
    value: Any = line.value
    try:
        update = None if line.fault else _decode(value)
    except (msgspec.DecodeError, TypeError, UnicodeError):
        update = None
    if update is None:
        cause = line.fault or "it is not an update record. Is this the output topic?"
        raise Refusal(f"{path}, line {line.line}: {cause}")
    if update.format > FORMAT:
        raise Refusal(
            f"{path} holds update records of format {update.format}. Upgrade nasa-stream."
        )
    return update

"""The output of ``kcat -J``: one message a line, with its place, key and headers."""

import json
import re
from collections.abc import Iterator
from typing import Any

from nasa_connectors.formats.entries import Line, ReadOptions
from nasa_connectors.formats.source import Source

_FIELDS = [re.compile(rf'"{name}"\s*:') for name in ("topic", "partition", "offset", "payload")]


def recognises(source: Source) -> bool:
    for text in source.first_lines()[:3]:
        try:
            if {"topic", "partition", "offset", "payload"} <= json.loads(text, strict=False).keys():
                return True
        except (ValueError, AttributeError, RecursionError):
            if text.startswith("{") and all(field.search(text) for field in _FIELDS):
                return True  # a long message, of which only the start has been read
    return False


def read(source: Source, options: ReadOptions) -> Iterator[Line]:
    for number, text in source.lines(exact=True):
        if text.startswith("% "):  # kcat's own remarks, such as "% Reached end of topic"
            continue
        try:
            yield _message(json.loads(text, strict=False), number)
        except (ValueError, KeyError, TypeError, OverflowError, RecursionError) as error:
            fault = f"it is not a whole line of kcat -J ({error})"
            yield Line(_bytes(text), None, source.name, 0, -1, line=number, fault=fault)


def _message(it: dict[str, Any], number: int) -> Line:
    place = str(it["topic"]), int(it["partition"]), int(it["offset"])
    timestamp = int(it["ts"]) if "ts" in it else None
    given = it.get("headers") or []  # names and values by turns or, in some versions, an object
    pairs = given.items() if isinstance(given, dict) else zip(given[::2], given[1::2], strict=True)
    headers = [(str(name), _bytes(value)) for name, value in pairs]
    return Line(_bytes(it["payload"]), _bytes(it.get("key")), *place, timestamp, headers, number)


def _bytes(value: Any) -> bytes | None:
    """kcat copies bytes that are not text into its strings, and writes decoded Avro as JSON."""
    if value is None:
        return None
    return (value if isinstance(value, str) else json.dumps(value)).encode(errors="surrogateescape")

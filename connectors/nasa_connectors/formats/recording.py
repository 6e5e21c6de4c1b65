"""Recordings: a topic's messages, one a line, with nothing lost.

Each line stands alone, so `head`, `grep` and `cat` give recordings too::

    {"recording":1,"topic":"events","partition":0,"offset":7,"timestamp":1700000000000,
     "key":"shop-1","headers":[["trace",{"base64":"/wA="}]],"value":"{\\"amount\\": 3}"}

Bytes are written as a string if they are UTF-8, and otherwise as ``{"base64": ...}``.
"""

import re
from collections.abc import Iterator

import msgspec

from nasa_connectors.errors import Refusal
from nasa_connectors.formats.entries import Line, ReadOptions
from nasa_connectors.formats.source import Source
from nasa_connectors.messages import Message

VERSION = 1

_MARK = re.compile(r'\{\s*"recording":\s*(\d+),\s*"topic":')


class _Binary(msgspec.Struct):
    base64: bytes


class _Recorded(msgspec.Struct):
    recording: int
    topic: str
    partition: int
    offset: int
    timestamp: int | None
    key: str | _Binary | None
    headers: list[tuple[str, str | _Binary | None]]
    value: str | _Binary | None


_encode = msgspec.json.Encoder().encode
_decode = msgspec.json.Decoder(_Recorded).decode


def line_of(message: Message) -> bytes:
    """A message as a line of a recording."""
    assert not isinstance(message.value, dict)
    headers = [(name, _written(value)) for name, value in message.headers or ()]
    place = message.topic, message.partition, message.offset, message.timestamp
    recorded = _Recorded(VERSION, *place, _written(message.key), headers, _written(message.value))
    return _encode(recorded) + b"\n"


def recognises(source: Source) -> bool:
    return any(_MARK.match(line) for line in source.first_lines()[:3])


def read(source: Source, options: ReadOptions) -> Iterator[Line]:
    for number, text in source.lines(exact=True):
        version = _MARK.match(text)
        if version and int(version[1]) > VERSION:
            raise Refusal(
                f"{source.name} is a recording of version {version[1]}, and this nasa-stream "
                f"reads up to version {VERSION}. Upgrade nasa-stream."
            )
        data = text.encode(errors="surrogateescape")
        try:
            it = _decode(data)
        except (msgspec.DecodeError, UnicodeError) as error:
            fault = f"the line of the recording is damaged or cut short ({error})"
            yield Line(data, None, source.name, 0, -1, line=number, fault=fault)
            continue
        headers = [(name, _bytes(value)) for name, value in it.headers]
        place = it.topic, it.partition, it.offset, it.timestamp
        yield Line(_bytes(it.value), _bytes(it.key), *place, headers, number)


def _written(data: bytes | None) -> str | _Binary | None:
    if data is None:
        return None
    try:
        return data.decode()
    except UnicodeDecodeError:
        return _Binary(data)


def _bytes(written: str | _Binary | None) -> bytes | None:
    if isinstance(written, _Binary):
        return written.base64
    return None if written is None else written.encode()

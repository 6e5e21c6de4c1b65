"""JSON messages that differ only in their values, read by column without a dict for each."""

import math
import re
from collections.abc import Iterator, Sequence
from itertools import count
from typing import Any

import msgspec
import numpy as np

from nasa_connectors.events import envelopes
from nasa_connectors.events.limits import MAX_BYTES
from nasa_connectors.events.scanning import scan
from nasa_connectors.messages import Coded
from nasa_connectors.pipeline.columns import LEAST_ROWS, Cells
from nasa_stream.blocks import Integers

_TOKEN = re.compile(rb'"(?:[^"\\]|\\.)*+"(\s*:)?|[^\s,:\[\]{}"]+')  # with the colon, it is a key
_STOPS = b",:[]{} \t\r"
_MISSES = 3  # patterns that hardly any message shares; then the stream has none
_CONSTANTS = {b"NaN": math.nan, b"Infinity": math.inf, b"-Infinity": -math.inf}
_INVALID = object()
_decode = msgspec.json.Decoder().decode


def by_pattern(values: Sequence[Any]) -> Iterator[tuple[Integers, dict[str, Any]]]:
    """Yield groups of rows, each with one event that has `Cells` for values.

    The rows that are in no group have to be decoded one by one.
    """
    try:
        data = b"".join(values)
    except TypeError:  # a tombstone, or a dict
        values = [value if type(value) is bytes else b"" for value in values]
        data = b"".join(values)
    sizes = np.fromiter(map(len, values), np.int64, len(values))
    ends = sizes.cumsum()
    left = np.flatnonzero((sizes > 0) & (sizes <= MAX_BYTES))
    misses = 0
    while len(left) >= LEAST_ROWS and misses < _MISSES:
        if pattern := _pattern(values[left[0]]):
            pieces, skeleton = pattern
            fits, cells, codes = scan(data, (ends - sizes)[left], ends[left], pieces, _STOPS, "\\")
        if not (pattern and fits[0]):
            left, misses = left[1:], misses + 1
            continue
        rows, left = left[fits], left[~fits]
        if len(rows) < LEAST_ROWS:
            misses += 1
            continue
        valid = np.ones(len(rows), bool)
        columns = [_values(*column, valid) for column in zip(cells, codes, strict=True)]
        if not valid.all():
            rows, codes = rows[valid], codes[:, valid]
        if len(rows):
            yield rows, _filled(skeleton, list(map(Coded, columns, codes)))


def _pattern(value: bytes) -> tuple[list[bytes], dict[str, Any]] | None:
    """Give the text between a message's values, and its event with their numbers in their place."""
    if not value.startswith(b"{"):
        return None
    spans = [token.span() for token in _TOKEN.finditer(value) if not token[1]]
    edges = [0, *(edge for span in spans for edge in span), len(value)]
    pieces = [value[start:end] for start, end in zip(edges[::2], edges[1::2], strict=True)]
    if not (spans and all(pieces)):
        return None
    numbered = b"".join(b"%b%d" % pair for pair in zip(pieces[:-1], count())) + pieces[-1]
    try:
        skeleton = _decode(numbered)
        _filled(skeleton, spans)  # it may be nested too deeply
    except (msgspec.DecodeError, UnicodeError, RecursionError):
        return None
    return (pieces, skeleton) if envelopes.MARKS.isdisjoint(skeleton) else None


def _values(listed: bytes, codes: Integers, valid: Any) -> list[Any]:
    """Decode a column's distinct cells. The rows of any that is no JSON are marked as not valid."""
    try:
        if listed:
            values: list[Any] = _decode(b"[%b]" % listed.replace(b"\n", b","))
            return values
    except (msgspec.DecodeError, UnicodeError):
        pass
    values = list(map(_value, listed.split(b"\n")))
    valid &= np.array([value is not _INVALID for value in values])[codes]
    return [None if value is _INVALID else value for value in values]


def _value(cell: bytes) -> Any:
    try:
        return _decode(cell)
    except (msgspec.DecodeError, UnicodeError):
        return _CONSTANTS.get(cell, _INVALID)


def _filled(skeleton: Any, columns: Sequence[Any]) -> Any:
    if isinstance(skeleton, dict):
        return {name: _filled(item, columns) for name, item in skeleton.items()}
    if isinstance(skeleton, list):
        return [_filled(item, columns) for item in skeleton]
    return Cells(columns[skeleton])

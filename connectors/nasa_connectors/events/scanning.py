"""Cutting many texts of one pattern into columns, with each distinct cell given once.

A pattern is the fixed pieces between the cells: the commas of a table's line, or the keys and
brackets of a JSON object. No cell is interpreted here, so the readers' rules stay the only ones.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from nasa_stream.blocks import Integers
from nasa_stream.method.compilation import compiled_loop

_QUOTE, _LINE_END = ord('"'), ord("\n")
_HASH_FACTOR = 0x2545F4914F6CDD1D  # odd, with its bits well mixed


class Scan(NamedTuple):
    """The texts that fit the pattern, and their cells.

    Attributes
    ----------
    fits
        Whether each text does.
    cells
        For each column its distinct cells, with a line end between them.
    codes
        For each column, which of those cells each fitting text has.
    """

    fits: Any
    cells: list[bytes]
    codes: Integers


def scan(
    data: bytes,
    starts: Integers,
    ends: Integers,
    pieces: Sequence[bytes],
    stops: bytes,
    escape: str,
) -> Scan:
    r"""Cut each text `data[starts[i]:ends[i]]` that is `pieces` with a cell between each two.

    A cell is in double quotes, where `escape` protects a quote, or it runs up to a byte of `stops`.

    Examples
    --------
    >>> bounds = np.array([0, 7, 10, 13]), np.array([7, 10, 13, 16])
    >>> fits, cells, codes = scan(b'1,"a,b"2,c???1,c', *bounds, [b"", b",", b""], b",", '"')
    >>> fits.tolist(), cells, codes.tolist()
    ([True, True, False, True], [b'1\n2', b'"a,b"\nc'], [[0, 1, 0], [0, 1, 1]])
    """
    count, width = len(starts), len(pieces) - 1
    text, fixed = np.frombuffer(data, np.uint8), np.frombuffer(b"".join(pieces), np.uint8)
    is_stop = np.zeros(256, np.bool_)
    is_stop[[*stops, _QUOTE, _LINE_END]] = True
    piece_ends = np.cumsum([len(piece) for piece in pieces])
    most = min(count, len(text) // max(len(fixed), 1) + 1)  # each holds all the pieces
    fits, spans = np.zeros(count, np.bool_), np.empty((width, most + 1, 2), np.int64)
    found = _cut(text, starts, ends, fixed, piece_ends, is_stop, ord(escape), fits, spans)

    codes, bounds = np.empty((width, found), np.int64), np.zeros(width + 1, np.int64)
    table = np.empty(4 << found.bit_length(), np.int64)
    distinct = np.empty(len(text) + width * found, np.uint8)
    _number(text, spans, table, codes, distinct, bounds)
    listed, edges = distinct[: bounds[-1]].tobytes(), bounds.tolist()
    return Scan(fits, [listed[edges[j] : edges[j + 1] - 1] for j in range(width)], codes)


@compiled_loop
def _cut(
    text: Any,
    starts: Integers,
    ends: Integers,
    fixed: Any,
    piece_ends: Integers,
    is_stop: Any,
    escape: int,
    fits: Any,
    spans: Integers,
) -> int:
    """Note where the cells of each fitting text start and end, and count those texts."""
    found = 0
    for row in range(len(starts)):
        at, end, expected, sound = starts[row], ends[row], 0, True
        for j in range(len(piece_ends)):
            while expected < piece_ends[j] and at < end and text[at] == fixed[expected]:
                at += 1
                expected += 1
            sound = expected == piece_ends[j]
            if not sound or j == len(spans):
                break
            spans[j, found, 0] = at
            if at < end and text[at] == _QUOTE:
                at += 1
                while at < end and text[at] != _LINE_END:
                    following = int(text[at + 1]) if at + 1 < end else 0
                    if text[at] == escape and (following == _QUOTE) | (following == escape):
                        at += 2
                        continue
                    if text[at] == _QUOTE:
                        break
                    at += 1
                sound = at < end and text[at] == _QUOTE
                if not sound:
                    break
                at += 1
            else:
                while at < end and not is_stop[text[at]]:
                    at += 1
            spans[j, found, 1] = at
        if sound and at == end:
            fits[row] = True
            found += 1
    return found


@compiled_loop
def _number(
    text: Any, spans: Integers, table: Integers, codes: Integers, distinct: Any, bounds: Integers
) -> None:
    """Number each column's cells as they first come. `table` holds rows, by open addressing."""
    mask, written = len(table) - 1, 0
    for j in range(len(codes)):
        for slot in range(len(table)):
            table[slot] = -1
        known = 0
        for row in range(codes.shape[1]):
            start, size, digest = spans[j, row, 0], spans[j, row, 1] - spans[j, row, 0], 0
            for i in range(size):
                digest = digest * 257 + text[start + i]
            slot = (digest * _HASH_FACTOR >> 32) & mask
            while table[slot] >= 0:
                other, same = spans[j, table[slot], 0], 0
                if spans[j, table[slot], 1] - other == size:
                    while same < size and text[other + same] == text[start + same]:
                        same += 1
                    if same == size:
                        break
                slot = (slot + 1) & mask
            if table[slot] >= 0:
                codes[j, row] = codes[j, table[slot]]
                continue
            table[slot], codes[j, row] = row, known
            known += 1
            for i in range(size):
                distinct[written + i] = text[start + i]
            distinct[written + size] = _LINE_END
            written += size + 1
        bounds[j + 1] = written

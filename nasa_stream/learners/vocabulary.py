"""Finding a sample's words among very many.

Once a dict outgrows the processor's cache, each look-up waits for memory four times in a row.
This table waits once, and for all the words of a sample at the same time.
"""

from collections.abc import Hashable, Iterable

import numpy as np
from numpy.typing import NDArray

from nasa_stream.method.compilation import compiled

Integers = NDArray[np.int64]


class Vocabulary:
    """The slots of the names that are strings, by their hashes alone.

    Python's hash of a string has 64 keyed bits: among a million known words, a new one is taken
    for another once in 10¹³ times.
    """

    __slots__ = ("_count", "_table")

    def __init__(self) -> None:
        self._count = 0
        self._table = np.zeros((1, 2), np.int64)  # hash and slot; slot 0 marks a free row

    def add(self, slots: Iterable[tuple[Hashable, int]]) -> None:
        """Take in names that are new, each with its slot."""
        rows = [(hash(name), slot) for name, slot in slots if type(name) is str]
        self._count += len(rows)
        if 2 * self._count > len(self._table):
            old, size = self._table, 1 << (2 * self._count).bit_length()
            self._table = np.zeros((size, 2), np.int64)
            _insert(self._table, old)
        if rows:
            _insert(self._table, np.array(rows, np.int64))

    def find(self, hashes: bytes) -> bytes:
        """The slots for packed hashes, or nothing unless all are known."""
        found = bytearray(hashes)
        return bytes(found) if _look_up(self._table, found) else b""


@compiled
def _row_of(table: Integers, key: int) -> int:
    """Where this hash is, or else belongs. The table's size is a power of 2."""
    mask = len(table) - 1
    row = key & mask
    while table[row, 1] and table[row, 0] != key:
        row = (row + 1) & mask
    return row


@compiled
def _insert(table: Integers, rows: Integers) -> None:
    for i in range(len(rows)):
        if rows[i, 1]:
            row = _row_of(table, rows[i, 0])
            table[row, 0], table[row, 1] = rows[i, 0], rows[i, 1]


@compiled
def _look_up(table: Integers, packed: bytearray) -> bool:
    """Replace each hash by its slot, and tell whether all have one."""
    keys, known = np.frombuffer(packed, np.int64), True
    for key in keys:  # with no branch on what is read, the processor fetches all rows at once
        known &= table[key & (len(table) - 1), 1] != 0
    for i in range(len(keys)):
        keys[i] = table[_row_of(table, keys[i]), 1]
        known &= keys[i] != 0
    return known

"""Reading many numbers at once, where all are spelled as JSON spells them but for the marks.

msgspec's parser rounds as `float` does and is several times as fast as NumPy's text reader.
Whatever it rejects gives None here, and is then read cell by cell.
"""

import struct
from collections.abc import Sequence
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

_ROW_END = 7e-17  # stands for a line end; a table that holds it is read cell by cell
_decode = msgspec.json.Decoder(list[float]).decode


def plain_table(text: str, delimiter: str, decimal: str, width: int) -> NDArray[np.float64] | None:
    """Read whole lines of `width` numbers each.

    >>> plain_table("1,5;2\\\\n3;4e1\\\\n", ";", ",", 2).tolist()
    [[1.5, 2.0], [3.0, 40.0]]
    """
    end = f",{_ROW_END},"
    listed = _with_json_marks(text, delimiter, decimal)
    ended = listed.replace("\n", end)
    rows = (len(ended) - len(listed)) // (len(end) - 1)
    try:
        numbers = _decode(f"[{ended}0]")
        numbers.pop()
        packed = struct.Struct(f"{rows * (width + 1)}d").pack(*numbers)
    except (msgspec.DecodeError, struct.error):
        return None
    table = np.frombuffer(packed).reshape(rows, width + 1)
    if not rows or np.count_nonzero(table == _ROW_END) != rows or (table[:, -1] != _ROW_END).any():
        return None
    return table[:, :-1]


def plain_column(cells: Sequence[str], decimal: str) -> list[Any] | None:
    """Read cells that are numbers, or empty for None."""
    gaps = "" in cells
    text = "\0".join([cell or "0" for cell in cells] if gaps else cells)
    try:
        numbers = _decode("[" + _with_json_marks(text, "\0", decimal) + "]")
    except msgspec.DecodeError:
        return None
    if len(numbers) != len(cells):
        return None
    return (
        [x if cell else None for x, cell in zip(numbers, cells, strict=True)] if gaps else numbers
    )


def _with_json_marks(text: str, delimiter: str, decimal: str) -> str:
    """Any other point or comma, which may mark thousands, is spoilt so that the parser stops."""
    if (delimiter, decimal) == (",", "."):
        return text
    other = "," if decimal == "." else "."
    return text.replace(other, "?").replace(decimal, ".").replace(delimiter, ",")

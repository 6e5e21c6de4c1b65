"""Reading many numbers at once, where all are spelled as JSON spells them but for the marks.

msgspec's parser rounds as `float` does and is several times as fast as NumPy's text reader.
Whatever it rejects gives None here, and is then read cell by cell.
"""

import struct
from collections.abc import Collection, Sequence

import msgspec
import numpy as np
from numpy.typing import NDArray

_numbers = msgspec.json.Decoder(list[float]).decode
_numbers_or_null = msgspec.json.Decoder(list[float | None]).decode


def plain_column(
    cells: Sequence[str], decimal: str, gaps: Collection[str] = ()
) -> NDArray[np.float64] | None:
    """Read cells that are numbers, or one of `gaps` for NaN.

    >>> plain_column(["1,5", "NA", "4e1"], ",", ["NA"]).tolist()
    [1.5, nan, 40.0]
    """
    text = "\0".join(map(dict.fromkeys(gaps, "null").get, cells, cells) if gaps else cells)
    try:
        numbers = (_numbers_or_null if gaps else _numbers)(f"[{_with_json_marks(text, decimal)}]")
    except msgspec.DecodeError:
        return None
    if len(numbers) != len(cells):
        return None
    if gaps:
        return np.array(numbers, np.float64)
    return np.frombuffer(struct.pack(f"{len(numbers)}d", *numbers))


def _with_json_marks(text: str, decimal: str) -> str:
    """Any other point or comma, which may mark thousands, is spoilt so that the parser stops."""
    other = "," if decimal == "." else "."
    return text.replace(other, "?").replace(decimal, ".").replace("\0", ",")

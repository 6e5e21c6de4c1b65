"""Reading many numbers at once, where all are spelled as JSON spells them but for the marks.

msgspec's parser rounds as `float` does and is several times as fast as NumPy's text reader.
Whatever it rejects gives None here, and is then read cell by cell.
"""

from collections.abc import Sequence
from typing import Any

import msgspec

_decode = msgspec.json.Decoder(list[float]).decode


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

"""Reading many numbers at once, where all are spelled as JSON spells them but for the marks.

msgspec's parser rounds as `float` does and is several times as fast as NumPy's text reader.
Whatever it rejects gives None here, and is then read cell by cell.
"""

import struct
from collections.abc import Iterator, Sequence
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

_PIECE = 1 << 14  # characters parsed at a time: their floats fit the processor's cache
_decode = msgspec.json.Decoder(list[float]).decode


def plain_table(
    text: str, delimiter: str, decimal: str, width: int, words: Sequence[str] = ()
) -> tuple[NDArray[np.float64], dict[str, NDArray[np.bool_]]] | None:
    r"""Read whole lines of `width` cells, each a number or one of a few words.

    Returns the numbers, and where each word stands. A word that can stand in neighbouring cells
    must be listed twice.

    >>> numbers, places = plain_table("1,5;NA\n3;4e1\n", ";", ",", 2, ["NA"])
    >>> np.where(places["NA"], np.nan, numbers).tolist()
    [[1.5, nan], [3.0, 40.0]]
    """
    # Words and line ends pass the parser as odd numbers. Counting shows if the table had one too.
    codes = {word: float(f"7.{i}3e-17") for i, word in enumerate(dict.fromkeys(["\n", *words]))}
    counts = dict.fromkeys(codes, 0)
    listed = "," + _with_json_marks(text, delimiter, decimal)
    for word in ["\n", *words]:
        old = word if word == "\n" else f",{word},"
        new = f",{codes[word]:<{len(old)}},"
        length, listed = len(listed), listed.replace(old, new)
        counts[word] += (len(listed) - length) // (len(new) - len(old))
    rows = counts["\n"]
    try:
        table = np.frombuffer(b"".join(_packed(listed))).reshape(rows, width + 1)
    except (msgspec.DecodeError, ValueError):
        return None
    places = {word: table == code for word, code in codes.items()}
    if any(np.count_nonzero(places[word]) != counts[word] for word in codes):
        return None
    if not rows or not places.pop("\n")[:, -1].all():
        return None
    return table[:, :-1], {word: place[:, :-1] for word, place in places.items()}


def only_columns(text: str, delimiter: str, width: int, kept: Sequence[int]) -> str | None:
    r"""Cut whole lines of `width` cells down to the cells at some positions, in rising order.

    Gives None unless each line is one row, and any quotes enclose whole cells.

    >>> only_columns('1,"Roe, J",2,x\n3,Doe,4,y\n', ",", 4, [0, 2])
    '1,2\n3,4\n'
    """
    if not text.endswith("\n") or not delimiter.isascii() or delimiter == " ":
        return None
    data = np.frombuffer(bytearray(text, "utf-8"), np.uint8)
    is_line_end = data == ord("\n")
    is_end = is_line_end | (data == ord(delimiter))
    ends = np.flatnonzero(is_end)
    if '"' in text:
        is_quote = data == ord('"')
        quotes = np.flatnonzero(is_quote)
        outside = np.concatenate([quotes[::2] - 1, quotes[1::2] + 1])
        if not (is_end[outside] | is_quote[outside]).all():
            return None
        ends = ends[np.searchsorted(quotes, ends) % 2 == 0]
    rows = np.count_nonzero(is_line_end)
    if len(ends) != rows * width or not is_line_end[ends[width - 1 :: width]].all():
        return None
    data[ends[kept[-1] :: width]] = ord("\n")
    wanted = np.tile(np.isin(np.arange(width), kept), rows)
    return data[np.repeat(wanted, np.diff(ends, prepend=-1))].tobytes().decode()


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


def _packed(listed: str) -> Iterator[bytes]:
    """Parse numbers with a comma before, between and after them."""
    start, last = 0, len(listed) - 1
    while start < last:
        end = listed.index(",", min(start + _PIECE, last))
        numbers = _decode(f"[{listed[start + 1 : end]}]")
        if not numbers:
            raise ValueError("an empty cell")
        yield struct.Struct(f"{len(numbers)}d").pack(*numbers)
        start = end


def _with_json_marks(text: str, delimiter: str, decimal: str) -> str:
    """Any other point or comma, which may mark thousands, is spoilt so that the parser stops."""
    if (delimiter, decimal) == (",", "."):
        return text
    other = "," if decimal == "." else "."
    return text.replace(other, "?").replace(decimal, ".").replace(delimiter, ",")

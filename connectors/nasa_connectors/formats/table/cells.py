"""Splitting a table's text into cells. No line is lost: each is a row, a fault, or blank."""

import csv
import re
from collections.abc import Sequence
from typing import NamedTuple

from nasa_connectors.formats.table.layout import Layout

_MAX_CELL = 1 << 20
_TOTAL = re.compile(r"(grand |sub-?)?totals?:?|sum:?", re.IGNORECASE)


class Cells(NamedTuple):
    """The rows of a block of text.

    Attributes
    ----------
    columns, lines
        The cells of the whole rows, by column, and the line on which each row starts.
    faults
        For each other row: its line, its text and what is wrong with it.
    rest
        The end of the text, if it stops inside a quoted cell.
    """

    columns: Sequence[Sequence[str]]
    lines: Sequence[int]
    faults: list[tuple[int, str, str]]
    rest: str = ""


def split(text: str, first_line: int, layout: Layout, last: bool) -> Cells:
    """Split whole lines into rows as wide as the header. `last` says that no text follows."""
    delimiter, header, width = layout.delimiter, layout.header, len(layout.header)
    lines = (text.rstrip("\n") if last else text.removesuffix("\n")).split("\n")
    if not last and '"' not in text and {line.count(delimiter) for line in lines} == {width - 1}:
        cells = delimiter.join(lines).split(delimiter)
        columns = [cells[i::width] for i in range(width)]
        no_blank_row = any(all(map(str.strip, column)) for column in columns)
        if no_blank_row and header[-1] not in columns[-1]:
            return Cells(columns, range(first_line, first_line + len(lines)), [])

    csv.field_size_limit(max(_MAX_CELL, csv.field_size_limit()))
    rows: list[list[str]] = []
    numbers, faults = [], []
    start, rest = 0, ""
    while start < len(lines):
        line = lines[start]
        row, length = (
            _quoted(lines, start, delimiter) if '"' in line else (line.split(delimiter), 1)
        )
        if row is None and start + length == len(lines) and not last:
            rest = "".join(f"{line}\n" for line in lines[start:])
            break
        if row is None or any(map(str.strip, row)):
            fault = _fault(row, header, rows, final=last and start + length == len(lines))
            if row and not fault:
                rows.append(row[:width])
                numbers.append(first_line + start)
            else:
                faults.append((first_line + start, line, fault))
                length = 1  # a stray quote must not take the next lines with it
        start += length
    return Cells(list(zip(*rows, strict=True)) or [()] * width, numbers, faults, rest)


def _quoted(lines: list[str], start: int, delimiter: str) -> tuple[list[str] | None, int]:
    """The row that starts at a line (None if its quotes do not close), and its number of lines."""
    following = (f"{lines[i]}\n" for i in range(start, len(lines)))
    reader = csv.reader(following, delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        return next(reader), reader.line_num
    except csv.Error as error:
        line = lines[start]
        if "expected after" not in str(error):
            return None, reader.line_num if "end of data" in str(error) else 0
        if line.count('"') % 2 or len(line) > _MAX_CELL:
            return None, 0
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)), 1  # "a" ,b


def _fault(row: list[str] | None, header: list[str], above: list[list[str]], final: bool) -> str:
    width = len(header)
    if row is None:
        return "a quote is not closed"
    if len(row) < width and final:
        return f"the last line is cut short: it has {len(row)} of {width} cells"
    if len(row) < width or any(map(str.strip, row[width:])):
        return f"the header has {width} cells, but the row has {len(row)}"
    if row[width - 1].strip() == header[-1] and [cell.strip() for cell in row[:width]] == header:
        return "it repeats the header"
    if final:
        first = next(filter(str.strip, row))
        if _TOTAL.fullmatch(first.strip()) and not any(first in other for other in above):
            return "it is a row of totals"
    return ""

"""Finding a table's delimiter and its header."""

import csv
import logging
import re
from collections import Counter
from typing import NamedTuple

from nasa_connectors.errors import Refusal
from nasa_connectors.formats.entries import ReadOptions
from nasa_connectors.formats.names import folded
from nasa_connectors.formats.table.numbers import reading

log = logging.getLogger(__name__)

_DELIMITERS = "\t;,|"  # of equally good ones, the first
_FRACTION = re.compile(r"-?\d+[.,]\d+")
_LINES = 200  # the header is looked for in so many


class Layout(NamedTuple):
    """A table's delimiter, its header's cells, and the number of lines down to the header's end."""

    delimiter: str
    header: list[str]
    lines: int


def find_layout(lines: list[str], options: ReadOptions, file: str) -> Layout:
    """Find the layout under which the first lines look most like one table with the target."""
    lines = lines[:_LINES]
    candidates = [_under(mark, lines, options) for mark in options.delimiter or _DELIMITERS]
    found = [candidate for candidate in candidates if candidate]
    if not found:
        raise Refusal(f"{file} holds no table: it has no line with column names.")
    (named, *_), layout, above = max(found, key=lambda candidate: candidate[0])
    header = layout.header
    numbers = [cell for cell in header if reading(cell)]
    # A year or an ID may name a column, but a fraction hardly does.
    if not named and (len(numbers) == len(header) or any(map(_FRACTION.fullmatch, numbers))):
        raise Refusal(
            f"{file}, line {layout.lines}: the table starts with numbers. "
            "Put a line of column names above them."
        )
    if not named and len(header) == 1 and len(header[0].split()) > 1:
        raise Refusal(f"{file} seems to have one column, {header[0][:60]!r}. Name its --delimiter.")
    if above:
        log.warning(
            "%s: the header is on line %d, and the text above is left out.", file, layout.lines
        )
    return layout


def _under(
    delimiter: str, lines: list[str], options: ReadOptions
) -> tuple[tuple[bool, bool, float, int], Layout, int] | None:
    """How well a delimiter fits, the layout under it, and the number of rows above the header."""
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [([cell.strip() for cell in row], reader.line_num) for row in reader]
    except csv.Error:
        return None
    rows = [(row, line) for row, line in rows if any(row)]
    if not rows:
        return None
    widths = Counter(len(row) for row, _ in rows if not row[0].startswith("#"))
    usual = max(widths, key=lambda width: (widths[width], width), default=1)
    target = folded(options.events.target or "")

    def has_target(row: list[str]) -> bool:
        return bool(target) and any(folded(cell.removeprefix("#")) == target for cell in row)

    # A title fills few cells, even where a spreadsheet has padded it to the table's width.
    filled = [sum(map(bool, row)) for row, _ in rows]
    typical = sorted(filled)[len(filled) // 2]
    wide = [i for i, (row, _) in enumerate(rows) if len(row) >= usual - 1]
    full = [i for i in wide if filled[i] >= max(typical - 1, min(typical, 2))]
    named = [i for i, (row, _) in enumerate(rows) if has_target(row)]
    top = next(iter([i for i in named if i in full] or named or full), 0)
    header, line = rows[top]
    header = [header[0].removeprefix("#").strip() or header[0], *header[1:]]
    below = [row for row, _ in rows[top + 1 :]]
    if len(header) == usual - 1 and _has_row_names(header, below):
        header = ["", *header]
    while not header[-1] and not any(any(row[len(header) - 1 :]) for row in below):
        header.pop()
    fit = (bool(named), len(header) > 1, widths[usual] / len(rows), len(header))
    return fit, Layout(delimiter, header, line), top


def _has_row_names(header: list[str], rows: list[list[str]]) -> bool:
    """Whether each row starts with its number, for which R writes no cell in the header."""
    return all(
        len(row) == len(header) + 1 and row[0] == str(n) for n, row in enumerate(rows, 1)
    ) and any(row[-1] for row in rows)

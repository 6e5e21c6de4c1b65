"""What a reader is given and what it yields."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nasa_connectors.events import EventOptions
from nasa_connectors.events.values import category
from nasa_connectors.messages import Message


@dataclass(frozen=True)
class ReadOptions:
    """How to read a file. Whatever is None is told from the file itself.

    Parameters
    ----------
    events
        Which field is what: a table's header is matched against these names.
    key
        The field that leaves each event to become its message key.
    encoding, delimiter, decimal
        The text encoding, and a table's mark between cells and before decimals.
    """

    events: EventOptions = field(default_factory=EventOptions)
    key: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None


def message_key(value: Any) -> bytes | None:
    """Spell a field's value as a key, alike in every format: 7, 7.0 and "7" are one key."""
    text = category(value)
    return None if text is None else text.encode(errors="backslashreplace")


class Line(Message, gc=False):
    """One message of a file.

    Attributes
    ----------
    line
        Where it starts in the file, from 1.
    fault
        Why it could not be read, if so. Its value is then its text.
    """

    line: int = 0
    fault: str | None = None

    @property
    def place(self) -> str:
        if self.headers is not None:  # it has been in a topic
            return f"{self.topic}[{self.partition}] offset {self.offset} (line {self.line})"
        offset = f" (offset {self.offset})" if self.offset >= 0 else ""
        return f"{self.topic} line {self.line}{offset}"


@dataclass(frozen=True)
class Rows:
    """Consecutive events of a table that hold only numbers, which can be learned in one call.

    Attributes
    ----------
    names, values
        The columns and a row for each event. NaN is a missing value.
    topic, offset, lines
        The file's name, the offset of the first event, and the line of each.
    words
        If the labels are words: the name of their column, and the word of each row.
    """

    names: list[str]
    values: NDArray[np.float64]
    topic: str
    offset: int
    lines: Sequence[int]
    words: tuple[str, Sequence[str | None]] | None = None

    def __len__(self) -> int:
        return len(self.values)

    def part(self, start: int, stop: int | None = None) -> "Rows":
        """The rows from `start` up to `stop`."""
        cut = slice(start, stop)
        words = self.words and (self.words[0], self.words[1][cut])
        return Rows(
            self.names, self.values[cut], self.topic, self.offset + start, self.lines[cut], words
        )

    def one_by_one(self) -> Iterator[Line]:
        """The same events as single messages."""
        rows = self.values.tolist()
        for i, j in zip(*np.nonzero(np.isnan(self.values)), strict=True):
            rows[i][j] = None
        for i, row in enumerate(rows):
            event: dict[str, Any] = dict(zip(self.names, row, strict=True))
            if self.words:
                event[self.words[0]] = self.words[1][i]
            yield Line(event, None, self.topic, 0, self.offset + i, line=self.lines[i])


Entry = Line | Rows

"""Messages that wait on disk for their turn, so that memory stays flat."""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack

import msgspec

from nasa_connectors.formats.entries import Line

_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(Line).decode


class Spool:
    """The messages of one partition: `put` them all, `rewind`, and take them `up_to` an offset.

    Attributes
    ----------
    count
        How many have yet to be taken.
    """

    def __init__(self, files: ExitStack) -> None:
        self._file = files.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        self._next: Line | None = None
        self.count = 0

    def put(self, line: Line) -> None:
        data = _encode(line)
        self._file.write(len(data).to_bytes(4) + data)
        self.count += 1

    def rewind(self) -> None:
        self._file.seek(0)
        self._advance()

    def up_to(self, offset: float = float("inf")) -> Iterator[Line]:
        while self._next is not None and self._next.offset <= offset:
            yield self._next
            self.count -= 1
            self._advance()

    def _advance(self) -> None:
        data = self._file.read(int.from_bytes(self._file.read(4)))
        self._next = _decode(data) if data else None

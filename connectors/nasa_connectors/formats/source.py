"""A file or standard input, unpacked and decoded: the one place where input is opened."""

import codecs
import gzip
import io
import re
import sys
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, BinaryIO, cast

from nasa_connectors.errors import Refusal

HEAD_BYTES = 1 << 16
BLOCK_CHARACTERS = 1 << 19
MAX_LINE_CHARACTERS = 1 << 27

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),  # starts with UTF-16's mark, so it comes first
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]
_UNREAD = {
    b"PK\x03\x04": "a zip archive or a spreadsheet. Unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "a spreadsheet. Save the sheet as CSV",
    b"BZh91AY": "packed with bzip2. Unpack it: bzcat FILE | nasa-stream replay - ...",
    b"\xfd7zXZ": "packed with xz. Unpack it: xzcat FILE | nasa-stream replay - ...",
    b"\x28\xb5\x2f\xfd": "packed with zstd. Unpack it: zstdcat FILE | nasa-stream replay - ...",
}
_UNDECODED = re.compile("[\udc80-\udcff]+")


class Source:
    """An open input. Its content can be read once, as `stream` or through `blocks` or `lines`.

    Attributes
    ----------
    name
        What to call it in messages and update records.
    head
        Its first bytes, unpacked.
    """

    def __init__(self, name: str, stored: BinaryIO, encoding: str | None) -> None:
        self.name = name
        self._stored = stored
        self._size = _size(stored)
        self.head, self.stream = _peek(stored)
        if self.head.startswith(b"\x1f\x8b"):
            self.head, self.stream = _peek(cast(BinaryIO, _Gunzipped(name, self.stream)))
        for magic, what in _UNREAD.items():
            if self.head.startswith(magic):
                raise Refusal(f"{name} is {what}.")
        self.encoding = _encoding(self.head, encoding)

    @property
    def suffix(self) -> str:
        """The ending of the name that tells the format, such as ``.csv``."""
        return Path(self.name.lower().removesuffix(".gz")).suffix

    @property
    def share_read(self) -> float | None:
        """How much has been read, from 0 to 1; None for a pipe."""
        return self._stored.tell() / self._size if self._size else None

    def first_lines(self) -> list[str]:
        """The lines of `head` that are not blank. The last may be cut short."""
        lines = re.split(r"[\r\n]+", self.head.decode(self.encoding, "replace"))
        return [line.strip() for line in lines if line.strip()]

    def blocks(self) -> Iterator[str]:
        """Yield the text, many whole lines at a time, with ``\\n`` for every kind of line end.

        Bytes that do not fit the encoding are kept as surrogates: see `undecoded`.
        """
        wide = self.encoding.startswith(("utf-16", "utf-32"))
        text = io.TextIOWrapper(
            self.stream, self.encoding, "replace" if wide else "surrogateescape"
        )
        try:
            while block := text.read(BLOCK_CHARACTERS):
                rest = "" if block.endswith("\n") else text.readline(MAX_LINE_CHARACTERS)
                if len(rest) == MAX_LINE_CHARACTERS:
                    raise Refusal(f"{self.name} has a line of over {len(rest):,} characters.")
                yield block + rest
        except UnicodeError as error:
            raise Refusal(f"{self.name} is not {self.encoding} text. Check --encoding.") from error
        finally:
            if not text.closed:
                text.detach()

    def lines(self) -> Iterator[tuple[int, str]]:
        """Yield each line that is not blank, with its number."""
        first = 1
        for block in self.blocks():
            lines = block.split("\n")
            for number, line in enumerate(lines, first):
                if line and not line.isspace():
                    yield number, line
            first += len(lines) - 1

    def undecoded(self, text: str) -> tuple[int, str] | None:
        """Find the first bytes that did not fit the encoding: their place, and what to do."""
        found = None if text.isascii() else _UNDECODED.search(text)
        if not found:
            return None
        return found.start(), (
            f"byte 0x{ord(found[0][0]) - 0xDC00:02X} is not {self.encoding.removesuffix('-sig')} "
            "text. Name the file's encoding, such as --encoding cp1252 for Western Windows"
        )


@contextmanager
def opened(path: Path, encoding: str | None = None) -> Iterator[Source]:
    """Open a file, or standard input if the path is ``-``."""
    if str(path) == "-":
        yield Source("stdin", sys.stdin.buffer, encoding)
        return
    with ExitStack() as stack:
        try:
            stored = stack.enter_context(path.open("rb"))
        except OSError as error:
            raise Refusal(f"Cannot read {path}: {error.strerror}.") from error
        yield Source(path.name.encode(errors="replace").decode(), stored, encoding)


def _encoding(head: bytes, named: str | None) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if named:
        try:
            "".encode(named)
            return codecs.lookup(named).name
        except LookupError:
            raise Refusal(f"--encoding {named} is unknown. Try cp1252, cp1251 or gbk.") from None
    # Without a mark, UTF-16 shows in the zero half of its ASCII characters.
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 10 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def _size(stream: BinaryIO) -> int | None:
    if not stream.seekable():
        return None
    start, size = stream.tell(), stream.seek(0, io.SEEK_END)
    stream.seek(start)
    return size


def _peek(stream: BinaryIO) -> tuple[bytes, BinaryIO]:
    """Return the first bytes of a stream, and a stream that still has them."""
    head = stream.read(HEAD_BYTES)
    if stream.seekable():
        stream.seek(-len(head), io.SEEK_CUR)
        return head, stream
    return head, io.BufferedReader(_Rejoined(head, stream))


class _Rejoined(io.RawIOBase):
    def __init__(self, head: bytes, rest: BinaryIO) -> None:
        self._head, self._rest = io.BytesIO(head), rest

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._head.read(len(buffer)) or self._rest.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)


class _Gunzipped(gzip.GzipFile):
    def __init__(self, name: str, packed: BinaryIO) -> None:
        super().__init__(name, "rb", fileobj=packed)

    def seekable(self) -> bool:
        return False

    def read(self, size: int | None = -1) -> bytes:
        try:
            return super().read(size)
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise Refusal(f"{self.name} is a damaged or incomplete gzip file: {error}.") from error

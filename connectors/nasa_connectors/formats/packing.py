"""Compressed input, known by its first bytes."""

import bz2
import gzip
import io
import lzma
import re
from collections.abc import Callable
from typing import Any, BinaryIO

from nasa_connectors.errors import Refusal

SUFFIXES = re.compile(r"\.(gz|bz2|xz|zst|zstd|lz4)$")
_ZSTD_PIECE = 1 << 11  # bytes, which unpack to 64 MiB at most


class _Zstd(io.RawIOBase):
    """zstandard's own reader takes a file that was cut short for a whole one."""

    def __init__(self, packed: BinaryIO) -> None:
        import zstandard

        self._packed, self._new_frame = packed, zstandard.ZstdDecompressor().decompressobj
        self._frame, self._content = self._new_frame(), io.BytesIO()

    def readinto(self, buffer: Any) -> int:
        while not (count := self._content.readinto(buffer)):
            ended = self._frame.eof
            data = (ended and self._frame.unused_data) or self._packed.read(_ZSTD_PIECE)
            if not data and ended:
                break
            if not data:
                raise EOFError("it ends inside a frame")
            if ended:
                self._frame = self._new_frame()
            self._content = io.BytesIO(self._frame.decompress(data))
        return count


def _lz4(packed: BinaryIO) -> Any:
    import lz4.frame

    return lz4.frame.open(packed)


_PACKINGS: dict[bytes, tuple[str, Callable[[BinaryIO], Any]]] = {
    rb"\x1f\x8b": ("gzip", gzip.open),
    rb"BZh[1-9](1AY&SY|\x17rE8P)": ("bzip2", bz2.open),
    rb"\xfd7zXZ": ("xz", lzma.open),
    rb"\x28\xb5\x2f\xfd|\x50\x2a\x4d\x18": ("zstd", _Zstd),
    rb"\x04\x22\x4d\x18": ("LZ4", _lz4),
}


def unpacked(name: str, head: bytes, stream: BinaryIO) -> BinaryIO | None:
    """Give the content of a stream that starts with `head`, or None if it is not compressed."""
    for mark, (kind, opener) in _PACKINGS.items():
        if re.match(mark, head):
            fault = f"{name} is a damaged or incomplete {kind} file"
            return io.BufferedReader(_Unpacked(opener(stream), fault))
    return None


class _Unpacked(io.RawIOBase):
    def __init__(self, content: BinaryIO, fault: str) -> None:
        self._content, self._fault = content, fault

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            data = self._content.read(len(buffer))
        except Exception as error:  # each library has types of its own
            raise Refusal(f"{self._fault}: {error}.") from error
        buffer[: len(data)] = data
        return len(data)

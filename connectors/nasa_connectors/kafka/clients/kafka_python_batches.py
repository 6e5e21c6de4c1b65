"""A record batch that is unpacked in bounded memory, and takes any bytes as a header's name."""

import gzip
import io
from collections.abc import Iterator
from typing import IO, Any

import lz4.frame
import zstandard
from kafka.codec import snappy_decode
from kafka.record.default_records import DefaultRecord, DefaultRecordBatch
from kafka.record.util import decode_varint

from nasa_connectors.events.limits import MAX_BYTES
from nasa_connectors.kafka.clients import TRUNCATED_HEADER
from nasa_connectors.messages import Message

_AT_ONCE = 4 * 2**20  # a batch that unpacks to more is read one record at a time
_LARGEST_FIELD = 64 * 2**20
_MOST_HEADERS = 10_000
_CHUNK = 2**20


class BoundedBatch(DefaultRecordBatch):
    """The fetcher decides whether a batch is to be read, and `messages` then reads it."""

    __slots__ = ()  # the same layout, so that a fetched batch can be turned into this class

    def __iter__(self) -> Iterator[Any]:
        """Give the fetcher one empty record for all, since it takes long over each."""
        yield DefaultRecord(0, self.last_offset, 0, self.timestamp_type, None, None, [])

    def messages(self, topic: str, partition: int) -> Iterator[tuple[Message, int]]:
        """Give each message, with its size."""
        if self.compression_type == self.CODEC_NONE:
            buffer = bytes(self._buffer[self._pos :])
        elif len(buffer := self._unpacking().read(_AT_ONCE)) == _AT_ONCE:
            for record in self._parse(self._unpacking(), self.records_count):
                yield message_of(record, topic, partition), record.size_in_bytes
            return
        base, first_time, stamped = self.base_offset, self.first_timestamp, True
        if self.timestamp_type == self.LOG_APPEND_TIME:
            first_time, stamped = self.max_timestamp, False
        end = 0
        for _ in range(self.records_count):
            length, body = decode_varint(buffer, start := end)
            end = body + length
            later, at = decode_varint(buffer, body + 1)
            index, at = decode_varint(buffer, at)
            size, at = decode_varint(buffer, at)
            key = None if size < 0 else buffer[at : (at := at + size)]
            size, at = decode_varint(buffer, at)
            value = None if size < 0 else buffer[at : (at := at + size)]
            if at + 1 == end and not buffer[at]:
                when = first_time + later * stamped
                yield Message(value, key, topic, partition, base + index, when, []), length
            else:
                yield message_of(self._with_headers(buffer, start, end), topic, partition), length

    def _with_headers(self, buffer: bytes, start: int, end: int) -> Any:
        """The client's own code also refuses a record that is malformed."""
        self._buffer, self._pos = buffer, start  # type: ignore[misc]
        try:
            return self._read_msg()
        except UnicodeDecodeError:
            return next(self._parse(io.BytesIO(buffer[start:end]), 1))

    def _unpacking(self) -> IO[bytes]:
        packed = io.BytesIO(self._buffer[self._pos :])
        stream: Any
        match self.compression_type:
            case self.CODEC_GZIP:
                stream = gzip.GzipFile(fileobj=packed)
            case self.CODEC_LZ4:
                stream = lz4.frame.LZ4FrameFile(packed)
            case self.CODEC_ZSTD:
                unpacker = zstandard.ZstdDecompressor()
                stream = io.BufferedReader(unpacker.stream_reader(packed, read_across_frames=True))
            case _:  # snappy, which cannot pack tighter than about 1 to 21
                self._assert_has_codec(self.compression_type)
                stream = io.BytesIO(snappy_decode(packed.getvalue()))
        return stream

    def _parse(self, stream: IO[bytes], count: int) -> Iterator[DefaultRecord]:
        """Read records as Kafka's format lays them out, and cut the fields that are too large."""
        for _ in range(count):
            length = _varint(stream)
            stream.read(1)  # its attributes
            timestamp = self.first_timestamp + _varint(stream)
            if self.timestamp_type == self.LOG_APPEND_TIME:
                timestamp = self.max_timestamp
            offset = self.base_offset + _varint(stream)
            key, key_size = _field(stream)
            value, size = _field(stream)
            headers: list[tuple[str, bytes | None]] = []
            room = MAX_BYTES
            for _ in range(_varint(stream)):
                (name, name_size), (text, text_size) = _field(stream), _field(stream)
                room -= name_size + text_size
                if room > 0 and len(headers) < _MOST_HEADERS:
                    headers.append(((name or b"").decode(errors="replace"), text))
            if max(size, key_size) > _LARGEST_FIELD or room <= 0:
                headers.append((TRUNCATED_HEADER, b"%d" % size))
            yield DefaultRecord(length, offset, timestamp, self.timestamp_type, key, value, headers)


def message_of(record: Any, topic: str, partition: int) -> Message:
    """Turn one of the client's records into ours."""
    place = topic, partition, record.offset
    return Message(record.value, record.key, *place, record.timestamp, record.headers)


def _field(stream: IO[bytes]) -> tuple[bytes | None, int]:
    """Give a field and its true size. One that is cut stays too large to pass for an event."""
    if (size := _varint(stream)) < 0:
        return None, 0
    kept = _exactly(stream, size if size <= _LARGEST_FIELD else MAX_BYTES + 1)
    for left in range(size - len(kept), 0, -_CHUNK):
        _exactly(stream, min(left, _CHUNK))
    return kept, size


def _varint(stream: IO[bytes]) -> int:
    number = shift = 0
    while (byte := _exactly(stream, 1)[0]) & 0x80:
        number |= (byte & 0x7F) << shift
        shift += 7
    number |= byte << shift
    return (number >> 1) ^ -(number & 1)


def _exactly(stream: IO[bytes], size: int) -> bytes:
    if len(data := stream.read(size)) < size:
        raise EOFError("the batch ends in the middle of a record")
    return data

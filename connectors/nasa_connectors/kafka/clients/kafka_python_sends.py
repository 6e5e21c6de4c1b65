"""Filling one kafka-python producer's batches in bulk, with one future for a run of messages."""

import functools
import time
from collections import deque
from collections.abc import Sequence
from typing import Any

import zstandard
from kafka.producer.future import FutureRecordMetadata
from kafka.record.default_records import DefaultRecordBatchBuilder
from kafka.record.util import encode_varint

from nasa_connectors.kafka.clients import Record

_ZSTD_LEVEL = 1  # on update records, twice as fast as the client's own 3, and smaller


class _QuickBuilder(DefaultRecordBatchBuilder):
    __slots__ = ()  # the same layout, so that an open batch can be turned into this class

    def _maybe_compress(self) -> bool:
        if self._compression_type != self.CODEC_ZSTD:
            return bool(super()._maybe_compress())
        start = self.HEADER_STRUCT.size
        with memoryview(self._buffer) as whole, whole[start:] as records:
            packed = zstandard.compress(records, _ZSTD_LEVEL)
        if smaller := start + len(packed) < len(self._buffer):
            self._buffer[start:] = packed
        return smaller


class Batches:
    """Stands beside a producer's accumulator.

    Attributes
    ----------
    futures
        Once all of these have succeeded, so has every message. The sender's thread may add more.
    """

    def __init__(self, accumulator: Any) -> None:
        self.futures: deque[Any] = deque()
        self._accumulator = accumulator
        self._split = accumulator.split_and_reenqueue
        accumulator.split_and_reenqueue = self._split_with_futures

    def fill(self, sent: Any, run: Sequence[Record], first: int) -> int:
        """Watch a message that the client has taken, and add to its batch those from `first` on.

        Give how many have gone in.
        """
        self.futures.append(sent)
        where = sent._produce_future.topic_partition
        with self._accumulator._tp_lock(where):
            queue = self._accumulator._batches.get(where)
            if not queue or queue[-1].produce_future is not sent._produce_future:
                return 0
            records = queue[-1].records
            if records._closed or not isinstance(records._builder, DefaultRecordBatchBuilder):
                return 0
            records._builder.__class__ = _QuickBuilder
            count = _append(records._builder, run, first)
            records._next_offset += count
        return count

    def unconfirmed(self) -> list[Any]:
        """Forget the futures that have succeeded, and give the others."""
        futures = self.futures
        for _ in range(len(futures)):
            if not (future := futures.popleft()).succeeded():
                futures.append(future)
        return list(futures)

    def _split_with_futures(self, batch: Any, now: float | None = None) -> Any:
        """The halves of a batch that was too large may fare differently."""
        for index in range(len(batch._record_futures), batch.record_count):
            future = FutureRecordMetadata(batch.produce_future, index, -1, None, -1, -1, -1)
            batch._record_futures.append(future)
            self.futures.append(future)
        return self._split(batch, now)


def _append(builder: Any, run: Sequence[Record], first: int) -> int:
    """Write records as Kafka's format lays them out, while they fit and are a key and a value."""
    now = int(time.time() * 1000)
    start = b"\0" + _varint(now - builder._first_timestamp)  # no attributes
    room, offset = builder._batch_size - len(builder._buffer), builder._num_records
    parts: list[bytes] = []
    for position in range(first, len(run)):
        _, value, key, _, headers = run[position]
        if headers or value is None:
            break
        size = _varint(-1 if key is None else len(key))
        head = b"".join((start, _varint(offset), size, key or b"", _varint(len(value))))
        length = _varint(body := len(head) + len(value) + 1)
        if (room := room - body - len(length)) < 0:
            break
        parts += length, head, value, b"\0"
        offset += 1
    if count := offset - builder._num_records:
        builder._buffer += b"".join(parts)
        builder._num_records, builder._last_offset = offset, offset - 1
        builder._max_timestamp = max(builder._max_timestamp, now)
    return count


@functools.lru_cache(1 << 15)
def _varint(number: int) -> bytes:
    written = bytearray()
    encode_varint(number, written.append)
    return bytes(written)

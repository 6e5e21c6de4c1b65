"""What one kafka-python consumer does with the batches it fetches: bounded, and never stuck."""

import time
from collections.abc import Iterator, Mapping
from typing import Any

from kafka.consumer.fetcher import Fetcher
from kafka.record.default_records import DefaultRecordBatch

from nasa_connectors.kafka import clients
from nasa_connectors.kafka.clients.kafka_python_batches import BoundedBatch, message_of
from nasa_connectors.messages import Message

_POLL_BYTES = 32 * 2**20


class _Batches:
    """Hands out the batches of a fetch as bounded ones, and knows which it is at."""

    def __init__(self, records: Any) -> None:
        self._records, self.offset = records, 0
        self.current: BoundedBatch | None = None  # unless it has a format from before Kafka 0.11

    def next_batch(self) -> Any:
        batch, self.current = self._records.next_batch(), None
        if type(batch) is DefaultRecordBatch:
            batch.__class__, self.offset = BoundedBatch, batch.base_offset
            self.current = batch
        return batch


class FetchGuard:
    """Stands in for parts of one consumer's fetcher, which then gives our messages as its records.

    Other consumers in the process keep theirs.
    """

    def __init__(self, fetcher: Any) -> None:
        self._room = _POLL_BYTES
        self._failure: clients.Unreadable | None = None
        self._empty: dict[int, tuple[float, float, int]] = {}  # since, until, the stable end
        self._stable: dict[int, int] = {}
        self._fetcher = fetcher
        self._append, fetcher._append = fetcher._append, self._append_within_room
        self._handle, fetcher._handle_fetch_response = fetcher._handle_fetch_response, self._note
        fetcher.PartitionRecords = self._partition_records

    def reset(self) -> None:
        """Forget what was seen at the earlier positions."""
        self._failure, self._empty = None, {}

    def begin_poll(self) -> None:
        """Make room for another poll, or raise the failure that ended the last."""
        if self._failure:
            raise self._failure
        self._room = _POLL_BYTES

    def is_behind(self, positions: Mapping[int, int]) -> bool:
        """Whether this poll may go on, and the brokers have told of enough to fill another."""
        lag = sum(max(0, self._stable.get(p, 0) - at) for p, at in positions.items())
        return lag >= clients.POLL_MESSAGES and self._room > 0 and not self._failure

    def exhausted(self) -> dict[int, int]:
        """See `Reader.exhausted`."""
        if self._fetcher._next_partition_records or self._failure:
            return {}
        found = self._empty.items()
        return {p: end for p, (since, until, end) in found if until - since > clients.EMPTY_SECONDS}

    def _note(self, node: int, offsets: dict[Any, int], sent: float, response: Any) -> None:
        """Runs on the I/O thread. An answer may leave out the partitions that have not changed."""
        parts = [part for topic in response.responses for part in topic.partitions]
        self._stable |= {p.partition_index: p.last_stable_offset for p in parts if not p.error_code}
        # Records of one partition may have left no room for another's, and a quota for any.
        held_back = response.error_code or response.throttle_time_ms
        empty = not held_back and not any(part.error_code or part.records for part in parts)
        now, seen = time.monotonic(), dict(self._empty)
        for (_, p), offset in offsets.items():
            since = seen.pop(p, (now,))[0]
            if empty and self._stable.get(p, -1) > offset:
                seen[p] = since, now, self._stable[p]
        self._empty = seen
        self._handle(node, offsets, sent, response)

    def _append_within_room(self, drained: Any, part: Any, most: int, update: bool) -> int:
        """The fetcher goes on until it has counted `most` records, whatever their size."""
        count = self._append(drained, part, most, update)
        return most if self._room <= 0 or self._failure else count

    def _partition_records(self, offset: int, where: Any, records: Any, **options: Any) -> Any:
        batches = _Batches(records)
        part = Fetcher.PartitionRecords(offset, where, batches, **options)
        topic, partition = where

        def messages() -> Iterator[tuple[Message, int]]:
            for record in part.record_iterator:
                if batches.current is None:
                    yield message_of(record, topic, partition), record.serialized_value_size
                else:  # the fetcher takes the whole batch for read
                    part.next_fetch_offset = max(offset, batches.offset)
                    yield from batches.current.messages(topic, partition)

        unread = messages()

        def take(most: int | None = None) -> list[Message]:
            taken = []
            try:
                for message, size in unread:
                    if message.offset >= offset:
                        taken.append(message)
                        part.next_fetch_offset = message.offset + 1
                        self._room -= size
                        if len(taken) == most or self._room < 0:
                            break
            except Exception as error:
                part.next_fetch_offset = max(part.next_fetch_offset, offset)
                at = max(part.next_fetch_offset, batches.offset)
                self._failure = clients.Unreadable(topic, partition, at, repr(error), lasting=False)
                part.drain()
            return taken

        def drain() -> None:
            """Also end the cycle of references, or each fetch would wait for the collector."""
            Fetcher.PartitionRecords.drain(part)
            del part.take, part.drain

        part.take, part.drain = take, drain
        return part

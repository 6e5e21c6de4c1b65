"""kafka-python behind the narrow interface, with a guard for each defect that it is known for."""

import contextlib
import functools
import itertools
import logging
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import kafka
from kafka import errors
from kafka.admin import ConfigResource
from kafka.consumer.fetcher import Fetcher
from kafka.coordinator.assignors.range import RangePartitionAssignor
from kafka.coordinator.assignors.roundrobin import RoundRobinPartitionAssignor

from nasa_connectors.errors import Refusal
from nasa_connectors.kafka import clients
from nasa_connectors.kafka.clients import CALL_SECONDS, CLOSE_SECONDS, ClientError, within
from nasa_connectors.kafka.clients.kafka_python_fetches import FetchGuard
from nasa_connectors.kafka.clients.kafka_python_sends import Batches
from nasa_connectors.kafka.clients.kafka_python_setup import (
    DISCONNECTED,
    build,
    translate,
    translated,
)
from nasa_connectors.messages import Message

_CONSUMER = {
    "auto_offset_reset": "none",
    "enable_auto_commit": False,
    "isolation_level": "read_committed",
}
_FETCH_SECONDS = 0.05
_MOST_UNCHECKED_SENDS = 10_000
_MOST_UNCONFIRMED = 128  # futures, each for a batch at most
_TXN_OFFSET_COMMIT = 28


def _contains_abort_marker(_: object, batch: Any) -> bool:
    record = next(batch, None) if batch.is_control_batch else None
    return record is not None and record.abort


# The original raises on the empty control batch that compaction leaves of a transaction marker.
Fetcher.PartitionRecords._contains_abort_marker = _contains_abort_marker


class _Complaints(logging.Handler):
    """Keeps what the client logs, because its exception says only that the time ran out."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.texts: dict[str, None] = {}

    def emit(self, record: logging.LogRecord) -> None:
        self.texts[record.getMessage()] = None


class Admin:
    def __init__(self, settings: Mapping[str, str]) -> None:
        complaints = _Complaints()
        logging.getLogger("kafka").addHandler(complaints)
        try:
            self._admin = within(
                clients.CONNECT_SECONDS + 1, lambda: build(kafka.KafkaAdminClient, settings)
            )
        except ClientError as error:
            raise ClientError("; ".join([*complaints.texts, str(error)])) from error
        finally:
            logging.getLogger("kafka").removeHandler(complaints)

    def _call(self, method: str, *args: Any, **keywords: Any) -> Any:
        """The admin client gives up at once on a broker that has gone, though others may be up."""
        call = functools.partial(getattr(self._admin, method), *args, **keywords)
        deadline = time.monotonic() + CALL_SECONDS / 3
        with translated():
            while time.monotonic() < deadline:
                with contextlib.suppress(errors.RetriableError, *DISCONNECTED):
                    return within(CALL_SECONDS, call)
                time.sleep(0.1)
            return within(CALL_SECONDS, call)

    def describe(self, topic: str) -> clients.Topic | None:
        (found,) = self._call("describe_topics", [topic])
        error = errors.for_code(found["error_code"])
        if error is errors.UnknownTopicOrPartitionError:
            return None
        if error is not errors.NoError:
            raise translate(error(topic))
        partitions = found["partitions"]
        identity = bytes.fromhex(str(found.get("topic_id") or "").replace("-", ""))
        return clients.Topic(topic, len(partitions), len(partitions[0]["replica_nodes"]), identity)

    def config(self, topic: str) -> dict[str, str]:
        found = self._call(
            "describe_configs", [ConfigResource("TOPIC", topic)], config_filter="all"
        )
        return {name: entry["value"] for name, entry in found["topic"][topic].items()}

    def create(
        self,
        topic: str,
        partitions: int,
        replicas: int,
        config: Mapping[str, str],
        trial: bool = False,
    ) -> None:
        wanted = {"num_partitions": partitions, "replication_factor": replicas, "configs": config}
        answers = self._call(
            "create_topics", {topic: wanted}, validate_only=trial, raise_errors=False
        )
        (answer,) = answers["topics"]
        error = errors.for_code(answer["error_code"])
        if error not in (errors.NoError, errors.TopicAlreadyExistsError):
            raise translate(error(answer["error_message"]))

    def check_fence(self) -> None:
        offered = self._admin._manager.broker_version_data.api_versions
        if offered.get(_TXN_OFFSET_COMMIT, (0, 0))[1] < clients.FENCING_VERSION:
            raise Refusal(clients.OLD_BROKER)

    def offsets(self, topic: clients.Topic, at: clients.Mark) -> dict[int, int]:
        time_ms = at if isinstance(at, int) else -2 if at == "start" else -1
        found = self._call(
            "list_partition_offsets",
            {kafka.TopicPartition(topic.name, p): time_ms for p in range(topic.partitions)},
            "read_uncommitted" if at == "end" else "read_committed",
        )
        offsets = {where.partition: answer.offset for where, answer in found.items()}
        if len(offsets) < topic.partitions or (isinstance(at, str) and min(offsets.values()) < 0):
            raise ClientError(f"A partition of {topic.name!r} does not tell its offsets")
        return offsets

    def close(self) -> None:
        with contextlib.suppress(ClientError, errors.KafkaError):
            within(CLOSE_SECONDS, self._admin.close)


def _close(consumer: kafka.KafkaConsumer) -> None:
    with contextlib.suppress(ClientError, errors.KafkaError):
        within(CLOSE_SECONDS, lambda: consumer.close(timeout_ms=1000))


class Reader:
    def __init__(self, settings: Mapping[str, str]) -> None:
        self._consumer = build(kafka.KafkaConsumer, settings, **_CONSUMER, group_instance_id=None)
        self._guard = FetchGuard(self._consumer._fetcher)
        self._positions: dict[int, int] = {}

    def assign(self, topic: str, offsets: Mapping[int, int]) -> None:
        self._positions = dict(offsets)
        self._guard.reset()
        self._consumer.assign([kafka.TopicPartition(topic, p) for p in offsets])
        for partition, offset in offsets.items():
            self._consumer.seek(kafka.TopicPartition(topic, partition), offset)

    def poll(self, seconds: float) -> list[Message]:
        self._guard.begin_poll()
        found = self._poll(seconds, clients.POLL_MESSAGES)
        # The client fetches only when it has run dry, which must not look like the end of the log.
        if (room := clients.POLL_MESSAGES - len(found)) and self._guard.is_behind(self.positions()):
            found += self._poll(_FETCH_SECONDS, room)
        return found

    def _poll(self, seconds: float, most: int) -> list[Message]:
        with translated():
            batches = self._consumer.poll(seconds * 1000, most)
        return list(itertools.chain.from_iterable(batches.values()))

    def positions(self) -> dict[int, int]:
        with translated():
            for where in self._consumer.assignment():
                if (position := self._consumer.position(where, timeout_ms=0)) is not None:
                    self._positions[where.partition] = position
        return dict(self._positions)

    def exhausted(self) -> dict[int, int]:
        return self._guard.exhausted()

    def close(self) -> None:
        _close(self._consumer)


class Member(kafka.ConsumerRebalanceListener):
    def __init__(self, settings: Mapping[str, str], group: str, topic: str, strategy: str) -> None:
        assignor = {"range": RangePartitionAssignor, "roundrobin": RoundRobinPartitionAssignor}
        self._topic = topic
        self._assignment: clients.Assignment | None = None
        self._consumer = build(
            kafka.KafkaConsumer,
            settings,
            **_CONSUMER,
            group_id=group,
            partition_assignment_strategy=[assignor[strategy]],
        )
        self._consumer.subscribe([topic], listener=self)
        # Joining first, a leader would hand out the partitions of a topic that it has not seen.
        with contextlib.suppress(errors.KafkaError):
            self._consumer.beginning_offsets([kafka.TopicPartition(topic, 0)], timeout_ms=2000)

    # Listeners run on the I/O thread, where a call that needs the network raises: only take note.
    def on_partitions_assigned(self, assigned: set[kafka.TopicPartition]) -> None:
        self._consumer.pause(*assigned)
        for where in assigned:
            self._consumer.seek(where, 0)
        # Asked for later, the generation may have been reset to one that the broker never fences.
        generation = self._consumer.group_metadata()
        self._assignment = clients.Assignment(frozenset(p for _, p in assigned), generation)

    def on_partitions_revoked(self, revoked: set[kafka.TopicPartition]) -> None:
        self._assignment = None
        # A rebalance that new metadata set off is forgotten if a poll times out in the middle of
        # it, and the member then has no partitions for ever.
        self._consumer._coordinator.request_rejoin()

    def poll(self) -> clients.Assignment | None:
        with translated():
            if self._assignment is not None:
                self._consumer.poll(0)
            # A join that completes between two polls is thrown away and starts another rebalance.
            # So wait inside the client, and leave no pause.
            for _ in range(10):
                if self._assignment is None:
                    self._consumer.poll(100)
        return self._assignment

    def committed(
        self, partitions: Iterable[int], seconds: float = CALL_SECONDS, topic: str | None = None
    ) -> dict[int, int]:
        with translated():
            found = {
                p: self._consumer.committed(
                    kafka.TopicPartition(topic or self._topic, p), timeout_ms=seconds * 1000
                )
                for p in partitions
            }
        return {p: offset for p, offset in found.items() if offset is not None}

    def close(self) -> None:
        _close(self._consumer)


def _false_if_unreachable(await_ready: Callable[..., bool]) -> Callable[..., bool]:
    """The sender retries a transactional request after False, but drops it after an exception."""

    def answer(*args: Any, **keywords: Any) -> bool:
        try:
            return await_ready(*args, **keywords)
        except DISCONNECTED:
            return False

    return answer


class Producer:
    def __init__(
        self, settings: Mapping[str, str], transactional_id: str | None, message_bytes: int
    ) -> None:
        self._producer = build(
            kafka.KafkaProducer,
            {"max.request.size": str(message_bytes), **settings},
            transactional_id=transactional_id,
        )
        self._batches, self._unchecked = Batches(self._producer._accumulator), 0
        self._in_use: dict[tuple[str, int | None], kafka.TopicPartition] = {}
        if transactional_id is not None:
            network = self._producer._sender._client
            network.await_ready = _false_if_unreachable(network.await_ready)
            try:
                with translated():
                    self._producer.init_transactions()
            except Refusal:
                self.close()
                raise

    def send(
        self,
        topic: str,
        value: bytes | None,
        key: bytes | None = None,
        partition: int | None = None,
        headers: clients.Headers | None = None,
        timestamp: int | None = None,
    ) -> None:
        self._batches.futures.append(self._queue(topic, value, key, partition, headers, timestamp))
        self._count(1)

    def send_all(self, records: Iterable[clients.Record]) -> None:
        runs, counts = defaultdict(list), {}
        for record in records:
            topic, _, key, partition, _ = record
            if partition is None and key is not None:
                if topic not in counts:
                    with translated():
                        counts[topic] = len(self._producer.partitions_for(topic))
                partition = clients.partition_of(key, counts[topic])
            runs[topic, partition].append(record)
        for (topic, partition), run in runs.items():
            done = 0
            while done < len(run):
                _, value, key, _, headers = run[done]
                sent = self._queue(topic, value, key, partition, headers, None)
                more = self._batches.fill(sent, run, done + 1)
                self._count(1 + more)
                done += 1 + more

    def _queue(
        self,
        topic: str,
        value: bytes | None,
        key: bytes | None,
        partition: int | None,
        headers: clients.Headers | None,
        timestamp: int | None,
    ) -> Any:
        # This client can send neither a null header value nor a message that is null throughout.
        filled = [(name, text or b"") for name, text in headers] if headers else []
        if value is None and key is None:
            value = b""
        producer = self._producer
        try:
            if (where := self._in_use.get((topic, partition))) is None:
                sent = producer.send(topic, value, key, filled, partition, timestamp)
                if partition is not None:
                    self._in_use[topic, partition] = kafka.TopicPartition(topic, partition)
            else:
                # Half of send() checks the partition and adds it to the transaction, as the first
                # message has done. An error since then fails this message too, and so the flush.
                sent, _, new, _ = producer._accumulator.append(where, timestamp, key, value, filled)
                if new:  # a new batch, so the one before is ready
                    producer._sender.wakeup()
                    self._batches.unconfirmed()  # thousands of futures keep the collector busy
        except (errors.KafkaError, ValueError) as error:
            raise translate(error) from error
        return sent

    def _count(self, messages: int) -> None:
        """Wait only if the sender falls behind, so that it compresses while the caller works."""
        self._unchecked += messages
        if self._unchecked >= _MOST_UNCHECKED_SENDS:
            self._unchecked, sends = 0, self._batches.unconfirmed()
            if len(sends) > _MOST_UNCONFIRMED or any(send.failed() for send in sends):
                self.flush()

    def flush(self) -> None:
        self._in_use.clear()
        self._unchecked = 0
        # The client's own flush and commit return normally after a send has failed.
        deadline = time.monotonic() + CALL_SECONDS
        while before := len(self._batches.futures):
            # It raises UnknownError if a batch is split meanwhile, whose halves are still to come.
            with contextlib.suppress(errors.KafkaTimeoutError, errors.UnknownError):
                self._producer.flush(0.2)
            sends = self._batches.unconfirmed()
            for send in sends:
                if send.failed():
                    raise translate(send.exception) from send.exception
            if len(sends) < before:
                deadline = time.monotonic() + CALL_SECONDS
            elif time.monotonic() > deadline:
                raise ClientError(f"Kafka did not acknowledge a message within {CALL_SECONDS:g} s")

    def begin(self) -> None:
        with translated():
            self._producer.begin_transaction()

    # The next three block for as long as the broker is down, whatever the settings say.
    def send_offsets(
        self, topic: str, offsets: Mapping[int, int], assignment: clients.Assignment
    ) -> None:
        marked = {
            kafka.TopicPartition(topic, p): kafka.OffsetAndMetadata(offset)
            for p, offset in offsets.items()
        }
        send = self._producer.send_offsets_to_transaction
        with translated():
            within(CALL_SECONDS, lambda: send(marked, assignment.generation))

    def commit(self) -> None:
        self.flush()
        with translated():
            within(CALL_SECONDS, self._producer.commit_transaction)

    def abort(self) -> None:
        with translated():
            within(CLOSE_SECONDS, self._producer.abort_transaction)

    def close(self) -> None:
        # close() flushes first, and gives up with its sender still running if that times out.
        self._producer.flush = lambda timeout: None
        self._producer.close(timeout=0)

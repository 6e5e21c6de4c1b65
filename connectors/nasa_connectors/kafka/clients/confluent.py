"""confluent-kafka behind the narrow interface."""

import contextlib
import logging.handlers
import re
import time
from collections.abc import Callable, Iterable, Mapping
from operator import methodcaller
from typing import Any

import confluent_kafka
from confluent_kafka import KafkaError, KafkaException, TopicPartition, admin

from nasa_connectors.errors import Refusal
from nasa_connectors.kafka import clients
from nasa_connectors.kafka.clients import CALL_SECONDS, CLOSE_SECONDS, ClientError, within
from nasa_connectors.kafka.clients.confluent_fetches import FetchStatistics
from nasa_connectors.kafka.clients.confluent_setup import build, translate, translated
from nasa_connectors.messages import Message

_CONSUMER = {
    "auto.offset.reset": "error",
    "enable.auto.commit": False,
    "isolation.level": "read_committed",
}
_SILENCE_SECONDS = 10.0
_LEAST_PATIENCE_SECONDS = 2.0
# Once a message has lingered its time behind a batch in flight, librdkafka spins until the answer.
# Nobody sees a transaction's messages before its commit, which sends them at once.
_TRANSACTION_LINGER_MS = 500
# At a name that is not UTF-8, headers() returns with an exception set. A direct call from a hot
# loop does not check for that, and the exception would surface somewhere else.
_headers = methodcaller("headers")
# An admin client asks the leader that it remembers, however often that fails.
_FORMER_LEADER = (
    KafkaError._NOENT,  # "No leaders found"
    KafkaError.FENCED_LEADER_EPOCH,
    KafkaError.NOT_LEADER_FOR_PARTITION,
)
_LEADERS_MOVING = (
    *_FORMER_LEADER,
    KafkaError._TIMED_OUT,
    KafkaError._TRANSPORT,
    KafkaError.LEADER_NOT_AVAILABLE,
    KafkaError.OFFSET_NOT_AVAILABLE,
    KafkaError.UNKNOWN_LEADER_EPOCH,
)
_UNREADABLE = (
    KafkaError._BAD_COMPRESSION,
    KafkaError._BAD_MSG,
    KafkaError._NOT_IMPLEMENTED,
    KafkaError.INVALID_MSG,
    KafkaError.MSG_SIZE_TOO_LARGE,
)
_TOO_LARGE_TO_UNPACK = (
    ". confluent-kafka unpacks a batch to at most 100 MB (receive.message.max.bytes); "
    "--client kafka-python reads any batch in bounded memory"
)


class Admin:
    def __init__(self, settings: Mapping[str, str]) -> None:
        self._settings = settings
        complaints: dict[str, None] = {}
        noting = {**settings, "error_cb": lambda error: complaints.setdefault(error.str())}
        self._admin = build(admin.AdminClient, noting)
        try:
            # Not describe_cluster, which aborts the process if the answer lists no broker.
            self._admin.list_topics(timeout=clients.CONNECT_SECONDS)
        except KafkaException as error:
            self._admin.poll(0)
            raise ClientError("; ".join([*complaints, error.args[0].str()])) from error

    def _call(self, method: str, *args: Any, **keywords: Any) -> dict[Any, Any]:
        """A call waits for the one broker that it has chosen. A new client chooses again."""
        deadline, seconds = time.monotonic() + CALL_SECONDS / 2, _LEAST_PATIENCE_SECONDS / 2
        while True:
            self._admin.poll(0)  # or its queue of logs and errors grows without end
            try:
                futures = getattr(self._admin, method)(*args, request_timeout=seconds, **keywords)
                return {key: future.result() for key, future in futures.items()}
            except KafkaException as error:
                code = error.args[0].code()
                if code not in _LEADERS_MOVING or time.monotonic() > deadline:
                    raise
            if code == KafkaError._TIMED_OUT:
                seconds *= 1.5
            else:
                time.sleep(0.1)
            if code in (KafkaError._TIMED_OUT, *_FORMER_LEADER):
                self._admin = build(admin.AdminClient, self._settings)

    def describe(self, topic: str) -> clients.Topic | None:
        try:
            found = self._call("describe_topics", confluent_kafka.TopicCollection([topic]))[topic]
        except KafkaException as error:
            if error.args[0].code() == KafkaError.UNKNOWN_TOPIC_OR_PART:
                return None
            raise translate(error.args[0]) from error
        halves = (
            found.topic_id.get_most_significant_bits(),
            found.topic_id.get_least_significant_bits(),
        )
        identity = b"".join(half.to_bytes(8, signed=True) for half in halves if any(halves))
        replicas = len(found.partitions[0].replicas)
        return clients.Topic(topic, len(found.partitions), replicas, identity)

    def config(self, topic: str) -> dict[str, str]:
        resource = admin.ConfigResource("topic", topic)
        try:
            (found,) = self._call("describe_configs", [resource]).values()
        except KafkaException as error:
            unseen = (KafkaError.UNKNOWN_TOPIC_OR_PART, KafkaError.TOPIC_AUTHORIZATION_FAILED)
            if error.args[0].code() in unseen:
                return {}
            raise translate(error.args[0]) from error
        return {name: entry.value for name, entry in found.items()}

    def create(
        self,
        topic: str,
        partitions: int,
        replicas: int,
        config: Mapping[str, str],
        trial: bool = False,
    ) -> None:
        wanted = admin.NewTopic(topic, partitions, replicas, config=dict(config))
        try:
            self._call("create_topics", [wanted], validate_only=trial)
        except KafkaException as error:
            if error.args[0].code() != KafkaError.TOPIC_ALREADY_EXISTS:
                raise translate(error.args[0]) from error

    def check_fence(self) -> None:
        """librdkafka tells which versions a broker offers only in its debug log."""
        log, lines = logging.Logger("versions"), logging.handlers.BufferingHandler(10**6)
        log.addHandler(lines)
        probe = build(
            admin.AdminClient, {**self._settings, "debug": "feature", "log_level": 7}, log
        )
        with translated():
            probe.list_topics(timeout=clients.CONNECT_SECONDS)
            probe.poll(0)
        text = "\n".join(line.getMessage() for line in lines.buffer)
        offered = re.findall(r"ApiKey TxnOffsetCommit\w* \(28\) Versions \d+\.\.(\d+)", text)
        if any(int(version) < clients.FENCING_VERSION for version in offered):
            raise Refusal(clients.OLD_BROKER)

    def offsets(self, topic: clients.Topic, at: clients.Mark) -> dict[int, int]:
        specs, levels = admin.OffsetSpec, confluent_kafka.IsolationLevel
        if isinstance(at, int):
            spec = specs.for_timestamp(at)
        else:
            spec = specs.earliest() if at == "start" else specs.latest()
        asked = {TopicPartition(topic.name, p): spec for p in range(topic.partitions)}
        level = levels.READ_UNCOMMITTED if at == "end" else levels.READ_COMMITTED
        deadline = time.monotonic() + CALL_SECONDS / 2
        while True:
            with translated():
                found = self._call("list_offsets", asked, isolation_level=level)
            offsets = {where.partition: answer.offset for where, answer in found.items()}
            # While a leader moves, the answer may be no error and no offset: -1.
            if isinstance(at, int) or min(offsets.values()) >= 0:
                return offsets
            if time.monotonic() > deadline:
                raise ClientError(f"A partition of {topic.name!r} does not tell its offsets")
            time.sleep(0.1)
            self.describe(topic.name)  # so the client learns of a new leader

    def close(self) -> None:
        self._admin = None


def _close(consumer: confluent_kafka.Consumer) -> None:
    with contextlib.suppress(Refusal), translated():
        within(CLOSE_SECONDS, consumer.close)


class _Contact:
    """Notices a consumer that has fallen silent for good.

    The last broker to shut down lists no brokers, whereupon librdkafka forgets every address. It
    reports nothing, and never connects again.
    """

    def __init__(self, consumer: confluent_kafka.Consumer) -> None:
        self._consumer, self._heard = consumer, time.monotonic()

    def check(self, topic: str, heard: bool) -> None:
        if not heard:
            if time.monotonic() - self._heard < _SILENCE_SECONDS:
                return
            with translated():
                self._consumer.list_topics(topic, timeout=CALL_SECONDS)
        self._heard = time.monotonic()


class Reader:
    def __init__(self, settings: Mapping[str, str]) -> None:
        # librdkafka insists on a group's name, although nothing here joins it.
        own = {"group.id": "nasa-stream", **settings, **_CONSUMER, "enable.partition.eof": True}
        own.pop("group.instance.id", None)
        self._fetches = FetchStatistics()
        self._consumer = build(confluent_kafka.Consumer, own | self._fetches.settings)
        self._contact = _Contact(self._consumer)
        self._failure: Refusal | None = None
        self._topic = ""
        self._positions: dict[int, int] = {}

    def assign(self, topic: str, offsets: Mapping[int, int]) -> None:
        self._topic, self._positions = topic, dict(offsets)
        self._failure = None
        self._fetches.reset()
        with translated():
            self._consumer.assign([TopicPartition(topic, p, at) for p, at in offsets.items()])

    def poll(self, seconds: float) -> list[Message]:
        if self._failure:
            raise self._failure
        # Given a timeout, consume() waits for a full batch; so wait for the first message only.
        with translated():
            found = self._consumer.consume(clients.POLL_MESSAGES, 0)
            if not found:
                found = self._consumer.consume(1, seconds)
                found += self._consumer.consume(clients.POLL_MESSAGES - 1, 0)
        topic, positions, messages = self._topic, self._positions, []
        self._contact.check(topic, heard=bool(found))
        if found:
            self._fetches.reset()
        for m in found:
            if (error := m.error()) is None:
                partition, offset = m.partition(), m.offset()
                positions[partition] = offset + 1
                try:
                    headers = _headers(m)
                except (SystemError, UnicodeDecodeError):  # and there is no other way to them
                    headers = [(clients.LOST_HEADER, b"a name is not UTF-8")]
                messages.append(
                    Message(m.value(), m.key(), topic, partition, offset, m.timestamp()[1], headers)
                )
            elif error.code() == KafkaError._PARTITION_EOF:
                positions[m.partition()] = max(positions[m.partition()], m.offset())
            elif error.code() in _UNREADABLE and (partition := m.partition()) in positions:
                place = topic, partition, max(positions[partition], m.offset() or 0)
                lasting = error.code() == KafkaError._BAD_COMPRESSION
                why = error.str() + (_TOO_LARGE_TO_UNPACK if lasting else "")
                self._failure = clients.Unreadable(*place, why, lasting)
                break
            elif error.code() != KafkaError.GROUP_AUTHORIZATION_FAILED:
                raise translate(error)
        return messages

    def positions(self) -> dict[int, int]:
        return dict(self._positions)

    def exhausted(self) -> dict[int, int]:
        return {} if self._failure else self._fetches.exhausted(self._topic)

    def close(self) -> None:
        _close(self._consumer)


class Member:
    def __init__(self, settings: Mapping[str, str], group: str, topic: str, strategy: str) -> None:
        own = {
            **settings,
            **_CONSUMER,
            "group.id": group,
            "partition.assignment.strategy": strategy,
        }
        self._topic = topic
        self._assignment: clients.Assignment | None = None
        self._consumer = build(confluent_kafka.Consumer, own)
        self._contact = _Contact(self._consumer)
        self._consumer.subscribe([topic], on_assign=self._assigned, on_revoke=self._revoked)

    def _assigned(self, consumer: confluent_kafka.Consumer, assigned: list[TopicPartition]) -> None:
        partitions = frozenset(where.partition for where in assigned)
        self._assignment = clients.Assignment(partitions, consumer.consumer_group_metadata())
        consumer.assign([])

    def _revoked(self, consumer: confluent_kafka.Consumer, revoked: list[TopicPartition]) -> None:
        self._assignment = None

    def poll(self) -> clients.Assignment | None:
        with translated():
            found = self._consumer.poll(0 if self._assignment else 0.05)
        if found is not None and (error := found.error()) is not None:
            raise translate(error)
        self._contact.check(self._topic, heard=False)
        return self._assignment

    def committed(
        self, partitions: Iterable[int], seconds: float = CALL_SECONDS, topic: str | None = None
    ) -> dict[int, int]:
        wanted = [TopicPartition(topic or self._topic, p) for p in partitions]
        with translated():
            found = self._consumer.committed(wanted, seconds) if wanted else []
        for where in found:
            if where.error is not None:
                raise translate(where.error)
        return {where.partition: where.offset for where in found if where.offset >= 0}

    def close(self) -> None:
        _close(self._consumer)


def _bounded(seconds: float, call: Callable[..., None], *arguments: Any) -> None:
    """While the broker is down, a transactional call can outlast the timeout that it is given."""
    with translated():
        within(seconds + 1, lambda: call(*arguments, seconds))


class Producer:
    def __init__(
        self, settings: Mapping[str, str], transactional_id: str | None, message_bytes: int
    ) -> None:
        failures: list[KafkaError] = []
        own = {
            "linger.ms": _TRANSACTION_LINGER_MS if transactional_id else clients.LINGER_MS,
            "message.max.bytes": min(message_bytes, 10**9),
            **settings,
            "enable.idempotence": True,
            "delivery.report.only.error": True,
            "on_delivery": lambda error, _: failures.append(error),
        }
        if "queue.buffering.max.ms" in settings:  # its other name
            del own["linger.ms"]
        if transactional_id is not None:
            own["transactional.id"] = transactional_id
        self._failures, self._patience = failures, CALL_SECONDS
        self._producer = build(confluent_kafka.Producer, own)
        if transactional_id is not None:
            _bounded(CALL_SECONDS, self._producer.init_transactions)

    def send(
        self,
        topic: str,
        value: bytes | None,
        key: bytes | None = None,
        partition: int | None = None,
        headers: clients.Headers | None = None,
        timestamp: int | None = None,
    ) -> None:
        where = -1 if partition is None else partition
        try:
            if headers or timestamp:
                listed = list(headers or ())
                self._producer.produce(
                    topic, value, key, where, timestamp=timestamp or 0, headers=listed
                )
            else:
                self._producer.produce(topic, value, key, where)
        except BufferError:  # make room, but leave the sender work for while we learn
            self._drain(len(self._producer) * 3 // 4)
            self.send(topic, value, key, partition, headers, timestamp)
        except KafkaException as error:
            raise translate(self._failures[0] if self._failures else error.args[0]) from error

    def send_all(self, records: Iterable[clients.Record]) -> None:
        produce = self._producer.produce
        for topic, value, key, partition, headers in records:
            if not headers:
                try:
                    produce(topic, value, key, -1 if partition is None else partition)
                    continue
                except (BufferError, KafkaException):
                    pass  # nothing was queued, and `send` knows what to do
            self.send(topic, value, key, partition, headers)

    def flush(self) -> None:
        self._drain(0)

    def _drain(self, most: int) -> None:
        deadline, before = 0.0, None
        with translated():
            while (left := self._producer.flush(0.05)) > most and not self._failures:
                if before is None or left < before:
                    deadline, before = time.monotonic() + CALL_SECONDS, left
                elif time.monotonic() > deadline:
                    raise ClientError(f"Kafka did not acknowledge a message in {CALL_SECONDS:g} s")
        if self._failures:
            raise translate(self._failures[0])

    def begin(self) -> None:
        with translated():
            self._producer.poll(0)  # after a long quiet, a new token may be due
            self._producer.begin_transaction()

    def send_offsets(
        self, topic: str, offsets: Mapping[int, int], assignment: clients.Assignment
    ) -> None:
        listed = [TopicPartition(topic, p, offset) for p, offset in offsets.items()]
        send = self._producer.send_offsets_to_transaction
        self._while_patient(send, listed, assignment.generation)

    def commit(self) -> None:
        self.flush()
        self._while_patient(self._producer.commit_transaction)

    def _while_patient(self, call: Callable[..., None], *arguments: Any) -> None:
        """A call that is under way when its coordinator moves may never find the new one.

        So the deadline follows how long such calls take, and only a new producer has the full one.
        """
        began, patience = time.monotonic(), self._patience
        try:
            _bounded(patience, call, *arguments)
        except ClientError as error:
            if patience < CALL_SECONDS and time.monotonic() - began >= patience:
                raise clients.Stalled(f"a commit made no progress in {patience:.0f} s") from error
            raise
        usual = max(_LEAST_PATIENCE_SECONDS, 4 * (time.monotonic() - began), 0.7 * patience)
        self._patience = min(usual, CALL_SECONDS)

    def abort(self) -> None:
        _bounded(CLOSE_SECONDS, self._producer.abort_transaction)

    def close(self) -> None:
        with contextlib.suppress(KafkaException):
            self._producer.purge(blocking=False)
            self._producer.poll(0)
        self._producer = None

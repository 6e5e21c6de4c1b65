"""The messages that come of the input: update records, predictions and dead letters."""

from collections.abc import Iterable
from itertools import compress

import msgspec

from nasa_connectors.errors import Refusal
from nasa_connectors.kafka.clients import TRUNCATED_HEADER, Headers
from nasa_connectors.kafka.layout import Destination, Layout
from nasa_connectors.kafka.skipping import SKIPPED_HEADER
from nasa_connectors.messages import Message, Outcomes

ORDER_HEADER = "nasa-order"
_MOST_STRETCHES = 2000

# The arguments of `Producer.send`: topic, value, key, partition, headers.
Record = tuple[str, bytes | None, bytes | None, int | None, Headers | None]


class Outbox:
    """Collects records to send, each of them within its topic's message limit.

    One model over several partitions learns them in the order in which they happen to arrive.
    Update records tell that order by their `source`. Where they are thinned, each carries the
    stretches ``[partition, first offset, last offset]`` since the one before, in a header.

    Attributes
    ----------
    order
        Those stretches so far, or None if there is no order to tell.
    learned, predictions, skipped, dead_letters
        Counts since `reset_counts`.
    """

    def __init__(self, layout: Layout, order: list[list[int]] | None) -> None:
        self.records: list[Record] = []
        self.order = order
        self._layout = layout
        self._output, self._limit = layout.output.topic.name, layout.output.limit
        self._partition = _only_partition(layout.output)
        self.reset_counts()

    def reset_counts(self) -> None:
        """Count from 0 again."""
        self.learned = self.predictions = self.skipped = self.dead_letters = 0

    def add(self, outcomes: Outcomes) -> None:
        """Take what came of a block of messages."""
        messages, learned = outcomes.messages, outcomes.learned.tolist()
        self.skipped += len(outcomes.causes)
        if to := self._layout.dead_letters:
            self.dead_letters += len(outcomes.causes)
            self.records += [
                dead_letter(to, messages[row], cause) for row, cause in outcomes.causes.items()
            ]
        if to := self._layout.predictions:
            topic, partition = to.topic.name, _only_partition(to)
            for message, record in zip(messages, outcomes.predictions, strict=True):
                if record is not None:
                    if (size := len(record) + len(message.key or b"")) > to.limit:
                        raise _too_large("A prediction", size, to)
                    self.predictions += 1
                    self.records.append((topic, record, message.key, partition, None))
        self.learned += sum(learned)
        order = self.order
        rows = zip(messages, outcomes.models, outcomes.updates, strict=True)
        for message, name, update in compress(rows, learned):
            if order and order[-1][0] == message.partition:
                order[-1][2] = message.offset
            elif order is not None and len(order) < _MOST_STRETCHES:
                order.append([message.partition, message.offset, message.offset])
            if update is not None:
                self._add_update(name, update)

    def add_updates(self, updates: Iterable[tuple[str, bytes]]) -> None:
        """Take update records that were held back."""
        for name, update in updates:
            self._add_update(name, update)

    def _add_update(self, name: str, update: bytes) -> None:
        key = name.encode()
        size = len(update) + len(key)
        if size > self._limit:
            raise self._update_too_large(name, size)
        headers = None
        if order := self.order:
            if len(order) > 1 or order[0][1] != order[0][2]:
                text = msgspec.json.encode(order)
                if len(order) < _MOST_STRETCHES and size + len(text) + 20 <= self._limit:
                    headers = [(ORDER_HEADER, text)]
            order.clear()
        self.records.append((self._output, update, key, self._partition, headers))

    def _update_too_large(self, name: str, size: int) -> Refusal:
        return _too_large(f"An update record of model {name!r}", size, self._layout.output)


def dead_letter(to: Destination, message: Message, cause: str) -> Record:
    """Give a message's own key, value and headers, with its source and the cause as headers.

    One that does not fit is cut short and marked, rather than stop the stream.
    """
    marks = dict(message.headers or ())
    if SKIPPED_HEADER in marks and message.value == b"":
        cause = "passed over with --skip"
    notes = {
        "nasa-topic": message.topic,
        "nasa-partition": message.partition,
        "nasa-offset": message.offset,
        "nasa-timestamp": message.timestamp,
        "nasa-cause": cause,
    }
    assert not isinstance(message.value, dict)
    key, value = message.key, message.value
    if value is None:
        notes["nasa-tombstone"] = "true"
    ours = [(name, str(note).encode()) for name, note in notes.items()]
    headers = [*(message.headers or ()), *ours]
    if len(key or b"") + len(value or b"") + _size(headers) > to.limit:
        headers = [
            *ours,
            (TRUNCATED_HEADER, marks.get(TRUNCATED_HEADER, b"%d" % len(value or b""))),
        ]
        room = max(0, to.limit - _size(headers))
        key = key and key[: room // 2]
        value = value and value[: room - len(key or b"")]
    return to.topic.name, value, key, _only_partition(to), headers


def _size(headers: Headers) -> int:
    return sum(len(name.encode()) + len(value or b"") + 10 for name, value in headers)


def _only_partition(to: Destination) -> int | None:
    """Spare the client from hashing a key where there is no choice."""
    return 0 if to.topic.partitions == 1 else None


def _too_large(what: str, size: int, to: Destination) -> Refusal:
    return Refusal(
        f"{what} takes {size:,} bytes, more than a message of {to.topic.name!r} can hold. Nothing "
        f"is lost: raise that topic's max.message.bytes to {2 * size} or more, and run again"
    )

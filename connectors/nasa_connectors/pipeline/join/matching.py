"""The rules of the join: which messages make a pair, and when each pair is learned.

Time is the timestamp of the message in hand, and nothing else. So the same messages in the same
order give the same steps, however they fall into blocks.
"""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from nasa_connectors.errors import Refusal
from nasa_connectors.messages import Message
from nasa_connectors.pipeline.join.arrivals import LABEL, UPDATE, Arrival
from nasa_connectors.pipeline.join.held import (
    ANSWERED,
    EARLY,
    EXPIRED,
    LEARNED,
    PART_BITS,
    WAITING,
    Counts,
    Held,
)
from nasa_connectors.pipeline.join.journal import NOTHING, Journal
from nasa_connectors.pipeline.join.packing import field_names
from nasa_connectors.pipeline.join.table import Row, Table, encode

_MOST_DUE = 5000  # in one block: a leap in time may end the wait of millions


@dataclass(frozen=True)
class Rules:
    """What `Block` needs of the options.

    Attributes
    ----------
    wait
        In milliseconds.
    unlabelled
        As the model reads it.
    apart
        Whether parts may be on different instances, so that none can rely on another.
    """

    wait: int
    unlabelled: Any = None
    apart: bool = False


# To score: an event, its message, None and 0. To learn: an event, None, its label and the time.
Work = tuple[Held, Message | None, Any, int]


@dataclass
class _Part:
    """One part's share of a block."""

    latest: int
    due: list[tuple[int, int, Held]] = field(default_factory=list)  # a heap
    loaded: tuple[int, int] | None = None  # how far the heap is whole, if it is not
    horizon: tuple[int, int] = NOTHING


class Block:
    """Takes a block of arrivals through the rules. The table is read before and written after.

    Attributes
    ----------
    work
        The scores and steps to take, in order.
    faults
        The arrivals that are unusable.
    """

    def __init__(self, rules: Rules, table: Table, journal: Journal, counts: Counts) -> None:
        self.work: list[Work] = []
        self.faults: list[Arrival] = []
        self._rules, self._table, self._journal, self._counts = rules, table, journal, counts
        self._parts: dict[int, _Part] = {}
        self._found: dict[str, list[Held]] = {}
        self._changed: dict[int, Held] = {}
        self._gone: list[int] = []

    def match(self, arrivals: Sequence[Arrival]) -> int:
        """Work out what is to be done, and return for how many of the arrivals."""
        self._load(arrivals)
        parts, found = self._parts, self._found
        for count, it in enumerate(arrivals):
            part = parts[it.part]
            is_time = part.loaded or (part.due and part.due[0][0] < it.time)
            if is_time and not self._advance(part, it.time):
                return count
            if it.id is None:
                self.faults.append(it)
                continue
            held = self._pick(it, found[it.id]) if it.id in found else None
            if it.role == UPDATE:
                self._update(it, held)
            elif it.role == LABEL or (it.label is not None and not self._is_whole(it, held)):
                self._label(it, held)
            else:
                self._event(it, held)
        return len(arrivals)

    def save(self) -> None:
        """Write what has changed, now that the events have their scores."""
        rows = [*map(_row, self._changed.values())]
        self._table.delete(self._gone)
        self._table.put(rows)
        self._journal.note(rows, self._gone)
        for number, part in self._parts.items():
            head = self._journal.head(number)
            head.began, head.latest = head.began or part.latest, part.latest
            self._journal.saw_out(number, part.horizon)

    def _event(self, it: Arrival, held: Held | None) -> None:
        if held is not None and held.kind != EARLY:
            self._counts.repeated_events += 1
            return
        if it.fault is not None:
            self.faults.append(it)
            return
        label = None if it.label == self._rules.unlabelled else it.label
        head, message, weight = self._journal.head(it.part), it.message, it.weight
        if label is None:
            head.names = it.names
        if held is not None:
            label, weight = held.label, weight if held.weight is None else held.weight
            self._journal.head(held.serial >> PART_BITS).early -= 1
            held.kind = LEARNED
            self._changed[held.serial] = held
        elif label is not None:
            self._counts.labels += 1
        if held is None or held.serial >> PART_BITS != it.part:
            held = self._hold(it)
        else:
            self._put_off(held, it.time)
        held.kind, held.weight, held.time, held.key = WAITING, weight, self._clock(it), it.key
        held.topic, held.partition, held.offset = message.topic, message.partition, message.offset
        held.names, held.values = it.names, it.values
        head.waiting += 1
        self._counts.events += 1
        self.work.append((held, message, None, 0))
        if label is not None:
            self._answer(held, label, it)

    def _label(self, it: Arrival, held: Held | None) -> None:
        counts = self._counts
        counts.labels += 1
        if held is None:
            held = self._hold(it)
            held.kind, held.label, held.weight = EARLY, it.label, it.weight
            self._journal.head(it.part).early += 1
        elif held.kind == WAITING:
            if it.weight is not None:
                held.weight = it.weight
            self._answer(held, it.label, it)
        elif held.kind == EXPIRED:
            counts.late += 1
            held.kind, held.label = LEARNED, it.label  # so that it is late only once
            self._changed[held.serial] = held
        elif held.label == it.label:
            counts.repeated_labels += 1
        else:
            counts.changed_labels += 1

    def _update(self, it: Arrival, held: Held | None) -> None:
        """A changed row can only be a label: its other fields are no longer as they were scored."""
        if held is None or it.label in (None, held.label, self._rules.unlabelled):
            self._counts.updates += 1
        else:
            self._label(it, held)

    def _is_whole(self, it: Arrival, held: Held | None) -> bool:
        """Whether a message on the input that has a label is an event as well."""
        if held is not None and held.kind != EARLY:
            # A row that is sent whole at each change holds "no" until it is told otherwise.
            return it.label == self._rules.unlabelled and self._has_features(it)
        return self._has_features(it)

    def _has_features(self, it: Arrival) -> bool:
        """A label may have fields of its own, but not most of those of an event."""
        if it.fault is not None:
            return True
        usual, own = field_names(self._journal.head(it.part).names), field_names(it.names)
        return 2 * len(own & usual) > len(usual) if usual else bool(own)

    def _answer(self, event: Held, label: Any, it: Arrival) -> None:
        self._counts.matched += 1
        event.label = label
        if self._rules.unlabelled is None:
            self.work.append((event, None, label, self._clock(it)))
            self._settle(event, LEARNED, it.time)
        else:
            # Were it learned now, the model would see each yes a whole wait before the noes of its
            # time: too many at the start, and whenever traffic grows.
            event.kind = ANSWERED
            self._changed[event.serial] = event

    def _advance(self, part: _Part, time: int) -> bool:
        """See out all that is due before a time. Return False if that takes another block."""
        heap = part.due
        while heap and heap[0][0] < time:
            if part.loaded and heap[0][:2] > part.loaded:
                return False
            due, serial, held = heapq.heappop(heap)
            part.horizon = max(part.horizon, (due, serial))
            if held.due == due:
                self._see_out(held)
        return not (part.loaded and part.loaded[0] < time)

    def _see_out(self, held: Held) -> None:
        if held.kind == ANSWERED:
            self.work.append((held, None, held.label, held.due))
            self._settle(held, LEARNED, held.due)
        elif held.kind == WAITING:
            self._counts.expired += 1
            held.label = self._rules.unlabelled
            if held.label is not None:
                self.work.append((held, None, held.label, held.due))
            self._settle(held, EXPIRED, held.due)
        else:
            if held.kind == EARLY:
                self._counts.unmatched += 1
                self._journal.head(held.serial >> PART_BITS).early -= 1
            self._remove(held)

    def _settle(self, event: Held, kind: int, time: int) -> None:
        """Remember the id for one more wait, to know its repeats."""
        self._journal.head(event.serial >> PART_BITS).waiting -= 1
        event.kind = kind
        self._put_off(event, time)
        self._changed[event.serial] = event

    def _hold(self, it: Arrival) -> Held:
        assert it.id is not None
        head = self._journal.head(it.part)
        held = Held(it.part << PART_BITS | head.serials, it.id, -1, WAITING)
        head.serials += 1
        self._found.setdefault(it.id, []).append(held)
        self._changed[held.serial] = held
        self._put_off(held, it.time)
        return held

    def _put_off(self, held: Held, time: int) -> None:
        """Make something due a wait after a time, unless it is due later."""
        if (due := time + self._rules.wait) > held.due:
            held.due = due
            part = self._parts.get(held.serial >> PART_BITS)
            if part is not None and due < part.latest:
                heapq.heappush(part.due, (due, held.serial, held))

    def _pick(self, it: Arrival, same: list[Held]) -> Held | None:
        """Choose among the things of one id: that of the arrival's own part, or its other half."""
        for held in same:
            if held.serial >> PART_BITS == it.part:
                return held
        halves = [h for h in same if h.kind == (EARLY if it.label is None else WAITING)]
        if not halves or (it.role != LABEL and it.label is not None and self._has_features(it)):
            return None
        held = min(halves, key=lambda half: half.serial)
        if self._rules.apart:
            raise Refusal(
                f"The event and the label of {it.id!r} are in different partitions, "
                f"{held.serial >> PART_BITS} and {it.part}, so two instances could each hold one "
                "half. Send each label with the message key of its event, by the same "
                "partitioner; or run every instance with --single-owner"
            )
        return held

    def _clock(self, it: Arrival) -> int:
        """The time for `Pace`. Without timestamps, the number of ids so far has to do."""
        return it.time or self._journal.head(it.part).serials

    def _remove(self, held: Held) -> None:
        if held.id in self._found:
            self._found[held.id] = [it for it in self._found[held.id] if it is not held]
        self._changed.pop(held.serial, None)
        self._gone.append(held.serial)

    def _load(self, arrivals: Sequence[Arrival]) -> None:
        self._found = self._table.find([it.id for it in arrivals if it.id is not None])
        latest: dict[int, int] = {}
        for it in arrivals:
            if it.time > latest.get(it.part, -1):
                latest[it.part] = it.time
        known = {held.serial: held for same in self._found.values() for held in same}
        for number, time in latest.items():
            part = self._parts[number] = _Part(time)
            due = self._table.due(number, time, _MOST_DUE)
            part.due = [(held.due, held.serial, known.get(held.serial, held)) for held in due]
            if len(due) == _MOST_DUE:
                part.loaded = part.due[-1][:2]


def _row(held: Held) -> Row:
    if held.kind >= LEARNED:
        held = Held(held.serial, held.id, held.due, held.kind, held.label)
    return held.serial, hash(held.id), held.due, encode(held)

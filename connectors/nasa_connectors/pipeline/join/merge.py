"""The one order in which the messages of several partitions, of events and labels, are joined.

The next message is the one with the earliest timestamp among those that are next in their
partitions; of equals, an event goes first, and then the lower partition. A replay has all messages
at hand. A live run does not, and one may arrive after a later one has gone ahead. The run then
notes a *cut*, the offsets that it had reached, and a replay that is given the cuts stops at each.
"""

import heapq
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import TypeVar

import msgspec

from nasa_connectors.messages import Message

# Headers of update records, each a list of cuts in JSON: those since the last record, and how far
# the run had come. The last of the second kind keeps out what came late after the last record.
CUTS_HEADER, REACHED_HEADER = "nasa-cuts", "nasa-reached"

EVENTS, LABELS = 0, 1
Lane = tuple[int, int]  # EVENTS or LABELS, and a partition
Cut = list[tuple[int, int, int]]  # each lane, and its next offset
M = TypeVar("M", bound=Message)

_decode = msgspec.json.Decoder(list[Cut]).decode


def rank(message: Message, lane: Lane) -> tuple[int, Lane]:
    """The lowest goes first."""
    return message.timestamp or 0, lane


def cuts_of(updates: Iterable[Message]) -> list[Cut]:
    """Give the cuts that a run's update records carry. Raises `ValueError`."""
    cuts, furthest = [], dict[tuple[Lane, ...], Cut]()
    for update in updates:
        for name, text in update.headers or ():
            if name == CUTS_HEADER:
                cuts += _decode(text or b"")
            elif name == REACHED_HEADER:
                for cut in _decode(text or b""):
                    lanes = tuple(sorted(it[:2] for it in cut))
                    furthest[lanes] = max(cut, furthest.get(lanes, cut), key=_progress)
    return [*cuts, *furthest.values()]


def _progress(cut: Cut) -> int:
    """Offsets only grow, so of two cuts that share a lane the later has the greater sum."""
    return sum(offset for _, _, offset in cut)


def merged(lanes: Mapping[Lane, Iterator[M]], cuts: Iterable[Cut] = ()) -> Iterator[M]:
    """Yield all messages in order, as a live run with these cuts took them."""
    heads = {lane: head for lane, rest in lanes.items() if (head := next(rest, None)) is not None}

    def up_to(ends: Mapping[Lane, float]) -> Iterator[M]:
        heap = [rank(m, lane) for lane, m in heads.items() if m.offset < ends.get(lane, -1)]
        heapq.heapify(heap)
        while heap:
            lane = heap[0][1]
            yield heads.pop(lane)
            if (head := next(lanes[lane], None)) is not None:
                heads[lane] = head
            if head is not None and head.offset < ends[lane]:
                heapq.heapreplace(heap, rank(head, lane))
            else:
                heapq.heappop(heap)

    for cut in sorted(cuts, key=_progress):
        yield from up_to({(side, partition): offset for side, partition, offset in cut})
    yield from up_to(dict.fromkeys(lanes, float("inf")))


class LiveMerge:
    """The same order, for messages that come as they come.

    Parameters
    ----------
    offsets
        The next offset of each lane.

    Attributes
    ----------
    queues
        The messages of each lane that have yet to go.
    """

    def __init__(self, offsets: Mapping[Lane, int]) -> None:
        self.queues: dict[Lane, deque[Message]] = {lane: deque() for lane in offsets}
        self._passed: dict[Lane, tuple[int, Lane]] = {}  # the last rank to pass an empty lane

    def overtaken(self) -> list[Lane]:
        """Give the lanes whose next message should have gone already. They call for a cut."""
        back = [lane for lane in self._passed if self.queues[lane]]
        return [lane for lane in back if rank(self.queues[lane][0], lane) < self._passed.pop(lane)]

    def take(
        self, most: int, quiet: Callable[[Lane], bool], settled: Mapping[Lane, int]
    ) -> list[Message]:
        """Give the next messages, as far as their order is known.

        Parameters
        ----------
        quiet
            Says whether a lane with nothing queued has been read to its end.
        settled
            The offset in each lane below which messages may go ahead of such a lane.
        """
        queues, taken = self.queues, list[Message]()
        empty = [lane for lane, queue in queues.items() if not queue]
        if not all(map(quiet, empty)):
            return taken
        heap = [rank(queue[0], lane) for lane, queue in queues.items() if queue]
        heapq.heapify(heap)
        passed, latest = 0, (0, (0, 0))
        while heap and len(taken) < most:
            first = heap[0]
            lane = first[1]
            queue = queues[lane]
            if empty:
                if queue[0].offset >= settled.get(lane, 0):
                    break
                passed, latest = len(empty), max(first, latest)
            taken.append(queue.popleft())
            if queue:
                heapq.heapreplace(heap, rank(queue[0], lane))
            elif quiet(lane):
                heapq.heappop(heap)
                empty.append(lane)
            else:
                break
        for lane in empty[:passed]:
            self._passed[lane] = max(latest, self._passed.get(lane, latest))
        return taken

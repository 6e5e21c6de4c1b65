"""Taking the events of a file through the pipeline that a live run uses."""

import logging
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from nasa_connectors.errors import Paused
from nasa_connectors.formats.entries import Entry, Line, Rows
from nasa_connectors.messages import Outcomes
from nasa_connectors.pipeline.pipeline import Pipeline
from nasa_connectors.replay.history import History

log = logging.getLogger(__name__)

Listener = Callable[[Sequence[bytes]], object]

_BLOCK_LINES = 4096
_BLOCK_BYTES = 1 << 21
_FINEST_HISTORY = 1000


class Replay:
    """Learn entries in order.

    Parameters
    ----------
    pipeline
        Does the learning.
    listeners
        Each is given the update records that the pipeline publishes, some at a time.
    history
        Kept up to date for a report.

    Attributes
    ----------
    positions
        The offset after the last learned event, by topic and partition.
    share_done
        How much of the input has been learned, from 0 to 1, if that is known.
    stopping
        Set it to end `learn` after the block in hand.
    """

    def __init__(
        self,
        pipeline: Pipeline,
        listeners: Sequence[Listener] = (),
        history: History | None = None,
    ) -> None:
        self._pipeline, self._listeners, self._history = pipeline, listeners, history
        self.positions: dict[tuple[str, int], int] = {}
        self.share_done: float | None = None
        self.stopping = False

    def learn(
        self, entries: Iterable[Entry], share_read: Callable[[], float | None] = lambda: None
    ) -> None:
        """Learn them all, and publish each model's last step."""
        blocks = ((block, share_read()) for block in _blocks(entries))
        with _second_thread() as reader:
            read = next(blocks, None)
            while read is not None:
                # Read the next block meanwhile, unless a trickling pipe could hold that up.
                ready = isinstance(read[0], Rows) or read[1] is not None
                ahead = reader.submit(next, blocks, None) if ready else None
                self._learn_block(*read)
                if self.stopping:
                    break
                read = ahead.result() if ahead else next(blocks, None)
        self._publish(record for _, record in self._pipeline.flush())

    def _learn_block(self, block: Rows | list[Line], share_after: float | None) -> None:
        pipeline, history = self._pipeline, self._history
        if isinstance(block, list) and block[0].fault:
            pipeline.skip(block[0], block[0].fault)
            return
        done, share = 0, self.share_done or 0.0
        while done < len(block) and not self.stopping:
            size = pipeline.block_size
            if history:  # in a join, the first point may be millions of messages away
                size = min(size, max(history.wait, pipeline.tally.scored // _FINEST_HISTORY))
            if (outcomes := self._process(block[done : done + size])) is not None:
                if pipeline.join:  # an event that waits has been read too
                    taken = block[done : done + outcomes.taken]
                    self.positions |= {(it.topic, it.partition): it.offset + 1 for it in taken}
                done += outcomes.taken
                self.share_done = share_after and share + (share_after - share) * done / len(block)
                self._note(outcomes)
            self._publish(record for _, record in pipeline.due())

    def _process(self, messages: Sequence[Line]) -> Outcomes | None:
        warned = False
        while not self.stopping:
            try:
                return self._pipeline.process_block(messages)
            except Paused as pause:
                if not warned:
                    log.warning("Paused, and trying again: %s", pause)
                warned = True
                time.sleep(0.2)
        return None

    def _note(self, outcomes: Outcomes) -> None:
        messages, learned = outcomes.messages, outcomes.learned.nonzero()[0]
        if not len(learned):
            return
        if isinstance(messages, Rows):
            self.positions[messages.topic, 0] = messages.offset + int(learned[-1]) + 1
        elif not self._pipeline.join:
            taken = map(messages.__getitem__, learned.tolist())
            self.positions |= {(it.topic, it.partition): it.offset + 1 for it in taken}
        if self._history:
            self._history.advance(len(learned))
        self._publish(filter(None, outcomes.updates))

    def _publish(self, records: Iterable[bytes]) -> None:
        if self._listeners and (listed := list(records)):
            for listener in self._listeners:
                listener(listed)


def _blocks(entries: Iterable[Entry]) -> Iterator[Rows | list[Line]]:
    """Gather single lines. One that could not be read is a block of its own."""
    lines: list[Line] = []
    size = 0
    for entry in entries:
        if not isinstance(entry, Line) or entry.fault:
            if lines:
                yield lines
                lines, size = [], 0
            yield [entry] if isinstance(entry, Line) else entry
            continue
        lines.append(entry)
        size += len(entry.value or b"")
        if len(lines) == _BLOCK_LINES or size > _BLOCK_BYTES:
            yield lines
            lines, size = [], 0
    if lines:
        yield lines


@contextmanager
def _second_thread() -> Iterator[ThreadPoolExecutor]:
    """With Python's usual turns of 5 ms, it would parse a whole block before ours began."""
    usual = sys.getswitchinterval()
    sys.setswitchinterval(2e-5)
    try:
        with ThreadPoolExecutor(1) as thread:
            yield thread
    finally:
        sys.setswitchinterval(usual)


def after(entries: Iterable[Entry], positions: dict[tuple[str, int], int]) -> Iterator[Entry]:
    """Leave out the events before the given offsets, and say how many they were."""
    passed = 0
    for entry in entries:
        if isinstance(entry, Rows):
            known = min(len(entry), max(0, positions.get((entry.topic, 0), 0) - entry.offset))
            passed += known
            yield entry[known:]
            continue
        for line in entry if isinstance(entry, list) else [entry]:
            if 0 <= line.offset < positions.get((line.topic, line.partition), 0):
                passed += 1
            else:
                yield line
    if passed:
        log.warning("Passed over %s events that the resumed state had already read.", f"{passed:,}")

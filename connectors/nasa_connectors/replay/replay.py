"""Taking the events of a file through the pipeline that a live run uses."""

import logging
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from nasa_connectors.errors import Paused
from nasa_connectors.formats.entries import Entry, Line, Rows
from nasa_connectors.messages import Outcome
from nasa_connectors.pipeline.keys import SINGLE
from nasa_connectors.pipeline.pipeline import Pipeline
from nasa_connectors.replay.history import History

log = logging.getLogger(__name__)

_LEAST_ROWS = 16  # fewer are quicker one by one


class Replay:
    """Learn entries in order.

    Parameters
    ----------
    pipeline
        Does the learning.
    listeners
        Each is given every update record that the pipeline publishes.
    history
        Kept up to date for a report.

    Attributes
    ----------
    positions
        The offset after the last learned event, by topic and partition.
    stopping
        Set it to end `learn` after the entry in hand.
    """

    def __init__(
        self,
        pipeline: Pipeline,
        listeners: Sequence[Callable[[bytes], object]] = (),
        history: History | None = None,
    ) -> None:
        self._pipeline, self._listeners, self._history = pipeline, listeners, history
        self.positions: dict[tuple[str, int], int] = {}
        self.stopping = False

    def learn(self, entries: Iterable[Entry]) -> None:
        """Learn them all, and publish each model's last step."""
        pipeline = self._pipeline
        entries = iter(entries)
        with _second_thread() as reader:
            entry = next(entries, None)
            while entry is not None:
                ahead = None
                if isinstance(entry, Rows):  # the compiled loop lets the next block be parsed
                    ahead = reader.submit(next, entries, None)
                    self._learn_rows(entry)
                else:
                    self._learn_line(entry)
                for _, record in pipeline.due():
                    self._publish(record)
                if self.stopping:
                    break
                entry = ahead.result() if ahead else next(entries, None)
        for _, record in pipeline.flush():
            self._publish(record)

    def _learn_rows(self, rows: Rows) -> None:
        pipeline = self._pipeline
        while len(rows):
            count = self._unwatched(len(rows))
            part = rows.part(0, count)
            labels = part.words and part.words[1]
            if count >= _LEAST_ROWS and pipeline.process_rows(
                part.names, part.values, part.topic, part.offset, labels=labels
            ):
                self._learned(part.topic, 0, part.offset + count - 1, count)
            else:
                for line in part.one_by_one():
                    self._learn_line(line)
            rows = rows.part(count)

    def _unwatched(self, count: int) -> int:
        """How many of the next rows to take together: none may hide a step that is wanted."""
        every, models = self._pipeline.publish_every, self._pipeline.models
        if every and every > _LEAST_ROWS:
            step = models[SINGLE].k if SINGLE in models else 0
            count = min(count, every - 1 - step % every or 1)
        return min(count, self._history.wait) if self._history else count

    def _learn_line(self, line: Line) -> None:
        if line.fault:
            self._pipeline.skip(line, line.fault)
            return
        try:
            outcome: Outcome | None = self._pipeline.process(line)
        except Paused as pause:
            outcome = self._wait(line, pause)
        if outcome is not None and outcome.cause is None:
            self._learned(line.topic, line.partition, line.offset, 1)
            if outcome.update is not None:
                self._publish(outcome.update)

    def _wait(self, line: Line, pause: Paused) -> Outcome | None:
        log.warning("Paused, and trying again: %s", pause)
        while not self.stopping:
            time.sleep(0.2)
            try:
                return self._pipeline.process(line)
            except Paused:
                continue
        return None

    def _learned(self, topic: str, partition: int, offset: int, count: int) -> None:
        self.positions[topic, partition] = offset + 1
        if self._history:
            self._history.advance(count)

    def _publish(self, record: bytes) -> None:
        for listener in self._listeners:
            listener(record)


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
            yield entry.part(known)
        elif 0 <= entry.offset < positions.get((entry.topic, entry.partition), 0):
            passed += 1
        else:
            yield entry
    if passed:
        log.warning("Passed over %s events that the resumed state had already read.", f"{passed:,}")

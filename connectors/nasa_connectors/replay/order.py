"""Putting a recording of several partitions into the order in which a live run learned it.

Each update record names the event that it followed. Where the output was thinned, a header lists
the stretches of input since the record before. Either way the output says, again and again, up to
which offset of which partition the run went next.
"""

import logging
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path

import msgspec

from nasa_connectors.errors import Refusal
from nasa_connectors.formats.entries import Line
from nasa_connectors.replay.published import published
from nasa_connectors.replay.spool import Spool

log = logging.getLogger(__name__)

_HEADER = "nasa-order"


def in_live_order(lines: Iterable[Line], output: Path, start: int | None) -> Iterator[Line]:
    """Yield the messages as the run that published `output` took them, and then any others.

    `start` is the step that the one model has reached, or None if there is one for each key.
    """
    with ExitStack() as stack:
        queues: dict[int, Spool] = {}
        for line in lines:
            if line.fault:
                yield line
                continue
            if line.partition not in queues:
                queues[line.partition] = Spool(stack)
            queues[line.partition].put(line)
        for queue in queues.values():
            queue.rewind()

        # A key that stays in one partition has its order whatever the output says.
        shared = len(queues) > 1 and start is not None
        for partition, offset in _moves(output, start if shared else None):
            if partition in queues:
                yield from queues[partition].up_to(offset)
        if shared and (left := sum(queue.count for queue in queues.values())):
            log.warning(
                "%s does not reach the last %d messages, which follow by partition.", output, left
            )
        for partition in sorted(queues):
            yield from queues[partition].up_to()


def _moves(output: Path, step: int | None) -> Iterator[tuple[int, int]]:
    """Yield partitions and offsets. If given the step before the first, also look for gaps."""
    for i, (update, line) in enumerate(published(output)):
        stretches = dict(line.headers or ()).get(_HEADER)
        if stretches:
            try:
                runs = msgspec.json.decode(stretches, type=list[tuple[int, int, int]])
            except msgspec.DecodeError as error:
                raise Refusal(f"{output}, line {line.line}: a damaged {_HEADER} header.") from error
            yield from ((partition, last) for partition, _, last in runs)
        elif step is not None and update.step > step + 1:
            gap = (
                f"{output}, line {line.line}: step {update.step} follows step {step}, and nothing "
                "tells the order of the events between. Record the whole output topic."
            )
            if i:
                raise Refusal(gap)
            log.warning("%s", gap)  # no fault, if the run had a warm start
        yield update.source.partition, update.source.offset
        step = None if step is None else update.step

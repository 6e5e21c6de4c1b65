"""A block of messages that has been read: one row for each, ready for its step."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from nasa_connectors.messages import Consecutive, Message
from nasa_stream.blocks import Samples


@dataclass(slots=True)
class Batch(Sequence[Message]):
    """Samples, each with the message that gives it its key and its source.

    It stands for its messages, so that they can be read ahead and then given to `process_block`.

    Attributes
    ----------
    samples
        One sparse block for a learner. Other models take a dict for each row.
    labels
        What each row's label means. None if it has none, so that a learner only scores it.
    weights
        None if they are all 1.
    faults
        Why a row is unusable, for those that are. Their samples are empty.
    """

    messages: Sequence[Message]
    samples: Samples | list[dict[str, Any]]
    labels: list[Any]
    weights: list[float] | None = None
    faults: dict[int, Exception] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, where: Any) -> Any:
        """A row's message, or some consecutive rows as a batch."""
        if not isinstance(where, slice):
            return self.messages[where]
        start, stop, _ = where.indices(len(self))
        samples = self.samples
        if isinstance(samples, Samples):
            samples = samples._replace(starts=samples.starts[start : stop + 1])
        else:
            samples = samples[where]
        faults = {row - start: it for row, it in self.faults.items() if start <= row < stop}
        weights = self.weights and self.weights[where]
        return Batch(self.messages[where], samples, self.labels[where], weights, faults)

    def features(self, row: int) -> dict[Any, Any]:
        """One row's features, as `Reader.pack` takes them back."""
        if not isinstance(self.samples, Samples):
            return self.samples[row]
        names, starts, columns, values = self.samples
        entries = slice(starts[row], starts[row + 1])
        found = map(names.__getitem__, columns[entries].tolist())
        return dict(zip(found, values[entries].tolist(), strict=True))

    def keys(self) -> list[bytes | None]:
        """The key of each row's message."""
        if isinstance(self.messages, Consecutive):
            return self.messages.keys or [None] * len(self)
        return [message.key for message in self.messages]

    def places(self, rows: Sequence[int]) -> list[tuple[str, int, int]]:
        """The topic, partition and offset of some rows."""
        messages = self.messages
        if isinstance(messages, Consecutive):
            return [(messages.topic, 0, messages.offset + row) for row in rows]
        return [(m.topic, m.partition, m.offset) for m in map(messages.__getitem__, rows)]

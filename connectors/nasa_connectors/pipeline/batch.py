"""A block of messages that has been read: one row for each, ready for its step."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from nasa_connectors.messages import Message, Table
from nasa_stream.blocks import Samples


@dataclass(slots=True)
class Batch:
    """Samples, each with the message that gives it its key and its source.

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

    def head(self, count: int) -> "Batch":
        """The first rows."""
        samples = self.samples
        if isinstance(samples, Samples):
            samples = samples._replace(starts=samples.starts[: count + 1])
        else:
            samples = samples[:count]
        faults = {row: fault for row, fault in self.faults.items() if row < count}
        weights = self.weights and self.weights[:count]
        return Batch(self.messages[:count], samples, self.labels[:count], weights, faults)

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
        if isinstance(self.messages, Table):
            return self.messages.keys or [None] * len(self)
        return [message.key for message in self.messages]

    def places(self, rows: Sequence[int]) -> list[tuple[str, int, int]]:
        """The topic, partition and offset of some rows."""
        messages = self.messages
        if isinstance(messages, Table):
            return [(messages.topic, 0, messages.offset + row) for row in rows]
        return [(m.topic, m.partition, m.offset) for m in map(messages.__getitem__, rows)]

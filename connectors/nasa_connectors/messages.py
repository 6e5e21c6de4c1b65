"""What goes into the pipeline and what comes out, whether from Kafka or a file."""

from collections.abc import Sequence
from typing import Any

import msgspec


class Message(msgspec.Struct, gc=False):
    """One event and where it came from.

    Attributes
    ----------
    value
        The bytes as sent, None for a tombstone, or a dict if a file reader has parsed the row.
    key, topic, partition, offset, headers
        As in Kafka. A plain file has its name as the topic and counts its events from 0.
    timestamp
        Milliseconds since 1970.
    """

    value: bytes | dict[str, Any] | None
    key: bytes | None = None
    topic: str = ""
    partition: int = 0
    offset: int = 0
    timestamp: int | None = None
    headers: Sequence[tuple[str, bytes | None]] | None = None

    @property
    def place(self) -> str:
        """Where the message is, for a report."""
        return f"{self.topic}[{self.partition}] offset {self.offset}"


class Outcome(msgspec.Struct, gc=False):
    """What became of one message.

    Attributes
    ----------
    model
        The name of the model that the message was meant for.
    update
        The model's update record, if one is due.
    prediction
        The prediction record, if predictions were asked for.
    cause
        Why the message was unusable; None if it was used.
    """

    model: str
    update: bytes | None = None
    prediction: bytes | None = None
    cause: str | None = None

"""The topics that a job reads: its events and, in a join, maybe its labels."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from nasa_connectors.kafka.clients import (
    CALL_SECONDS,
    Admin,
    Assignment,
    Mark,
    Member,
    Producer,
    Topic,
)
from nasa_connectors.messages import Message


@dataclass(frozen=True)
class Inputs:
    """Numbers the partitions of both topics as one: those of the labels are −1, −2, and so on."""

    events: Topic
    labels: Topic | None = None

    @property
    def topics(self) -> list[Topic]:
        """The events, and then the labels."""
        return [self.events, self.labels] if self.labels else [self.events]

    def of_shard(self, number: int) -> list[int]:
        """Give the partitions of one shard of keyed models."""
        return [number, ~number] if self.labels else [number]

    def name(self, number: int) -> str:
        """Name a partition for the user."""
        return f"{self.topics[number < 0].name}[{max(number, ~number)}]"

    def after(self, messages: Iterable[Message]) -> dict[int, int]:
        """Give the offsets that follow some messages."""
        labels = self.labels and self.labels.name
        return {~m.partition if m.topic == labels else m.partition: m.offset + 1 for m in messages}

    def numbered(self, positions: Mapping[tuple[str, int], int]) -> dict[int, int]:
        """Give those of some offsets by topic and partition that are ours."""
        return _together(
            {p: at for (name, p), at in positions.items() if name == topic.name}
            for topic in self.topics
        )

    def offsets(self, admin: Admin, at: Mark) -> dict[int, int]:
        """`Admin.offsets`, for both."""
        return _together(admin.offsets(topic, at) for topic in self.topics)

    def committed(
        self, member: Member, numbers: Iterable[int], seconds: float = CALL_SECONDS
    ) -> dict[int, int]:
        """`Member.committed`, for both."""
        sides = self._apart(dict.fromkeys(numbers, 0))
        return _together(
            member.committed(some, seconds, name) if some else {} for name, some in sides
        )

    def send_offsets(
        self, producer: Producer, offsets: Mapping[int, int], assignment: Assignment
    ) -> None:
        """`Producer.send_offsets`, for both."""
        for name, some in self._apart(offsets):
            if some:
                producer.send_offsets(name, some, assignment)

    def _apart(self, offsets: Mapping[int, int]) -> list[tuple[str, dict[int, int]]]:
        events = {p: at for p, at in offsets.items() if p >= 0}
        labels = {~p: at for p, at in offsets.items() if p < 0}
        return list(zip([topic.name for topic in self.topics], [events, labels], strict=False))


def _together(sides: Iterable[Mapping[int, int]]) -> dict[int, int]:
    return {~p if side else p: at for side, some in enumerate(sides) for p, at in some.items()}

"""What a group has saved, read without joining it or writing anything."""

from contextlib import closing
from typing import NamedTuple

from nasa_connectors.errors import Refusal
from nasa_connectors.kafka import topics
from nasa_connectors.kafka.connection import Connection
from nasa_connectors.kafka.state_topic import Checkpoint, StateTopic
from nasa_connectors.pipeline.saved_state import SavedState


class Group(NamedTuple):
    """A group as last committed.

    Attributes
    ----------
    checkpoint
        That of its first shard, for the topics and the configuration.
    state
        Its models and offsets, which belong together.
    partitions
        For each input partition: the next offset to learn, if one is saved, the end, and the lag.
    """

    checkpoint: Checkpoint
    state: SavedState
    partitions: list[dict[str, int | None]]


def read_group(connection: Connection, group: str) -> Group:
    """Read a group's state topic and its input's ends, or refuse if it has saved nothing."""
    topics.check_name(group, "group")
    with closing(connection.admin()) as admin:
        if (topic := admin.describe(f"{group}-state")) is None:
            raise Refusal(f"Group {group!r} has no state topic '{group}-state': check its name")
        topics.settle(admin, topic, 1.0)  # a commit returns a moment before its marker is written
        shards = StateTopic(connection, admin, topic, lambda: None).snapshot()
        checkpoints = {n: found.checkpoint for n, found in shards.items() if found.checkpoint}
        if not checkpoints:
            raise Refusal(f"Group {group!r} has saved nothing yet: it has had no usable event")
        first = checkpoints[min(checkpoints)]
        source = admin.describe(first.input)
        starts, ends = (admin.offsets(source, at) if source else {} for at in ("start", "stable"))

    offsets = {p: at for saved in checkpoints.values() for p, at in saved.offsets.items()}
    state = SavedState(
        [(name, n, data) for n, found in shards.items() for name, data in found.take_states()],
        {(first.input, p): at for p, at in offsets.items()},
    )
    partitions = [
        {
            "partition": p,
            "offset": offsets.get(p),
            "end": ends.get(p),
            "lag": max(0, ends[p] - offsets.get(p, starts[p])) if p in ends else None,
        }
        for p in sorted(offsets.keys() | ends.keys())
    ]
    return Group(first, state, partitions)

"""The topics of a job: found, checked, and created where they are missing."""

import time
from dataclasses import dataclass

from nasa_connectors.errors import Refusal
from nasa_connectors.kafka import state_topic, topics
from nasa_connectors.kafka.clients import Admin, Topic
from nasa_connectors.kafka.connection import Connection
from nasa_connectors.kafka.job import Job

_FRAMING_BYTES = 200  # of a batch and a record, with room to spare
_HEADER_BYTES = 65_536


@dataclass(frozen=True)
class Destination:
    """A topic that is written to, and the most bytes of key, value and headers that it takes."""

    topic: Topic
    limit: int


@dataclass(frozen=True)
class Layout:
    """A job's topics as they are now."""

    input: Topic
    state: Destination
    output: Destination
    dead_letters: Destination | None
    predictions: Destination | None

    @property
    def destinations(self) -> list[Destination]:
        """Every topic that is written to."""
        return [d for d in (self.state, self.output, self.dead_letters, self.predictions) if d]


def prepare(connection: Connection, admin: Admin, job: Job) -> Layout:
    """Create what is missing, with the input's replication, or refuse."""
    source = topics.require(admin, job.input)
    if "fresh-start" not in job.accept:
        _refuse_to_repeat_steps(connection, admin, job)

    def destination(name: str, partitions: int, config: dict[str, str]) -> Destination:
        topic = topics.ensure(admin, name, partitions, source.replicas, config)
        actual = _config(admin, name)
        policy = actual["cleanup.policy"]
        if name == job.state and policy != "compact":
            raise Refusal(
                f"The state topic {name!r} has cleanup.policy={policy}, which would delete models "
                "as they age: set it to compact"
            )
        if name in (job.dead_letters, job.predictions) and "compact" in policy:
            raise Refusal(
                f"{name!r} has cleanup.policy={policy}, which would drop messages that share a "
                "key and reject those with none: set it to delete"
            )
        return Destination(topic, int(actual["max.message.bytes"]) - _FRAMING_BYTES)

    width = source.partitions if job.spread else 1
    dead_letters = predictions = None
    if job.dead_letters:
        largest = int(_config(admin, job.input)["max.message.bytes"]) + _HEADER_BYTES
        roomy = {"max.message.bytes": str(min(largest, 2**31 - 1))}
        dead_letters = destination(job.dead_letters, width, roomy)
    if job.predictions:
        predictions = destination(job.predictions, width, {})
    state = destination(job.state, source.partitions, state_topic.CONFIG)
    return Layout(source, state, destination(job.output, width, {}), dead_letters, predictions)


def _config(admin: Admin, name: str) -> dict[str, str]:
    for _ in range(25):  # news of a topic made a moment ago may not have reached every broker
        if config := admin.config(name):
            return config
        time.sleep(0.2)
    raise Refusal(f"Cannot read the settings of {name!r}: allow DescribeConfigs on the topic")


def _refuse_to_repeat_steps(connection: Connection, admin: Admin, job: Job) -> None:
    """Updates with no state behind them show a lost state, even if the offsets are gone too."""

    def stateless() -> bool:
        state = admin.describe(job.state)
        return state is None or not any(admin.offsets(state, "end").values())

    if not stateless() or (output := admin.describe(job.output)) is None:
        return
    first, ends = admin.offsets(output, "start"), admin.offsets(output, "stable")
    starts = {p: max(first[p], end - 1000) for p, end in ends.items()}
    values = [message.value for message in topics.read(connection, job.output, starts, ends)]
    updates = any(isinstance(v, bytes) and v.startswith(b'{"format":') for v in values)
    if updates and stateless():  # asked again: another instance may have just begun
        raise Refusal(
            f"{job.output!r} holds update records, but the state topic {job.state!r} is missing or "
            "empty: it was deleted, or the updates are another group's. Restore the state, choose "
            "a new --group and --output, or publish from step 1 again with --accept fresh-start"
        )

"""The demo's events, and their two ways to update records: through Kafka, or straight."""

import csv
import gzip
import itertools
import threading
from collections.abc import Generator, Sequence
from concurrent.futures import Future
from contextlib import closing
from importlib import resources

import msgspec

from nasa_connectors.events import EventOptions
from nasa_connectors.kafka import topics
from nasa_connectors.kafka.connection import Connection
from nasa_connectors.kafka.runner import Runner
from nasa_connectors.messages import Message
from nasa_connectors.pipeline.pipeline import Pipeline
from nasa_stream import NASAClassifier

INPUT, OUTPUT, TARGET = "shuttle", "updates", "anomaly"

Event = dict[str, int]


def shuttle(count: int | None) -> list[Event]:
    """Read the file that ships with river. Importing `river.datasets` would take seconds."""
    packed = (resources.files("river") / "datasets" / "shuttle.csv.gz").read_bytes()
    header, *rows = csv.reader(gzip.decompress(packed).decode().splitlines())
    # The file calls them f1 to f9, which is confusing beside the F1 score.
    names = [name if name == TARGET else f"sensor{name[1:]}" for name in header]
    return [dict(zip(names, map(int, row), strict=True)) for row in rows[:count]]


def new_pipeline() -> Pipeline:
    """Give what `--model classifier --set objective=f1 --target anomaly` gives."""
    return Pipeline(NASAClassifier(objective="f1"), EventOptions(target=TARGET))


def send(connection: Connection, events: Sequence[Event]) -> None:
    """Create the topics and fill the input."""
    with closing(connection.admin()) as admin:
        for name in (INPUT, OUTPUT):
            topics.ensure(admin, name, partitions=1)
    with closing(connection.producer()) as producer:
        for event in events:
            producer.send(INPUT, msgspec.json.encode(event))
        producer.flush()


def through_kafka(connection: Connection, count: int) -> Generator[bytes, None, None]:
    """Run the runner, and yield `count` update records as a committed reader gets them."""
    runner = Runner(connection, new_pipeline(), input=INPUT, output=OUTPUT, group="demo")
    ended: Future[object] = Future()

    def run() -> None:
        try:
            ended.set_result(runner.run())
        except Exception as error:
            ended.set_exception(error)

    def raise_if_failed() -> None:
        if ended.done():
            ended.result()

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    try:
        messages = topics.read(connection, OUTPUT, {0: 0}, {0: 2**62}, raise_if_failed)
        for message in itertools.islice(messages, count):
            assert isinstance(message.value, bytes)
            yield message.value
    finally:
        runner.stop()
        thread.join(5)


def straight(events: Sequence[Event]) -> Generator[bytes, None, None]:
    """Yield the update records of the same pipeline, with no broker."""
    pipeline = new_pipeline()
    for offset, event in enumerate(events):
        message = Message(msgspec.json.encode(event), topic=INPUT, offset=offset)
        if record := pipeline.process(message).update:
            yield record

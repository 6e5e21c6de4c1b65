"""Real Kafka brokers for the tests. Without one they skip, or fail if CI is set."""

import os
import uuid
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from nasa_connectors.broker import JavaBroker, NoBroker, local_broker


def _start(running, broker):
    try:
        return running.enter_context(broker)
    except NoBroker as reason:
        give_up = pytest.fail if os.environ.get("CI") else pytest.skip
        give_up(f"No Kafka broker: {reason}")


@pytest.fixture(scope="session")
def broker():
    """The broker that all tests share; NASA_STREAM_TEST_BROKER=host:port names a running one."""
    if address := os.environ.get("NASA_STREAM_TEST_BROKER"):
        yield SimpleNamespace(bootstrap_servers=address)
        return
    with ExitStack() as running:
        yield _start(running, local_broker())


@pytest.fixture(scope="module")
def own_broker():
    """A function that starts a JavaBroker to configure or crash; it lasts to the module's end."""
    with ExitStack() as running:
        yield lambda *args, **kwargs: _start(running, JavaBroker(*args, **kwargs))


@pytest.fixture(scope="session")
def topic():
    """A function that gives a new name for a topic or a group. It creates nothing."""
    return lambda prefix="topic": f"{prefix}-{uuid.uuid4().hex[:10]}"

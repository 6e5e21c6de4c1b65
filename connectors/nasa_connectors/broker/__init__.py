"""A real Apache Kafka on loopback, for the demo, the tests and development."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from nasa_connectors.broker.container import ContainerBroker
from nasa_connectors.broker.host import NoBroker
from nasa_connectors.broker.java import JavaBroker

__all__ = ["JavaBroker", "NoBroker", "local_broker"]


@contextmanager
def local_broker(
    port: int | None = None, say: Callable[[str], object] = lambda line: None
) -> Iterator[ContainerBroker | JavaBroker]:
    """Run one broker, in Docker if possible and on the local Java otherwise.

    Parameters
    ----------
    port
        The port on 127.0.0.1; by default a free one.
    say
        Is told of a download before it starts.

    Raises
    ------
    NoBroker
        With the reason why each of the two ways failed.
    """
    with ExitStack() as running:
        broker: ContainerBroker | JavaBroker
        try:
            broker = running.enter_context(ContainerBroker(port=port, say=say))
        except NoBroker as no_container:
            try:
                broker = running.enter_context(JavaBroker(port=port, say=say))
            except NoBroker as no_java:
                raise NoBroker(f"{no_container}, and {no_java}") from None
        yield broker

"""Learning from Kafka, exactly once. The commit protocol is in `protocol`."""

from typing import TYPE_CHECKING, Any

from nasa_connectors.kafka.connection import Connection

if TYPE_CHECKING:
    from nasa_connectors.kafka.runner import Runner

__all__ = ["Connection", "Runner"]


def __getattr__(name: str) -> Any:
    """Import the runner on demand: a program that only follows a topic has no use for numba."""
    if name != "Runner":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from nasa_connectors.kafka.runner import Runner

    return Runner

"""Kafka in Docker, through testcontainers, whose reaper removes it if this process is killed."""

import socket
from collections.abc import Callable
from contextlib import closing, suppress
from typing import Any, Self

from nasa_connectors.broker.host import LOOPBACK, NoBroker, claim_port
from nasa_connectors.errors import install_command

IMAGE = "confluentinc/cp-kafka:7.6.0"  # the one that testcontainers' start script is written for
# testcontainers leaves these at Kafka's defaults, under which one node has no transactions.
TRANSACTIONS = {
    "KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR": "1",
    "KAFKA_TRANSACTION_STATE_LOG_MIN_ISR": "1",
    "KAFKA_TRANSACTION_STATE_LOG_NUM_PARTITIONS": "1",
}


class ContainerBroker:
    """A context manager that runs one broker in a container, published on loopback only."""

    description = "Kafka in Docker"

    def __init__(self, port: int | None, say: Callable[[str], object]) -> None:
        self._port = claim_port(port)
        self._say = say
        self.bootstrap_servers = f"{LOOPBACK}:{self._port}"

    def __enter__(self) -> Self:
        try:
            import docker
            from testcontainers.community.kafka import KafkaContainer
        except ImportError:
            raise NoBroker(f"the docker extra is missing: {install_command('docker')}") from None
        try:
            with closing(docker.from_env(timeout=3)) as engine:
                downloaded = engine.images.list(IMAGE)
        except (docker.errors.DockerException, OSError):
            raise NoBroker("no Docker engine answers") from None
        if not downloaded:
            self._say(f"Fetching {IMAGE} with Docker (the first time only)")

        container: Any = KafkaContainer(IMAGE).with_kraft().with_envs(**TRANSACTIONS)
        # A bare port would be published on every interface.
        container.ports = {str(container.port): (LOOPBACK, self._port)}
        container.get_container_host_ip = lambda: LOOPBACK
        self._container = container
        try:
            self._container.start(timeout=120)
            # The port is on the engine's loopback, which is not ours if the engine is remote.
            socket.create_connection((LOOPBACK, self._port), timeout=5).close()
        except BaseException as error:
            with suppress(Exception):  # there may be no container yet
                self._container.stop()
            if isinstance(error, Exception):
                cause = " ".join(str(error).split())[:200]
                raise NoBroker(f"Docker could not start {IMAGE} ({cause})") from None
            raise
        return self

    def __exit__(self, *error: object) -> None:
        self._container.stop()

    def alive(self) -> bool:
        """Tell whether the container is still running."""
        self._container.reload()
        return self._container.status == "running"

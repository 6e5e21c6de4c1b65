"""Apache Kafka on the local Java: one node or a small cluster, which tests may crash at will."""

import base64
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Self

from nasa_connectors.broker.host import LOOPBACK, NoBroker, claim_port, free_ports
from nasa_connectors.broker.maven import java_command

START_SECONDS = 180
READY = "Kafka Server started"
JVM_OPTIONS = [
    "-Xmx768m",
    "-XX:+UseSerialGC",
    "-XX:TieredStopAtLevel=1",  # the optimising compiler costs more than a short life repays
    "-XX:-UsePerfData",
    "-Djava.net.preferIPv4Stack=true",
    "-Dorg.slf4j.simpleLogger.showDateTime=true",
    "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn",
    "-Dorg.slf4j.simpleLogger.log.kafka.server.KafkaRaftServer=info",  # logs READY
]
LIGHT = {
    "offsets.topic.num.partitions": 1,
    "transaction.state.log.num.partitions": 1,
    "group.initial.rebalance.delay.ms": 0,
    "broker.heartbeat.interval.ms": 500,
    # A stalled disk must not get a node fenced. To crash one, lower this: it must pass first.
    "broker.session.timeout.ms": 30_000,
    "num.network.threads": 2,
    "num.io.threads": 4,
    "background.threads": 2,
    "log.cleaner.dedupe.buffer.size": 16 << 20,
    "log.index.size.max.bytes": 1 << 20,
}


class JavaBroker:
    """A context manager that runs Kafka on loopback, with its data in a temporary folder.

    Processes and data go on exit, and also when this process is killed.

    Parameters
    ----------
    properties
        Broker settings, which override ours.
    nodes
        How many nodes; each is a broker and a controller. They are numbered from 1.
    port
        The first node's port; by default a free one.
    listeners
        Security protocols to listen for beside PLAINTEXT, such as "SASL_SSL". See `address`.
    format_arguments
        More arguments for Kafka's storage tool, such as --add-scram.
    say
        Is told of a download before it starts.
    """

    description = "Apache Kafka on the local Java"

    def __init__(
        self,
        properties: Mapping[str, object] | None = None,
        *,
        nodes: int = 1,
        port: int | None = None,
        listeners: Sequence[str] = (),
        format_arguments: Sequence[str] = (),
        say: Callable[[str], object] = lambda line: None,
    ) -> None:
        self.nodes = range(1, nodes + 1)
        self._properties = dict(properties or {})
        self._protocols = ["PLAINTEXT", *listeners]
        self._format_arguments = format_arguments
        self._say = say
        self._processes: dict[int, subprocess.Popen[bytes]] = {}
        names = [(name, node) for node in self.nodes for name in [*self._protocols, "CONTROLLER"]]
        self._ports = dict(zip(names, free_ports(len(names)), strict=True))
        if port is not None:
            self._ports["PLAINTEXT", 1] = claim_port(port)

    @property
    def bootstrap_servers(self) -> str:
        """The PLAINTEXT addresses of all nodes."""
        return ",".join(self.address(node=node) for node in self.nodes)

    def address(self, protocol: str = "PLAINTEXT", node: int = 1) -> str:
        """Return host:port of one listener."""
        return f"{LOOPBACK}:{self._ports[protocol, node]}"

    def __enter__(self) -> Self:
        self._java = [*java_command(self._say), *JVM_OPTIONS]
        self.folder = Path(tempfile.mkdtemp(prefix="nasa-stream-broker-"))
        self._watchdog = subprocess.Popen(
            [sys.executable, "-I", "-S", Path(__file__).with_name("watchdog.py"), self.folder],
            stdin=subprocess.PIPE,
            bufsize=0,
            start_new_session=True,
        )
        try:
            self._format()
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *error: object) -> None:
        self.kill()
        self._watchdog.communicate()

    def start(self, node: int | None = None) -> None:
        """Start a stopped node, or all of them, with the old ports and data; wait until ready."""
        stopped = [each for each in self._chosen(node) if each not in self._processes]
        for each in stopped:
            self._launch(each, "kafka.Kafka", self._file(each, "properties"))
        deadline = time.monotonic() + START_SECONDS
        for each in stopped:
            while READY not in self.log(each):
                if self._processes[each].poll() is not None or time.monotonic() > deadline:
                    raise self.failure(each)
                time.sleep(0.05)

    def stop(self, node: int | None = None) -> None:
        """Shut a node, or all of them, down in good order."""
        self._end(node, subprocess.Popen.terminate)

    def kill(self, node: int | None = None) -> None:
        """Crash a node, or all of them, as kill -9 does."""
        self._end(node, subprocess.Popen.kill)

    def alive(self) -> bool:
        """Tell whether every started node is still running."""
        return all(process.poll() is None for process in self._processes.values())

    def log(self, node: int = 1) -> str:
        """Return the warnings and errors of a node since its last start."""
        return self._file(node, "log").read_text(errors="replace")

    def failure(self, node: int) -> NoBroker:
        """Return an error that quotes the likeliest cause in a node's log."""
        lines = [line for line in self.log(node).splitlines() if line and not line[0].isspace()]
        causes = [line for line in lines if "Exception" in line] or lines or ["its log is empty"]
        return NoBroker(f"Kafka did not start ({causes[-1][:300]})")

    def _chosen(self, node: int | None) -> Sequence[int]:
        return self.nodes if node is None else [node]

    def _file(self, node: int, suffix: str) -> Path:
        return self.folder / f"{node}.{suffix}"

    def _format(self) -> None:
        cluster = base64.urlsafe_b64encode(uuid.uuid4().bytes).decode().rstrip("=")
        for node in self.nodes:
            config = self._file(node, "properties")
            config.write_text("".join(f"{k}={v}\n" for k, v in self._settings(node).items()))
            tool = ["kafka.tools.StorageTool", "format", f"--cluster-id={cluster}", "--config"]
            self._launch(node, *tool, config, *self._format_arguments)
        for node in self.nodes:
            if self._processes[node].wait():
                raise self.failure(node)
        self.kill()

    def _settings(self, node: int) -> dict[str, object]:
        def listeners(*names: str) -> str:
            return ",".join(f"{name}://{self.address(name, node)}" for name in names)

        copies = min(3, len(self.nodes))
        return {
            "node.id": node,
            "process.roles": "broker,controller",
            "log.dirs": self._file(node, "data").as_posix(),
            "listeners": listeners(*self._protocols, "CONTROLLER"),
            "advertised.listeners": listeners(*self._protocols),
            "listener.security.protocol.map": ",".join(
                ["CONTROLLER:PLAINTEXT", *(f"{name}:{name}" for name in self._protocols)]
            ),
            "controller.listener.names": "CONTROLLER",
            "controller.quorum.voters": ",".join(
                f"{each}@{self.address('CONTROLLER', each)}" for each in self.nodes
            ),
            "default.replication.factor": copies,
            "offsets.topic.replication.factor": copies,
            "transaction.state.log.replication.factor": copies,
            "min.insync.replicas": copies // 2 + 1,
            "transaction.state.log.min.isr": copies // 2 + 1,
            **LIGHT,
            **self._properties,
        }

    def _launch(self, node: int, *arguments: str | Path) -> None:
        with self._file(node, "log").open("wb") as log:
            self._processes[node] = subprocess.Popen(
                [*self._java, f"-Djava.io.tmpdir={self.folder}", *arguments],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,  # Ctrl-C is for us: clients close before their broker
            )
        self._tell_watchdog()

    def _end(self, node: int | None, send: Callable[[subprocess.Popen[bytes]], None]) -> None:
        running = [each for each in self._chosen(node) if each in self._processes]
        for each in running:
            send(self._processes[each])
        for each in running:
            try:
                self._processes[each].wait(30)
            except subprocess.TimeoutExpired:  # the last node of a cluster waits for a quorum
                self._processes[each].kill()
                self._processes[each].wait()
            del self._processes[each]
            self._tell_watchdog()

    def _tell_watchdog(self) -> None:
        assert self._watchdog.stdin
        pids = " ".join(str(process.pid) for process in self._processes.values())
        self._watchdog.stdin.write(f"{pids}\n".encode())

"""Instances of `nasa-stream run` that start at once, as forks of one process that has loaded all.

Loading takes seconds of CPU, which hundreds of kills would spend again and again. Run as a module,
this is that process: it takes one order a line, and writes each fork's id and exit status to files.
"""

import atexit
import functools
import gc
import json
import os
import select
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

_ORDERING = threading.Lock()


@functools.cache
def _parent():
    command, root = [sys.executable, "-m", __name__], Path(__file__).parent.parent
    parent = subprocess.Popen(command, stdin=subprocess.PIPE, bufsize=0, cwd=root)
    atexit.register(parent.communicate)
    return parent


class Fork:
    """As much of `subprocess.Popen` as the rig uses."""

    def __init__(self, arguments, log):
        self._log = log
        with _ORDERING:
            _parent().stdin.write(json.dumps([str(log), *map(str, arguments)]).encode() + b"\n")
        self.pid = self._await(".pid", 300)

    def poll(self):
        return self._read(".exit")

    def wait(self, timeout=300):
        return self._await(".exit", timeout)

    def send_signal(self, number):
        if self.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def _read(self, suffix):
        with suppress(FileNotFoundError, ValueError):
            return int(self._log.with_suffix(suffix).read_text())
        return None

    def _await(self, suffix, seconds):
        deadline = time.monotonic() + seconds
        while (number := self._read(suffix)) is None:
            if time.monotonic() > deadline:
                raise TimeoutError(f"waited {seconds:g} s for {self._log.with_suffix(suffix)}")
            time.sleep(0.02)
        return number


def _load():
    import confluent_kafka.admin  # noqa: F401

    import nasa_connectors.kafka.clients.kafka_python
    import nasa_connectors.kafka.runner  # noqa: F401
    from benchmarks import kafka_rig
    from nasa_connectors import Message

    for objective in ("log_loss", "f1"):
        pipeline = kafka_rig.classifier(objective)
        pipeline.warm_up()
        pipeline.process_block([Message(value) for _, value in kafka_rig.events(50)])
    # On a fresh checkout, the soak's forks would all compile this at once and miss their deadline.
    kafka_rig.fair_model().learn_one({"member": 1, "x": 1.0}, True)
    gc.freeze()


def _become_instance(log, trap, *arguments):
    from benchmarks import kafka_trap

    with Path(log).open("wb") as file:
        os.dup2(file.fileno(), 1)
        os.dup2(file.fileno(), 2)
    try:
        kafka_trap.main(Path(trap), arguments)
    except SystemExit as ended:
        sys.stdout.flush()
        os._exit(ended.code)
    finally:
        os._exit(1)


def _serve():
    logs = {}
    with open(0, "rb", buffering=0) as orders:
        while True:
            if select.select([orders], [], [], 0.02)[0]:
                if not (line := orders.readline()):
                    break
                order = json.loads(line)
                if not (pid := os.fork()):
                    _become_instance(*order)
                logs[pid] = Path(order[0])
                logs[pid].with_suffix(".pid").write_text(str(pid))
            while logs and (ended := os.waitpid(-1, os.WNOHANG))[0]:
                status = os.waitstatus_to_exitcode(ended[1])
                logs.pop(ended[0]).with_suffix(".exit").write_text(str(status))
    for pid in logs:
        os.kill(pid, signal.SIGKILL)


if __name__ == "__main__":
    _load()
    _serve()

"""`nasa-stream`, able to signal itself in mid-commit: ``kafka_trap FILE run ...``.

When FILE appears, it names one of `MOMENTS` and a signal. A kill at a random time seldom hits them.
"""

import os
import sys
from pathlib import Path

from nasa_connectors import Connection, cli

MOMENTS = ["before-flush", "before-send_offsets", "before-commit", "after-commit"]


def hook_commits(producer, hook):
    """Call `hook` with the name of each moment, as this producer reaches it."""
    for name in ("flush", "send_offsets", "commit"):

        def call(*arguments, name=name, original=getattr(producer, name)):  # noqa: B008
            hook(f"before-{name}")
            original(*arguments)
            hook(f"after-{name}")

        setattr(producer, name, call)
    return producer


def main(trap, arguments=None):
    def spring(moment):
        if trap.exists():
            wanted, number = trap.read_text().split()
            if wanted == moment:
                trap.unlink()
                os.kill(os.getpid(), int(number))

    make = Connection.producer
    Connection.producer = lambda *arguments: hook_commits(make(*arguments), spring)
    cli.main(arguments)


if __name__ == "__main__":
    main(Path(sys.argv.pop(1)))

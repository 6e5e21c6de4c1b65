"""What a join costs: its rate beside a run without one, its memory, and a takeover.

    python -m benchmarks.join [pipeline] [rate] [waiting] [--pairs N] [--waiting N] [--client NAME]

Events have ten numeric features and a UUID, each label comes 10,000 events after its event, and
each step has its update record. A pair is two messages, so both rates are given.
"""

import argparse
import json
import random
import re
import signal
import statistics
import tempfile
import time
import uuid
from collections import deque
from contextlib import ExitStack
from pathlib import Path

from benchmarks import kafka_rig
from benchmarks.join_rig import Traffic, joining
from benchmarks.kafka_speed import FEATURES, fresh_job, rate_until_done, row
from nasa_connectors import Message
from nasa_connectors.broker import local_broker
from nasa_connectors.kafka.clients import POLL_MESSAGES

LAG = 10_000
JOIN = [*kafka_rig.LEARN, "--join-on", "id", "--wait", "1d"]


def traffic(count, events, labels, lag=LAG):
    """Yield topic, key, value and timestamp, as `Traffic.send` takes them."""
    rng, due, start = random.Random(0), deque(), int(time.time() * 1000) - count - LAG
    for i, (_, value) in enumerate(kafka_rig.events(count, features=FEATURES)):
        features, _, label = value.rpartition(b", ")
        name = b'"id": "%b"' % str(uuid.UUID(int=rng.getrandbits(128))).encode()
        yield events, None, b"%b, %b}" % (features, name), start + i
        if labels:
            due.append(b"{%b, %b" % (name, label))
        if len(due) > lag:
            yield labels, None, due.popleft(), start + i
    yield from ((labels, None, label, start + count) for label in due)


def compare(what, alone, pairs):
    ratios = f"{2 * pairs / alone:.2f}× by messages, {pairs / alone:.2f}× by steps"
    row(what, f"{pairs:,.0f} pairs/s", f"{alone:,.0f} events/s without a join", ratios)


def pipeline(_, options):
    """In CPU time and with no broker, in the blocks of a run and with its state written out."""

    def per_second(pipeline, messages):
        pipeline.warm_up()
        began = time.process_time()
        for start in range(0, len(messages), POLL_MESSAGES):
            pipeline.process_block(messages[start : start + POLL_MESSAGES])
            if pipeline.join and start % (20 * POLL_MESSAGES) == 0:
                deque(pipeline.join.journal.changes(2**19), 0)
        assert pipeline.tally.learned == options.pairs
        return options.pairs / (time.process_time() - began)

    whole = [Message(value) for _, value in kafka_rig.events(options.pairs, features=FEATURES)]
    apart = [
        Message(value, None, topic, timestamp=at)
        for topic, _, value, at in traffic(options.pairs, "events", "labels")
    ]
    rates = []
    for _ in range(options.repeats):
        joined = joining("labels", wait="1d")
        joined.join.journal.following = True
        rates.append((per_second(kafka_rig.classifier(), whole), per_second(joined, apart)))
    compare("The pipeline alone", *map(statistics.median, zip(*rates, strict=True)))


def rate(new_rig, options):
    """Exactly once, from the first commit to the last."""
    whole, apart, count = new_rig(), Traffic(new_rig()), options.pairs
    whole.send(kafka_rig.events(count, features=FEATURES))
    apart.send(traffic(count, apart.rig.input, apart.labels))
    for client in options.client:
        rates = []
        for _ in range(options.repeats):
            fresh_job(whole)
            fresh_job(apart.rig)
            alone = rate_until_done(whole, count, whole.start(client=client).process)
            run = apart.rig.start("--labels", apart.labels, client=client, learn=JOIN)
            rates.append((alone, rate_until_done(apart.rig, count, run.process)))
        compare(f"Exactly once, {client}", *map(statistics.median, zip(*rates, strict=True)))


def waiting(new_rig, options):
    """Fill one instance with waiting events, kill it, and have the standby learn one of them."""
    apart, count = Traffic(new_rig()), options.waiting
    rig, client = apart.rig, options.client[0]
    apart.send(traffic(count, rig.input, None))
    first = rig.start("--labels", apart.labels, client=client, learn=JOIN)
    kafka_rig.wait_for(rig.offsets, 300)
    began = time.monotonic()
    kafka_rig.wait_for(lambda: rig.offsets().get(0) == count, 3600)
    filling = f"{count / (time.monotonic() - began):,.0f} events/s"
    row(f"{count:,} events come to wait, {client}", filling, *usage(first))

    second = rig.start("--labels", apart.labels, client=client, learn=JOIN)
    kafka_rig.wait_for(lambda: "Standing by" in first.log + second.log, 300)
    if "Standing by" in first.log:  # the newcomer was given the partition
        first, second = second, first
        kafka_rig.wait_for(lambda: "Learning from" in first.log, 3600)
    time.sleep(3)
    first.stop(signal.SIGKILL)
    began = time.monotonic()
    _, _, event, at = next(traffic(count, rig.input, None))
    apart.send([(apart.labels, None, json.dumps(json.loads(event) | {"label": 1}).encode(), at)])
    kafka_rig.wait_for(lambda: rig.ends(rig.output).get(0), 3600)
    seconds = time.monotonic() - began
    restored, reading = re.findall(r"waiting: ([\d,]+);.* in ([\d.]+) s", second.log)[-1]
    assert restored == f"{count:,}"
    row(
        "From a kill to the standby's first step",
        f"{seconds:.0f} s, {reading} s restoring",
        *usage(second),
    )


def usage(instance):
    """Give a process's peak memory, and the size of its open files that have no name."""
    process = Path(f"/proc/{instance.process.pid}")
    peak = int(re.search(r"VmHWM:\s+(\d+)", (process / "status").read_text())[1])
    files = [it for it in (process / "fd").iterdir() if str(it.resolve()).endswith("(deleted)")]
    disk = sum(it.stat().st_size for it in files)
    return f"peak memory {peak * 1024 / 1e6:,.0f} MB", f"disk {disk / 1e6:,.0f} MB"


def main():
    parts = {part.__name__: part for part in (pipeline, rate, waiting)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; all by default")
    parser.add_argument("--pairs", type=int, default=300_000)
    parser.add_argument("--waiting", type=int, default=5_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--client", nargs="+", default=kafka_rig.CLIENTS)
    parser.add_argument("--bootstrap-servers", help="a running broker, in place of a new one")
    options = parser.parse_args()
    chosen = [parts[name] for name in options.parts or parts]
    with ExitStack() as running:
        folder = Path(running.enter_context(tempfile.TemporaryDirectory()))
        address = options.bootstrap_servers
        if not address and chosen != [pipeline]:
            address = running.enter_context(local_broker()).bootstrap_servers

        def new_rig():
            return running.enter_context(kafka_rig.Rig(address, folder))

        for part in chosen:
            part(new_rig, options)


if __name__ == "__main__":
    main()

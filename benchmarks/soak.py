"""A thousand faults under load, and then every output byte against an undisturbed replay.

    python -m benchmarks.soak [--faults 1000] [--jobs 12] [--leaders 8] [--commit-interval 1]

The jobs share a three-broker cluster and differ in client, objective, models and join. Each suffers
one fault after another at its own pace. At even intervals they pause, and a leader is lost.
"""

import argparse
import itertools
import json
import logging
import math
import random
import re
import signal
import statistics
import tempfile
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

from benchmarks.join_rig import JOIN, Traffic, joining
from benchmarks.kafka_rig import CLIENTS, LEARN, Rig, classifier, events, fair_model, wait_for
from benchmarks.kafka_trap import MOMENTS
from nasa_connectors import EventOptions, Pipeline
from nasa_connectors.broker import JavaBroker

FAULTS = ["kill -9", "kill -9 in mid-commit", "pause", "pause in mid-commit", "leave", "join"]
RATE = 20  # messages a second, for each job


def with_junk(pairs):
    """Spoil one message in a hundred."""
    return ((key, value[:-1] if i % 100 == 99 else value) for i, (key, value) in enumerate(pairs))


def with_members(pairs):
    """Add a group whose members are more often positive."""
    for key, value in pairs:
        x = json.loads(value)
        yield key, json.dumps({"member": int(x["x0"] + x["x2"] > 0), **x}).encode()


class Job:
    """Two instances on three partitions, under a steady load."""

    def __init__(self, rig, client, model_per, seed, rate=50, objective="log_loss", interval=0.5):
        self.rig, self.client, self.model_per = rig, client, model_per
        self.random, self.objective, self.interval = random.Random(seed), objective, interval
        self.learn, self.running = [*LEARN, "--set", f"objective={objective}"], []
        self.load = self._load(30 if model_per == "key" else 0, seed, rate)

    def _load(self, keys, seed, rate):
        return self.rig.feeding(with_junk(events(10**9, keys, seed=seed)), rate, linger_ms=250)

    def add(self):
        options = ["--model-per", self.model_per, "--dead-letters", self.rig.dead]
        options += ["--commit-interval", self.interval]
        self.running.append(
            self.rig.start(*options, client=self.client, learn=self.learn, forked=True)
        )

    def settle(self):
        """Wait until every instance has joined and every partition is being learned."""
        for instance in self.running:
            wait_for(lambda i=instance: _role(i) or i.process.poll() is not None, what="a join")
            assert instance.process.poll() is None, (instance.process, instance.log)
        self.rig.await_progress()

    def suffer(self, fault):
        """Inflict a fault, and return the seconds until all partitions were learned again."""
        if fault == "join":
            self.add()
            self.settle()
            assert self.running.pop(self.random.randrange(len(self.running))).stop() == 0
            return self.rig.await_progress()
        victim = self._an_owner()
        number = {"kill": signal.SIGKILL, "paus": signal.SIGSTOP, "leav": signal.SIGTERM}[fault[:4]]
        if fault.endswith("mid-commit"):
            victim.trap(self.random.choice(MOMENTS), number)
        else:
            time.sleep(self.random.uniform(0, 0.2))
            victim.process.send_signal(number)
        began = time.monotonic()
        if number != signal.SIGSTOP:
            assert victim.process.wait(90) in (0, -signal.SIGKILL), victim.log
            self.running.remove(victim)
            self.add()
        # The victim's last commit may still be landing, so it takes two to show a successor.
        self.rig.await_progress()
        self.rig.await_progress()
        seconds = time.monotonic() - began
        if number == signal.SIGSTOP:
            joins = _joins(victim)
            victim.process.send_signal(signal.SIGCONT)
            wait_for(lambda: _joins(victim) > joins or victim.process.poll() is not None)
        self.settle()
        return seconds

    def finish(self):
        """With the load off: stop the instances, check the output, and return its length."""
        self._await_end()
        for instance in self.running:
            assert instance.stop() == 0, instance.log
        return self._verify()

    def _await_end(self):
        self.rig.await_end()

    def _verify(self):
        return self.rig.verify(
            classifier(self.objective, model_per=self.model_per), dead_letters=True
        )

    def _an_owner(self):
        def owners():
            return [each for each in self.running if _role(each) == "Learning"]

        # A handover may still be under way: wait until the logs show no more owners than can be.
        most = len(self.running) if self.model_per == "key" else 1
        wait_for(lambda: 0 < len(owners()) <= most, what="an owner")
        self.rig.await_progress()
        return self.random.choice(wait_for(owners))


class ParityJob(Job):
    """The same, with a fairness gap, which is a function of four expectations, in a box."""

    def _load(self, keys, seed, rate):
        settings = ["--set", "objective=Parity('member')", "--set", "constraint=Box(-1, 1)"]
        self.learn = [*LEARN, *settings]
        return self.rig.feeding(
            with_junk(with_members(events(10**9, keys, seed=seed))), rate, linger_ms=250
        )

    def _verify(self):
        pipeline = Pipeline(fair_model, EventOptions(target="label"), model_per=self.model_per)
        return self.rig.verify(pipeline, dead_letters=True)


class JoinJob(Job):
    """The same, with labels that come on a topic of their own: early, late, twice or never."""

    def _load(self, keys, seed, rate):
        self.traffic = Traffic(self.rig)
        self.learn = [*JOIN, "--labels", self.traffic.labels, "--unlabelled", "0"]
        return self.traffic.feeding(self.traffic.messages(10**6, keys, seed), rate, linger_ms=250)

    def _await_end(self):
        wait_for(self.traffic.is_read, what="the end of the events and the labels")

    def _verify(self):
        return self.traffic.verify(joining(self.traffic.labels, 0, model_per=self.model_per))


def make_jobs(count, interval, new_rig, rng):
    """Go round the clients, the two kinds of model, and F1, a join and a fairness gap."""
    tasks = [(Job, "f1"), (JoinJob, "log_loss"), (ParityJob, None)]
    kinds = itertools.cycle(itertools.product(tasks, ["topic", "key"], CLIENTS))
    return [
        kind(new_rig(), client, model_per, rng.randrange(2**32), RATE, objective, interval)
        for (kind, objective), model_per, client in itertools.islice(kinds, count)
    ]


def _announcements(instance):
    return re.findall(r"(Learning|Standing) (?:from|by)", instance.log)


def _role(instance):
    return (_announcements(instance) or [None])[-1]


def _joins(instance):
    return len(_announcements(instance))


def suffer_in_turn(job, tickets):
    """Give a job one fault after another while there are tickets, which all jobs draw from."""
    faults = (job.random.choice(FAULTS) for _ in tickets)
    return [(fault, job.suffer(fault)) for fault in faults]


def lose_a_leader(cluster, jobs, rng, pool):
    """Crash or stop the leader of a partition in use, learn without it, and bring it back."""
    rig = rng.choice(jobs).rig
    topic = rng.choice(
        [rig.state, rig.output, rig.input, "__transaction_state", "__consumer_offsets"]
    )
    node = rig.leader(topic)
    fault, end = rng.choice([("leader crashes", cluster.kill), ("leader restarts", cluster.stop)])
    began = time.monotonic()
    end(node)

    def recover(job):
        for _ in range(2):
            job.rig.await_progress(180)
        return time.monotonic() - began

    each = list(pool.map(recover, jobs))
    print(f"{fault}: {', '.join(f'{seconds:.1f}' for seconds in each)} s", flush=True)
    cluster.start(node)

    def in_sync():
        topics = rig.admin.list_topics(timeout=30).topics.values()
        return all(len(p.isrs) == 3 for topic in topics for p in topic.partitions.values())

    wait_for(in_sync, 180, "the replicas to catch up")
    list(pool.map(Job.settle, jobs))
    return fault, max(each)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=1000)
    parser.add_argument("--jobs", type=int, default=12)
    parser.add_argument("--leaders", type=int, default=8, help="how many faults are a broker's")
    parser.add_argument("--commit-interval", type=float, default=1.0, help="as two cores allow")
    parser.add_argument("--minutes", type=float, default=math.inf, help="begin no round after that")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    logging.getLogger("nasa_connectors").setLevel(logging.ERROR)  # the replay skips junk too
    rng, recoveries, began = random.Random(options.seed), defaultdict(list), time.monotonic()
    folder = Path(tempfile.mkdtemp(prefix="nasa-stream-soak-"))
    print(f"The instances log to {folder}", flush=True)
    settings = {
        "offsets.topic.num.partitions": 3,
        "transaction.state.log.num.partitions": 3,
        "broker.session.timeout.ms": 4000,
    }

    with JavaBroker(settings, nodes=3) as cluster, ExitStack() as rigs:

        def new_rig():
            return rigs.enter_context(Rig(cluster.bootstrap_servers, folder, partitions=3))

        jobs = make_jobs(options.jobs, options.commit_interval, new_rig, rng)
        with ExitStack() as loads, ThreadPoolExecutor(len(jobs)) as pool:
            for job in jobs:
                loads.enter_context(job.load)
                job.add()
                job.add()
            list(pool.map(Job.settle, jobs))
            rounds = max(options.leaders, 1)
            for number in range(rounds):
                tickets = iter(range(number, options.faults - options.leaders, rounds))
                results = [*itertools.chain(*pool.map(suffer_in_turn, jobs, [tickets] * len(jobs)))]
                if options.leaders:
                    results.append(lose_a_leader(cluster, jobs, rng, pool))
                for fault, seconds in results:
                    recoveries[fault].append(seconds)
                done = sum(map(len, recoveries.values()))
                print(f"{done} faults after {time.monotonic() - began:.0f} s", flush=True)
                if time.monotonic() - began > 60 * options.minutes:
                    break
        lengths = [job.finish() for job in jobs]

    print("\n| Fault | Times | Learning again, median | Longest |\n|---|---|---|---|")
    for fault, times in sorted(recoveries.items()):
        print(f"| {fault} | {len(times)} | {statistics.median(times):.1f} s | {max(times):.1f} s |")
    print(
        f"\n{sum(map(len, recoveries.values()))} faults in {(time.monotonic() - began) / 60:.0f} "
        f"minutes. All {sum(lengths):,} update records, and the dead letters, match the replay."
    )


if __name__ == "__main__":
    main()

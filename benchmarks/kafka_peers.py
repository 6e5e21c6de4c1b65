"""The peers of `kafka_speed`, each as a process: ``kafka_peers.py PEER SERVERS IN OUT GROUP FILE``.

FILE holds some of our update records. This file imports nothing of ours, so that another
environment's Python can run it.
"""

import gc
import itertools
import sys
import tempfile
import time
from functools import partial
from pathlib import Path


def one_hot(x):
    """Categories as indicators, and gaps left out: far quicker than river's transformers for it."""
    return {
        f"{name}={value}" if type(value) is str else name: 1.0 if type(value) is str else value
        for name, value in x.items()
        if value is not None
    }


def copy_loop(servers, source, output, group, records, compression=None):
    """Send one ready-made record for each one read, in transactions, and nothing else.

    It has our client settings, and commits as often as we do when we are behind the input.
    """
    from kafka import KafkaConsumer, KafkaProducer, OffsetAndMetadata, TopicPartition

    shared = {"bootstrap_servers": servers, "metrics_enabled": False, "retry_backoff_ms": 10}
    consumer = KafkaConsumer(
        source,
        group_id=group,
        isolation_level="read_committed",
        auto_offset_reset="earliest",
        enable_auto_commit=False,
        **shared,
    )
    # Or the client may hand out partitions before it has seen the topic, and never read any.
    consumer.beginning_offsets([TopicPartition(source, 0)])
    producer = KafkaProducer(
        transactional_id=group,
        linger_ms=10,
        batch_size=1_000_000,
        compression_type=compression,
        **shared,
    )
    producer.init_transactions()
    payloads = itertools.cycle(records)
    while True:
        offsets, due = {}, time.monotonic() + 0.5
        producer.begin_transaction()
        while not offsets or time.monotonic() < due:
            for where, batch in consumer.poll(50).items():
                for _ in batch:
                    producer.send(output, next(payloads), b"default", partition=0)
                offsets[where] = OffsetAndMetadata(batch[-1].offset + 1)
        producer.send_offsets_to_transaction(offsets, consumer.group_metadata())
        producer.commit_transaction()


def quix(servers, source, output, group, records, saving=True):
    """Learn with river under Quix Streams, exactly once, and publish a record like ours.

    The model stays in memory. With `saving`, its numbers also go to Quix's state, as they must if
    a crash is not to start it again from nothing. They are not read back, nor pickled, for each
    event, which would be the plainer and slower way.
    """
    from quixstreams import Application, message_context
    from river import linear_model, preprocessing

    scaler, regression = preprocessing.StandardScaler(), linear_model.LogisticRegression()
    model, step = scaler | regression, 0

    def learn(x, state=None):
        nonlocal step
        step += 1
        label = x.pop("label")
        model.learn_one(one_hot(x), label)
        context, weights = message_context(), regression.weights
        if state is not None:
            scales = [scaler.counts, scaler.means, scaler.vars]
            state.set("model", [step, weights, float(regression.intercept), *map(dict, scales)])
        return {
            "format": 1,
            "model": "default",
            "step": step,
            "source": {"topic": source, "partition": context.partition, "offset": context.offset},
            "parameters": weights,
            "intercept": float(regression.intercept),
            "gradient": weights,  # river keeps none; this gives the record its size at no cost
            "inner": [],
            "certificate": 0.0,
        }

    app = Application(
        broker_address=servers,
        consumer_group=group,
        auto_offset_reset="earliest",
        processing_guarantee="exactly-once",
        commit_interval=0.5,
        state_dir=tempfile.mkdtemp(dir="."),
        loglevel="WARNING",
    )
    updates = app.dataframe(app.topic(source)).apply(learn, stateful=saving)
    updates.to_topic(app.topic(output))
    app.run()


if __name__ == "__main__":
    gc.set_threshold(50_000)  # as our command line does
    peer, *arguments, file = sys.argv[1:]
    peers = {
        "copy": copy_loop,
        "copy-zstd": partial(copy_loop, compression="zstd"),
        "quix": quix,
        "quix-unsaved": partial(quix, saving=False),
    }
    peers[peer](*arguments, Path(file).read_bytes().splitlines())

"""What `nonlinear=True` costs: its rate beside river's forests, and its loss on a linear truth.

python benchmarks/nonlinear.py [rate] [linear] [--folder FOLDER]

Its loss on real streams is in ordered.py.
"""

import argparse
import time
from pathlib import Path

import numpy as np
import ordered
import ordered_streams
import streams
from scipy import stats
from scoring import learner, ours, predictions, run, table

ROWS = ordered.FOREST_ROWS


def events_a_second(model, stream):
    """Of CPU time, each predicted and then learned."""
    start = time.process_time()
    predictions(model, stream)
    return len(stream.events) / (time.process_time() - start)


def rate(folder):
    """The forests get their events already scaled and encoded."""

    def row(stream):
        ours(stream.head(100), nonlinear=True)  # which loads the compiled code
        own = events_a_second(learner(stream, nonlinear=True), stream)
        learned = ordered.encoded(stream)[1]
        zeros = {name: 0.0 for x, _ in learned for name in x}
        encoded = stream._replace(events=[(zeros | x, y) for x, y in learned])
        return (
            stream.name,
            own,
            *(own / events_a_second(it, encoded) for it in ordered.forests(stream)),
        )

    found = ordered_streams.load(ordered_streams.TUNED, "dense", folder)
    rows = (row(stream.head(ROWS)) for stream in found)
    table(["Dense", "events a second", "÷ ARF's", "÷ AMF's"], rows, stats.gmean, np.min)


def linear_truths():
    rng = np.random.default_rng(0)
    for n in (3, 10, 30):
        X = rng.normal(size=(ROWS, n))
        scores = X @ rng.normal(size=n) * 2 / n**0.5
        yield streams.linear(f"{n} normal, classes", True, X, scores, rng.logistic(size=ROWS))
        yield streams.linear(f"{n} normal, values", False, X, scores, rng.normal(size=ROWS))
    yield from streams.synthetic(ROWS)


def linear(folder):
    def row(stream):
        curved, plain = (ordered.loss(ours(stream, nonlinear=it), stream) for it in (True, False))
        return stream.name, curved / plain

    table(
        ["Linear truth", "loss ÷ the linear model's"],
        map(row, linear_truths()),
        stats.gmean,
        np.max,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--folder", type=Path, help="with four streams; see ordered_streams.py")
    run([rate, linear], parser)

"""`drift` and `drifting` beside river's ADWIN on the same model's errors, and the certificate.

python benchmarks/drifting.py [steady] [ordered] [faults] [certificate] [--folder FOLDER]
"""

import argparse
import copy
from pathlib import Path

import numpy as np
import ordered_streams
import streams
from river import drift
from scipy import special
from scoring import learner, run, table

from nasa_stream import sets

ROWS = 10_000  # of each shuffled table
WARM_UP = 1000  # events before anything is counted
PATIENCE = 1000  # events within which a fault must be found
EVERY = 20  # events between readings

# name, the tasks that it suits, settings
MODELS = [
    ("regressor", {"number"}, {}),
    ("binary", {"binary"}, {}),
    ("multiclass", {"classes"}, {}),
    ("F1", {"binary"}, {"objective": "f1"}),
    ("weights ≥ 0", {"number", "binary"}, {"constraint": sets.Box(lower=0.0)}),
    ("nonlinear", {"number", "binary"}, {"nonlinear": True}),
]
FAULTS = {
    "shuffled": lambda values: np.random.default_rng(0).permutation(values),
    "constant": lambda values: np.full(len(values), values[0]),
    **{f"× {unit:g}": lambda v, unit=unit: unit * v for unit in (10, 100, 1e3, 0.1, 0.01, 1e-3)},
}


def shuffled():
    tables = [*(streams.from_r(*entry) for entry in streams.PANEL), *streams.many_classes()]
    return [stream.head(ROWS) for stream in tables]


def in_order(folder):
    for entries in (ordered_streams.TUNED, ordered_streams.HELD_OUT):
        for kind in ("dense", "classes"):
            yield from ordered_streams.load(entries, kind, folder)


def readings(model, events):
    """The median and the largest `drift`, and how often `drifting` is empty."""
    seen = []
    for i, (x, y) in enumerate(events):
        model.learn_one(x, y)
        if i >= WARM_UP and i % EVERY == 0:
            seen.append((model.drift, not model.drifting))
    level, empty = np.array(seen).T
    return np.median(level), level.max(), empty.mean()


def steady(folder):
    def row(name, tasks, settings):
        found = [readings(learner(it, **settings), it.events) for it in tables if it.task in tasks]
        median, largest, empty = np.array(found).T
        return name, len(found), min(median), max(median), max(largest), empty.mean(), min(empty)

    tables = shuffled()
    header = ["tables", "least median", "largest", "largest `drift`", "mean share empty", "least"]
    table(["Shuffled tables", *header], (row(*model) for model in MODELS))


def ordered(folder):
    rows = ((it.name, *readings(learner(it), it.events)) for it in in_order(folder))
    table(["In order", "median `drift`", "largest", "`drifting` is empty"], rows, np.median)


class Watch:
    """A model, and ADWIN on its mistakes or on its absolute errors in units of the labels' sd."""

    def __init__(self, stream):
        self.model, self.adwin = learner(stream), drift.ADWIN()
        self.unit = stream.labels.std() if stream.task == "number" else None

    def learn(self, x, y):
        found = self.model.predict_one(x)
        self.adwin.update(abs(found - y) / self.unit if self.unit else float(found != y))
        self.model.learn_one(x, y)


def most_important(model, events):
    """The column of numbers that moves the score most."""
    numbers = [name for name, value in events[0][0].items() if not isinstance(value, str)]
    effects = model.effects
    graded = (name for name in numbers if len({x[name] for x, _ in events}) > 2)
    return max(graded, key=lambda name: abs(effects[name]))


def first_alarms(watch, events, column, fault):
    """Events until `drifting` names the column and until ADWIN fires, and the largest `drift`."""
    values = fault(np.array([x[column] for x, _ in events])).tolist()
    named = fired = np.nan
    largest = 0.0
    for i, ((x, y), value) in enumerate(zip(events, values, strict=True), 1):
        watch.learn(x | {column: value}, y)
        if watch.adwin.drift_detected:
            fired = np.fmin(fired, i)
        if i % EVERY == 0:
            largest = max(largest, watch.model.drift)
            named = np.fmin(named, i) if column in watch.model.drifting else named
    return named, fired, largest


def faults(folder):
    def row(name):
        named, fired, largest = np.array(trials[name]).T
        counts = (np.isfinite(times).sum() for times in (named, fired))
        return name, len(named), *counts, *np.nanmedian([named, fired, largest], axis=1)

    header = ["trials", "named", "ADWIN fired", "median events to name", "to fire", "peak `drift`"]
    for title, found in (("Shuffled tables", shuffled()), ("In order", in_order(folder))):
        trials = {name: [] for name in FAULTS}
        for stream in found:
            start = min(len(stream.events) - PATIENCE, 5000)
            before, after = stream.events[:start], stream.events[start : start + PATIENCE]
            if all(isinstance(value, str) for value in before[0][0].values()):
                continue
            watch = Watch(stream)
            for x, y in before:
                watch.learn(x, y)
            column = most_important(watch.model, before)
            for name, fault in FAULTS.items():
                trials[name].append(first_alarms(copy.deepcopy(watch), after, column, fault))
        table([f"{title}, within {PATIENCE:,} events", *header], map(row, FAULTS))


def certificate(folder):
    """Against the norm of the log loss's gradient over the whole table, in the second half."""

    def row(stream):
        model, names, ratios = learner(stream), list(stream.events[0][0]), []
        X, y = np.array([[*x.values(), 1.0] for x, _ in stream.events]), stream.labels
        for start in range(0, len(y), 100):
            model.step_rows(names, X[start : start + 100, :-1], y[start : start + 100])
            x = [*map(model.weights.get, names), model.intercept]
            gradient = X.T @ (special.expit(X @ x) - y) / len(y)
            ratios.append(model.certificate / np.linalg.norm(gradient))
        return stream.name, np.median(ratios[len(ratios) // 2 :])

    rows = (row(stream) for stream in shuffled() if stream.binary)
    table(["Shuffled tables", "certificate ÷ true norm"], rows, np.min, np.median, np.max)


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--folder", type=Path, help="with four streams; see ordered_streams.py")
    run([steady, ordered, faults, certificate], parser)

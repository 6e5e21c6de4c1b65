"""`drift` and `drifting` beside river's ADWIN on the same model's errors, on shuffled tables.

python benchmarks/drifting.py [steady] [faults]
"""

import copy

import numpy as np
import streams
from river import drift
from scoring import learner, run, table

WARM_UP = 1000  # events before anything is counted
PATIENCE = 1000  # events within which a fault must be found
UNIT = 10.0  # by which a rescaled column grows


def tables():
    return (streams.from_r(*entry) for entry in streams.PANEL)


class Watch:
    """A model, and ADWIN on its mistakes or on its absolute errors in units of the labels' sd."""

    def __init__(self, stream):
        self.model, self.adwin = learner(stream), drift.ADWIN()
        self.unit = 1.0 if stream.binary else stream.labels.std()

    def learn(self, x, y):
        self.adwin.update(abs(float(self.model.predict_one(x)) - y) / self.unit)
        self.model.learn_one(x, y)


def steady():
    def row(stream):
        watch, seen = Watch(stream), []
        for x, y in stream.events:
            watch.learn(x, y)
            seen.append((watch.model.drift, not watch.model.drifting, watch.adwin.drift_detected))
        level, empty, alarms = np.array(seen[WARM_UP:]).T
        return stream.name, np.median(level), np.quantile(level, 0.99), empty.mean(), alarms.sum()

    header = ["median `drift`", "99th percentile", "`drifting` is empty", "ADWIN's alarms"]
    table(["Steady", *header], map(row, tables()), np.min, np.max)


def most_important(model, events):
    """The column of numbers that moves the score most."""
    columns = {name: np.array([x[name] for x, _ in events]) for name in events[0][0]}
    weights = model.weights
    sizes = {k: abs(weights.get(k, 0)) * v.std() for k, v in columns.items() if len(set(v)) > 2}
    return max(sizes, key=sizes.get)


FAULTS = {
    "shuffled": lambda values: np.random.default_rng(0).permutation(values),
    "rescaled": lambda values: UNIT * values,
    "constant": lambda values: np.full(len(values), values[0]),
}


def first_alarms(watch, events, column, fault):
    """Events until `drifting` names the column, until it names any, and until ADWIN fires."""
    values, seen = fault(np.array([x[column] for x, _ in events])).tolist(), []
    for (x, y), value in zip(events, values, strict=True):
        watch.learn(x | {column: value}, y)
        named = watch.model.drifting
        seen.append((column in named, bool(named), watch.adwin.drift_detected))
    return [alarms.argmax() + 1 if alarms.any() else np.nan for alarms in np.array(seen).T]


def faults():
    trials = {name: [] for name in FAULTS}
    for stream in tables():
        watch, start = Watch(stream), min(len(stream.events) - PATIENCE, 5000)
        for x, y in stream.events[:start]:
            watch.learn(x, y)
        column = most_important(watch.model, stream.events[:start])
        for name, fault in FAULTS.items():
            events = stream.events[start : start + PATIENCE]
            trials[name].append(first_alarms(copy.deepcopy(watch), events, column, fault))

    def row(name):
        found = [times[~np.isnan(times)] for times in np.array(trials[name]).T]
        medians = [np.median(times) if len(times) else np.nan for times in found]
        return name, len(trials[name]), *map(len, found), medians[0], medians[2]

    header = ["trials", "named", "any named", "ADWIN fired", "median events to name", "to fire"]
    table([f"Within {PATIENCE:,} events", *header], map(row, FAULTS))


if __name__ == "__main__":
    run([steady, faults])

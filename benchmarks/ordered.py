"""The learners beside river's best setting in hindsight, on real streams in their own order.

python benchmarks/ordered.py [dense] [sparse] [late] [multiclass] [nonlinear] [noise]
                             [--folder FOLDER] [--streams tuned|held-out]
"""

import argparse
import collections
import warnings
from pathlib import Path

import numpy as np
import ordered_streams
import scoring
from river import forest, linear_model, optim, preprocessing
from scipy import stats
from scoring import ours, predictions, remembered, table

DELAY = 200
FOREST_ROWS = 5000
COLLECTIONS = {"tuned": ordered_streams.TUNED, "held-out": ordered_streams.HELD_OUT}


def loss(found, stream):
    return scoring.losses(found, stream, least_chance=1e-6).mean()


def encoded(stream):
    """For river, with columns scaled and the rest as indicators: to predict, and to learn."""
    first = [x for x, _ in stream.events[:50]]
    columns = [k for k in first[0] if all(not isinstance(x.get(k, ""), str) for x in first)]
    scaler, before, after = preprocessing.StandardScaler(), [], []
    for x, y in stream.events:
        numbers = {k: float(x[k]) for k in columns}
        flags = {f"{k}={v}" if isinstance(v, str) else k: 1.0 for k, v in x.items()}
        flags = {k: v for k, v in flags.items() if k not in numbers}
        before.append((scaler.transform_one(numbers) | flags, y))
        scaler.learn_one(numbers)
        after.append((scaler.transform_one(numbers) | flags, y))
    return stream._replace(events=before), after


def least_loss(models, stream, delay=0):
    scored, learned = encoded(stream)
    with warnings.catch_warnings(action="ignore"):  # some settings diverge
        return np.nanmin([loss(predictions(m, scored, delay, learned), stream) for m in models])


@remembered
def rivers_best(stream, delay):
    optimizers = [optim.SGD(rate) for rate in (0.003, 0.01, 0.03, 0.1, 0.5)]
    optimizers += [optim.AdaGrad(rate) for rate in (0.1, 1, 10)]
    if stream.task == "classes":
        return least_loss(map(linear_model.SoftmaxRegression, optimizers), stream, delay)
    kind = linear_model.LogisticRegression if stream.binary else linear_model.LinearRegression
    models = (kind(it.clone(), intercept_lr=rate) for it in optimizers for rate in (0.01, 0.1))
    return least_loss(models, stream, delay)


def forests(stream):
    if stream.task == "number":
        return [forest.ARFRegressor(seed=0), forest.AMFRegressor(seed=0)]
    return [forest.ARFClassifier(seed=0), forest.AMFClassifier(seed=0)]


@remembered
def best_forest(stream):
    """AMF needs every feature in every sample, so absent indicators are given as 0."""
    scored, learned = encoded(stream)
    zeros = {name: 0.0 for x, _ in learned for name in x}
    scored = scored._replace(events=[(zeros | x, y) for x, y in scored.events])
    learned = [(zeros | x, y) for x, y in learned]
    return min(loss(predictions(m, scored, 0, learned), stream) for m in forests(stream))


@remembered
def best_forest_on_codes(stream):
    """With raw numbers, and each category as its rank of first appearance, which can be better."""
    ranks = collections.defaultdict(dict)

    def code(name, value):
        return ranks[name].setdefault(value, len(ranks[name])) if isinstance(value, str) else value

    events = [({k: float(code(k, v)) for k, v in x.items()}, y) for x, y in stream.events]
    coded = stream._replace(events=events)
    return np.nanmin([loss(predictions(model, coded), stream) for model in forests(stream)])


def base_rate(stream, delay):
    """The mean of the labels that have come, starting from a coin."""
    known = np.maximum(np.arange(len(stream.events)) - delay, 0)
    sums = np.r_[0, np.cumsum(stream.labels)][known]
    return (sums + 0.5) / (known + 1) if stream.binary else sums / np.maximum(known, 1)


def report(kind, header, row, folder, streams):
    for name in [streams] if streams else COLLECTIONS:
        found = ordered_streams.load(COLLECTIONS[name], kind, folder)
        rows = ((stream.name, *row(stream)) for stream in found)
        table([f"{header[0]}, {name}", *header[1:]], rows, stats.gmean, np.max)


def immediate(stream):
    return [loss(ours(stream), stream) / rivers_best(stream, 0)]


def dense(**options):
    report("dense", ["Dense", "loss ÷ river's best"], immediate, **options)


def sparse(**options):
    report("sparse", ["Sparse", "loss ÷ river's best"], immediate, **options)


def multiclass(**options):
    report("classes", ["Many classes", "loss ÷ river's best"], immediate, **options)


def late(**options):
    def row(stream):
        told, best = loss(ours(stream, delay=DELAY), stream), rivers_best(stream, DELAY)
        untold = loss(predictions(scoring.learner(stream), stream, DELAY), stream)
        return told / best, told / loss(base_rate(stream, DELAY), stream), untold / best

    columns = ["loss ÷ river's best", "÷ the base rate's", "without `delay`, ÷ river's best"]
    report("dense", [f"Labels {DELAY} events late", *columns], row, **options)


def nonlinear(**options):
    def row(stream):
        stream = stream.head(FOREST_ROWS)
        best = min(rivers_best(stream, 0), best_forest(stream), best_forest_on_codes(stream))
        return [loss(ours(stream, nonlinear=it), stream) / best for it in (True, False)]

    header = ["Loss ÷ the best linear model's or forest's", "`nonlinear=True`", "linear"]
    report("dense", header, row, **options)


def noise(**options):
    def row(stream):
        ids = np.random.default_rng(0).integers(100, size=len(stream.events))
        events = [({"id": f"c{i}"} | x, y) for i, (x, y) in zip(ids, stream.events, strict=True)]
        return [loss(ours(stream._replace(events=events)), stream) / loss(ours(stream), stream)]

    report("dense", ["A useless column of 100 categories", "loss ÷ that without"], row, **options)


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--folder", type=Path, help="with four streams; see ordered_streams.py")
    parser.add_argument("--streams", choices=COLLECTIONS, help="only these")
    scoring.run([dense, sparse, late, multiclass, nonlinear, noise], parser)

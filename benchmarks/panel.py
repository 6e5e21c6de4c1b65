"""The learners' quality beside river and Vowpal Wabbit: predict, then learn, in one pass.

python benchmarks/panel.py [loss] [f1] [parity] [drift] [stress] [unseen]
"""

import itertools
import sys

import numpy as np
import streams
import vowpalwabbit
from river import linear_model, optim, preprocessing
from scipy import stats

from nasa_stream import NASAClassifier, NASARegressor, objectives

OPTIMIZERS = [
    *((optim.SGD, rate) for rate in (0.003, 0.01, 0.03, 0.1)),
    *((optim.AdaGrad, rate) for rate in (0.1, 0.3, 1.0)),
    (optim.Adam, 0.01),
]


def ours(stream, **settings):
    return predictions((NASAClassifier if stream.binary else NASARegressor)(**settings), stream)


def river(stream, **settings):
    kind = linear_model.LogisticRegression if stream.binary else linear_model.LinearRegression
    return predictions(preprocessing.StandardScaler() | kind(**settings), stream)


def predictions(model, stream):
    found = []
    for x, y in stream.events:
        found.append(model.predict_proba_one(x)[True] if stream.binary else model.predict_one(x))
        model.learn_one(x, y)
    return np.array(found)


def vowpal_wabbit(stream):
    logistic = {"loss_function": "logistic", "link": "logistic"} if stream.binary else {}
    workspace, found = vowpalwabbit.Workspace(quiet=True, **logistic), []
    for x, y in stream.events:
        features = " ".join(f"f{j}:{float(value)}" for j, value in enumerate(x.values()))
        found.append(workspace.predict(f"| {features}"))
        workspace.learn(f"{2 * y - 1 if stream.binary else y} | {features}")
    return np.array(found)


def losses(found, stream):
    """Each event's log loss, clipped as river's metric clips it, or its absolute error."""
    y = np.array([y for _, y in stream.events])
    if stream.binary:
        return -np.log(np.clip(np.where(y, found, 1 - found), 1e-15, 1))
    return np.abs(found - y)


def rivers_best(stream):
    return np.nanmin(
        [
            losses(river(stream, optimizer=kind(rate), intercept_lr=lr), stream).mean()
            for (kind, rate), lr in itertools.product(OPTIMIZERS, (0.01, 0.1))
        ]
    )


def table(header, rows, summary=None):
    """Print rows of a name and numbers as they come, and then the summary of each column."""
    print(f"\n| {' | '.join(header)} |\n|---|{'--:|' * (len(header) - 1)}")
    seen = []

    def show(name, numbers):
        print(f"| {name} | {' | '.join(f'{n:.4g}' for n in numbers)} |", flush=True)

    for name, *numbers in rows:
        show(name, numbers)
        seen.append(numbers)
    if summary:
        show(f"**{summary.__name__}**", summary(seen, axis=0))


def against_rivers_best(title, collection):
    def rows():
        for stream in collection:
            best = rivers_best(stream)
            found = ours(stream), river(stream), vowpal_wabbit(stream)
            yield stream.name, *(losses(each, stream).mean() / best for each in found)

    header = [f"{title}: loss ÷ river's best", "ours", "river's default", "Vowpal Wabbit"]
    table(header, rows(), stats.gmean)


def loss():
    against_rivers_best("Panel", streams.panel())
    against_rivers_best("Second panel", streams.second_panel())


def stress():
    against_rivers_best("Synthetic", streams.synthetic())


def unseen():
    def row(shuffled):
        ratios = np.array(
            [losses(ours(s), s).mean() / rivers_best(s) for s in streams.unseen(shuffled)]
        )
        figures = stats.gmean(ratios), np.median(ratios), (ratios > 1.08).sum(), ratios.max()
        return "shuffled" if shuffled else "in file order", len(ratios), *figures

    header = ["Loss ÷ river's best", "streams", "geometric mean", "median", "above 1.08", "worst"]
    table(header, map(row, (True, False)))


def f1():
    def rows():
        for stream in filter(lambda stream: stream.binary, streams.panel()):
            y = np.array([y for _, y in stream.events])
            found = ours(stream, objective="f1"), ours(stream), river(stream)
            yield (
                stream.name,
                *(2 * (y & (p > 0.5)).sum() / (y.sum() + (p > 0.5).sum()) for p in found),
            )

    table(["F1", 'ours, "f1"', "ours, log loss", "river's default"], rows(), np.mean)


def parity():
    stream = streams.from_r("carData", "Arrests", "released", "No", [])
    half = len(stream.events) // 2
    black = np.array([x["colour_Black"] == 1 for x, _ in stream.events[half:]])

    def row(name, objective):
        p = ours(stream, objective=objective)
        gap = p[half:][black].mean() - p[half:][~black].mean()
        return name, gap, losses(p, stream)[half:].mean()

    rows = [row(f"strength {s}", objectives.Parity("colour_Black", s)) for s in (1, 10, 100)]
    table(["Arrests, second half", "gap", "log loss"], [row("log loss", "log_loss"), *rows])


def drift():
    """Events until the loss over 50 events is back within 20% of the true model's."""

    def recovery(found, truth, stream):
        excess = (losses(found, stream) - 1.2 * losses(truth, stream))[50_000:]
        return np.argmax(np.convolve(excess, np.ones(50), "valid") < 0)

    def row(binary):
        times = []
        for seed in range(5):
            stream, truth = streams.abrupt_change(binary, seed)
            found = ours(stream), ours(stream, memory=1000), river(stream)
            times.append([recovery(each, truth, stream) for each in found])
        return "classifier" if binary else "regressor", *np.median(times, axis=0)

    header = ["Events to recover, median of 5", "ours", "ours, memory=1000", "river's default"]
    table(header, map(row, (True, False)))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (loss, f1, parity, drift, stress, unseen)}
    for name in sys.argv[1:] or parts:
        parts[name]()

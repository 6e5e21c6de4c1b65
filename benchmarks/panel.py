"""The learners' quality beside river and Vowpal Wabbit: predict, then learn, in one pass.

python benchmarks/panel.py [loss] [drift] [stress] [unseen]
"""

import itertools

import numpy as np
import streams
import vowpalwabbit
from river import linear_model, optim, preprocessing
from scipy import stats
from scoring import losses, ours, predictions, remembered, run, table


def river(stream, **settings):
    kind = linear_model.LogisticRegression if stream.binary else linear_model.LinearRegression
    return predictions(preprocessing.StandardScaler() | kind(**settings), stream)


@remembered
def rivers_default(stream):
    return river(stream)


@remembered
def vowpal_wabbit(stream):
    logistic = {"loss_function": "logistic", "link": "logistic"} if stream.binary else {}
    workspace, found = vowpalwabbit.Workspace(quiet=True, **logistic), []
    for x, y in stream.events:
        features = " ".join(f"f{j}:{float(value)}" for j, value in enumerate(x.values()))
        found.append(workspace.predict(f"| {features}"))
        workspace.learn(f"{2 * y - 1 if stream.binary else y} | {features}")
    return np.array(found)


@remembered
def rivers_best(stream):
    optimizers = [
        *((optim.SGD, rate) for rate in (0.003, 0.01, 0.03, 0.1)),
        *((optim.AdaGrad, rate) for rate in (0.1, 0.3, 1.0)),
        (optim.Adam, 0.01),
    ]
    return np.nanmin(
        [
            losses(river(stream, optimizer=kind(rate), intercept_lr=lr), stream).mean()
            for (kind, rate), lr in itertools.product(optimizers, (0.01, 0.1))
        ]
    )


def against_rivers_best(title, collection):
    def rows():
        for stream in collection:
            best = rivers_best(stream)
            found = ours(stream), rivers_default(stream), vowpal_wabbit(stream)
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


def drift():
    """Events until the loss over 50 events is back within 20% of the true model's."""

    def recovery(found, truth, stream):
        excess = (losses(found, stream) - 1.2 * losses(truth, stream))[50_000:]
        return np.argmax(np.convolve(excess, np.ones(50), "valid") < 0)

    def row(binary):
        times = []
        for seed in range(5):
            stream, truth = streams.abrupt_change(binary, seed)
            found = ours(stream), ours(stream, memory=1000), rivers_default(stream)
            times.append([recovery(each, truth, stream) for each in found])
        return "classifier" if binary else "regressor", *np.median(times, axis=0)

    header = ["Events to recover, median of 5", "ours", "ours, memory=1000", "river's default"]
    table(header, map(row, (True, False)))


if __name__ == "__main__":
    run([loss, drift, stress, unseen])

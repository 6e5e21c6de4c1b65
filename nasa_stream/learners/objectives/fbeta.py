import math
from collections.abc import Sequence

from nasa_stream.learners.features import Sample
from nasa_stream.learners.objectives.base import Objective, log_loss, sigmoid

LOG_LOSS_SHARE = 0.1


class FBeta(Objective):
    """Maximise the F-score, a ratio of expectations: (1 + β²)·E[p·y] / E[p + β²·y].

    A tenth of the log loss is added, because the F-score alone is flat wherever the model is sure
    and wrong. The probabilities are not calibrated: they are shifted so that 0.5 is the threshold
    for this score. `model.inner` is (E[p·y], E[p + β²·y], E[log loss]).

    Parameters
    ----------
    beta
        How many times more recall matters than precision. `objective="f1"` is `FBeta(1)`.

    Examples
    --------
    >>> from nasa_stream import NASAClassifier, objectives
    >>> from river import datasets, evaluate, metrics

    >>> model = NASAClassifier(objective=objectives.FBeta(2))
    >>> evaluate.progressive_val_score(datasets.Phishing(), model, metrics.Recall())
    Recall: 9...%
    """

    def __init__(self, beta: float = 1.0) -> None:
        if not 0 < beta < math.inf:
            raise ValueError(f"beta must be a positive number, not {beta!r}")
        self.beta = beta

    def inner(self, score: float, y: float, x: Sample) -> tuple[Sequence[float], Sequence[float]]:
        p = sigmoid(score)
        dp = p * (1.0 - p)
        return (p * y, p + self.beta**2 * y, log_loss(score, y)), (dp * y, dp, p - y)

    def outer(self, u: Sequence[float]) -> Sequence[float]:
        hits, total = u[0], max(u[1], 1e-4)
        factor = (1.0 + self.beta**2) / total
        return -factor, factor * hits / total, LOG_LOSS_SHARE

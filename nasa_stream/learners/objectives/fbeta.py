import math
from collections.abc import Sequence
from typing import Any

from nasa_stream.learners.engine.tables import BINARY
from nasa_stream.learners.objectives.base import CompiledObjective, log_loss, sigmoid

LOG_LOSS_SHARE = 0.1


class FBeta(CompiledObjective):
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

    size, _kinds = 3, (BINARY,)

    def __init__(self, beta: float = 1.0) -> None:
        if not 0 < beta < math.inf:
            raise ValueError(f"beta must be a positive number, not {beta!r}")
        self.beta = beta

    def parameters(self) -> Sequence[float]:
        return (self.beta**2,)

    @staticmethod
    def values(score: float, y: float, feature: float, parameters: Any, G: Any, J: Any) -> None:
        p = sigmoid(score)
        G[0], G[1], G[2] = p * y, p + parameters[0] * y, log_loss(score, y)
        J[0], J[1], J[2] = p * (1.0 - p) * y, p * (1.0 - p), p - y

    @staticmethod
    def gradient(u: Any, age: float, parameters: Any, s: Any) -> None:
        hits, total = u[0], max(u[1], 1e-4)
        factor = (1.0 + parameters[0]) / total
        s[0], s[1], s[2] = -factor, factor * hits / total, LOG_LOSS_SHARE

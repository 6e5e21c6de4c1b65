from math import exp
from typing import Any

import numpy as np
from river import base

from nasa_stream.learners.engine import losses
from nasa_stream.learners.features import Sample
from nasa_stream.learners.linear import LinearLearner
from nasa_stream.learners.objectives import FBeta, Objective
from nasa_stream.learners.objectives.base import sigmoid
from nasa_stream.method.step import Vector

TARGETS = {1: 1.0, 0: 0.0, -1: 0.0}  # bools and NumPy's scalars hash as these do


class NASAClassifier(LinearLearner, base.MiniBatchClassifier):
    """A linear classifier of two classes that needs no learning rate and no scaler.

    Parameters
    ----------
    objective
        `"log_loss"`, `"f1"`, or an `objectives.Objective` such as `FBeta` or `Parity`.
    constraint
        A convex set from `sets`, or any object with `project(v)`, in which the weights stay.
        The intercept is free.
    fit_intercept
        Whether the score has an intercept.
    memory
        About how many recent events the model goes by, for a stream that keeps drifting.
        By default it remembers ever more, unless it finds itself lagging.
    positive_class
        The positive label, where labels are not bools, 0/1 or −1/1. Any other is negative.
    max_features
        A sample that would add features beyond this many raises an error that names its column.
    max_correlated
        Up to this many features the learner models their correlations, at O(n²) a step. With more
        it costs O(n), and learns correlated features far more slowly.

    Attributes
    ----------
    weights, intercept
        The logit is `intercept + Σ weights[name]·x[name]`, for the features as given.
    gradient, inner, certificate
        The paper's z and u, and the distance from a stationary point that z implies.

    Examples
    --------
    >>> from nasa_stream import NASAClassifier
    >>> from river import datasets, evaluate, metrics

    >>> model = NASAClassifier()
    >>> evaluate.progressive_val_score(datasets.Phishing(), model, metrics.LogLoss())
    LogLoss: 0.25...

    >>> model = NASAClassifier(positive_class="spam")
    >>> for _ in range(10):
    ...     model.learn_one({"sender": "unknown", "links": 7}, "spam")
    ...     model.learn_one({"sender": "friend", "links": None}, "ham")
    >>> model.predict_one({"sender": "friend"})
    'ham'
    """

    def __init__(
        self,
        objective: str | Objective = "log_loss",
        constraint: Any = None,
        fit_intercept: bool = True,
        memory: int | None = None,
        positive_class: Any = None,
        max_features: int = 250_000,
        max_correlated: int = 80,
    ) -> None:
        super().__init__(objective, constraint, fit_intercept, memory, max_features, max_correlated)
        self.positive_class = positive_class
        self._note_labels([])

    def _resolve_objective(self) -> int | Objective:
        if isinstance(self.objective, Objective):
            return self.objective
        if self.objective == "f1":
            return FBeta(1.0)
        if self.objective == "log_loss":
            return losses.LOG
        raise ValueError(
            "a classifier's objective is 'log_loss', 'f1' or an instance of objectives.Objective, "
            f"not {self.objective!r}"
        )

    def _target(self, y: Any) -> float:
        try:
            if self.positive_class is None:
                return TARGETS[y]
            if y is not None and y == y and not isinstance(y, list | dict):
                return float(y == self.positive_class)
        except (KeyError, TypeError):
            pass
        raise ValueError(
            f"the label {y!r} is not a bool, 0, 1 or -1; for others, name the positive_class"
            if self.positive_class is None
            else f"the label {y!r} is not a class"
        )

    def _targets(self, y: Any) -> Vector:
        plain = self.positive_class is None and isinstance(y, np.ndarray) and y.dtype == bool
        return y.astype(np.float64) if plain and y.ndim == 1 else super()._targets(y)

    def _note_labels(self, labels: Any) -> None:
        """The first label that is not `positive_class` names the other class in predictions."""
        other: Any = next((y for y in labels if y != self.positive_class), None)
        self._negative_class = other.item() if hasattr(other, "item") else other
        self._wants_labels = self.positive_class is not None and other is None

    def learn_one(self, x: Sample, y: Any, w: float = 1.0) -> None:
        """Take one step on a sample, whose weight `w` is 0 or more."""
        self.step(x, y, w)

    def predict_proba_one(self, x: Sample, **kwargs: Any) -> dict[Any, float]:
        score = self._engine.score(x)
        p = 1.0 / (1.0 + exp(-score)) if score > -700.0 else 0.0  # `sigmoid`, without the call
        if self.positive_class is None:
            return {False: 1.0 - p, True: p}
        negative, positive = self._classes()
        return {negative: 1.0 - p, positive: p}

    def predict_one(self, x: Sample, **kwargs: Any) -> Any:
        return self._classes()[self._engine.score(x) > 0.0]

    def predict_proba_many(self, X: Any) -> Any:
        from river.utils import dataframe

        frame, scores = self._scores(X)
        p = list(map(sigmoid, scores))
        negative, positive = self._classes()
        return dataframe.to_native_frame({negative: [1.0 - v for v in p], positive: p}, like=frame)

    def predict_many(self, X: Any) -> Any:
        from river.utils import dataframe

        frame, scores = self._scores(X)
        classes = self._classes()
        return dataframe.to_native_series([classes[s > 0.0] for s in scores], name=None, like=frame)

    def _classes(self) -> tuple[Any, Any]:
        if self.positive_class is None:
            return False, True
        if self._negative_class is None:
            return f"not {self.positive_class}", self.positive_class
        return self._negative_class, self.positive_class

    def get_state(self) -> dict[str, Any]:
        return super().get_state() | {"negative_class": self._negative_class}

    def set_state(self, state: dict[str, Any]) -> None:
        super().set_state(state)
        self._note_labels([state.get("negative_class")])

import math
from typing import Any

import numpy as np
from river import base

from nasa_stream.learners.engine import losses
from nasa_stream.learners.features import Sample
from nasa_stream.learners.linear import LinearLearner
from nasa_stream.learners.objectives import FBeta, Huber, Objective, Parity
from nasa_stream.method.step import Vector


class NASARegressor(LinearLearner, base.MiniBatchRegressor):
    """A linear regression that needs no learning rate and no scaler.

    Parameters
    ----------
    objective
        `"squared"`, `"huber"`, an `objectives.Huber`, or an `objectives.Objective` of your own.
    constraint
        A convex set from `sets`, or any object with `project(v)`, in which the weights stay.
        The intercept is free.
    fit_intercept
        Whether the prediction has an intercept.
    memory
        About how many recent events the model goes by, for a stream that keeps drifting.
        By default it remembers ever more, unless it finds itself lagging.
    max_features
        A sample that would add features beyond this many raises an error that names its column.
    max_correlated
        Up to this many features the learner models their correlations, at O(n²) a step. With more
        it costs O(n), and learns correlated features far more slowly.

    Attributes
    ----------
    weights, intercept
        The prediction is `intercept + Σ weights[name]·x[name]`, for the features as given.
    gradient, inner, certificate
        The paper's z and u, and the distance from a stationary point that z implies.

    Examples
    --------
    >>> from nasa_stream import NASARegressor, sets
    >>> from river import datasets, evaluate, metrics

    >>> evaluate.progressive_val_score(datasets.TrumpApproval(), NASARegressor(), metrics.MAE())
    MAE: 0.4...

    A blend of the five pollsters, with weights that are not negative and sum to 1:

    >>> blend = NASARegressor(constraint=sets.Simplex(), fit_intercept=False)
    >>> for x, y in datasets.TrumpApproval():
    ...     del x["ordinal_date"]
    ...     blend.learn_one(x, y)
    >>> round(sum(blend.weights.values()), 9), min(blend.weights.values()) >= 0
    (1.0, True)
    """

    def __init__(
        self,
        objective: str | Huber | Objective = "squared",
        constraint: Any = None,
        fit_intercept: bool = True,
        memory: int | None = None,
        max_features: int = 250_000,
        max_correlated: int = 80,
    ) -> None:
        super().__init__(objective, constraint, fit_intercept, memory, max_features, max_correlated)

    def _resolve_objective(self) -> int | Huber | Objective:
        objective = self.objective
        if isinstance(objective, Huber | Objective) and not isinstance(objective, FBeta | Parity):
            return objective
        if objective == "huber":
            return Huber()
        if objective == "squared":
            return losses.SQUARED
        raise ValueError(
            "a regressor's objective is 'squared', 'huber', objectives.Huber(delta) or an "
            f"instance of your own objectives.Objective, not {objective!s}"
        )

    def _target(self, y: Any) -> float:
        try:
            if math.isfinite(y):
                return float(y)
        except (TypeError, OverflowError):
            pass
        raise ValueError(f"the label {y!r} is not a finite number")

    def _targets(self, y: Any) -> Vector:
        plain = isinstance(y, np.ndarray) and y.dtype == np.float64 and y.ndim == 1
        return y.copy() if plain and np.isfinite(y).all() else super()._targets(y)

    def learn_one(self, x: Sample, y: Any, w: float = 1.0) -> None:
        """Take one step on a sample, whose weight `w` is 0 or more."""
        self.step(x, y, w)

    def predict_one(self, x: Sample, **kwargs: Any) -> float:
        return self._engine.score(x)

    def predict_many(self, X: Any) -> Any:
        from river.utils import dataframe

        frame, scores = self._scores(X)
        return dataframe.to_native_series(scores, name=None, like=frame)

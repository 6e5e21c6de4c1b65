"""The form of a nested objective."""

import abc
import math
from collections.abc import Sequence

from river import base

from nasa_stream.learners.features import Sample


class Objective(base.Base, abc.ABC):
    """f(E[g(score, label)]): subclass it, and write g and the gradient of f in plain Python.

    Both methods are called more than once a step and must keep no state. As everywhere in river,
    store each constructor argument under its own name.

    Examples
    --------
    The variance of the residuals, plus a tenth of their squared mean:

    >>> from nasa_stream import NASARegressor, objectives
    >>> from river import datasets

    >>> class Variance(objectives.Objective):
    ...     def inner(self, score, y, x):
    ...         e = score - y
    ...         return (e, e * e), (1.0, 2 * e)
    ...
    ...     def outer(self, u):  # f(u) = u[1] - 0.9 * u[0]**2
    ...         return -1.8 * u[0], 1.0

    >>> model = NASARegressor(objective=Variance())
    >>> for x, y in datasets.TrumpApproval():
    ...     model.learn_one(x, y)
    >>> mean, square = model.inner
    >>> print(f"variance: {square - mean**2:.1f}")
    variance: 0.2
    """

    @abc.abstractmethod
    def inner(self, score: float, y: float, x: Sample) -> tuple[Sequence[float], Sequence[float]]:
        """One sample's g, and its derivative in the score.

        Parameters
        ----------
        score
            The prediction of a regressor, or the logit of a classifier.
        y
            The label; 0.0 or 1.0 for a classifier.
        x
            The sample as it was given.
        """

    @abc.abstractmethod
    def outer(self, u: Sequence[float]) -> Sequence[float]:
        """The gradient of f at u, the running estimate of E[g]."""

    def _outer_at(self, u: Sequence[float], age: float) -> Sequence[float]:
        """`outer` for a model that goes by so many samples; a stiff penalty eases itself in."""
        return self.outer(u)

    def _review(self, u: Sequence[float]) -> None:
        """Called once, early in the stream, to warn of settings that do not fit it."""


def sigmoid(score: float) -> float:
    return 1.0 / (1.0 + math.exp(-score)) if score > -700.0 else 0.0


def log_loss(score: float, y: float) -> float:
    return max(score, 0.0) - score * y + math.log1p(math.exp(-abs(score)))

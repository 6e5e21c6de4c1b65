import math
import warnings
from collections.abc import Hashable, Sequence

from nasa_stream.learners.features import Sample, as_numbers
from nasa_stream.learners.objectives.base import Objective, log_loss, sigmoid

RAREST = 0.005  # a group counts as at least this share of the stream, which bounds the gradient


class Parity(Objective):
    """Log loss + strength·(E[p | in the group] − E[p | not in it])²: demographic parity.

    With a = 1 for the group and b = 1 for the rest, `model.inner` is
    (E[p·a], E[a], E[p·b], E[b], E[log loss]).

    Parameters
    ----------
    group
        The feature that is 1 or True for the group, and 0, False or absent for the rest; for a
        string, `name=value`. A sample in which it is missing belongs to neither.
    strength
        The weight of the squared gap. After k samples no more than √k/2 of it applies: the
        estimate of the gap cannot bear more, and the weights would swing.

    Examples
    --------
    >>> from nasa_stream import NASAClassifier, objectives
    >>> from river import datasets

    >>> for strength in (0, 10):
    ...     model = NASAClassifier(objective=objectives.Parity("age_of_domain", strength))
    ...     for x, y in datasets.Phishing():
    ...         model.learn_one(x, y)
    ...     pa, a, pb, b, _ = model.inner
    ...     print(f"gap: {abs(pa / a - pb / b):.1f}")
    gap: 0.2
    gap: 0.0
    """

    def __init__(self, group: Hashable, strength: float = 10.0) -> None:
        if not 0 <= strength < math.inf:
            raise ValueError(f"strength must be a number, 0 or more, not {strength!r}")
        self.group = group
        self.strength = strength

    @property
    def _mutable_attributes(self) -> set[str]:
        return {"strength"}

    def inner(self, score: float, y: float, x: Sample) -> tuple[Sequence[float], Sequence[float]]:
        a, b = self._membership(x)
        p = sigmoid(score)
        dp = p * (1.0 - p)
        return (p * a, a, p * b, b, log_loss(score, y)), (dp * a, 0.0, dp * b, 0.0, p - y)

    def outer(self, u: Sequence[float]) -> Sequence[float]:
        return self._outer_at(u, math.inf)

    def _outer_at(self, u: Sequence[float], age: float) -> Sequence[float]:
        if u[1] <= 0.0 or u[3] <= 0.0:
            return 0.0, 0.0, 0.0, 0.0, 1.0
        mean_a, mean_b = u[0] / u[1], u[2] / u[3]
        push = 2.0 * min(self.strength, 0.5 * math.sqrt(age)) * (mean_a - mean_b)
        on_a, on_b = push / max(u[1], RAREST), -push / max(u[3], RAREST)
        return on_a, -on_a * mean_a, on_b, -on_b * mean_b, 1.0

    def _review(self, u: Sequence[float]) -> None:
        if u[1] <= 0.0 or u[3] <= 0.0:
            how_many = "no" if u[1] <= 0.0 else "every"
            text = f"{how_many} sample so far is in Parity's group {self.group!r}: is it misspelt?"
            warnings.warn(text, stacklevel=1)

    def _membership(self, x: Sample) -> tuple[float, float]:
        name = self.group
        if name not in x and isinstance(name, str):
            name = name.partition("=")[0]
        if name not in x:
            return 0.0, 1.0
        numbers = as_numbers({name: x[name]})
        if name != self.group and isinstance(x[name], str):
            return (1.0, 0.0) if self.group in numbers else (0.0, 1.0)
        value = numbers.get(name)
        if value is not None and math.isnan(value):
            return 0.0, 0.0
        if name != self.group or value not in (0.0, 1.0, -1.0):
            raise ValueError(
                f"Parity's group {self.group!r} must be a feature that is 0 or 1, or name=value "
                f"for a string, but {name!r} is {x[name]!r}"
            )
        return (1.0, 0.0) if value == 1.0 else (0.0, 1.0)

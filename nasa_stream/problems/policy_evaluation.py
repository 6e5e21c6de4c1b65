"""Example 2 of the paper: the values of a Markov chain, from single transitions."""

from typing import Any

import numpy as np

from nasa_stream.method.algorithms import NASA
from nasa_stream.method.schedules import Diminishing
from nasa_stream.method.solver import Tau
from nasa_stream.method.step import Vector
from nasa_stream.problems.base import Problem
from nasa_stream.problems.fields import Event, check_count, field, floats, index

# The residual's condition number is about 1/(1 − discount)², so τ has to stay large for longer.
_STEPSIZE = Diminishing(delay=100.0)


class PolicyEvaluation(Problem):
    """Find weights w whose values Φw minimise the sketched Bellman residual.

    The objective is ‖S D (Φw − r − γPΦw)‖², where the diagonal D holds how often each state
    starts a transition. The expectation is inside the norm, so one next state for each event is
    enough, and the transitions may be off-policy in which states they start from.

    An event is `{"state": 3, "reward": 1.0, "next_state": 4}`, with states numbered from 0.
    A `next_state` of None ends an episode.

    Parameters
    ----------
    states
        The number of states. Without `features`, each has a weight of its own: its value.
    discount
        γ, from 0 to 1.
    features
        Φ, with one row for each state.
    sketch
        S, with one column for each state; or a number of rows, for a random S with orthonormal
        rows, which should be no fewer than the weights. By default the identity.
    x0
        The first weights; by default 0.
    seed
        For the random sketch.
    tau
        The stepsize, as for `NASA`. By default `Diminishing(delay=100)`.

    Examples
    --------
    >>> from nasa_stream import problems
    >>> model = problems.PolicyEvaluation(states=2, discount=0.5)
    >>> for _ in range(2000):
    ...     model.step({"state": 0, "reward": 1, "next_state": 1})
    ...     model.step({"state": 1, "reward": 4, "next_state": None})
    >>> model.values.round(2)
    array([3., 4.])
    """

    def __init__(
        self,
        states: int | None = None,
        discount: float = 0.9,
        features: Any = None,
        sketch: Any = None,
        x0: Any = None,
        seed: int = 0,
        tau: Tau = None,
    ) -> None:
        super().__init__(tau)
        check_count(states=states)
        if not 0 <= discount <= 1:
            raise ValueError(f"discount must be from 0 to 1, not {discount!r}")
        self.states = states
        self.discount = discount
        self.features = features
        self.sketch = sketch
        self.x0 = x0
        self.seed = seed
        self._table = None if features is None else floats(features, "features", (states, None))
        if self._table is not None:
            self._states, size = self._table.shape
        elif states is not None:
            self._states = size = states
        else:
            raise ValueError("states, the number of states, is required unless features are given")
        self._sketch = _sketch_matrix(sketch, self._states, seed)
        self._x0 = np.zeros(size) if x0 is None else floats(x0, "x0", (size,))

    @property
    def values(self) -> Vector:
        """Φw: the estimated value of each state."""
        return self.x if self._table is None else self._table @ self.x

    def inner(self, x: Vector, sample: Any) -> tuple[Any, Any]:
        column, difference, reward = sample  # S[:, state], φ(state) − γφ(next state), r
        return column * (difference @ x - reward), lambda v: difference * (column @ v)

    def outer(self, u: Vector, sample: Any) -> Vector:
        return 2.0 * u

    def _layout_of(self, event: Event) -> list[Any]:
        return [self._states]

    def _start(self, layout: list[Any]) -> NASA:
        rows = self._states if self._sketch is None else len(self._sketch)
        return NASA(self, self._x0, tau=self.tau or _STEPSIZE, u0=np.zeros(rows))

    def _read(self, event: Event, layout: list[Any]) -> Any:
        state = index(field(event, "state"), "state", self._states)
        reward = floats(field(event, "reward"), "reward", ())
        difference = self._features_of(state)
        if (following := field(event, "next_state")) is not None:
            following = index(following, "next_state", self._states)
            difference = difference - self.discount * self._features_of(following)
        column = self._indicator(state) if self._sketch is None else self._sketch[:, state]
        return column, difference, reward

    def _features_of(self, state: int) -> Vector:
        return self._indicator(state) if self._table is None else self._table[state]

    def _indicator(self, state: int) -> Vector:
        return np.eye(1, self._states, state)[0]


def _sketch_matrix(sketch: Any, states: int, seed: int) -> Vector | None:
    if sketch is None:
        return None
    if not isinstance(sketch, int | np.integer):
        return floats(sketch, "sketch", (None, states))
    check_count(sketch=sketch)
    # RandomState's numbers never change with NumPy's version, and saved state relies on them.
    normal = np.random.RandomState(seed).standard_normal((states, min(int(sketch), states)))
    return np.linalg.qr(normal).Q.T

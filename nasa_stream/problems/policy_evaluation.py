"""Example 2 of the paper: the values of a Markov chain, from single transitions."""

import math
from typing import Any

import numpy as np

from nasa_stream.method.algorithms import NASA
from nasa_stream.method.packing import pack, unpack
from nasa_stream.method.schedules import Diminishing
from nasa_stream.method.solver import Tau, as_schedule, stepsize
from nasa_stream.method.step import Vector, average
from nasa_stream.problems.base import Problem
from nasa_stream.problems.bellman_newton import Newton, Transition
from nasa_stream.problems.bellman_replay import Replay
from nasa_stream.problems.fields import LARGEST, Event, check_count, field, floats, index, number

_STEPSIZE = Diminishing(delay=100.0)  # of the averages z and u
_MOST_UNKNOWNS = 1024  # for Newton's step, whose inverse then takes 8 MB
_HANDOVER = 100  # transitions for each weight, over which weights from version 1 fade out


class PolicyEvaluation(Problem):
    """Find weights w whose values Φw minimise the sketched Bellman residual.

    The objective is ‖S D (Φw − r − γPΦw)‖², where the diagonal D holds how often each state
    starts a transition. The expectation is inside the norm, so one next state for each event is
    enough, and the transitions may be off-policy in which states they start from.

    An event is `{"state": 3, "reward": 1.0, "next_state": 4}`, with states numbered from 0.
    A `next_state` of None ends an episode. The `certificate` is an estimate of the distance from
    the weights to the solution.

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
        rows, which should be no fewer than the weights. By default Φᵀ, which gives TD's fixed
        point. Beyond 1,024 weights and rows together, the weights go to that point in any case.
    x0
        The first weights; by default 0.
    seed
        For the random sketch.
    tau
        For a stream that drifts: about the last 1/τ transitions count, and at least ten for each
        weight. By default all do.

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
        column, difference, reward = sample[:3]  # S[:, state], φ(state) − γφ(next state), r
        return column * (difference @ x - reward), lambda v: difference * (column @ v)

    def outer(self, u: Vector, sample: Any) -> Vector:
        return 2.0 * u

    def _layout_of(self, event: Event) -> list[Any]:
        return [self._states]

    def _start(self, layout: list[Any]) -> NASA:
        """The solver that wrote version 1 state, and reads it."""
        rows = self._states if self._sketch is None else len(self._sketch)
        return NASA(self, self._x0, tau=self.tau or _STEPSIZE, u0=np.zeros(rows))

    def _read(self, event: Event, layout: list[Any]) -> Any:
        state = index(field(event, "state"), "state", self._states)
        reward = number(field(event, "reward"), "reward")
        difference = features = self._features_of(state)
        if (following := field(event, "next_state")) is not None:
            following = index(following, "next_state", self._states)
            difference = features - self.discount * self._features_of(following)
        column = features if self._sketch is None else self._sketch[:, state]
        return Transition(column, difference, reward, state, -1 if following is None else following)

    def _learn(self, sample: Any, layout: list[Any]) -> None:
        run = self._run or self._new_run(layout)
        if self._solver is not None:
            run.take_over(self._solver)
        run.step(sample)
        self._run, self._solver = run, None

    def _new_run(self, layout: list[Any]) -> "_Run":
        return _Run(self)

    def _features_of(self, state: int) -> Vector:
        return self._indicator(state) if self._table is None else self._table[state]

    def _indicator(self, state: int) -> Vector:
        return np.eye(1, self._states, state)[0]


class _Run:
    """The weights, and beside them the paper's averages z and u, for the update record."""

    def __init__(self, problem: PolicyEvaluation) -> None:
        self._problem = problem
        size, sketch = len(problem._x0), problem._sketch
        self.k = self._inherited_k = 0
        self._inherited = np.empty(0)
        self.z, self.u = np.zeros(size), np.zeros(size if sketch is None else len(sketch))
        self._method = self._method_from(problem._x0)

    def _method_from(self, weights: Vector) -> Newton | Replay:
        table, sketch = self._problem._table, self._problem._sketch
        sizes = np.ones(len(weights)) if table is None else np.abs(table).max(axis=0)
        sizes[sizes < 1 / LARGEST] = 1.0
        if len(weights) + (0 if sketch is None else len(sketch)) <= _MOST_UNKNOWNS:
            return Newton(weights, sizes, sketch)
        return Replay(weights, sizes, table, self._problem.discount)

    def take_over(self, solver: NASA) -> None:
        """Go on from version 1, which kept no Jacobian: its weights fade as new ones firm up."""
        table, sketch = self._problem._table, self._problem._sketch
        self._inherited = solver._next_x()
        self.k = self._inherited_k = solver.k
        self._method = self._method_from(self._inherited)
        self.z = solver.z
        self.u = solver.u @ table if sketch is None and table is not None else solver.u

    @property
    def x(self) -> Vector:
        weights = self._method.weights
        handover = min(self._inherited_k, _HANDOVER * len(weights))
        age = self.k - self._inherited_k
        return average(self._inherited, weights, age / handover) if age < handover else weights

    @property
    def certificate(self) -> float:
        return self._method.distance + math.hypot(*(self.x - self._method.weights).tolist())

    def step(self, sample: Transition) -> None:
        problem = self._problem
        tau = stepsize(as_schedule(problem.tau or _STEPSIZE), self.k, 1.0, 1.0)
        G, jacobian_transposed = problem.inner(self.x, sample)
        self.z = average(self.z, jacobian_transposed(problem.outer(self.u, sample)), tau)
        self.u = average(self.u, G, tau)
        self.k += 1
        self._method.learn(sample, self.k - self._inherited_k, tau if problem.tau else 0.0)

    def get_state(self) -> dict[str, Any]:
        arrays = self._method.arrays | {"z": self.z, "u": self.u, "inherited": self._inherited}
        return {"inherited_k": self._inherited_k} | {n: pack(a) for n, a in arrays.items()}

    def set_state(self, state: dict[str, Any]) -> None:
        self.z, self.u = unpack(state["z"], self.z.shape), unpack(state["u"], self.u.shape)
        arrays = self._method.arrays
        arrays |= {name: unpack(state[name], array.shape) for name, array in arrays.items()}
        self.k, self._inherited_k = state["k"], state["inherited_k"]
        self._inherited = unpack(state["inherited"], (-1,))


def _sketch_matrix(sketch: Any, states: int, seed: int) -> Vector | None:
    if sketch is None:
        return None
    if not isinstance(sketch, int | np.integer):
        return floats(sketch, "sketch", (None, states))
    check_count(sketch=sketch)
    # RandomState's numbers never change with NumPy's version, and saved state relies on them.
    normal = np.random.RandomState(seed).standard_normal((states, min(int(sketch), states)))
    return np.linalg.qr(normal).Q.T

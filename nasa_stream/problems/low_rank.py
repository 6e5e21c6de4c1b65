"""Example 3 of the paper: a low-rank estimate of a matrix that is seen only through noise."""

from typing import Any, NamedTuple

import numpy as np

from nasa_stream.method.algorithms import NASA
from nasa_stream.method.packing import pack, unpack
from nasa_stream.method.schedules import check_positive
from nasa_stream.method.sets import Box
from nasa_stream.method.solver import Tau, as_schedule
from nasa_stream.method.step import Vector, average
from nasa_stream.problems.base import Problem
from nasa_stream.problems.fields import Event, check_count, field, floats, index

# Small factors grow quickly, and in balance. Ones too large for the matrix shrink out of balance.
_FIRST_SIZE = 1e-6


class _Entries(NamedTuple):
    """The single entries so far: the mean of each, and how many values went into it."""

    means: Vector
    counts: Vector


class LowRank(Problem):
    """Minimise ℓ(E[X] − UVᵀ) over factors U and V with bounded entries.

    An event is a whole noisy matrix, `{"matrix": [[...], ...]}`, or one noisy entry,
    `{"row": 2, "column": 0, "value": 1.5}`, numbered from 0. Single entries are averaged in a
    table, which then stands in for X: the fit does not depend on how often each entry comes,
    and an entry that never comes is left out of the loss and so is filled in.

    Parameters
    ----------
    rank
        The number of columns of U and of V.
    shape
        (rows, columns). Needed for single entries; a whole matrix shows its own.
    loss
        "frobenius": ½ Σ e². Or "huber": e²/2 up to |e| = `delta` and linear beyond, so that a
        few entries of E[X] that fit no pattern do not bend the rest.
    delta
        The threshold of the Huber loss.
    bound
        Every entry of U and V stays within ±bound.
    seed
        For the first factors, which are random because 0 is a saddle point.
    tau
        The stepsize, as for `NASA`. If it is given, the table too forgets: it keeps about the
        last 1/τ values of each entry.

    Examples
    --------
    >>> from nasa_stream import problems
    >>> model = problems.LowRank(rank=1, shape=(2, 2))
    >>> for _ in range(500):
    ...     for row, column, value in [(0, 0, 1), (0, 1, 2), (1, 0, 3)]:
    ...         model.step({"row": row, "column": column, "value": value})
    >>> model.matrix.round(2)
    array([[1., 2.],
           [3., 6.]])
    """

    def __init__(
        self,
        rank: int,
        shape: Any = None,
        loss: str = "frobenius",
        delta: float = 1.0,
        bound: float = 1e6,
        seed: int = 0,
        tau: Tau = None,
    ) -> None:
        super().__init__(tau)
        if shape is not None and np.shape(shape) != (2,):
            raise ValueError(f"shape must be [rows, columns], not {shape!r}")
        rows, columns = (None, None) if shape is None else shape
        check_count(rank=rank or 0, rows=rows, columns=columns)
        check_positive(delta=delta, bound=bound)
        if loss not in ("frobenius", "huber"):
            raise ValueError(f"loss must be 'frobenius' or 'huber', not {loss!r}")
        self.rank = rank
        self.shape = shape
        self.loss = loss
        self.delta = delta
        self.bound = bound
        self.seed = seed
        self._entries: _Entries | None = None

    @property
    def factors(self) -> tuple[Vector, Vector]:
        """U and V."""
        return self._split(self.x, self._layout[0])

    @property
    def matrix(self) -> Vector:
        """UVᵀ: the estimate of E[X]."""
        U, V = self.factors
        return U @ V.T

    def inner(self, x: Vector, sample: Any) -> tuple[Any, Any]:
        X, known = (
            (sample.means, sample.counts > 0) if isinstance(sample, _Entries) else (sample, 1)
        )
        U, V = self._split(x, len(X))

        def jacobian_transposed(v: Vector) -> Vector:
            S = known * v.reshape(X.shape)
            return -np.concatenate((S @ V, S.T @ U)).ravel()

        return (known * (X - U @ V.T)).ravel(), jacobian_transposed

    def outer(self, u: Vector, sample: Any) -> Vector:
        return u if self.loss == "frobenius" else u.clip(-self.delta, self.delta)

    def get_state(self) -> dict[str, Any]:
        return super().get_state() | {"entries": [pack(table) for table in self._entries or ()]}

    def set_state(self, state: dict[str, Any]) -> None:
        tables = [unpack(table, tuple(state["layout"])) for table in state["entries"]]
        super().set_state(state)
        self._entries = _Entries(*tables) if tables else None

    def _split(self, x: Vector, rows: int) -> tuple[Vector, Vector]:
        stacked = x.reshape(-1, self.rank)
        return stacked[:rows], stacked[rows:]

    def _layout_of(self, event: Event) -> list[Any]:
        if self.shape is not None:
            return [int(size) for size in self.shape]
        if "matrix" not in event:
            raise ValueError("the event has no 'matrix'; for single entries, set the model's shape")
        return list(floats(event["matrix"], "matrix", (None, None)).shape)

    def _start(self, layout: list[Any]) -> NASA:
        x0 = np.random.RandomState(self.seed).uniform(-1, 1, sum(layout) * self.rank)
        x0 *= _FIRST_SIZE * min(self.bound, 1.0)
        return NASA(self, x0, Box(-self.bound, self.bound), tau=self.tau)

    def _read(self, event: Event, layout: list[Any]) -> Any:
        if event.get("matrix") is not None:
            return floats(event["matrix"], "matrix", tuple(layout))
        row = index(field(event, "row"), "row", layout[0])
        at = row, index(field(event, "column"), "column", layout[1])
        value = float(floats(field(event, "value"), "value", ()))
        means, counts = np.array(self._entries) if self._entries else np.zeros((2, *layout))
        counts[at] += 1
        least_share = 0.0 if self.tau is None else as_schedule(self.tau)(self.k)
        means[at] = average(means[at], value, max(1 / counts[at], least_share))
        return _Entries(means, counts)

    def _remember(self, sample: Any) -> None:
        if isinstance(sample, _Entries):
            self._entries = sample

    def _names(self, size: int) -> list[str]:
        sides = zip("UV", self._layout, strict=True)
        return [f"{side}.{i}.{j}" for side, n in sides for i in range(n) for j in range(self.rank)]

"""What NASA and ASA share: settings, τ_k and β_k, the certificate and the random output."""

import math
import random
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from nasa_stream.method.adaptive_beta import ROWS, Path, extend, first_path
from nasa_stream.method.oracles import all_finite, as_vector
from nasa_stream.method.packing import pack, unpack
from nasa_stream.method.peaks import Peaks
from nasa_stream.method.schedules import Constant, Diminishing, Schedule, check_positive
from nasa_stream.method.sets import Box, ConvexSet
from nasa_stream.method.sets.base import adopt
from nasa_stream.method.step import Vector, descend, move
from nasa_stream.snapshot import Snapshot

Tau = Callable[[int], float] | float | None


class Iterate(NamedTuple):
    """A solver's state after k steps. For ASA, u is empty."""

    k: int
    x: Vector
    z: Vector
    u: Vector


class Solver:
    """The state of a run. A step makes new arrays, and takes effect in `_accept` or not at all."""

    _peaks: Peaks | None = None  # until the first step, and in pickles of version 1

    def __init__(
        self,
        x0: ArrayLike,
        constraint: Any,
        a: float,
        b: float,
        beta: float | None,
        tau: Tau,
        z0: ArrayLike | None,
        u0: ArrayLike | None,
        seed: int | None,
    ) -> None:
        check_positive(a=a, b=b)
        if beta is not None:
            check_positive(beta=beta)
        self.constraint = constraint
        self.a = float(a)
        self.b = float(b)
        self.beta = beta
        self.tau = as_schedule(tau)
        self._set: ConvexSet = Box() if constraint is None else adopt(constraint)
        self.k = 0
        self.x = self._set.project(as_vector(x0, "x0"))
        self.z = np.zeros(len(self.x)) if z0 is None else as_vector(z0, "z0", len(self.x))
        self.u = np.empty(0) if u0 is None else as_vector(u0, "u0")
        self.output = Iterate(0, self.x, self.z, self.u)
        self._path = first_path(self.x)
        self._random = random.Random(seed)
        self._tau_sum = 0.0

    @property
    def certificate(self) -> float:
        """How far x is from stationary, as z sees it: ‖Π(x − z) − x‖, or Lemma 1's bound on it.

        With a number for β this is the bound, max(1, β)·‖y − x‖.
        """
        return self._certificate_at(self.x)

    def snapshot(self) -> Snapshot:
        """The numbers of an update record: x and z by position, u, and the certificate."""
        names = [str(i) for i in range(len(self.x))]
        return snapshot_of(names, self.x, self.z, self.u, self.certificate)

    def get_state(self) -> dict[str, Any]:
        """All that has been learned, as plain data. The settings and oracles are not part of it."""
        return self._progress() | {
            "output": [self.output.k, *map(pack, self.output[1:])],
            "tau_sum": self._tau_sum,
            "random": np.array(self._random.getstate()[1], "<u4").tobytes(),
        }

    def set_state(self, state: dict[str, Any]) -> None:
        """Go on, bit for bit, from a `get_state()` of a solver with the same settings."""
        k, *arrays = state["output"]
        output = Iterate(k, *(unpack(array, (-1,)) for array in arrays))
        generator = random.Random()
        generator.setstate((3, tuple(np.frombuffer(state["random"], "<u4").tolist()), None))
        self._resume(state)
        self.output, self._tau_sum, self._random = output, state["tau_sum"], generator

    def _progress(self) -> dict[str, Any]:
        """The part of the state on which the next steps depend."""
        arrays = {"x": self.x, "z": self.z, "u": self.u, "path": self._path.table}
        state = {"k": self.k, "age": self._path.age} | {n: pack(a) for n, a in arrays.items()}
        return state | ({"peaks": self._peaks.get_state()} if self._peaks else {})

    def _resume(self, state: dict[str, Any]) -> None:
        x, z = unpack(state["x"], self.x.shape), unpack(state["z"], self.x.shape)
        u = unpack(state["u"], self.u.shape if len(self.u) and not self.k else (-1,))
        path = Path(unpack(state["path"], (len(ROWS), len(x))), state["age"])
        self._peaks = Peaks.from_state(state["peaks"]) if "peaks" in state else None
        self.x, self.z, self.u, self._path, self.k = x, z, u, path, state["k"]

    def _certificate_at(self, x: Vector) -> float:
        beta = 1.0 if self.beta is None else float(self.beta)
        y = self._project(descend(x, self.z, beta), beta)
        return max(1.0, beta) * math.hypot(*(y - x).tolist())

    def _coefficients(self) -> tuple[float, Any, Path]:
        """τ_k, β_k, and the path that β_k came from."""
        tau = stepsize(self.tau, self.k, self.a, self.b)
        if self.beta is not None:
            return tau, float(self.beta), self._path
        path = extend(self._path, self.x, self.z, tau, min(self.a, self.b), self._set)
        return tau, path.beta, path

    def _copy_of_peaks(self) -> Peaks | None:
        if self.beta is not None:
            return None
        if self._peaks:
            return self._peaks.copy()
        return Peaks.under_way(self.x, self.u) if self.k else Peaks.at_start(self.x)

    def _next_x(self) -> Vector:
        """x^{k+1}, which does not depend on the next sample."""
        tau, beta, _ = self._coefficients()
        return move(self.x, self._project(descend(self.x, self.z, beta), beta), tau)

    def _project(self, v: Vector, beta: Any) -> Vector:
        """Π_X, in the metric of β where that differs by coordinate."""
        self._check_finite(v)
        return self._set._project(v, np.ones(len(v)) if isinstance(beta, float) else beta)

    def _accept(
        self, x: Vector, z: Vector, u: Vector, tau: float, path: Path, peaks: Peaks | None
    ) -> None:
        self._check_finite(z)
        # A reservoir of one: after N steps it holds k in 1..N−1 with probability τ_k / Σ τ.
        if self.k:
            self._tau_sum += tau
            if self._random.random() * self._tau_sum < tau:
                self.output = Iterate(self.k, self.x, self.z, self.u)
        self.x, self.z, self.u, self._path, self._peaks = x, z, u, path, peaks
        self.k += 1

    def _check_finite(self, vector: Vector) -> None:
        if not all_finite(vector):
            remedy = "bound x with a constraint" if self.beta is None else "raise beta, or use None"
            raise ValueError(f"step {self.k + 1} is not finite: the run has diverged; {remedy}")


def snapshot_of(names: list[str], x: Vector, z: Vector, u: Vector, certificate: float) -> Snapshot:
    parameters, gradient = (dict(zip(names, v.tolist(), strict=True)) for v in (x, z))
    return Snapshot(parameters, 0.0, gradient, u.tolist(), certificate, {})


def as_schedule(tau: Tau) -> Callable[[int], float]:
    if tau is None:
        return Diminishing()
    if isinstance(tau, type | str):
        raise TypeError(f"tau is a number, a function of k or a schedule(...), not {tau!r}")
    return tau if callable(tau) else Constant(tau)


def stepsize(schedule: Callable[[int], float], k: int, a: float, b: float) -> float:
    """τ_k, small enough for x to stay feasible and for z and u to be averages."""
    tau, largest = float(schedule(k)), 1.0 / max(1.0, a, b)
    if isinstance(schedule, Schedule):
        tau = min(tau, largest)
    if not 0.0 < tau <= largest:
        raise ValueError(
            f"tau({k}) is {tau}; it must be above 0 and at most min(1, 1/a, 1/b) = {largest}"
        )
    return tau

"""What the problems share: a solver that the first event starts, and its state as plain data."""

import abc
from collections.abc import Mapping
from typing import Any, Protocol

from river import base

from nasa_stream.method.algorithms import NASA
from nasa_stream.method.solver import Tau, as_schedule, snapshot_of
from nasa_stream.method.step import Vector
from nasa_stream.problems.fields import Event
from nasa_stream.snapshot import Snapshot

_RUN_VERSION = 2  # of the state of a `Run`. That of `NASA` is version 1, and does not say so.


class Run(Protocol):
    """A method made for one problem, which takes the place of `NASA`."""

    k: int

    @property
    def x(self) -> Vector: ...
    @property
    def z(self) -> Vector: ...
    @property
    def u(self) -> Vector: ...
    @property
    def certificate(self) -> float: ...
    def get_state(self) -> dict[str, Any]: ...
    def set_state(self, state: dict[str, Any]) -> None: ...


class Problem(base.Base, abc.ABC):
    """A nested problem that takes one step for each event: of `NASA`, or of a `Run` of its own.

    A subclass gives the oracles, and says how an event becomes their sample. Its *layout* is a
    list of plain data that the first event fixes, such as a shape or the names of assets.
    """

    _run: Any = None  # a `Run`; here, because pickles of version 1 lack it

    def __init__(self, tau: Tau) -> None:
        as_schedule(tau)  # refuse a bad one now, not with every event
        self.tau = tau
        self._layout: list[Any] = []
        self._solver: NASA | None = None

    @abc.abstractmethod
    def inner(self, x: Vector, sample: Any) -> tuple[Any, Any]:
        """The oracle for (G, J)."""

    @abc.abstractmethod
    def outer(self, u: Vector, sample: Any) -> Vector:
        """The oracle for s."""

    @abc.abstractmethod
    def _layout_of(self, event: Event) -> list[Any]:
        """The layout, from the settings and the first event."""

    @abc.abstractmethod
    def _start(self, layout: list[Any]) -> NASA:
        """A solver at the first point."""

    @abc.abstractmethod
    def _read(self, event: Event, layout: list[Any]) -> Any:
        """The event as a sample for the oracles."""

    def _names(self, size: int) -> list[str]:
        """What the variables are called in a snapshot."""
        return [str(i) for i in range(size)]

    def _new_run(self, layout: list[Any]) -> Run:
        """A run that has learned nothing."""
        raise ValueError(f"the saved state is not that of a {type(self).__name__}")

    def _learn(self, sample: Any, layout: list[Any]) -> None:
        solver = self._solver or self._start(layout)
        solver.step(sample)
        self._solver = solver

    def step(self, event: Event) -> None:
        """Learn from one event. An unusable one raises a ValueError and changes nothing."""
        if not isinstance(event, dict | Mapping):
            raise ValueError(f"an event is a dict of fields, not {type(event).__name__}")
        layout = self._layout or self._layout_of(event)
        self._learn(self._read(event, layout), layout)
        self._layout = layout

    @property
    def k(self) -> int:
        """The number of events learned."""
        method = self._run or self._solver
        return method.k if method else 0

    @property
    def x(self) -> Vector:
        """The variables, moved right after the last event: x^{k+1} needs no further one."""
        return self._run.x if self._run else self._running()._next_x()

    @property
    def certificate(self) -> float:
        """How far x is from stationary: ‖Π(x − z) − x‖, unless the problem says otherwise."""
        return self._run.certificate if self._run else self._running()._certificate_at(self.x)

    def snapshot(self) -> Snapshot:
        """The numbers of an update record."""
        if not self.k:
            return Snapshot({}, 0.0, {}, [], 0.0, {})
        x, method = self.x, self._run or self._running()
        certificate = method.certificate if self._run else method._certificate_at(x)
        return snapshot_of(self._names(len(x)), x, method.z, method.u, certificate)

    def get_state(self) -> dict[str, Any]:
        """All that has been learned, as plain data. The settings are not part of it."""
        if not self.k:
            return {"k": 0}
        state = {"k": self.k, "layout": list(self._layout)}
        if self._run:
            return state | {"version": _RUN_VERSION} | self._run.get_state()
        return state | self._running()._progress()

    def set_state(self, state: dict[str, Any]) -> None:
        """Go on, bit for bit, from a `get_state()` of a model with the same settings."""
        layout, solver, run = list(state.get("layout", ())), None, None
        if state.get("version", 1) > _RUN_VERSION:
            raise ValueError("the saved state is from a newer version: upgrade nasa-stream")
        if "version" in state:
            run = self._new_run(layout)
            run.set_state(state)
        elif state["k"]:
            solver = self._start(layout)
            solver._resume(state)
        self._layout, self._solver, self._run = layout, solver, run

    def _running(self) -> NASA:
        if self._solver is None:
            raise AttributeError(f"this {self} has no values yet: call step(event) first")
        return self._solver

"""What the problems share: a solver that the first event starts, and its state as plain data."""

import abc
from collections.abc import Mapping
from typing import Any

from river import base

from nasa_stream.method.algorithms import NASA
from nasa_stream.method.solver import Tau, as_schedule
from nasa_stream.method.step import Vector
from nasa_stream.problems.fields import Event
from nasa_stream.snapshot import Snapshot


class Problem(base.Base, abc.ABC):
    """A nested problem that takes one step of `NASA` for each event.

    A subclass gives the oracles, and says how an event becomes their sample. Its *layout* is a
    list of plain data that the first event fixes, such as a shape or the names of assets.
    """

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

    def _remember(self, sample: Any) -> None:
        """Take note of a sample whose step succeeded."""

    def step(self, event: Event) -> None:
        """Learn from one event. An unusable one raises a ValueError and changes nothing."""
        if not isinstance(event, Mapping):
            raise ValueError(f"an event is a dict of fields, not {type(event).__name__}")
        layout = self._layout or self._layout_of(event)
        sample = self._read(event, layout)
        solver = self._solver or self._start(layout)
        solver.step(sample)
        self._layout, self._solver = layout, solver
        self._remember(sample)

    @property
    def k(self) -> int:
        """The number of events learned."""
        return self._solver.k if self._solver else 0

    @property
    def x(self) -> Vector:
        """The variables, moved right after the last event: x^{k+1} needs no further one."""
        return self._running()._next_x()

    @property
    def certificate(self) -> float:
        """‖Π(x − z) − x‖: how far x is from stationary, as the gradient estimate sees it."""
        return self._running()._certificate_at(self.x)

    def snapshot(self) -> Snapshot:
        """The numbers of an update record."""
        if self._solver is None:
            return Snapshot({}, 0.0, {}, [], 0.0, {})
        x = self.x
        return self._solver._snapshot_at(x, self._names(len(x)))

    def get_state(self) -> dict[str, Any]:
        """All that has been learned, as plain data. The settings are not part of it."""
        if self._solver is None:
            return {"k": 0}
        return self._solver._progress() | {"layout": list(self._layout)}

    def set_state(self, state: dict[str, Any]) -> None:
        """Go on, bit for bit, from a `get_state()` of a model with the same settings."""
        if not state["k"]:
            self._layout, self._solver = [], None
            return
        layout = list(state["layout"])
        solver = self._start(layout)
        solver._resume(state)
        self._layout, self._solver = layout, solver

    def _running(self) -> NASA:
        if self._solver is None:
            raise AttributeError(f"this {self} has no values yet: call step(event) first")
        return self._solver

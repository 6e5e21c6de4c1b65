"""Rows of `readout` as a `Trace`."""

from typing import Any

import numpy as np

from nasa_stream.blocks import Trace
from nasa_stream.learners.engine import readout, units
from nasa_stream.learners.engine.engine import Engine
from nasa_stream.learners.engine.tables import Table


class Recorder:
    """Collects the published numbers of steps over which the engine's layout stays as it is now."""

    def __init__(self, engine: Engine, classes: list[Any] | None, room: int) -> None:
        arrays = engine.arrays
        self.layout, self.count = engine.layout, 0
        self.rows, self.steps = np.empty((room, engine.row_size())), np.empty(room, np.int64)
        self._engine, self._names, self._scores = (
            engine,
            list(arrays.index.slots),
            len(arrays.weights),
        )
        self._classes = None if classes is None else list(classes)
        self._units = units.by_name(arrays) if arrays["nonlinear"] else None
        self._gaps = arrays.features["gaps"][1 : arrays.rows].nonzero()[0]
        self._drifting: dict[int, dict[Any, float]] = {}

    def record(self) -> "Recorder":
        """Add the numbers as they are now."""
        self.rows[self.count], self.steps[self.count] = (
            self._engine.read(),
            self._engine.arrays["events"],
        )
        self.written(1)
        return self

    def written(self, count: int) -> None:
        """Note so many rows, of which only the last can have features `drifting`."""
        self.count += count
        if count and self.rows[self.count - 1, -1]:
            self._drifting[self.count - 1] = drifting(self._engine, self._names)

    def trace(self) -> Trace:
        rows, count, n = self.rows[: self.count], self._scores, len(self._names)
        if 2 * self.count < len(self.rows):
            rows = rows.copy()  # which frees the rest
        size = count * n
        means = rows[:, 2 * size + count : 2 * size + count + n]
        return Trace(
            names=self._names,
            classes=self._classes,
            units=self._units,
            steps=self.steps[: self.count],
            parameters=rows[:, :size].reshape(self.count, count, n),
            intercept=rows[:, 2 * size : 2 * size + count],
            gradient=rows[:, size : 2 * size].reshape(self.count, count, n),
            inner=rows[:, 2 * size + count + n : -3],
            certificate=rows[:, -3],
            drift=rows[:, -2],
            drifting=self._drifting,
            filled=[self._names[j] for j in self._gaps.tolist()],
            fill=means[:, self._gaps],
            means=means,
            link=self._engine.objective.link,
        )


def drifting(engine: Engine, names: list[Any]) -> dict[Any, float]:
    """The standard errors that the last read has left, largest first."""
    errors: Table = engine.scratch[readout.NAMED, 1 : len(names) + 1]
    found = errors.nonzero()[0].tolist()
    return {names[j]: errors.item(j) for j in sorted(found, key=errors.item, reverse=True)}

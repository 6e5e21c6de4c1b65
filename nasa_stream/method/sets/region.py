"""A constraint laid out over a learner's slots, for compiled code."""

from __future__ import annotations

import ctypes
import functools
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np

from nasa_stream.method.sets import bounded, coupled, metric
from nasa_stream.method.sets.base import ConvexSet, adopt
from nasa_stream.method.sets.box import Box
from nasa_stream.method.sets.kernel import Table
from nasa_stream.method.sets.own import compiled_kernel, python_kernel
from nasa_stream.method.sets.product import is_position
from nasa_stream.method.step import Vector

_UNBOUNDED = (-np.inf, np.inf)
_FREE = np.array((*_UNBOUNDED, -1), metric.SLOT)


class Region:
    """Bounds for each slot, and the blocks of slots that a set couples.

    Slot 0, the intercept, is free, as are the names that are `exempt`. A region holds addresses,
    so it cannot be saved: build it again from the constraint and the names.

    Attributes
    ----------
    handle
        What `metric.project_in_metric` takes.
    may_fail
        Whether a user's own set is part of it.
    """

    def __init__(self, constraint: Any, exempt: Callable[[Hashable], bool] | None = None) -> None:
        self._exempt = exempt or (lambda name: False)
        self._constraint = adopt(constraint)
        self._names: list[Hashable] = []
        self._by_position = True  # no feature is named by an integer
        self._errors: list[BaseException] = []
        self.handle = np.zeros(metric.HANDLE_SIZE, np.int64)
        self._slots: Table
        self._lay_out([])

    @property
    def error(self) -> BaseException:
        """What a user's set raised, after a projection has failed."""
        return self._errors[0]

    def place(self, slot: int, names: Sequence[Hashable]) -> None:
        """Give `slot` and those after it these names, or raise and change nothing.

        This costs O(1) for each name, unless the set couples it or the name that it replaces.
        """
        start, stop = slot - 1, slot - 1 + len(names)
        by_position = self._by_position and not any(map(is_position, names))
        bounds = [
            _UNBOUNDED
            if self._exempt(name)
            else self._constraint._bounds(name, position, by_position)
            for some in (names, self._names[start:stop])
            for position, name in enumerate(some, start)
        ]
        if by_position != self._by_position or None in bounds:
            self._lay_out([*self._names[:start], *names, *self._names[stop:]])
            self._by_position = by_position
            return
        if stop >= len(self._slots):
            self._slots = np.concatenate([self._slots, np.full(stop, _FREE)])
            self.handle[metric.SLOTS] = self._slots.ctypes.data
        self._names[start:stop] = names
        for j, interval in enumerate(bounds[: len(names)], slot):
            self._slots[j] = (*interval, -1)  # type: ignore[misc]

    def nearest(self, x: Vector) -> Vector:
        """The Euclidean projection of a weight for each slot."""
        y, every = np.array(x, float), np.arange(len(x))
        if metric.project_in_metric(
            self.handle, y, np.empty((0, 0)), every[:0], np.ones(len(y)), np.zeros(len(y)), every
        ):
            raise self.error
        return y

    def _lay_out(self, names: list[Hashable]) -> None:
        slots = np.full(len(names) + 1, _FREE)
        blocks, members, kept = [], [np.empty(0, np.int64)], list[Any]()
        size = 0
        for positions, factor in self._constraint._factors(names):
            if isinstance(factor, Box):
                for rank, i in enumerate(positions):
                    if not self._exempt(names[i]):
                        slots[i + 1] = (*factor._bounds(names[i], rank, True), -1)
            elif positions := [i for i in positions if not self._exempt(names[i])]:
                kernels = self._kernels(factor, names, positions, kept)
                blocks.append((size, size + len(positions), *kernels))
                members.append(np.array(positions, np.int64) + 1)
                size += len(positions)
        self._names, self._slots, self._kept = names, slots, kept
        self._blocks, self._members = np.array(blocks, metric.BLOCK), np.concatenate(members)
        self.may_fail = bool(self._blocks["callback"].any())
        self.handle[metric.SOLVER] = (coupled if blocks else bounded).solver.address
        self.handle[metric.SLOTS] = slots.ctypes.data
        self.handle[metric.BLOCKS] = self._blocks.ctypes.data
        self.handle[metric.BLOCK_COUNT] = len(blocks)
        self.handle[metric.MEMBERS] = self._members.ctypes.data

    def _kernels(
        self, factor: ConvexSet, names: list[Hashable], positions: Sequence[int], kept: list[Any]
    ) -> tuple[int, int, int, bool]:
        """The last fields of a `metric.BLOCK`. What they point to is added to `kept`."""
        if factor._kernel is not None:
            kept.append(parameters := factor._parameters())
            return factor._kernel.address, parameters.ctypes.data, 0, True
        first = functools.partial(_first_names, names, positions)
        kept.append(callback := python_kernel(factor, first, self._errors))
        uneven = np.arange(1.0, len(positions) + 1)
        weighted = np.array_equal(factor.bind(first(len(positions)))._metric(uneven), uneven)
        address = ctypes.cast(callback, ctypes.c_void_p).value or 0
        return compiled_kernel(factor), 0, address, weighted

    def __reduce__(self) -> Any:
        raise TypeError("a Region holds addresses, and cannot be copied")


def _first_names(names: list[Hashable], positions: Sequence[int], size: int) -> list[Hashable]:
    """The names at the `size` lowest positions, in the block's order."""
    last = sorted(positions)[size - 1]
    return [names[i] for i in positions if i <= last]

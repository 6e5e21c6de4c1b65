"""Bounds on each coordinate."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nasa_stream.method.sets.base import ConvexSet, Interval
from nasa_stream.method.step import Vector

Bound = ArrayLike | Mapping[Any, float | None] | None


class Box(ConvexSet):
    """lower ≤ x ≤ upper.

    Parameters
    ----------
    lower, upper
        One number for all coordinates, an array with one for each, or a dict by feature name.
        `None`, or a feature that the dict leaves out, has no bound on that side.

    Examples
    --------
    >>> from nasa_stream import sets
    >>> sets.Box(-1, 1).project([-3.0, 0.5])
    array([-1. ,  0.5])
    >>> sets.Box(upper={"price": 0}).bind(["size", "price"]).project([2.0, 2.0])
    array([2., 0.])
    """

    def __init__(self, lower: Bound = None, upper: Bound = None) -> None:
        self.lower = _plain(lower)
        self.upper = _plain(upper)
        bounds = (self.lower, self.upper)
        self._named = any(isinstance(bound, dict) for bound in bounds)
        if self._named and any(isinstance(bound, list) for bound in bounds):
            raise ValueError("Box takes its bounds by name or by position, not one of each")
        names = self.named_features()
        self._lower = _array(self.lower, names, -math.inf)
        self._upper = _array(self.upper, names, math.inf)
        sizes = {len(bound) for bound in (self._lower, self._upper) if bound.ndim}
        if len(sizes) > 1:
            raise ValueError(
                f"Box has {len(self._lower)} lower but {len(self._upper)} upper bounds"
            )
        self._size = sizes.pop() if sizes else None
        sound = (self._lower <= self._upper) & (self._lower < math.inf) & (self._upper > -math.inf)
        if not sound.all():
            first = int(np.argmin(sound))
            where = f" at {names[first] if names else first!r}" if sound.ndim else ""
            raise ValueError(f"Box is empty{where}: it needs numbers with lower ≤ upper")

    def bind(self, names: Sequence[Hashable]) -> ConvexSet:
        if self._named:
            return Box(_array(self.lower, names, -math.inf), _array(self.upper, names, math.inf))
        if self._size is not None and self._size > len(names):
            return self._part(range(len(names)))
        return self

    def named_features(self) -> list[Hashable]:
        return [name for b in (self.lower, self.upper) if isinstance(b, dict) for name in b]

    def _bounds(self, name: Hashable, position: int, by_position: bool) -> Interval:
        if not self._named and self._size is not None and position >= self._size:
            raise ValueError(f"this Box has bounds for {self._size} variables, not {position + 1}")

        def side(bound: Any, unbounded: float) -> float:
            if isinstance(bound, dict):
                bound = bound.get(name)
            elif isinstance(bound, list):
                bound = bound[position]
            return unbounded if bound is None else bound

        return side(self.lower, -math.inf), side(self.upper, math.inf)

    def _part(self, positions: Sequence[int]) -> Box:
        """This box with its arrays of bounds cut down to some positions."""
        if self._named or self._size is None:
            return self
        return Box(*(b[list(positions)] if b.ndim else b for b in (self._lower, self._upper)))

    def _project(self, v: Vector, weights: Vector) -> Vector:
        if self._named:
            raise ValueError("this Box names features: call bind(names) first, or give it arrays")
        if self._size is not None and self._size != len(v):
            raise ValueError(f"this Box has bounds for {self._size} variables, not {len(v)}")
        return np.minimum(np.maximum(v, self._lower), self._upper)


class NonNegative(Box):
    """x ≥ 0.

    Examples
    --------
    >>> from nasa_stream import sets
    >>> sets.NonNegative().project([-3.0, 0.5])
    array([0. , 0.5])
    """

    def __init__(self) -> None:
        super().__init__(lower=0.0)


def _plain(bound: Any) -> Any:
    """A copy of a bound as plain data, which compares and prints as river expects."""
    if isinstance(bound, Mapping):
        return {name: None if value is None else float(value) for name, value in bound.items()}
    if np.ndim(bound) > 1:
        raise ValueError(f"a bound is a number, a vector or a dict, not of shape {np.shape(bound)}")
    if np.ndim(bound) == 1:
        return [None if value is None else float(value) for value in bound]
    return None if bound is None else float(bound)


def _array(bound: Any, names: Sequence[Hashable], unbounded: float) -> Vector:
    if isinstance(bound, dict):
        bound = [bound.get(name) for name in names]
    if isinstance(bound, list):
        return np.array([unbounded if value is None else value for value in bound])
    return np.array(unbounded if bound is None else bound)

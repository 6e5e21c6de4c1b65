"""The owner of a linear model's arrays: it grows them, steps them, reads them and saves them."""

import functools
import math
import warnings
from collections.abc import Callable, Hashable, Iterable
from typing import Any

import numba
import numpy as np

from nasa_stream.learners.engine import arrays, calls, constrained, readout, tables
from nasa_stream.learners.engine.arrays import EMPTY, SLOT
from nasa_stream.learners.features import Sample, as_numbers, refuse_infinity
from nasa_stream.method.sets.base import ConvexSet
from nasa_stream.method.step import Vector
from nasa_stream.snapshot import Snapshot

CHECK_AT = 500  # steps after which settings that match nothing in the stream draw a warning


class UnknownName(UserWarning):
    """A constraint names a feature that has not appeared."""


class Engine:
    __slots__ = (
        "active",
        "constraint",
        "factor",
        "features",
        "index",
        "most_correlated",
        "most_features",
        "region",
        "state",
    )

    def __init__(self, saved: dict[str, Any] | None = None) -> None:
        parts = arrays.blank() if saved is None else arrays.load(saved)
        self.index, self.state, self.features, self.factor, self.active = parts
        self.most_features = self.most_correlated = 0
        self.constraint: ConvexSet | None = None
        self.region: ConvexSet | None = None  # the constraint, over the features' slots

    def configure(
        self,
        constraint: ConvexSet | None,
        most_features: int,
        most_correlated: int,
        **settings: Any,
    ) -> None:
        """Apply settings, named as in `tables.MODEL`. They hold from the next step on."""
        self.region = constraint and constraint.bind(list(self.index.slots))
        self.constraint = constraint
        self.most_features, self.most_correlated = most_features, most_correlated
        for name, value in (settings | {"constrained": constraint is not None}).items():
            self.state[name] = value
        if constraint and self.index.slots:
            readout.extend(self.state, self.features, self.active, len(self.index.slots) + 1, 1)

    def score(self, x: Sample) -> float:
        slots, values, _ = self.index.pack(x)
        score = _direct.score(self.state, self.features, slots, values)
        if score != score:
            raise refuse_infinity(x)
        return score

    def learn(
        self, x: Sample, y: float, w: float, slope: float = 0.0, curvature: float = 0.0
    ) -> float:
        """One step; returns the score from before it."""
        slots, values, known = self.index.pack(x)
        if not known:
            self.score(x)  # which refuses an infinite value before the model has grown
            self._grow(as_numbers(x))
            slots, values, _ = self.index.pack(x)
        state, features, factor = self.state, self.features, self.factor
        score = _direct.learn(
            state, features, factor, self.active, slots, values, y, w, slope, curvature
        )
        if score != score:
            raise refuse_infinity(x)
        if self.region is not None:
            constrained.step(state, features, factor, self.region)
            if state["steps"].item() == CHECK_AT:
                self._warn_of_unknown_names()
        return score

    def _warn_of_unknown_names(self) -> None:
        named = self.constraint._named_features() if self.constraint else []
        for name in named:
            if name not in self.index.slots:
                text = f"the constraint names {name!r}, which is no feature so far"
                warnings.warn(f"{text} (a string's features are name=value)", UnknownName, 1)

    def learn_rows(
        self, names: Iterable[Hashable], rows: Vector, y: Vector, w: Vector, trace: Vector = EMPTY
    ) -> Vector:
        """One step for each row of finite or missing values, in a compiled loop."""
        sample = dict.fromkeys(names, 0.0)
        if w.any():
            self._grow(sample)
        slots = self.index.pack(sample)[0]
        rows.flags.writeable = False  # as packed values are, so that `learn` is compiled once
        return calls.learn_rows(
            self.state, self.features, self.factor, self.active, slots, rows, y, w, trace
        )

    def trace_rows(
        self, names: Iterable[Hashable], rows: Vector, y: Vector, w: Vector
    ) -> tuple[Vector, list[tuple[Any, ...]]]:
        """`learn_rows` for known features with no gaps, with a snapshot's fields for each step."""
        known = list(self.index.slots)
        trace = np.empty((len(rows), 2 * len(known) + 3))
        scores = self.learn_rows(names, rows, y, w, trace)
        snapshots: list[tuple[Any, ...]] = []
        for numbers in map(iter, trace.tolist()):
            x, z = dict(zip(known, numbers)), dict(zip(known, numbers))  # noqa: B905
            snapshots.append((x, next(numbers), z, [], next(numbers), {}))
        return scores, snapshots

    def snapshot(self, inner: list[float]) -> Snapshot:
        names, array = self.index.slots, _direct.read(self.state, self.features)
        numbers = iter(array.tolist())
        parameters = dict(zip(names, numbers))  # noqa: B905 (each zip takes only its share)
        gradient = dict(zip(names, numbers))  # noqa: B905
        intercept, certificate, gaps = numbers
        if self.region is not None and names:
            x, z = array[:-3].reshape(2, -1)
            free = self.region._project(x - z, np.ones(len(x))) - x
            certificate = math.hypot(self.features["z"][0], *free)
        fill = {}
        if gaps:
            rows = self.features[1 : len(names) + 1][["gaps", "mean"]].tolist()
            fill = {name: mean for name, (gap, mean) in zip(names, rows, strict=True) if gap}
        return Snapshot(parameters, intercept, gradient, inner.copy(), certificate, fill)

    def mean_of(self, name: Hashable) -> float:
        """What stands in for a missing value of this feature."""
        return float(self.features["mean"][self.index.slots.get(name, 0)])

    def _grow(self, names: Iterable[Hashable]) -> None:
        before = len(self.index.slots) + 1
        if self.constraint is not None:  # first, since a set may not fit these features
            grown = list(self.index.slots | dict.fromkeys(names, 0))
            region = self.constraint.bind(grown)
            region.project(np.zeros(len(grown)))
        self.index.add(names, self.most_features)
        rows = len(self.index.slots) + 1
        if self.constraint is not None:
            self.region = region
        full = self.factor.size > 0 and rows - 1 <= self.most_correlated
        if rows > len(self.features):
            self._reserve(rows if full else rows + rows // 2)
        if full:
            factor = np.zeros((rows + 1, rows))
            factor[:before, :before] = self.factor[:before]
        self.factor = factor if full else EMPTY
        wake_from = before if full or self.constraint else rows
        readout.extend(self.state, self.features, self.active, rows, wake_from)

    def _reserve(self, rows: int) -> None:
        features, active = np.zeros(rows, tables.FEATURE), np.zeros(rows, SLOT)
        features[: len(self.features)], active[: len(self.active)] = self.features, self.active
        self.features, self.active = features, active

    def get_state(self) -> dict[str, Any]:
        return {
            "version": tables.VERSION,
            "names": list(self.index.slots),
            "model": self.state.tobytes(),
            "features": self.features[: len(self.index.slots) + 1].tobytes(),
            "factor": self.factor[:-1].astype("<f8").tobytes(),
            "active": self.active[: self.state["n_active"][0]].astype("<i8").tobytes(),
        }

    def __reduce__(self) -> tuple[Any, ...]:
        names = ("constraint", "region", "most_features", "most_correlated")
        settings = {name: getattr(self, name) for name in names}
        return Engine, (self.get_state(),), (None, settings)


class _EntryPoints:
    """The hottest compiled functions, called without numba's dispatch, which costs a step's time.

    Nothing checks their arguments' types, so only `Engine` may call them.
    """

    @functools.cached_property
    def learn(self) -> Callable[..., float]:
        blank = Engine()
        return self._compile(calls.learn_packed, blank.factor, blank.active, b"", b"", *[0.0] * 4)

    @functools.cached_property
    def score(self) -> Callable[..., float]:
        return self._compile(calls.score_packed, b"", b"")

    @functools.cached_property
    def read(self) -> Callable[..., Vector]:
        return self._compile(readout.read)

    def _compile(self, function: Any, *examples: Any) -> Any:
        blank = Engine()
        return function.compile(tuple(map(numba.typeof, (blank.state, blank.features, *examples))))


_direct = _EntryPoints()

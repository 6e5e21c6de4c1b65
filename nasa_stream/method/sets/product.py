"""Different sets for different blocks of variables."""

from __future__ import annotations

import collections
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from nasa_stream.method.sets.base import ConvexSet, adopt
from nasa_stream.method.sets.box import Box
from nasa_stream.method.step import Vector


class Product(ConvexSet):
    """Each block of variables lies in its own set. Variables in no block are free.

    Parameters
    ----------
    blocks
        A dict, or a list of pairs, from variables to their set. Variables are a feature name or
        a position, or several in a tuple, list or range. Blocks must not overlap. An integer is
        a position, unless the features themselves are named by integers.

    Examples
    --------
    >>> from nasa_stream import sets
    >>> sets.Product({(0, 1): sets.Simplex(), 2: sets.Box(0, 5)}).project([1.0, 1.0, 9.0, 9.0])
    array([0.5, 0.5, 5. , 9. ])
    """

    def __init__(self, blocks: Mapping[Any, Any] | Iterable[tuple[Any, Any]]) -> None:
        pairs = blocks.items() if isinstance(blocks, Mapping) else blocks
        self.blocks = [(_listed(variables), member) for variables, member in pairs]
        self._sets = [adopt(member) for _, member in self.blocks]
        uses = collections.Counter(name for variables, _ in self.blocks for name in variables)
        if repeated := [name for name, count in uses.items() if count > 1]:
            raise ValueError(f"the blocks of a Product must not overlap, but repeat {repeated}")
        self._names = [name for name in uses if not _is_position(name)]
        self._positions = [] if self._names else [np.array(v, np.intp) for v, _ in self.blocks]
        self._least_size = 0 if self._names else max(uses, default=-1) + 1

    def bind(self, names: Sequence[Hashable]) -> ConvexSet:
        position: dict[Hashable, int] = {name: i for i, name in enumerate(names)}
        if not any(map(_is_position, names)):
            position.update((i, i) for i in range(len(names)))
        blocks = []
        for (variables, _), member in zip(self.blocks, self._sets, strict=True):
            present = [i for i, name in enumerate(variables) if name in position]
            if not present:
                continue
            if isinstance(member, Box):
                member = member._part(present)
            positions = [position[variables[i]] for i in present]
            blocks.append((positions, member.bind([names[i] for i in positions])))
        bound = Product(blocks)
        return self if bound == self else bound

    def _named_features(self) -> list[Hashable]:
        return self._names + [name for member in self._sets for name in member._named_features()]

    def _project(self, v: Vector, weights: Vector) -> Vector:
        y = v.copy()
        for block, member in self._blocks_of(v):
            y[block] = member._project(v[block], weights[block])
        return y

    def _metric(self, weights: Vector) -> Vector:
        metric = weights.copy()
        for block, member in self._blocks_of(weights):
            metric[block] = member._metric(weights[block])
        return metric

    def _blocks_of(self, v: Vector) -> Iterable[tuple[Any, ConvexSet]]:
        if self._names:
            raise ValueError(
                f"this set names features, such as {self._names[0]!r}: "
                "call bind(names) first, or give it positions"
            )
        if len(v) < self._least_size:
            raise ValueError(
                f"this set uses position {self._least_size - 1}, but there are {len(v)} variables"
            )
        return zip(self._positions, self._sets, strict=True)


def _listed(variables: Any) -> list[Any]:
    if isinstance(variables, slice):
        raise TypeError(f"give a block's positions as a range, not as {variables}")
    if isinstance(variables, np.ndarray):
        return variables.ravel().tolist()
    if isinstance(variables, str) or not isinstance(variables, Iterable):
        return [variables]
    return list(variables)


def _is_position(variable: Any) -> bool:
    return isinstance(variable, int | np.integer) and bool(variable >= 0)

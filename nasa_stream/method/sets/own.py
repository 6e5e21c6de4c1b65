"""Kernels for a user's own set: a call back into Python, or its compiled `project`."""

import ctypes
import functools
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numba
import numpy as np

from nasa_stream.method.sets.base import ConvexSet, OwnSet
from nasa_stream.method.sets.kernel import CALLBACK, COORDINATE, SIGNATURE


def python_kernel(
    member: ConvexSet, names: Callable[[int], Sequence[Hashable]], errors: list[BaseException]
) -> Any:
    """A C function that projects in Python, and leaves what that raises in `errors`.

    `names(size)` are the set's features while so many of them have appeared.
    """

    @functools.lru_cache(maxsize=1)
    def bound(size: int) -> ConvexSet:
        return member.bind(names(size))

    def kernel(address: int, size: int, parameters: int) -> int:
        try:
            memory = (ctypes.c_char * (size * COORDINATE.itemsize)).from_address(address)
            table = np.frombuffer(memoryview(memory), COORDINATE)
            table["y"] = bound(size)._project(table["v"].copy(), table["weight"].copy())
        except BaseException as error:  # it cannot pass through compiled code
            errors[:] = [error]
            return 1
        return 0

    return CALLBACK(kernel)


def compiled_kernel(member: ConvexSet) -> int:
    """The address of a kernel around a `project` that numba compiles, or else 0."""
    if isinstance(member, OwnSet) and not hasattr(member.own, "bind"):
        project = member.own.project
        if numba.extending.is_jitted(project):
            return _around(project, member._weighted).address
    return 0


@functools.cache
def _around(project: Any, weighted: bool) -> Any:
    weighing = project if weighted else numba.njit(lambda v, weights: project(v))

    def kernel(address: Any, size: int, parameters: Any) -> int:
        table = numba.carray(address, size)
        try:
            y = weighing(table["v"].copy(), table["weight"].copy())
        except Exception:
            return 1
        if len(y) != size:
            return 1
        for i in range(size):
            if not np.isfinite(y[i]):
                return 1
            table[i].y = y[i]
        return 0

    return numba.cfunc(SIGNATURE)(kernel)

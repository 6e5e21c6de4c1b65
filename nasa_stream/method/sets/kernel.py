"""How compiled code reaches a set: through the address of a C function, its kernel.

A kernel `(table, size, parameters) -> status` projects a table of `COORDINATE`s, and returns 0
unless it failed. Since only an address is passed, a set compiles when it is first used, and a set
written in Python takes the same way.
"""

from __future__ import annotations

import ctypes
import functools
from collections.abc import Callable
from typing import Any, cast

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from nasa_stream.method.compilation import F, compiled
from nasa_stream.method.step import Vector

Table = Any  # an array of records, whose fields compiled code reads as attributes

COORDINATE = np.dtype(
    [
        ("v", float),  # given: the point
        ("weight", float),  # given: its weight in the distance
        ("y", float),  # the projection
        # The boundary at y, which lets a projection in a full metric take Newton steps:
        ("normal", float),  # of the face that couples the coordinates; 0 if there is none
        ("stiffness", float),  # multiplier × curvature: 0 if y is free to move, ∞ if it is held
    ]
)
SIGNATURE = types.int64(
    types.CPointer(numba.from_dtype(COORDINATE)), types.int64, types.CPointer(types.float64)
)
CALLBACK = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p, ctypes.c_int64, ctypes.c_void_p)


def stage(function: F) -> F:
    """A part of a compiled function. Python cannot call it, which halves the time to compile."""
    options = {
        "no_cpython_wrapper": True,
        "no_cfunc_wrapper": True,
        "error_model": "numpy",
        "forceinline": True,
    }
    return cast(F, numba.njit(function, **options))  # type: ignore[call-overload]


class CFunction:
    """A function that is compiled, or read from the cache, when its address is first asked for."""

    def __init__(self, function: Callable[..., int], signature: Any = SIGNATURE) -> None:
        compiled(function)  # which gives it the name under which it is cached
        self._build = lambda cache: numba.cfunc(signature, cache=cache, error_model="numpy")(
            function
        )

    @functools.cached_property
    def address(self) -> int:
        try:
            self._built = self._build(cache=True)
        except RuntimeError:  # no place to cache it
            self._built = self._build(cache=False)
        return int(self._built.address or 0)


def caller(signature: Any) -> Any:
    """For compiled code: `call(address, arguments)`, to a C function with this signature."""

    @intrinsic
    def call(typing: Any, address: Any, arguments: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
            passed = [
                context.cast(builder, builder.extract_value(values[1], i), given, wanted)
                for i, (given, wanted) in enumerate(zip(arguments, signature.args, strict=True))
            ]
            kind = ir.FunctionType(ir.IntType(64), [value.type for value in passed])
            return builder.call(builder.inttoptr(values[0], kind.as_pointer()), passed)

        return types.int64(types.int64, arguments), generate

    return call


@intrinsic
def _pointer(typing: Any, address: Any) -> Any:
    """For compiled code: an address as a pointer, which `numba.carray` takes."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], context.get_value_type(types.voidptr))

    return types.voidptr(types.int64), generate


pointer: Any = _pointer
_call = caller(types.int64(types.voidptr, types.int64, types.voidptr))


@stage
def run(kernel: int, table: Table, parameters: int) -> int:
    return _call(kernel, (pointer(table.ctypes.data), len(table), pointer(parameters)))


@compiled
def projection(kernel: int, v: Vector, weights: Vector, parameters: Vector) -> Vector:
    """What the kernel of a built-in set makes of a vector."""
    table, y = np.empty(len(v), COORDINATE), np.empty(len(v))
    for i in range(len(v)):
        table[i].v, table[i].weight = v[i], weights[i]
    run(kernel, table, parameters.ctypes.data)
    for i in range(len(v)):
        y[i] = table[i].y
    return y

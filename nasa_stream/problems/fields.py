"""Reading the fields of a problem's event. Whatever is unusable raises a ValueError."""

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from nasa_stream.method.step import Vector

Event = Mapping[str, Any]

LARGEST = 1e60  # the oracles multiply a few values together, and the product must stay finite
_REAL: tuple[type[Any], ...] = (int, float, numbers.Real)  # the first two are quick to check
_KINDS = ("a number", "a list of numbers", "a list of equally long rows of numbers")


def field(event: Event, name: str) -> Any:
    if name not in event:
        raise ValueError(f"the event has no field {name!r}, only {list(event)!r:.100}")
    return event[name]


def floats(value: Any, name: str, shape: tuple[int | None, ...]) -> Vector:
    """A new array of the given shape, in which None stands for any length."""
    try:
        array = np.array(value, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        array = np.empty(0)
    if value is None or array.ndim != len(shape) or array.size == 0:
        raise ValueError(f"{name!r} must be {_KINDS[len(shape)]}, not {value!r:.60}")
    wanted = tuple(size or given for size, given in zip(shape, array.shape, strict=True))
    if array.shape != wanted:
        raise ValueError(f"{name!r} has shape {array.shape}, but this model needs {wanted}")
    if not (np.abs(array) <= LARGEST).all():
        raise ValueError(f"{name!r} holds a value that is missing, infinite or beyond ±{LARGEST}")
    return array


def number(value: Any, name: str) -> float:
    if isinstance(value, float | int) and -LARGEST <= value <= LARGEST:
        return float(value)
    return float(floats(value, name, ()))


def index(value: Any, name: str, size: int) -> int:
    """A whole number in 0..size−1. A CSV file gives it as a float."""
    if isinstance(value, _REAL) and 0 <= value < size and value % 1 == 0:
        return int(value)
    raise ValueError(f"{name!r} must be a whole number from 0 to {size - 1}, not {value!r:.60}")


def check_count(**settings: Any) -> None:
    for name, value in settings.items():
        if value is not None and not (isinstance(value, numbers.Integral) and int(value) >= 1):
            raise ValueError(f"{name} must be a whole number, 1 or more, not {value!r}")

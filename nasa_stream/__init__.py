"""Nested stochastic optimisation, one sample at a time."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from nasa_stream import optim, problems
    from nasa_stream.learners import NASAClassifier, NASARegressor, TooManyFeatures, objectives
    from nasa_stream.method import ASA, NASA, schedules, sets

__all__ = [
    "ASA",
    "NASA",
    "NASAClassifier",
    "NASARegressor",
    "TooManyFeatures",
    "objectives",
    "optim",
    "problems",
    "schedules",
    "sets",
]

# Names load on first use: numba and parts of river take a second to import.
_HOMES = {
    "ASA": "method:ASA",
    "NASA": "method:NASA",
    "NASAClassifier": "learners:NASAClassifier",
    "NASARegressor": "learners:NASARegressor",
    "TooManyFeatures": "learners:TooManyFeatures",
    "objectives": "learners.objectives",
    "optim": "optim",
    "problems": "problems",
    "schedules": "method.schedules",
    "sets": "method.sets",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    path, _, attribute = _HOMES[name].partition(":")
    module = importlib.import_module(f"{__name__}.{path}")
    globals()[name] = getattr(module, attribute) if attribute else module
    return globals()[name]


def __dir__() -> list[str]:
    return __all__

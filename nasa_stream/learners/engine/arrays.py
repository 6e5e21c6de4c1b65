"""An engine's names and arrays: new, or from saved state."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from nasa_stream.learners.engine import tables
from nasa_stream.learners.features import FeatureIndex
from nasa_stream.method.step import Vector

EMPTY = np.zeros((0, 0))  # for no trace, and for the factor once the metric is diagonal
SLOT = np.uint64  # numba would check a signed index for its sign, at each use

#: The index, the model's record, the features' records, the factor and the active list.
Arrays = tuple[FeatureIndex, tables.Table, tables.Table, Vector, tables.Table]


def blank() -> Arrays:
    state = np.zeros(1, tables.MODEL)
    state["rows"] = state["tau"] = state["age"] = 1
    return FeatureIndex(), state, np.zeros(1, tables.FEATURE), np.zeros((2, 1)), np.zeros(1, SLOT)


def load(saved: dict[str, Any]) -> Arrays:
    """Read `Engine.get_state` and check it, since compiled code trusts its sizes."""
    if saved["version"] != tables.VERSION:
        raise ValueError(
            f"this learner's state has version {saved['version']}, and this nasa-stream "
            f"reads up to version {tables.VERSION}; upgrade it"
        )
    index = FeatureIndex(map(_hashable, saved["names"]))
    rows = len(index.slots) + 1
    state = _records(saved["model"], tables.MODEL, 1)
    features = _records(saved["features"], tables.FEATURE, rows)
    listed = np.frombuffer(saved["active"], "<i8")
    awake = features["active"].nonzero()[0].tolist()
    full = len(saved["factor"]) > 0
    if (
        (state["rows"].item(), state["n_active"].item()) != (rows, len(listed))
        or sorted(listed.tolist()) != awake
        or (full and len(listed) != rows - 1)
        or 0 in awake
    ):
        raise ValueError("its list of features does not match its table")
    active, factor = np.zeros(rows, SLOT), np.zeros((rows + 1, rows)) if full else EMPTY
    active[: len(listed)] = listed
    if full:
        factor[:rows] = np.frombuffer(saved["factor"], "<f8").reshape(rows, rows)
    return index, state, features, factor, active


def _records(data: bytes, kind: np.dtype, count: int) -> tables.Table:
    """Copied as bytes: NumPy copies records field by field, several times slower."""
    records = np.empty(count, kind)
    records.view(np.uint8)[:] = np.frombuffer(data, np.uint8).reshape(records.nbytes)
    return records


def _hashable(name: Any) -> Hashable:
    """A feature name as it was before a serialiser made lists of its tuples."""
    return tuple(map(_hashable, name)) if isinstance(name, list) else name

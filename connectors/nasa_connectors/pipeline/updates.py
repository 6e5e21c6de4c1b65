"""The records that a pipeline publishes, as strict JSON."""

import math
from typing import Any

import msgspec

from nasa_connectors.messages import Message

FORMAT = 1


class Source(msgspec.Struct, gc=False):
    """Where an event was read."""

    topic: str
    partition: int
    offset: int


class Update(msgspec.Struct, omit_defaults=True, gc=False):
    """A model's numbers after a step. See `Snapshot` for their meaning."""

    format: int
    model: str
    step: int
    source: Source
    parameters: dict[str, float]
    intercept: float
    gradient: dict[str, float]
    inner: list[float]
    certificate: float
    fill: dict[str, float] = {}


class Prediction(msgspec.Struct, omit_defaults=True, gc=False):
    """What a model that had taken `step` steps made of an event, before it learned it."""

    format: int
    model: str
    step: int
    source: Source
    score: float
    prediction: bool | float
    probability: float | None = None
    label: bool | float | None = None


_encode = msgspec.json.Encoder(enc_hook=float).encode  # the hook is for NumPy's scalars


def update_record(model: str, step: int, source: Source, snapshot: tuple[Any, ...]) -> bytes:
    """Write an update record from the fields of a `Snapshot`."""
    x, intercept, z, u, certificate, fill = snapshot
    return _encode(Update(FORMAT, model, step, source, x, intercept, z, u, certificate, fill))


def prediction_record(
    model: str, step: int, message: Message, score: float, label: float | None, classifier: bool
) -> bytes:
    """Write a prediction record."""
    source = Source(message.topic, message.partition, message.offset)
    record = Prediction(FORMAT, model, step, source, score, score, None, label)
    if classifier:
        odds = math.exp(-abs(score))
        record.probability = (1.0 if score >= 0 else odds) / (1.0 + odds)
        record.prediction = bool(score > 0)
    return _encode(record)

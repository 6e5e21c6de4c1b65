"""Writing records from arrays.

The steps of a trace have the same features, so their records differ only in numbers. One record
is encoded with a mark in place of each number, and then filled in for each step.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import msgspec
import numpy as np

from nasa_connectors.messages import Outcomes
from nasa_connectors.pipeline.batch import Batch
from nasa_connectors.pipeline.updates import (
    FORMAT,
    LINEAR,
    AnyUpdate,
    ClassPrediction,
    Prediction,
    Score,
    ScoresUpdate,
    Source,
    Unit,
    Update,
    probabilities,
    probability,
)
from nasa_stream.blocks import Trace

Place = tuple[str, int, int]  # topic, partition and offset

_encode = msgspec.json.Encoder(enc_hook=float).encode  # the hook is for NumPy's scalars
_NUMBER: Any = msgspec.Raw(b"\0")  # JSON has no such bytes of its own
_WHOLE: Any = msgspec.Raw(b"\1")


def update_records(
    model: str, trace: Trace, steps: Sequence[int], places: Sequence[Place]
) -> list[bytes]:
    """Write a record for each step of a trace, given its number and where its event was read."""
    count = len(steps)
    # In the order of the record's fields.
    scores = np.concatenate([trace.parameters, trace.intercept[..., None], trace.gradient], axis=2)
    parts = [scores.reshape(count, -1), trace.inner, trace.certificate[:, None]]
    linear = trace.classes is None and trace.units is None
    parts += [trace.fill, trace.drift[:, None]] if linear else [trace.drift[:, None], trace.fill]
    numbers = _encode(np.concatenate(parts, axis=1).ravel().tolist())[1:-1].split(b",")
    width = len(numbers) // count

    templates: dict[str, bytes] = {}
    records = []
    for i, (topic, partition, offset) in enumerate(places):
        if (template := templates.get(topic)) is None:
            marked = _encode(_marked(model, trace, Source(topic, _WHOLE, _WHOLE)))
            template = marked.replace(b"%", b"%%").replace(b"\0", b"%b").replace(b"\1", b"%d")
            templates[topic] = template
        own = numbers[i * width : (i + 1) * width]
        records.append(template % (steps[i], partition, offset, *own))
    for i, drifting in trace.drifting.items():
        if drifting:
            named = _encode({str(name): value for name, value in drifting.items()})
            records[i] = b'%b,"drifting":%b}' % (records[i][:-1], named)
    return records


def _marked(model: str, trace: Trace, source: Source) -> AnyUpdate:
    each, fill = dict.fromkeys(trace.names, _NUMBER), dict.fromkeys(trace.filled, _NUMBER)
    inner = [_NUMBER] * trace.inner.shape[1]
    if trace.classes is None and trace.units is None:
        numbers = each, _NUMBER, each, inner, _NUMBER, fill, _NUMBER
        return Update(LINEAR, model, _WHOLE, source, *numbers)
    classes = [None] if trace.classes is None else trace.classes
    scores = [Score(each, _NUMBER, each, label) for label in classes]
    units = {name: Unit(*unit) for name, unit in (trace.units or {}).items()}
    return ScoresUpdate(FORMAT, model, _WHOLE, source, scores, inner, _NUMBER, _NUMBER, units, fill)


def trace_of(model: Any) -> Trace:
    """Give any model's numbers as they are now. One that has only a `snapshot` has no drift."""
    model = getattr(model, "learner", model)
    if hasattr(model, "trace"):
        trace: Trace = model.trace()
        return trace
    x, intercept, z, u, certificate, fill = model.snapshot()[:6]
    return Trace(
        names=list(x),
        classes=None,
        units=None,
        steps=np.array([model.k]),
        parameters=np.array([[list(x.values())]], float),
        intercept=np.array([[intercept]], float),
        gradient=np.array([[[z[name] for name in x]]], float),
        inner=np.array([u], float),
        certificate=np.array([certificate], float),
        drift=np.array([np.nan]),  # which is written as null
        drifting={},
        filled=list(fill),
        fill=np.array([list(fill.values())], float),
    )


def prediction_records(
    batch: Batch, outcomes: Outcomes, rows: Sequence[int], classifier: bool
) -> Iterator[bytes]:
    """Write the prediction record of each of these rows."""
    scores, steps = outcomes.scores.tolist(), outcomes.steps.tolist()
    for row, place in zip(rows, batch.places(rows), strict=True):
        model, step, source = outcomes.models[row], steps[row], Source(*place)
        score, label = scores[row], batch.labels[row]
        record: Prediction | ClassPrediction
        if isinstance(score, dict):
            best, shares = max(score, key=score.__getitem__, default=None), probabilities(score)
            record = ClassPrediction(FORMAT, model, step, source, best, score, shares, label)
        elif classifier:
            share = probability(score)
            record = Prediction(LINEAR, model, step, source, score, score > 0, share, label)
        else:
            record = Prediction(LINEAR, model, step, source, score, score, None, label)
        yield _encode(record)

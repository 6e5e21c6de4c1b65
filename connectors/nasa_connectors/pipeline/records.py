"""Writing records from arrays.

The steps of a trace have the same features, so their records differ only in numbers. One record
is encoded with a mark in place of each number, and then filled in for each step.
"""

import functools
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any

import msgspec
import numpy as np

from nasa_connectors.messages import Outcomes
from nasa_connectors.pipeline.batch import Batch
from nasa_connectors.pipeline.updates import (
    FORMAT,
    LINEAR,
    VERSION,
    AnyUpdate,
    ClassPrediction,
    Prediction,
    Score,
    ScoresUpdate,
    Source,
    Unit,
    Update,
    linked,
    probabilities,
    probability,
)
from nasa_stream.blocks import Floats, Integers, Trace
from nasa_stream.method.compilation import compiled

Place = tuple[str, int, int]  # topic, partition and offset

_encode = msgspec.json.Encoder(enc_hook=float).encode  # the hook is for NumPy's scalars
_NUMBER: Any = msgspec.Raw(b"\0")  # JSON has no such bytes of its own
_HEAD: Any = msgspec.Raw(b"\1")
_COMMA, _BRACKET = b",]"
_CHUNK = 32  # records at a time, whose numbers fit the processor's cache
_MEANS_AMONG = 1000  # the first features; the later ones of a wide model are nearly all sparse


def update_records(
    model: str, trace: Trace, steps: Sequence[int], places: Sequence[Place]
) -> list[bytes]:
    """Write a record for each step of a trace, given its number and where its event was read."""
    count = len(steps)
    names, means = _means(trace)
    start, middle, template = _encode(_marked(model, trace, names)).split(b"\1")
    # In the order of the record's fields.
    scores = np.concatenate([trace.parameters, trace.intercept[..., None], trace.gradient], axis=2)
    parts = [scores.reshape(count, -1), trace.inner, trace.certificate[:, None], trace.fill]
    parts += [trace.drift[:, None], means]
    table = np.concatenate(parts, axis=1)
    texts = chain.from_iterable(
        _filled_in(template, table[first : first + _CHUNK]) for first in range(0, count, _CHUNK)
    )
    records = [
        b"%b%d%b%b%b" % (start, step, middle, _encode(Source(*place)), text)
        for step, place, text in zip(steps, places, texts, strict=True)
    ]
    for i, drifting in trace.drifting.items():
        if drifting:
            records[i] = b'%b,"drifting":%b}' % (records[i][:-1], _encode(drifting))
    return records


def _means(trace: Trace) -> tuple[list[Any], Floats]:
    """Give what would stand in for a first gap, by feature and step."""
    if trace.means is None:
        return [], np.empty((len(trace.steps), 0))
    others = (*trace.filled, *(trace.units or ()))
    names, columns = _may_go_missing(tuple(trace.names[:_MEANS_AMONG]), others)
    return names, trace.means.take(columns, axis=1)


@functools.lru_cache(4096)
def _may_go_missing(names: tuple[Any, ...], others: tuple[Any, ...]) -> tuple[list[Any], Integers]:
    """Give the features that are no categories and not among the others, and their columns."""
    left_out = set(others)
    columns = [i for i, name in enumerate(names) if "=" not in str(name) and name not in left_out]
    return [names[i] for i in columns], np.array(columns, np.int64)


def _marked(model: str, trace: Trace, with_means: Sequence[Any]) -> AnyUpdate:
    each, fill = dict.fromkeys(trace.names, _NUMBER), dict.fromkeys(trace.filled, _NUMBER)
    drifting: dict[str, float] = {}  # it differs from step to step, and is added last
    rest = [_NUMBER] * trace.inner.shape[1], _NUMBER, fill, _NUMBER, drifting
    means = dict.fromkeys(with_means, _NUMBER)
    link: Any = trace.link
    if trace.classes is None and trace.units is None and link is None:
        return Update(LINEAR, model, _HEAD, _HEAD, each, _NUMBER, each, *rest, means, VERSION)
    classes = [None] if trace.classes is None else trace.classes
    scores = [Score(each, _NUMBER, each, label) for label in classes]
    units = {name: Unit(*unit) for name, unit in (trace.units or {}).items()}
    return ScoresUpdate(FORMAT, model, _HEAD, _HEAD, scores, *rest, means, units, link, VERSION)


def _filled_in(template: bytes, table: Floats) -> Iterator[Any]:
    numbers = _encode(table.ravel().tolist())
    text = np.empty(len(table) * len(template) + len(numbers), np.uint8)
    ends = np.empty(len(table), np.int64)
    _fill_in(np.frombuffer(template, np.uint8), np.frombuffer(numbers, np.uint8), text, ends)
    edges = ends.tolist()
    return map(text.data.__getitem__, map(slice, [0, *edges], edges))


@compiled
def _fill_in(template: Any, numbers: Any, text: Any, ends: Integers) -> None:
    """Write the template again and again, with the next of a JSON list's numbers for each mark."""
    one = np.uint64(1)  # an index that cannot be negative is not checked for that
    read, written = one, np.uint64(0)
    for record in range(len(ends)):
        for byte in template:
            if byte:
                text[written] = byte
                written += one
                continue
            while numbers[read] != _COMMA and numbers[read] != _BRACKET:
                text[written] = numbers[read]
                read += one
                written += one
            read += one
        ends[record] = written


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
    batch: Batch, outcomes: Outcomes, rows: Sequence[int], classifier: bool, link: str | None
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
            record = Prediction(
                LINEAR, model, step, source, score, linked(score, link), None, label
            )
        yield _encode(record)

"""Checking a replay's update records against those that a live run published."""

from array import array
from collections.abc import Mapping
from pathlib import Path

import msgspec

from nasa_connectors.errors import Refusal
from nasa_connectors.pipeline.updates import Update
from nasa_connectors.replay.published import published

_NUMBERS = ("parameters", "intercept", "gradient", "inner", "certificate", "fill")
_decode = msgspec.json.Decoder(Update).decode
_encode = msgspec.json.Encoder(order="sorted").encode


class Verifier:
    """Compare every published step, to the last bit. It keeps 16 bytes for each.

    Parameters
    ----------
    path
        The published records. They may be thinned, and begin at any step.
    resumed
        The step that each resumed model has reached: records up to it cannot be compared.

    Attributes
    ----------
    matched
        The number of records that have been found equal.
    """

    def __init__(self, path: Path, resumed: Mapping[str, int]) -> None:
        self.path, self.matched = path, 0
        self._expected: dict[str, array[int]] = {}  # digest, step, ...: the next step is last
        for update, line in published(path):
            if update.step <= resumed.get(update.model, 0):
                continue
            expected = self._expected.setdefault(update.model, array("q"))
            if expected and update.step <= expected[-2]:
                raise Refusal(
                    f"{path}, line {line.line}: step {update.step} of model {update.model!r} "
                    f"follows its step {expected[-2]}. Record the output of one run only."
                )
            expected.extend((update.step, _digest(update)))
        if not self._expected:
            raise Refusal(f"{path} holds no step after the resumed state, so none can be verified.")
        for expected in self._expected.values():
            expected.reverse()

    def check(self, record: bytes) -> None:
        """Refuse if this step was published with other numbers."""
        ours = _decode(record)
        expected = self._expected.get(ours.model)
        if not expected or expected[-1] != ours.step:
            return
        expected.pop()
        if expected.pop() != _digest(ours):
            raise Refusal(self._difference(ours))
        self.matched += 1

    def finish(self) -> None:
        """Refuse if a published step has not been reached."""
        for model, expected in self._expected.items():
            if expected:
                raise Refusal(
                    f"The replay ended before step {expected[-1]} of model {model!r}, which "
                    f"{self.path} holds. Check --model-per, and that the input is whole."
                )

    def _difference(self, ours: Update) -> str:
        step = ours.model, ours.step
        theirs = next(it for it, _ in published(self.path) if (it.model, it.step) == step)
        here, there = _by_name(ours), _by_name(theirs)
        name = next(name for name in here | there if here.get(name) != there.get(name))
        events = [
            f"{it.source.topic}[{it.source.partition}] offset {it.source.offset}"
            for it in (ours, theirs)
        ]
        return (
            f"Step {ours.step} of model {ours.model!r} is the first that differs from {self.path}: "
            f"{name} is {here.get(name, 'absent')} here and {there.get(name, 'absent')} there. "
            f"The replay learned {events[0]}, the run {events[1]}. "
            "Check that both had the same options, start and events; for keys that changed "
            "partition, see the manual's page on replay."
        )


def _digest(update: Update) -> int:
    """The source is left out, so that a file can be checked against the topic it was sent to."""
    return hash(_encode([getattr(update, field) for field in _NUMBERS]))


def _by_name(update: Update) -> dict[str, str]:
    numbers: dict[str, str] = {}
    for field in _NUMBERS:
        value = getattr(update, field)
        if isinstance(value, dict):
            numbers |= {f"{field}[{name!r}]": repr(number) for name, number in value.items()}
        else:
            numbers[field] = repr(value)
    return numbers

"""From a dict of features to the arrays that compiled code reads."""

import collections
import functools
import itertools
import math
import struct
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any

from nasa_stream.learners.vocabulary import Vocabulary

Sample = Mapping[Any, Any]

MANY = 16_384  # names from which a `Vocabulary` finds them faster than a dict


class TooManyFeatures(ValueError):
    """A sample would take a model past its `max_features`."""


class FeatureIndex:
    """Numbers features from 1 in the order of their appearance; slot 0 stands for unknown."""

    __slots__ = ("_last", "_vocabulary", "slots")

    def __init__(self, names: Iterable[Hashable] = ()) -> None:
        self.slots: dict[Any, int] = dict(zip(names, itertools.count(1)))
        self._last: tuple[Any, bytes, Callable[..., bytes]] = ([], b"", _packers(0)[1])
        self._vocabulary: Vocabulary | None = None

    def pack(self, x: Sample) -> tuple[bytes, bytes, bool]:
        """A sample's slots and values as machine words, and whether every feature is known."""
        keys, slots, pack_values = self._last
        try:
            if (names := [*x]) == keys:  # as in most streams: no look-ups
                return slots, pack_values(*x.values()), True
            pack_slots, pack_values = _packers(len(x))
            values = pack_values(*x.values())
        except struct.error:
            return self.pack(as_numbers(x))
        except (AttributeError, TypeError):
            raise TypeError(f"a sample is a dict of features, not {type(x).__name__}") from None
        if len(self.slots) < MANY or not (slots := self._find_words(names, pack_slots)):
            found = tuple(map(self.slots.get, x, itertools.repeat(0)))
            slots = pack_slots(*found)
            if 0 in found:
                return slots, values, False
        self._last = names, slots, pack_values
        return slots, values, True

    def _find_words(self, names: list[Any], pack: Callable[..., bytes]) -> bytes:
        """The slots of a sample whose names are all known strings, and otherwise nothing."""
        if self._vocabulary is None:
            self._vocabulary = Vocabulary()
            self._vocabulary.add(self.slots.items())
        try:
            "".join(names)  # the quickest check that all are strings
        except TypeError:
            return b""
        return self._vocabulary.find(pack(*map(hash, names)))

    def add(self, names: Iterable[Hashable], most: int) -> None:
        """Give each new name a slot; all of them or, past `most` features, none."""
        new = [name for name in names if name not in self.slots]
        if len(self.slots) + len(new) > most:
            raise TooManyFeatures(
                f"the model has reached max_features={most:,}, {self._culprit(new)}. If it is an "
                "ID or free text, drop or hash it; otherwise raise max_features."
            )
        added = dict(zip(new, itertools.count(len(self.slots) + 1)))
        self.slots |= added
        if self._vocabulary is not None:
            self._vocabulary.add(added.items())

    def _culprit(self, new: Sequence[Hashable]) -> str:
        columns = collections.Counter(map(_column, itertools.chain(self.slots, new)))
        column = max(map(_column, new), key=columns.__getitem__)
        if columns[column] == 1:
            return f"and {new[-1]!r} is one more"
        return f"and the column {column!r} has made {columns[column]:,} features"


def as_numbers(x: Sample) -> dict[Any, float]:
    """A sample with each string as the indicator `name=value` and each missing value as NaN."""
    numbers: dict[Any, float] = {}
    for name, value in x.items():
        if isinstance(value, str):
            numbers[f"{name}={value}"] = 1.0
        elif value is None or type(value).__name__ == "NAType":  # pandas', without importing it
            numbers[name] = math.nan
        else:
            try:
                numbers[name] = float(value)
            except (TypeError, ValueError, OverflowError):
                raise ValueError(
                    f"feature {name!r} is {type(value).__name__} {value!r:.60}; "
                    "expected a finite number, a bool, a string or None"
                ) from None
    return numbers


def refuse_infinity(x: Sample) -> ValueError:
    """The error for a sample that holds an infinite value."""
    name = next(name for name, value in as_numbers(x).items() if math.isinf(value))
    return ValueError(f"feature {name!r} is infinite; use None or NaN for a missing value")


def _column(name: Hashable) -> Hashable:
    return name.partition("=")[0] if isinstance(name, str) else name


@functools.lru_cache(maxsize=4096)
def _packers(n: int) -> tuple[Callable[..., bytes], Callable[..., bytes]]:
    return struct.Struct(f"{n}q").pack, struct.Struct(f"{n}d").pack

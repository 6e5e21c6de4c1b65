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
        # The last keys, their slots, their packers, and the position and prefix of each string.
        self._last: tuple[Any, Any, Any, list[tuple[int, str]]] = ([], b"", _packers(0), [])
        self._vocabulary: Vocabulary | None = None

    def pack(self, x: Sample) -> tuple[bytes, bytes, bool]:
        """A sample's slots and values as machine words, and whether every feature is known."""
        keys, slots, (pack_slots, pack_values), strings = self._last
        try:
            if (names := [*x]) != keys:
                return self._pack_numbers(x, names)
            if not strings:  # as in most streams: no look-ups
                return slots, pack_values(*x.values()), True
            values, slots, known = [*x.values()], slots.copy(), self.slots
            for position, prefix in strings:
                if values[position] is None:
                    slots[position] = known[names[position]]
                else:
                    slots[position], values[position] = known[prefix + values[position]], 1.0
            while None in values:
                values[values.index(None)] = math.nan
            return pack_slots(*slots), pack_values(*values), True
        except (struct.error, KeyError, TypeError, ValueError, AttributeError):
            if not hasattr(x, "items"):
                raise TypeError(f"a sample is a dict of features, not {type(x).__name__}") from None
        return self._pack_anything(x)

    def _pack_anything(self, x: Sample) -> tuple[bytes, bytes, bool]:
        """Also note where the strings are, for the next sample of the same keys."""
        numbers, last = as_numbers(x), self._last
        packed = self._pack_numbers(numbers, [*numbers])
        strings = [(i, f"{name}=") for i, (name, v) in enumerate(x.items()) if isinstance(v, str)]
        spelt_out = tuple(prefix for _, prefix in strings)  # as keys, which a value could repeat
        clear = strings and not any(str(name).startswith(spelt_out) for name in x)
        if clear and packed[2] and len(numbers) == len(x):
            last = [*x], list(map(self.slots.get, numbers)), _packers(len(x)), strings
        if strings:
            self._last = last
        return packed

    def _pack_numbers(self, x: Sample, names: list[Any]) -> tuple[bytes, bytes, bool]:
        pack_slots, pack_values = packers = _packers(len(x))
        values = pack_values(*x.values())
        if len(self.slots) < MANY or not (slots := self._find_words(names, pack_slots)):
            found = tuple(map(self.slots.get, x, itertools.repeat(0)))
            slots = pack_slots(*found)
            if 0 in found:
                return slots, values, False
        self._last = names, slots, packers, []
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

    def add(self, new: Iterable[Hashable]) -> None:
        """Give each of these names, which have none yet, a slot."""
        added = dict(zip(new, itertools.count(len(self.slots) + 1)))
        self.slots |= added
        if self._vocabulary is not None:
            self._vocabulary.add(added.items())

    def refusal(self, new: Sequence[Hashable], most: int) -> TooManyFeatures:
        """The error for names that would take a model past `most` features."""
        return TooManyFeatures(
            f"the model has reached max_features={most:,}, {self._culprit(new)}. If it is an "
            "ID or free text, drop or hash it, or set evict=True; otherwise raise max_features."
        )

    def _culprit(self, new: Sequence[Hashable]) -> str:
        columns = collections.Counter(map(column_of, itertools.chain(self.slots, new)))
        column = max(map(column_of, new), key=columns.__getitem__)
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


def is_class(label: Any) -> bool:
    """Whether a label can name a class: it is not missing, and it can be hashed."""
    try:
        return label is not None and bool(label == label) and hash(label) is not None
    except (TypeError, ValueError):
        return False


def column_of(name: Hashable) -> Hashable:
    """The field that a feature comes from: `city` for `city=Oslo`."""
    return name.partition("=")[0] if isinstance(name, str) else name


@functools.lru_cache(maxsize=4096)
def _packers(n: int) -> tuple[Callable[..., bytes], Callable[..., bytes]]:
    return struct.Struct(f"{n}q").pack, struct.Struct(f"{n}d").pack

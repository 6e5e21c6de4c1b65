"""How the fields of an event are to be read."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from functools import cached_property
from typing import Any, Literal

from nasa_connectors.errors import Refusal
from nasa_connectors.events import values

_LISTS = ("fields", "ignore", "categorical", "calendar", "missing", "columns")


@dataclass(frozen=True)
class EventOptions:
    """Which field of an event is what.

    Nested fields go by their dotted names. In `fields`, `ignore`, `categorical` and `calendar` a
    name also covers everything below it, and `*` stands for any text.

    Parameters
    ----------
    target
        The field that holds the label. Events of the form ``{"x": {...}, "y": ...}`` need none.
    weight
        The field that holds the event's weight.
    fields
        The only fields to learn from; all of them if empty.
    ignore
        Fields to leave out.
    categorical
        Fields whose values are categories, even if they look like numbers.
    schema_registry
        The URL of the schema registry, for Confluent-framed Avro and Protobuf.
    calendar
        Fields of dates whose hour, weekday and month are learned. ``day=%d/%m/%Y`` also gives the
        format, as for `datetime.strptime`.
    missing
        Further values that mean a missing one, in any field: -200, say.
    columns
        The names of the cells, where events are rows of a table that has no header.
    """

    target: str | None = None
    weight: str | None = None
    fields: Sequence[str] = ()
    ignore: Sequence[str] = ()
    categorical: Sequence[str] = ()
    schema_registry: str | None = field(default=None, repr=False)  # it may hold a password
    calendar: Sequence[str] = ()
    missing: Sequence[str | float] = ()
    columns: Sequence[str] = ()

    def __post_init__(self) -> None:
        for option in _LISTS:
            given = getattr(self, option)
            items = (given,) if isinstance(given, str | int | float) else given
            object.__setattr__(self, option, tuple(map(str, items)))
        if len(set(self.columns)) < len(self.columns):
            raise Refusal("--columns has a name twice")
        for name in {self.target, self.weight} & self.date_formats.keys():
            raise Refusal(f"--calendar {name} is already the --target or the --weight")
        if self.target is not None and self.target == self.weight:
            raise Refusal(f"--target and --weight both name {self.target!r}")

    @property
    def choices(self) -> dict[str, list[str]]:
        """The options in use that change the features, as saved state records them."""
        given = {option: list(getattr(self, option)) for option in _LISTS if getattr(self, option)}
        return {name: it if name == "columns" else sorted(it) for name, it in given.items()}

    @cached_property
    def date_formats(self) -> dict[str, str]:
        """The names in `calendar`, each with its format or an empty one."""
        parts = (re.split(r"=(?=.*%)", entry, maxsplit=1) for entry in self.calendar)
        return {name: "".join(spelling) for name, *spelling in parts}

    @cached_property
    def missing_numbers(self) -> frozenset[float]:
        """The numbers among `missing`."""
        return frozenset(it for it in map(values.read, self.missing) if isinstance(it, float))

    @cached_property
    def missing_words(self) -> frozenset[str]:
        """All of `missing` as text, in lower case."""
        return frozenset(str(text).strip().lower() for text in self.missing)

    def is_missing(self, value: Any) -> bool:
        """Say whether a value is one of `missing`: -200 is also -200.0 and "-200"."""
        if not self.missing:
            return False
        if isinstance(value, str) and value.strip().lower() in self.missing_words:
            return True
        found = values.read(value)
        return isinstance(found, int | float) and found in self.missing_numbers

    def role(self, name: str) -> Literal["ignored", "calendar", "categorical", "plain"]:
        """Say how a field is read. The target and the weight are always plain."""
        if name in (self.target, self.weight):
            return "plain"
        if _any_covers(self.ignore, name):
            return "ignored"
        if _any_covers(self.date_formats, name):
            return "calendar"
        if self.fields and not _any_covers(self.fields, name):
            return "ignored"
        return "categorical" if _any_covers(self.categorical, name) else "plain"


def covers(pattern: str, name: str) -> bool:
    """Say whether a pattern stands for a field, for an object that holds it, or its category."""
    literal = pattern.replace("[", "[[]").replace("?", "[?]")
    return fnmatchcase(name, literal) or fnmatchcase(name, literal + "[.=]*")


def _any_covers(patterns: Iterable[str], name: str) -> bool:
    return any(covers(pattern, name) for pattern in patterns)

"""How the fields of an event are to be read."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Literal

from nasa_connectors.errors import Refusal


@dataclass(frozen=True)
class EventOptions:
    """Which field of an event is what.

    Nested fields go by their dotted names. In `fields`, `ignore` and `categorical` a name also
    covers everything below it, and `*` stands for any text.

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
        The URL of the schema registry, for Confluent-framed Avro.
    """

    target: str | None = None
    weight: str | None = None
    fields: Sequence[str] = ()
    ignore: Sequence[str] = ()
    categorical: Sequence[str] = ()
    schema_registry: str | None = field(default=None, repr=False)  # it may hold a password

    def __post_init__(self) -> None:
        for option in ("fields", "ignore", "categorical"):
            names = getattr(self, option)
            object.__setattr__(self, option, (names,) if isinstance(names, str) else tuple(names))
        if self.target is not None and self.target == self.weight:
            raise Refusal(f"--target and --weight both name {self.target!r}")

    def role(self, name: str) -> Literal["ignored", "categorical", "plain"]:
        """Say how a field is read. The target and the weight are always plain."""
        if name in (self.target, self.weight):
            return "plain"
        if _any_covers(self.ignore, name) or (self.fields and not _any_covers(self.fields, name)):
            return "ignored"
        return "categorical" if _any_covers(self.categorical, name) else "plain"


def covers(pattern: str, name: str) -> bool:
    """Say whether a pattern stands for a field or for an object that holds it."""
    literal = pattern.replace("[", "[[]").replace("?", "[?]")
    return fnmatchcase(name, literal) or fnmatchcase(name, literal + ".*")


def _any_covers(patterns: Sequence[str], name: str) -> bool:
    return any(covers(pattern, name) for pattern in patterns)

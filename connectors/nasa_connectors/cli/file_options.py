"""The options of every command that reads a file."""

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from typer import Option

from nasa_connectors.errors import Refusal
from nasa_connectors.events import EventOptions

if TYPE_CHECKING:
    from nasa_connectors.formats.entries import ReadOptions

_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " "}
_DECIMALS = {"point": ".", ".": ".", "comma": ",", ",": ","}

MissingOption = Annotated[
    list[str] | None,
    Option(metavar="VALUE", help="A value that stands for a missing one, such as -200."),
]
ColumnsOption = Annotated[
    list[str] | None,
    Option(metavar="A,B,C", help="The names of the cells, if the rows come without a header."),
]


def listed(lists: list[str] | None) -> list[str]:
    """The items of an option that may be repeated, and may have commas."""
    return [name.strip() for names in lists or () for name in names.split(",") if name.strip()]


def missing_values(given: list[str] | None) -> list[str]:
    """The values of --missing, which may have commas too, unless that looks like one number."""
    for text in given or ():
        if re.fullmatch(r"-?\d+,\d+", text):
            raise Refusal(
                f"--missing {text} could be one number or two. Write a decimal point, "
                "or put a space after the comma, or give the option twice."
            )
    return listed(given)


@dataclass(frozen=True, kw_only=True)
class FileOptions:
    """What a file may leave open."""

    key: Annotated[
        str | None,
        Option(metavar="FIELD", help="Take this field out of each event, as its message key."),
    ] = None
    encoding: Annotated[
        str | None,
        Option(metavar="NAME", help="The encoding, such as cp1252, if not UTF-8 or UTF-16."),
    ] = None
    delimiter: Annotated[
        str | None,
        Option(metavar="MARK", help="What separates a table's cells: a character, tab or space."),
    ] = None
    decimal: Annotated[
        str | None, Option(metavar="point|comma", help="A table's decimal mark.")
    ] = None

    def reading(self, events: EventOptions) -> "ReadOptions":
        """Check these options, and give them as the readers take them."""
        from nasa_connectors.formats.entries import ReadOptions

        delimiter = self.delimiter and _DELIMITERS.get(self.delimiter, self.delimiter)
        if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
            raise Refusal(f"--delimiter takes one character, tab or space, not {delimiter!r}.")
        if self.decimal is not None and self.decimal not in _DECIMALS:
            raise Refusal(f"--decimal takes point or comma, not {self.decimal!r}.")
        if self.key is not None and self.key in (events.target, events.weight):
            raise Refusal(f"--key {self.key} is already the --target or the --weight.")
        decimal = _DECIMALS.get(self.decimal or "")
        return ReadOptions(events, self.key, self.encoding, delimiter, decimal)

"""Warnings about columns that are read as they stand, but may have been spoilt on the way."""

import logging
import re
import unicodedata
from collections.abc import Iterable

log = logging.getLogger(__name__)

_DATE_NAME = re.compile(r"(?i:(^|[\W_])(date|datetime|timestamp)([\W_]|$))|[a-z]Date$")


def check_categories(file: str, column: str, values: Iterable[str]) -> None:
    """Warn of two categories that look like one, typed in two ways."""
    seen: dict[str, str] = {}
    for value in values:
        plain = " ".join(unicodedata.normalize("NFKC", value).casefold().split()).rstrip(".")
        if len(plain) > 1 and seen.setdefault(plain, value) != value:
            pair = seen[plain], value
            log.warning("%s: %r holds both %r and %r: two categories.", file, column, *pair)
            return


def check_numbers(file: str, column: str) -> None:
    """Warn of dates that a spreadsheet has turned into day counts."""
    if _DATE_NAME.search(column):
        log.warning("%s: %r is learned as a number. If it is a date, --ignore it.", file, column)

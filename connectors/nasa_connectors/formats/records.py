"""The message for an event that a reader has parsed itself."""

from typing import Any

from nasa_connectors.formats.entries import Line, message_key


def keyed_line(event: dict[str, Any], key: str | None, file: str, offset: int, line: int) -> Line:
    """Give the message of an event, with the field `key` taken out of it."""
    if key and key not in event:
        return Line(event, None, file, 0, offset, line=line, fault=f"it has no --key field {key!r}")
    return Line(event, message_key(event.pop(key)) if key else None, file, 0, offset, line=line)

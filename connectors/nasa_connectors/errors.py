"""The three ways in which the work can be held up."""

import importlib
from types import ModuleType


class Refusal(Exception):
    """Something that the user must put right. The command line prints it as one line."""


class Unusable(ValueError):
    """One event cannot be learned. The stream goes on without it."""


class Paused(Exception):
    """A service that decoding needs is away. Nothing changed: offer the same message again."""


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import a module that only an extra installs, or refuse with the command that installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise Refusal(
            f"{purpose} needs the {extra} extra ({error}). "
            f"Install it from your copy of the project: pip install '/path/to/nasa-stream[{extra}]'"
        ) from error

"""The three ways in which the work can be held up."""

import importlib
import json
from types import ModuleType
from urllib.parse import unquote, urlparse


class Refusal(Exception):
    """Something that the user must put right. The command line prints it as one line."""


class Unusable(ValueError):
    """One event cannot be learned. The stream goes on without it."""


class Paused(Exception):
    """A service that decoding needs is away. Nothing changed: offer the same message again."""


def bare(error: Exception) -> Exception:
    """Make an error fit to keep: its traceback would hold whole blocks of messages in a cycle."""
    error.__traceback__ = error.__context__ = error.__cause__ = None
    return error


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import a module that only an extra installs, or refuse with the command that installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise Refusal(
            f"{purpose} needs the {extra} extra ({error}). Install it: {install_command(extra)}"
        ) from error


def install_command(extra: str) -> str:
    """The project is in no index, so name the folder, file or repository that it came from."""
    from importlib import metadata

    try:
        origin = json.loads(metadata.distribution("nasa-stream").read_text("direct_url.json") or "")
    except (metadata.PackageNotFoundError, ValueError):
        return f"pip install '.[{extra}]', in a copy of the project"
    if origin.get("dir_info", {}).get("editable"):
        return f"pip install -e '{unquote(urlparse(origin['url']).path)}[{extra}]'"
    vcs = origin.get("vcs_info")
    url = f"{vcs['vcs']}+{origin['url']}@{vcs['commit_id']}" if vcs else origin["url"]
    return f"pip install 'nasa-stream[{extra}] @ {url}'"

"""The file that `replay --save-state` writes: the models, and how far they have read."""

import hashlib
from pathlib import Path

import msgspec

from nasa_connectors.errors import Refusal

VERSION = 1

_MAGIC = b"nasa-stream state "  # then the version, a line end, and MessagePack


class FileMark(msgspec.Struct):
    """A plain file, known by its first bytes whatever its name, and its next offset."""

    length: int
    digest: bytes
    offset: int

    @classmethod
    def of(cls, head: bytes, offset: int) -> "FileMark":
        return cls(len(head), hashlib.sha256(head).digest(), offset)

    def matches(self, head: bytes) -> bool:
        """Whether a file with this head is the marked one, perhaps grown since."""
        return hashlib.sha256(head[: self.length]).digest() == self.digest


class SavedState(msgspec.Struct):
    """What a replay leaves for the next replay, or for a live run.

    Attributes
    ----------
    models
        The name, partition and state of each model, as `Pipeline.restore` takes them.
    positions
        The next offset in each topic and partition of which a recording has been learned.
    file
        The plain file that was learned last, if any.
    """

    models: list[tuple[str, int, bytes]] = []
    positions: dict[tuple[str, int], int] = {}
    file: FileMark | None = None


def encode(state: SavedState) -> bytes:
    """The content of a state file."""
    return b"%b%d\n%b" % (_MAGIC, VERSION, msgspec.msgpack.encode(state))


def read(path: Path) -> SavedState:
    """Read a state file, or refuse it."""
    try:
        with path.open("rb") as file:
            first = file.readline(100)
            version = first.removeprefix(_MAGIC).strip()
            if not (first.startswith(_MAGIC) and version.isdigit()):
                raise Refusal(f"{path} is not a state file. `replay --save-state` writes one.")
            if int(version) > VERSION:
                raise Refusal(
                    f"{path} is state of version {int(version)}, and this nasa-stream reads up to "
                    f"version {VERSION}. Upgrade nasa-stream."
                )
            return msgspec.msgpack.decode(file.read(), type=SavedState)
    except OSError as error:
        raise Refusal(f"Cannot read {path}: {error.strerror}.") from error
    except (msgspec.DecodeError, UnicodeError) as error:
        raise Refusal(f"The state file {path} is damaged or incomplete: {error}.") from error

"""All that is held, in a temporary SQLite database, so that memory stays flat.

The database is a working copy. It has no name, and the system deletes it even if the process is
killed; what must last is in the `journal`.
"""

import sqlite3
import weakref
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import msgspec

from nasa_connectors.errors import Refusal
from nasa_connectors.pipeline.join.held import PART_BITS, Held

_CACHE_KIB = 192 * 1024  # holds the index of five million ids
_IDS_PER_QUERY = 250
_PART = f"serial >> {PART_BITS}"
_SCHEMA = f"""
    PRAGMA page_size = 8192;
    PRAGMA journal_mode = OFF;
    PRAGMA synchronous = OFF;
    PRAGMA secure_delete = OFF;
    PRAGMA cache_size = -{_CACHE_KIB};
    CREATE TABLE held (serial INTEGER PRIMARY KEY, hash INTEGER, due INTEGER, body BLOB);
    CREATE TABLE segments (
        part INTEGER, number INTEGER, pieces INTEGER, due INTEGER, serial INTEGER,
        PRIMARY KEY (part, due, serial, number)
    ) WITHOUT ROWID;
    CREATE TABLE pieces (
        part INTEGER, number INTEGER, piece INTEGER, data BLOB, PRIMARY KEY (part, number, piece)
    );
"""
_INDEXES = {"by_id": "hash", "by_due": f"{_PART}, due"}

# The columns of `held`. The index of an id's `hash`, which need only last as long as the process,
# is small whatever the ids.
Row = tuple[int, int, int, bytes]

encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(Held).decode


class Table:
    """Finds what is held by its id, or by when it is due."""

    def __init__(self) -> None:
        self._open()

    def clear(self) -> None:
        """Forget everything, and give the disk back."""
        self._close()
        self._open()

    def find(self, ids: Iterable[str]) -> dict[str, list[Held]]:
        """Give what is held for these ids: at most one thing in each part."""
        found: dict[str, list[Held]] = {}
        hashes = sorted(set(map(hash, ids)))
        for start in range(0, len(hashes), _IDS_PER_QUERY):
            some = hashes[start : start + _IDS_PER_QUERY]
            query = f"SELECT body FROM held WHERE hash IN ({','.join('?' * len(some))})"
            for (body,) in self.database.execute(query, some).fetchall():
                held = _decode(body)
                found.setdefault(held.id, []).append(held)
        return found

    def due(self, part: int, before: int, most: int) -> list[Held]:
        """Give the first things of a part that are due before a time, in order."""
        query = f"SELECT body FROM held WHERE {_PART} = ? AND due < ? ORDER BY due, serial LIMIT ?"
        return [_decode(body) for (body,) in self.database.execute(query, (part, before, most))]

    def change(self, new: Iterable[Row], changed: Iterable[Row], gone: Iterable[int]) -> None:
        """Add, replace and delete."""
        many = self.database.executemany
        many("DELETE FROM held WHERE serial = ?", zip(gone))
        many("UPDATE held SET due = ?3, body = ?4 WHERE serial = ?1", changed)
        many("INSERT INTO held VALUES (?, ?, ?, ?)", new)

    def bodies(self, part: int) -> Iterator[Row]:
        """Give all that a part holds."""
        return self.database.execute(
            "SELECT * FROM held WHERE serial >= ? AND serial < ?", _span(part)
        )

    def load(self, rows: Iterable[Row]) -> None:
        """Add rows, or replace those of the same serial number."""
        self.database.executemany("INSERT OR REPLACE INTO held VALUES (?, ?, ?, ?)", rows)

    @contextmanager
    def loading(self) -> Iterator[None]:
        """Index an empty table after it has been filled, which is several times quicker."""
        if self.database.execute("SELECT 1 FROM held LIMIT 1").fetchall():
            yield
            return
        for name in _INDEXES:
            self.database.execute(f"DROP INDEX {name}")
        yield  # after a failure, the table has to be cleared
        self._index()

    def drop(self, part: int) -> None:
        """Forget a part."""
        self.database.execute("DELETE FROM held WHERE serial >= ? AND serial < ?", _span(part))
        self.database.execute("DELETE FROM segments WHERE part = ?", (part,))

    def _open(self) -> None:
        self.database = sqlite3.connect("", isolation_level=None, check_same_thread=False)
        self._close = weakref.finalize(self, self.database.close)
        with disk_checked():
            self.database.executescript(_SCHEMA)
            self.database.execute("BEGIN")  # and never commit: pages go to disk only for room
            self._index()

    def _index(self) -> None:
        for name, columns in _INDEXES.items():
            self.database.execute(f"CREATE INDEX {name} ON held ({columns})")


def _span(part: int) -> tuple[int, int]:
    return part << PART_BITS, (part + 1) << PART_BITS


@contextmanager
def disk_checked() -> Iterator[None]:
    """Turn the trouble of a full or missing temporary folder into a refusal."""
    try:
        yield
    except sqlite3.OperationalError as error:
        raise Refusal(
            f"The waiting events cannot be kept on disk ({error}). Nothing committed is lost: "
            "set TMPDIR to a writable folder with more room, or shorten --wait"
        ) from None

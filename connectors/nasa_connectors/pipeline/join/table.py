"""All that is held, in a temporary SQLite database, so that memory stays flat.

The database is a working copy. It has no name, and the system deletes it even if the process is
killed; what must last is in the `journal`.
"""

import itertools
import sqlite3
import weakref
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import msgspec

from nasa_connectors.errors import Refusal
from nasa_connectors.pipeline.join.held import PART_BITS, Held

_CACHE_KIB = 192 * 1024  # holds the index of five million ids
_BULKS = (128, 16, 4, 1)
_PART = f"serial >> {PART_BITS}"
_SCHEMA = f"""
    PRAGMA page_size = 4096;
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
        query = "SELECT body FROM held WHERE hash IN ({})"
        for (body,) in self._in_bulk(query, "?", sorted(set(map(hash, ids)))):
            held = _decode(body)
            found.setdefault(held.id, []).append(held)
        return found

    def due(self, part: int, before: int, most: int) -> list[Held]:
        """Give the first things of a part that are due before a time, in order."""
        query = f"SELECT body FROM held WHERE {_PART} = ? AND due < ? ORDER BY due, serial LIMIT ?"
        return [_decode(body) for (body,) in self.database.execute(query, (part, before, most))]

    def put(self, rows: Iterable[Row]) -> None:
        """Add rows, or replace those of the same serial number."""
        query = (
            "INSERT OR FAIL INTO held VALUES {} "
            "ON CONFLICT (serial) DO UPDATE SET due = excluded.due, body = excluded.body"
        )
        self._in_bulk(query, "(?, ?, ?, ?)", list(itertools.chain.from_iterable(rows)))

    def delete(self, serials: list[int]) -> None:
        """Delete rows."""
        self._in_bulk("DELETE FROM held WHERE serial IN ({})", "?", serials)

    def bodies(self, part: int) -> Iterator[Row]:
        """Give all that a part holds."""
        return self.database.execute(
            "SELECT * FROM held WHERE serial >= ? AND serial < ?", _span(part)
        )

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

    def _in_bulk(self, query: str, item: str, values: list[Any]) -> list[Any]:
        """Run a query for many items at a time, in only a few sizes, so that they stay compiled."""
        found, width, start = [], item.count("?"), 0
        for count in _BULKS:
            text = query.format(", ".join([item] * count))
            while (end := start + count * width) <= len(values):
                found += self.database.execute(text, values[start:end]).fetchall()
                start = end
        return found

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

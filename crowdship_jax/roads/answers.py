"""A server's earlier answers, in SQLite beside the compiled programs."""

from __future__ import annotations

import contextlib
import hashlib
import sqlite3
import threading
import time
import zlib
from collections.abc import Iterator

from crowdship_jax.solving.cache import open_cache

FILE = "roads-1.sqlite"  # the number is the format's version
LIFETIME = 24 * 3600.0  # seconds; maps and traffic change
SHARE = 0.25  # of the cache's limit
SCHEMA = """
PRAGMA synchronous = OFF;
PRAGMA auto_vacuum = FULL;
CREATE TABLE IF NOT EXISTS answers (server BLOB, question BLOB UNIQUE, made REAL, answer BLOB);
"""


class AnswerCache:
    """The oldest go first. If it cannot be read or written, that only costs asking again."""

    def __init__(self, server: str) -> None:
        self._server, self._cache = _digest(server), open_cache()
        self._lock = threading.Lock()
        self._connection: sqlite3.Connection | None = None

    def get(self, question: str) -> bytes | None:
        query = "SELECT answer FROM answers WHERE question = ? AND made > ?"
        with self._guarded():
            if database := self._open():
                row = database.execute(query, (self._key(question), time.time() - LIFETIME))
                return next((zlib.decompress(answer) for (answer,) in row.fetchall()), None)
        return None

    def put(self, question: str, answer: bytes) -> None:
        row = self._server, self._key(question), time.time(), zlib.compress(answer, 1)
        with self._guarded():
            if database := self._open():
                database.execute("INSERT OR REPLACE INTO answers VALUES (?, ?, ?, ?)", row)
                self._shrink(database)

    def forget(self) -> None:
        """All of this server's."""
        with self._guarded():
            if database := self._open():
                database.execute("DELETE FROM answers WHERE server = ?", (self._server,))

    def _key(self, question: str) -> bytes:
        return _digest(self._server.hex() + question)

    def _shrink(self, database: sqlite3.Connection) -> None:
        size = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
        oldest = "SELECT rowid FROM answers ORDER BY rowid LIMIT 4"
        while self._cache and database.execute(size).fetchone()[0] > SHARE * self._cache.most_bytes:
            if not database.execute(f"DELETE FROM answers WHERE rowid IN ({oldest})").rowcount:
                break

    def _open(self) -> sqlite3.Connection | None:
        if self._cache and not self._connection:
            self._cache.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            (path := self._cache.folder / FILE).touch(0o600)  # it shows where customers live
            self._connection = sqlite3.connect(
                path, timeout=2, isolation_level=None, check_same_thread=False
            )
            self._connection.executescript(SCHEMA)
        return self._connection

    @contextlib.contextmanager
    def _guarded(self) -> Iterator[None]:
        with self._lock:
            try:
                yield
            except (OSError, sqlite3.Error, zlib.error) as error:
                if self._connection:
                    self._connection.close()
                self._connection = None
                is_damaged = not isinstance(error, OSError | sqlite3.OperationalError)
                if is_damaged and self._cache:
                    with contextlib.suppress(OSError):
                        (self._cache.folder / FILE).unlink()


def _digest(text: str) -> bytes:
    return hashlib.sha256(text.encode()).digest()

"""Live days on disk: each day's state at its last decision, and all its events."""

from __future__ import annotations

import contextlib
import json
import sqlite3
import threading
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from crowdship_jax.errors import CrowdshipError
from crowdship_jax.runtime.files import check_writable
from crowdship_jax.service.answers import Refusal

FILE = "days.sqlite"
APPLICATION, VERSION = int.from_bytes(b"CRWD"), 1
SCHEMA = (
    """CREATE TABLE days (
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        name TEXT NOT NULL UNIQUE,
        fingerprint TEXT NOT NULL,  -- of the request that began it
        revision INTEGER NOT NULL DEFAULT 0,  -- one more with every change
        events INTEGER NOT NULL DEFAULT 0
    )""",
    # Apart from `days`, since SQLite writes a whole row anew and a state is large.
    """CREATE TABLE states (
        day INTEGER PRIMARY KEY REFERENCES days ON DELETE CASCADE,
        events INTEGER NOT NULL DEFAULT 0,  -- how many the state has taken in
        now TEXT,  -- JSON, like the next two
        plan TEXT,
        state TEXT NOT NULL
    )""",
    """CREATE TABLE events (
        day INTEGER NOT NULL REFERENCES days ON DELETE CASCADE,
        number INTEGER NOT NULL,
        id TEXT NOT NULL,  -- JSON, like the next
        event TEXT NOT NULL,
        PRIMARY KEY (day, number),
        UNIQUE (day, id)
    )""",
    f"PRAGMA application_id = {APPLICATION}",
    f"PRAGMA user_version = {VERSION}",
)


class DayHead(NamedTuple):
    id: int
    fingerprint: str
    revision: int
    events: int


class LastDecision(NamedTuple):
    events: int  # how many it knew of
    now: str | None  # as JSON, like the plan; None before the first decision
    plan: str | None


class Overtaken(Exception):
    """Another process has changed the day since its head was read."""


class DayStore:
    """A change is on the disk, whole, when its method returns. Threads and processes may share it.

    The folder is made with the first day.
    """

    def __init__(self, folder: Path) -> None:
        self.path = folder / FILE
        self._lock = threading.Lock()
        self._connection: sqlite3.Connection | None = None

    def check(self) -> None:
        """At the start, rather than at the first event."""
        check_writable(self.path)
        try:
            self.names()
        except Refusal as refusal:
            raise CrowdshipError(str(refusal)) from None

    def close(self) -> None:
        with self._lock:
            if self._connection:
                self._connection.close()
            self._connection = None

    def names(self) -> list[str]:
        return [name for [name] in self._select("SELECT name FROM days ORDER BY id")]

    def head(self, name: str) -> DayHead | None:
        query = "SELECT id, fingerprint, revision, events FROM days WHERE name = ?"
        return next(map(DayHead._make, self._select(query, name)), None)

    def last_decision(self, head: DayHead) -> LastDecision:
        with self._transaction(head) as db:
            query = "SELECT events, now, plan FROM states WHERE day = ?"
            return LastDecision(*db.execute(query, [head.id]).fetchone())

    def state(self, head: DayHead) -> tuple[str, list[Any]]:
        """With the events that have come since."""
        with self._transaction(head) as db:
            query = "SELECT state, events FROM states WHERE day = ?"
            state, known = db.execute(query, [head.id]).fetchone()
            query = "SELECT event FROM events WHERE day = ? AND number > ? ORDER BY number"
            return state, [json.loads(event) for [event] in db.execute(query, [head.id, known])]

    def begin(self, name: str, fingerprint: str, state: str) -> None:
        """A day of that name stays as it is."""
        with self._transaction(writes=True) as db:
            query = "INSERT OR IGNORE INTO days (name, fingerprint) VALUES (?, ?)"
            if (added := db.execute(query, [name, fingerprint])).rowcount:
                db.execute(
                    "INSERT INTO states (day, state) VALUES (?, ?)", [added.lastrowid, state]
                )

    def add_events(self, head: DayHead, events: Mapping[str, Any]) -> DayHead:
        """`events` are by id. Those that it has already are passed over."""
        with self._transaction(head, writes=True) as db:
            count, query = head.events, "INSERT OR IGNORE INTO events VALUES (?, ?, ?, ?)"
            for name, event in events.items():
                row = head.id, count + 1, json.dumps(name), json.dumps(event)
                count += db.execute(query, row).rowcount
            return self._revise(db, head._replace(events=count))

    def add_decision(self, head: DayHead, now: str, plan: str, state: str) -> DayHead:
        with self._transaction(head, writes=True) as db:
            query = "UPDATE states SET events = ?, now = ?, plan = ?, state = ? WHERE day = ?"
            db.execute(query, [head.events, now, plan, state, head.id])
            return self._revise(db, head)

    def delete(self, head: DayHead) -> None:
        with self._transaction(head, writes=True) as db:
            db.execute("DELETE FROM days WHERE id = ?", [head.id])

    def _revise(self, db: sqlite3.Connection, head: DayHead) -> DayHead:
        head = head._replace(revision=head.revision + 1)
        query = "UPDATE days SET revision = ?, events = ? WHERE id = ?"
        db.execute(query, [head.revision, head.events, head.id])
        return head

    def _select(self, query: str, *values: Any) -> list[Any]:
        if not (self._connection or self.path.exists()):
            return []
        with self._transaction() as db:
            return db.execute(query, values).fetchall()

    @contextlib.contextmanager
    def _transaction(
        self, head: DayHead | None = None, *, writes: bool = False
    ) -> Iterator[sqlite3.Connection]:
        """With a `head`, only while the day is still as that has it."""
        try:
            with self._lock:
                db = self._connection = self._connection or self._connect()
                with db:
                    db.execute("BEGIN IMMEDIATE" if writes else "BEGIN")
                    query = "SELECT 1 FROM days WHERE id = ? AND revision = ?"
                    if head and not db.execute(query, [head.id, head.revision]).fetchone():
                        raise Overtaken
                    yield db
        except (sqlite3.Error, OSError) as error:
            remedy = "Check the disk and the file, or give another --data."
            raise Refusal(503, f"{self.path}: cannot be used: {error}. {remedy}") from error

    def _connect(self) -> sqlite3.Connection:
        self.path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        db = sqlite3.connect(self.path, timeout=10, isolation_level=None, check_same_thread=False)
        with contextlib.ExitStack() as on_failure:
            on_failure.callback(db.close)
            with db:
                db.execute("BEGIN IMMEDIATE")
                if not db.execute("SELECT 1 FROM sqlite_master").fetchone():
                    for statement in SCHEMA:
                        db.execute(statement)
                self._check_format(db)
            for setting in "journal_mode = WAL", "synchronous = FULL", "foreign_keys = ON":
                db.execute(f"PRAGMA {setting}")
            on_failure.pop_all()
        return db

    def _check_format(self, db: sqlite3.Connection) -> None:
        if db.execute("PRAGMA application_id").fetchone() != (APPLICATION,):
            raise sqlite3.DatabaseError("it is another program's database")
        if (version := db.execute("PRAGMA user_version").fetchone()[0]) > VERSION:
            newer = f"store format {version} is newer than this release reads ({VERSION})"
            raise Refusal(503, f"{self.path}: {newer}. Upgrade crowdship-jax.")

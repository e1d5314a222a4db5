"""The folder of `--state`: the log, the snapshots, and the days that are over."""

import datetime as dt
import json
import sqlite3
import threading
from collections.abc import Container, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from od2n_jax.runtime.errors import InputError
from od2n_jax.runtime.files.storage import check_writable

VERSION = 1
LOG, LOCK, SNAPSHOTS, DAYS, INPUTS = "log.sqlite", "lock", "snapshots", "days", "inputs"
_MARK = int.from_bytes(b"OD2N")
_TABLES = f"""
BEGIN IMMEDIATE;
CREATE TABLE IF NOT EXISTS facts (name TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS calls (
    number INTEGER PRIMARY KEY AUTOINCREMENT, time_s INTEGER NOT NULL, method TEXT NOT NULL,
    given TEXT NOT NULL, key_id TEXT, answer TEXT
);
CREATE TABLE IF NOT EXISTS keys (
    id TEXT PRIMARY KEY, sha256 TEXT UNIQUE NOT NULL, role TEXT NOT NULL, name TEXT NOT NULL,
    made TEXT NOT NULL, revoked TEXT
);
CREATE TABLE IF NOT EXISTS contacts (id TEXT PRIMARY KEY, name TEXT, phone TEXT);
PRAGMA application_id = {_MARK};
PRAGMA user_version = {VERSION};
COMMIT;
"""


class Entry(NamedTuple):
    """A call of one of the dispatcher's methods, at a time of its clock."""

    number: int
    time_s: int
    method: str
    given: dict[str, Any]
    answer: Any = None  # as JSON, if that has been noted


class Database:
    """One connection to the log's file. Any thread may use it."""

    def __init__(self, folder: Path, create: bool = False) -> None:
        self.path, self._lock = folder / LOG, threading.Lock()
        if not self.path.exists():
            _begin(folder, create)
        with self.explained(), ExitStack() as undo:
            self._db = sqlite3.connect(self.path, isolation_level=None, check_same_thread=False)
            undo.callback(self.close)
            mark, version, tables = (
                self.run(f"PRAGMA {name}")[0][0]
                for name in ("application_id", "user_version", "schema_version")
            )
            if tables and mark != _MARK:
                raise InputError(f"{self.path} is not a log of od2n serve. Give another --state.")
            if version > VERSION:
                raise InputError(
                    f"{folder} is in format version {version}, and this od2n reads up to version "
                    f"{VERSION}. Upgrade od2n."
                )
            self.run("PRAGMA journal_mode = WAL")
            for setting in ("secure_delete", "fullfsync"):
                self.run(f"PRAGMA {setting} = ON")
            if not tables:
                self._db.executescript(_TABLES)
            undo.pop_all()

    def run(self, statement: str, *values: Any, durably: bool = True) -> list[Any]:
        """A change is on the disk when this returns, or not made. If not `durably`, it outlasts
        the process but perhaps not a cut of power."""
        with self._lock:
            self._db.execute(f"PRAGMA synchronous = {'FULL' if durably else 'NORMAL'}")
            return self._db.execute(statement, values).fetchall()

    @contextmanager
    def explained(self) -> Iterator[None]:
        """For a command, and not for a route."""
        try:
            yield
        except sqlite3.Error as error:
            raise InputError(
                f"Cannot use {self.path}: {error}. See that you may write there and that the disk "
                "has room, or restore a backup."
            ) from error

    def close(self) -> None:
        with self._lock:
            self._db.close()


class StateFolder:
    """All but the keys."""

    def __init__(self, path: Path, serving: bool = False) -> None:
        """For `serving`, it is made if need be, and held against any other server."""
        self.path = path.expanduser().absolute()
        self.database = Database(self.path, create=serving)
        try:
            self._held = _hold(self.path) if serving else None
        except InputError:
            self.database.close()
            raise

    def close(self) -> None:
        self.database.close()
        if self._held:
            self._held.close()

    def facts(self) -> dict[str, Any]:
        """What the first start has settled. It is empty until that has succeeded."""
        rows = self.database.run("SELECT value FROM facts WHERE name = 'service'")
        return json.loads(rows[0][0]) if rows else {}

    def settle(self, facts: dict[str, Any]) -> None:
        self.database.run("REPLACE INTO facts VALUES ('service', ?)", json.dumps(facts))

    def append(self, time_s: int, method: str, given: dict[str, Any], key_id: str | None) -> Entry:
        row = time_s, method, json.dumps(given), key_id
        ((number,),) = self.database.run(
            "INSERT INTO calls VALUES (NULL, ?, ?, ?, ?, NULL) RETURNING number", *row
        )
        return Entry(number, time_s, method, given)

    def note_answer(self, entry: Entry, answer: Any) -> None:
        """It serves only to check a replay, so the call holds without it."""
        with suppress(sqlite3.Error):
            row = json.dumps(answer), entry.number
            self.database.run("UPDATE calls SET answer = ? WHERE number = ?", *row, durably=False)

    def strike(self, entry: Entry) -> None:
        """Take out a call that has failed. If it stays, it will fail again when it is replayed."""
        with suppress(sqlite3.Error):
            self.database.run("DELETE FROM calls WHERE number = ?", entry.number)

    def entries(self, after: int) -> list[Entry]:
        rows = self.database.run(
            "SELECT number, time_s, method, given, answer FROM calls WHERE number > ? ORDER BY 1",
            after,
        )
        return [
            Entry(number, time_s, method, json.loads(given), json.loads(answer or "null"))
            for number, time_s, method, given, answer in rows
        ]

    def snapshot_path(self, number: int) -> Path:
        """Of the dispatcher after the call of that number."""
        return self.path / SNAPSHOTS / f"{number:012}.safetensors"

    def snapshots(self) -> list[int]:
        """Their numbers, from the newest."""
        found = (self.path / SNAPSHOTS).glob(f"{'[0-9]' * 12}.safetensors")
        return sorted((int(path.stem) for path in found), reverse=True)

    def day_path(self, date: dt.date) -> Path:
        """Of a snapshot in which that day is over, and nothing of it has been dropped."""
        return self.path / DAYS / f"{date}.safetensors"

    def thin_out(self, whole: list[int]) -> None:
        """Keep only these snapshots, and nothing that a kill has left half written."""
        for number in {*self.snapshots()} - {*whole}:
            self.snapshot_path(number).unlink(missing_ok=True)
        for path in (p for of in (SNAPSHOTS, DAYS) for p in self.path.glob(f"{of}/.od2n-*")):
            path.unlink(missing_ok=True)

    def forget_contacts(self, kept: Container[str]) -> None:
        """The names and numbers that the board has taken, but for these requests'."""
        gone = [id for (id,) in self.database.run("SELECT id FROM contacts") if id not in kept]
        statement = "DELETE FROM contacts WHERE id IN (SELECT value FROM json_each(?))"
        self.database.run(statement, json.dumps(gone))

    def forget(self, date: dt.date, time_s: int) -> None:
        """The days before a date, and the calls before a time that no snapshot lacks."""
        for path in self.path.glob(f"{DAYS}/????-??-??.safetensors"):
            if path.stem < str(date):
                path.unlink()
        before = time_s, min(self.snapshots(), default=0)
        self.database.run("DELETE FROM calls WHERE time_s < ? AND number <= ?", *before)
        self.database.run("PRAGMA wal_checkpoint(TRUNCATE)")


def _begin(folder: Path, create: bool) -> None:
    if not create:
        raise InputError(f"{folder} has no {LOG}. Give the --state of od2n serve.")
    check_writable(folder, [LOG])
    if any(path.name not in ("lost+found", LOG) for path in folder.glob("[!.]*")):
        raise InputError(
            f"--state {folder} holds other files, and no {LOG}. Give a new or empty folder, or "
            "one that od2n serve has made."
        )
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    (folder / LOG).touch(mode=0o600)


def _hold(folder: Path) -> sqlite3.Connection:
    """SQLite's lock works on every system, and ends with the process however that ends."""
    try:
        held = sqlite3.connect(
            folder / LOCK, timeout=1, isolation_level=None, check_same_thread=False
        )
        held.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE;")
    except sqlite3.Error as error:
        if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
            raise InputError(f"Cannot lock {folder / LOCK}: {error}. Remove it.") from error
        raise InputError(
            f"Another od2n serve is using --state {folder}. Stop it, or give another folder."
        ) from error
    return held

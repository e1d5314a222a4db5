"""Who may call. A key is 256 random bits, so a plain hash of it is safe to store."""

import datetime as dt
import hashlib
import hmac
import os
import secrets
from typing import Literal, NamedTuple

from od2n_jax.runtime.errors import InputError
from od2n_jax.server.folder import Database

Role = Literal["operator", "app", "driver"]


class Caller(NamedTuple):
    """What a key stands for."""

    key_id: str
    role: Role
    name: str = ""  # of the booking app, or of the driver's vehicle

    def in_full(self, own_id: str) -> str:
        """An id as operators see it. Two callers may well choose the same."""
        return own_id if self.role == "operator" else f"{self.name}:{own_id}"


class Keys:
    """Each call reads the file, so a key that another process revokes stops at once."""

    def __init__(self, database: Database) -> None:
        self.database = database
        self._given = os.environ.get("OD2N_OPERATOR_KEY", "").strip()

    def add(self, role: Role, name: str = "") -> tuple[str, str]:
        """Its id, and the key, which cannot be had again."""
        key_id = secrets.token_hex(4)
        key = f"od2n_{key_id}_{secrets.token_urlsafe(32)}"
        row = key_id, _hashed(key), role, name, _now()
        self.database.run("INSERT INTO keys VALUES (?, ?, ?, ?, ?, NULL)", *row)
        return key_id, key

    def revoke(self, key_id: str) -> None:
        statement = "UPDATE keys SET revoked = coalesce(revoked, ?) WHERE id = ? RETURNING id"
        if not self.database.run(statement, _now(), key_id):
            raise InputError("No key has that id. Give one that od2n keys list shows.")

    def listed(self) -> list[tuple[str, Role, str, str, str | None]]:
        """Of each its id, role and name, and when it was made and revoked."""
        return self.database.run("SELECT id, role, name, made, revoked FROM keys ORDER BY rowid")

    def caller(self, key: str) -> Caller | None:
        if self._given and hmac.compare_digest(_hashed(key), _hashed(self._given)):
            return Caller("environment", "operator")
        statement = "SELECT id, role, name FROM keys WHERE sha256 = ? AND revoked IS NULL"
        return next(map(Caller._make, self.database.run(statement, _hashed(key))), None)


def _hashed(key: str) -> str:
    return hashlib.sha256(key.encode(errors="backslashreplace")).hexdigest()


def _now() -> str:
    return dt.datetime.now(dt.UTC).isoformat(timespec="seconds")

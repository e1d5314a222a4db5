"""Who may call."""

from typing import Literal, NamedTuple

Role = Literal["operator", "app", "driver"]


class Caller(NamedTuple):
    """What a key stands for."""

    key_id: str
    role: Role
    name: str = ""  # of the booking app, or of the driver's vehicle

    def in_full(self, own_id: str) -> str:
        """A request's id as operators see it. Two apps may well choose the same."""
        return f"{self.name}:{own_id}" if self.role == "app" else own_id

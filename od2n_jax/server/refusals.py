"""Calls that change nothing, and say why."""


class RefusalError(Exception):
    """It is answered with its HTTP status, and a `Problem`."""

    def __init__(self, status: int, message: str, field: str | None = None) -> None:
        super().__init__(message)
        self.status, self.field = status, field

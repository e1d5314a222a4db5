"""Calls that change nothing, and say why."""

import json
import re
from collections.abc import Sequence
from typing import Any

from starlette.responses import Response

from od2n_jax.runtime.errors import InputError

_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "1"}}
_HEADERS[503] = {"Retry-After": "5"}
# The dispatcher's words for a field. The first in a message is its subject.
_FIELDS = {
    "origin": "origin",
    "destination": "destination",
    "two ends|stops .* within one walk": "destination",
    "depart_after": "depart_after",
    "arrive_by": "arrive_by",
    "wheelchairs|No vehicle has room": "wheelchairs",
    "party": "party",
    "vehicle_id|[Vv]ehicle": "vehicle_id",
    "minutes": "minutes",
    "stop_id": "stop_id",
    "request_id|[Rr]equest (?:id|[0-9])": "request_id",
    "The id": "id",
}


class RefusalError(Exception):
    """It is answered with its HTTP status, and a `RefusalView`."""

    def __init__(self, status: int, message: str, field: str | None = None) -> None:
        super().__init__(message)
        self.status, self.field = status, field

    def response(self) -> Response:
        """In ASCII, since the message may quote what is not even text."""
        problem = json.dumps({"error": str(self), "field": self.field})
        return Response(problem, self.status, _HEADERS.get(self.status), "application/json")


def of_dispatcher(error: InputError) -> RefusalError:
    found = re.search("|".join(f"({words})" for words in _FIELDS), str(error))
    field = [*_FIELDS.values()][found.lastindex - 1] if found and found.lastindex else None
    return RefusalError(422, str(error), field)


def of_validation(errors: Sequence[Any]) -> RefusalError:
    """Of pydantic's errors, the first. Where a field has two forms, that of the form it has."""
    first = errors[0]
    own = [of for of in errors if of["loc"][:2] == first["loc"][:2]]
    error = max(own, key=lambda of: len(of["loc"]) * isinstance(first.get("input"), dict))
    where, *names = error["loc"]
    if error["type"] == "json_invalid" or not names:
        message = "The body must be a JSON object, sent as Content-Type: application/json."
        return RefusalError(422, message, where)
    field = ".".join(map(str, names[::2]))
    cause = {
        "extra_forbidden": "There is no such field",
        "string_pattern_mismatch": "Give text that is not blank, without control characters",
    }.get(error["type"], error["msg"].removeprefix("Value error, "))
    return RefusalError(422, f"{field}: {cause}.", field)

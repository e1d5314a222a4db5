"""Bookings by telephone. The rider's name and number are kept beside the log, and not in it."""

import sqlite3
from contextlib import suppress
from typing import NamedTuple

from fastapi import APIRouter
from pydantic import Field

from od2n_jax.server.access import Operator, Running
from od2n_jax.server.bodies import Name, NewRequest, RequestView
from od2n_jax.server.operation import Operation
from od2n_jax.server.refusals import RefusalError
from od2n_jax.server.routes import make_request

router = APIRouter(prefix="/v1", tags=["pages"])


class Contact(NamedTuple):
    """Who has made a request."""

    name: str | None = None
    phone: str | None = None


class PhonedRequest(NewRequest):
    """A rider's wish, and how to reach the rider."""

    id: Name = Field(description="Your own. Sending it again changes nothing.")
    name: Name | None = Field(None, description="The board and the rider's drivers show it.")
    phone: Name | None = Field(None, description="Only the board shows it.")


class BoardRequest(RequestView):
    """A request as it stands, with its rider if it was booked on the board."""

    name: str | None
    phone: str | None
    stranded_at: str | None = Field(None, description="The stop where the rider is set down.")


def contacts(operation: Operation) -> dict[str, Contact]:
    """By their requests' ids."""
    rows = operation.folder.database.run("SELECT id, name, phone FROM contacts")
    return {id: Contact(name, phone) for id, name, phone in rows}


@router.post("/board/requests")
def make_phoned_request(body: PhonedRequest, operation: Running, caller: Operator) -> BoardRequest:
    """Book a journey, and keep who asked for as long as the request can be looked up."""
    wish = NewRequest.model_construct(**{n: getattr(body, n) for n in NewRequest.model_fields})
    run = operation.folder.database.run
    with operation.reading() as dispatcher:
        # The contact goes first, so that no kill leaves a booking without it.
        if body.id not in dispatcher._riders.named:
            try:
                run("REPLACE INTO contacts VALUES (?, ?, ?)", body.id, body.name, body.phone)
            except sqlite3.Error as error:
                message = "The server cannot write, so nothing was booked. Its disk may be full."
                raise RefusalError(503, message) from error
        try:
            view = make_request(wish, operation, caller)
        finally:
            if body.id not in dispatcher._riders.named:
                with suppress(sqlite3.Error):
                    run("DELETE FROM contacts WHERE id = ?", body.id)
    return BoardRequest(**dict(view), **contacts(operation).get(body.id, Contact())._asdict())

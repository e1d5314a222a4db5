"""A tiny server within the test's own process."""

import datetime as dt
import os
from contextlib import contextmanager
from unittest import mock
from zoneinfo import ZoneInfo

from fastapi.testclient import TestClient

from od2n_jax import Dispatcher
from od2n_jax.server.app import make_app
from od2n_jax.server.operation import Operation
from od2n_jax.server.times import Calendar

KEY = "an-operator's-key-for-the-tests"
DAY = {"date": "2024-05-21", "timezone": "Europe/Paris"}


def at(clock):
    """HH:MM or HH:MM:SS on that day."""
    return f"2024-05-21T{clock}{':00' * (len(clock) == 5)}+02:00"


@contextmanager
def serving(folder, **settings):
    """An operator's client of a server on a manual clock. It has the server's `operation`."""
    settings = DAY | settings
    zone = ZoneInfo(settings["timezone"])
    zero = dt.datetime.fromisoformat(settings["date"]).replace(tzinfo=zone)
    dispatcher = Dispatcher(**settings, advance_bookings=True, parties=True, disruptions=True)
    operation = Operation(dispatcher, Calendar(zone, int(zero.timestamp())))
    with (
        mock.patch.dict(os.environ, OD2N_OPERATOR_KEY=KEY),
        TestClient(make_app(operation), headers={"Authorization": f"Bearer {KEY}"}) as client,
    ):
        client.operation = operation
        yield client

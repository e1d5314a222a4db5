"""A tiny server within the test's own process."""

import datetime as dt
import os
import random
from contextlib import closing, contextmanager
from unittest import mock

from fastapi.testclient import TestClient

from od2n_jax.server.app import make_app
from od2n_jax.server.folder import Database, StateFolder
from od2n_jax.server.keys import Keys
from od2n_jax.server.opening import open_operation
from tests.hamlet import STOPS

KEY = "an-operator's-key-for-the-tests"
DAY = {"date": "2024-05-21", "timezone": "Europe/Paris"}


def at(clock):
    """HH:MM or HH:MM:SS on that day."""
    return f"2024-05-21T{clock}{':00' * (len(clock) == 5)}+02:00"


class Wall:
    """A clock on the wall that a test sets."""

    def __init__(self, moment):
        self.set(moment)

    def set(self, moment):
        self.now = dt.datetime.fromisoformat(moment).timestamp()

    def __call__(self):
        return self.now


@contextmanager
def serving(folder, wall=None, keep_days=None, rate_limit=100_000, **settings):
    """An operator's client of a server, whose clock is manual unless a `Wall` is given.

    It has the server's `operation` and `keys`. A setting of None is left out.
    """
    flags = {name: value for name, value in (DAY | settings).items() if value is not None}
    clock = {"wall": wall} if wall else {"clock": "manual"}
    operation = open_operation(StateFolder(folder, True), flags, keep_days=keep_days, **clock)
    with mock.patch.dict(os.environ, OD2N_OPERATOR_KEY=KEY):
        keys = Keys(Database(folder))
    app, headers = make_app(operation, keys, rate_limit), {"Authorization": f"Bearer {KEY}"}
    with closing(operation), closing(keys.database), TestClient(app, headers=headers) as client:
        client.operation, client.keys = operation, keys
        yield client


def book(client, name, origin="007", destination="D", key=KEY, **wishes):
    """The answer, whatever its status."""
    body = {"id": name, "origin": origin, "destination": destination, **wishes}
    return client.post("/v1/requests", json=body, headers={"Authorization": f"Bearer {key}"})


def set_clock(client, moment):
    client.post("/v1/clock", json={"time": moment}).raise_for_status()


def busy_hour(client, begins, riders=12, seed=0):
    """Riders five minutes apart, a cancellation, a delay and a breakdown. Returns their ids."""
    rng, ids = random.Random(seed), [f"{begins} {number}" for number in range(riders)]
    for number, name in enumerate(ids):
        now = dt.datetime.fromisoformat(begins) + dt.timedelta(minutes=5 * number)
        set_clock(client, now.isoformat())
        wishes = [
            {},
            {"party": 2},
            {"depart_after": (now + dt.timedelta(minutes=35)).isoformat()},
            {"arrive_by": (now + dt.timedelta(minutes=55)).isoformat()},
        ][number % 4]
        book(client, name, *rng.sample(STOPS, 2), **wishes).raise_for_status()
        vehicle = client.operation.setup.vehicles[0]
        events = {
            3: {"event": "late", "minutes": 4},
            6: {"event": "breakdown"},
            8: {"event": "back"},
        }
        if event := events.get(number):
            client.post("/v1/events", json=event | {"vehicle_id": vehicle}).raise_for_status()
        if number == 2:
            client.delete(f"/v1/requests/{name}")
    return ids


def answers(client, ids):
    """All that callers can learn of some requests, and of the vehicles."""
    paths = [f"requests/{name}" for name in ids]
    paths += [f"vehicles/{name}" for name in client.operation.setup.vehicles]
    return {path: client.get(f"/v1/{path}").json() for path in paths}

"""The sample town, with simulated riders and delays. They call the service as anyone would."""

from contextlib import suppress
from typing import Any

import numpy as np

from od2n_jax.outputs.exports import sample_town
from od2n_jax.runtime.errors import InputError
from od2n_jax.runtime.files.storage import replace_files
from od2n_jax.server.folder import INPUTS, StateFolder
from od2n_jax.server.operation import Operation

_FLAGS = {"fleet": 5, "seats": 8, "notice": 0, "promise": 10, "effort": "low"}
_FLAGS |= {"start": "08:00", "timezone": "Europe/Paris"}
_FIRST_RIDERS, _DELAYS_AN_HOUR = 8, 6


def demo_flags(folder: StateFolder, flags: dict[str, Any]) -> dict[str, Any]:
    """With the town's files, which go into the folder."""
    if "stops" in flags:
        raise InputError("--demo runs the sample town, so it takes no --stops. Leave one out.")
    if folder.facts():
        return flags
    town = folder.path / INPUTS
    replace_files(sample_town.SAMPLE, town, sample_town.sample_files())
    files = {"stops": "stops.csv", "history": "past_trips.csv", "travel_times": "travel_times.csv"}
    own = _FLAGS | {name: town / file for name, file in files.items()}
    return {
        name: of for name, of in own.items() if name != "fleet" or "shifts" not in flags
    } | flags


class Townspeople:
    """Each call makes what has happened since the last."""

    def __init__(self, operation: Operation) -> None:
        self._operation, self._until_s = operation, operation.now_s
        self._rng, self._waiting = np.random.default_rng(abs(self._until_s)), _FIRST_RIDERS

    def __call__(self) -> None:
        operation, rng, rates = self._operation, self._rng, sample_town.trips_an_hour()
        hours, self._until_s = max(operation.now_s - self._until_s, 0) / 3600, operation.now_s
        riders, self._waiting = self._waiting + rng.poisson(hours * rates.sum()), 0
        with suppress(InputError):  # the service may have ended
            for pair in rng.choice(len(rates), riders, p=rates / rates.sum()):
                (origin, destination), name = sample_town.PAIRS[pair], f"demo-{rng.bytes(4).hex()}"
                operation.change("request", origin=origin, destination=destination, id=name)
            for _ in range(rng.poisson(hours * _DELAYS_AN_HOUR)):
                vehicle, minutes = (
                    str(rng.choice(operation.setup.vehicles)),
                    int(rng.integers(1, 7)),
                )
                operation.change("report", event="late", vehicle_id=vehicle, minutes=minutes)

"""The built-in city: Manhattan's 67 taxi zones, and demand fitted on yellow-taxi trips of 2024.

Computed by train/manhattan.py from the zones and trip records of the New York City Taxi and
Limousine Commission (TLC).
"""

import csv
from pathlib import Path

import numpy as np

from od2n_jax.demand.model import DemandModel
from od2n_jax.inputs.people.demand_file import load_model
from od2n_jax.inputs.stops.lookup import Stops

_DATA = Path(__file__).parents[1] / "demand" / "data"
STOPS_FILE = _DATA / "manhattan_stops.csv"
MODEL_FILE = _DATA / "manhattan_demand.safetensors"


def manhattan_stops() -> Stops:
    """The centroids of the taxi zones, in order of TLC's location id."""
    with STOPS_FILE.open(newline="", encoding="utf-8") as file:
        ids, names, lat, lon = zip(*list(csv.reader(file))[1:], strict=True)
    return Stops(ids, names, np.array(lat, float), np.array(lon, float))


def manhattan_model(forecast: str = "adaptive") -> DemandModel:
    """The built-in "adaptive" or "paper" model: about 3,400 requests from 09:00 to 13:00."""
    return load_model(MODEL_FILE, manhattan_stops().ids, forecast)

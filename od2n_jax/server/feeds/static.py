"""The static feed, which changes only with the fleet and with the year."""

import datetime as dt

import numpy as np

from od2n_jax.live.setup import Setup
from od2n_jax.network.substrate import great_circle_km
from od2n_jax.outputs.exports.gtfs import (
    SERVICE,
    Agency,
    Table,
    distinct_ids,
    network_tables,
    zipped,
)

_PLACEHOLDER = "not-for-boarding"
_NOBODY = 1


def is_a_drawing(setup: Setup) -> bool:
    """Such a service measures distances by its driving times, and not by the stops."""
    stops, settings = setup.stops, setup.settings
    if stops.drawn or not (settings.links or settings.travel_times):
        return stops.drawn
    straight_km = great_circle_km(stops.lat[0], stops.lon[0], stops.lat, stops.lon)
    return not np.allclose(setup.service.substrate.distance_km[0], straight_km, 1e-3, 0.002)


def static_feed(setup: Setup, agency: Agency, year: int) -> bytes:
    """Every stop, and a route for each vehicle, until the end of the following year.

    nigiri, the router of MOTIS, bounds its search by the static trips, and without any it finds no
    journey. So one trip, which nobody can board, goes round all the stops in no time.
    """
    stops = [*distinct_ids(setup.stops.ids).values()]
    vehicles = distinct_ids(map(str, setup.vehicles)).values()
    change_s = setup.settings.transfer_time
    tables = network_tables(agency, setup.stops, range(len(stops)), vehicles, change_s)
    header, routes = tables["routes"]
    routes = [*routes]
    placeholder: dict[str, Table] = {
        "routes": (header, [*routes, (_PLACEHOLDER, routes[0][1], "No service", routes[0][3])]),
        "trips": ("route_id,service_id,trip_id", [(_PLACEHOLDER, SERVICE, _PLACEHOLDER)]),
        "stop_times": (
            "trip_id,arrival_time,departure_time,stop_id,stop_sequence,pickup_type,drop_off_type",
            (
                (_PLACEHOLDER, "03:00:00", "03:00:00", stop, number, _NOBODY, _NOBODY)
                for number, stop in enumerate([*stops, stops[0]], 1)
            ),
        ),
    }
    return zipped(
        tables | placeholder, agency, dt.date(year - 1, 12, 31), dt.date(year + 1, 12, 31)
    )

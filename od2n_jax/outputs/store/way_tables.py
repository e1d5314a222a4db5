"""What a run's files say of walks and fixed lines."""

from collections import Counter, defaultdict
from typing import Any

import numpy as np
import polars as pl

from od2n_jax.inputs.feeds.fixed_lines import FixedLines
from od2n_jax.inputs.stops.lookup import Stops
from od2n_jax.inputs.trips.ends.locate import POINTS
from od2n_jax.outputs.store.geojson import collection_of, feature_of
from od2n_jax.routing.journeys import Journeys, Rides, modes, setting_off_s
from od2n_jax.routing.ways import Ways
from od2n_jax.scenario.loading import Scenario

FIXED = "fixed:"
"""What the ids of a feed's trips and stops begin with."""

_MARGIN_DEGREES = 0.02  # around the stops, within which lines are drawn


def rider_columns(scenario: Scenario, journeys: Journeys) -> dict[str, pl.Series]:
    """What riders.csv adds."""
    columns, unserved = {}, np.flatnonzero(journeys.transfers < 0)
    if scenario.settings.walk:
        columns["set_off_s"] = pl.Series(setting_off_s(journeys).copy()).scatter(unserved, None)
    if scenario.fixed:
        by_fleet, by_lines = modes(journeys)
        columns["mode"] = pl.Series([None, "fleet", "fixed", "both"]).gather(
            by_fleet + 2 * by_lines
        )
    if scenario.access and (points := scenario.access.points) is not None:
        degrees = (pl.Series(of, nan_to_null=True) for of in points.reshape(-1, 4).T.copy())
        columns |= dict(zip(POINTS, degrees, strict=True))
    return columns


def fixed_legs(scenario: Scenario, rides: Rides) -> pl.DataFrame:
    """Rides on fixed rows, in the columns of legs.csv from `vehicle_id` on."""
    assert scenario.access and scenario.fixed
    ways, (lines, stop_ids, _, _, trip_ids, routes, _) = scenario.access.ways, scenario.fixed
    on, off = ways.call(rides.first_row), ways.call(rides.last_row) + 1
    return pl.DataFrame(
        {
            "vehicle_id": _marked(trip_ids).gather(lines.trip[on]),
            "from_stop": _marked(stop_ids).gather(lines.stop[on]),
            "to_stop": _marked(stop_ids).gather(lines.stop[off]),
            "board_s": lines.depart_s[on],
            "arrive_s": lines.arrive_s[off],
            "route": pl.Series(routes, dtype=pl.String).gather(lines.trip[on]),
        }
    )


def walks_frame(scenario: Scenario, journeys: Journeys) -> pl.DataFrame:
    """One row a walk, by request and then in order."""
    assert journeys.passages and scenario.access
    places = place_ids(scenario.stops, scenario.access.ways, scenario.fixed)
    walks, ids = journeys.passages.walks, pl.Series([*places, None], dtype=pl.String)
    return pl.DataFrame(
        {
            "request_id": pl.Series(scenario.request_ids, dtype=pl.String).gather(walks.request),
            "from_stop": ids.gather(walks.from_stop),
            "to_stop": ids.gather(walks.to_stop),
            "depart_s": walks.depart_s,
            "arrive_s": walks.arrive_s,
            "metres": walks.metres.round(1),
        }
    )


def place_ids(stops: Stops, ways: Ways | None, fixed: FixedLines | None) -> list[str]:
    """Of the planner's stops, and then of those that only the fixed lines have."""
    return [*stops.ids, *(_marked(fixed.stop_ids).gather(ways.line_stop) if ways and fixed else ())]


def lines_geojson(scenario: Scenario, journeys: Journeys) -> dict[str, Any]:
    """The routes, from stop to stop, near the run's stops and riders, or as far as ridden."""
    assert scenario.access and scenario.fixed and journeys.passages
    (lines, stop_ids, stop_names, _, _, routes, _), rides = scenario.fixed, journeys.passages.rides
    on, off = (scenario.access.ways.call(rows[rows < 0]) for rows in rides[1:])
    ridden = np.zeros(len(lines.trip) + 2, int)
    np.add.at(ridden, on, 1)
    np.add.at(ridden, off + 2, -1)
    shown = np.ones(len(lines.lat), bool)
    ours = np.column_stack([scenario.stops.lat, scenario.stops.lon])
    if (doors := scenario.access.points) is not None:
        ours = np.concatenate([ours, doors.reshape(-1, 2)])
    for theirs, own in zip((lines.lat, lines.lon), ours.T, strict=True):
        shown &= np.abs(theirs - np.clip(theirs, np.nanmin(own), np.nanmax(own))) <= _MARGIN_DEGREES
    shown[lines.stop[np.cumsum(ridden)[:-2] > 0]] = True
    places = np.stack([lines.lon, lines.lat], axis=1).round(6).tolist()

    drawn: defaultdict[str, list[list[int]]] = defaultdict(list)
    seen, trip, stop = set(), lines.trip.tolist(), lines.stop.tolist()
    for call in np.flatnonzero(np.diff(lines.trip) == 0).tolist():
        route, here, there = routes[trip[call]], stop[call], stop[call + 1]
        if shown[here] and shown[there] and (route, here, there) not in seen:
            seen.add((route, here, there))
            if not drawn[route] or drawn[route][-1][-1] != here:
                drawn[route].append([here])
            drawn[route][-1].append(there)
    taken = Counter(routes[trip[call]] for call in on.tolist())
    features = [
        feature_of(
            "MultiLineString",
            [[places[at] for at in part] for part in parts],
            route=route,
            rides=taken[route],
        )
        for route, parts in drawn.items()
    ]
    features += [
        feature_of("Point", places[at], stop_id=FIXED + stop_ids[at], stop_name=stop_names[at])
        for at in np.flatnonzero(shown)
    ]
    return collection_of(features)


def _marked(ids: tuple[str, ...]) -> pl.Series:
    return FIXED + pl.Series(ids, dtype=pl.String)

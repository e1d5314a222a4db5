"""Routes, zones and streets as GeoJSON (RFC 7946)."""

import json
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from od2n_jax.inputs.longitudes import unbroken
from od2n_jax.inputs.stops.lookup import Stops
from od2n_jax.network.timetable import Timetable, vehicle_calls
from od2n_jax.outputs.store.street_map import MAP_VERSION, OSM_CREDIT, OSM_URL, StreetMap

_ATTRIBUTION = f"{OSM_CREDIT}, {OSM_URL}"


def routes_geojson(
    stops: Stops, timetable: Timetable, vehicle_ids: Sequence[int | str], streets: StreetMap | None
) -> dict[str, Any]:
    """A line for each vehicle or shift that moves, with its calls, and a point for each stop."""
    places = np.column_stack([unbroken(stops.lon), stops.lat])
    lines = (
        feature_of(
            "LineString",
            (streets.course(calls)[0] if streets else places[calls]).tolist(),
            vehicle_id=vehicle_ids[vehicle],
            stops=[stops.ids[stop] for stop in calls],
            arrive_s=arrive_s.tolist(),
            depart_s=depart_s.tolist(),
        )
        for vehicle, calls, arrive_s, depart_s in vehicle_calls(timetable)
    )
    points = (
        feature_of("Point", place, stop_id=stop, stop_name=name)
        for stop, name, place in zip(stops.ids, stops.names, places.tolist(), strict=True)
    )
    return collection_of([*lines, *points], **({"attribution": _ATTRIBUTION} if streets else {}))


def zones_geojson(stops: Stops) -> dict[str, Any]:
    """The outlines of the stops that have one."""
    return collection_of(
        feature_of("MultiPolygon", [[ring.tolist()] for ring in stops.outlines[stop]], stop_id=stop)
        for stop in stops.ids
        if stop in stops.outlines
    )


def streets_geojson(streets: StreetMap, stops: Stops) -> dict[str, Any]:
    """A line for each leg that is driven, and the minor and the major roads around them."""
    legs = (
        feature_of(
            "LineString", line.tolist(), from_stop=stops.ids[origin], to_stop=stops.ids[goal]
        )
        for (origin, goal), line in streets.legs.items()
    )
    roads = (
        feature_of("MultiLineString", lines, major=rank)
        for rank in (False, True)
        if (lines := [line.tolist() for major, line in streets.roads if major == rank])
    )
    return collection_of([*legs, *roads], format_version=MAP_VERSION, attribution=_ATTRIBUTION)


def geojson_bytes(collection: dict[str, Any]) -> bytes:
    return (json.dumps(collection, separators=(",", ":"), allow_nan=False) + "\n").encode()


def feature_of(kind: str, coordinates: Any, **properties: Any) -> dict[str, Any]:
    geometry = {"type": kind, "coordinates": coordinates}
    return {"type": "Feature", "properties": properties, "geometry": geometry}


def collection_of(features: Iterable[dict[str, Any]], **members: Any) -> dict[str, Any]:
    return {"type": "FeatureCollection", **members, "features": list(features)}

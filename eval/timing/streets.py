"""Driving times along the streets of Porto Alegre: what they cost, and how right they are.

    python -m eval.timing.streets [table] [large] [timetables] [router]

`router` needs Valhalla's programs on the PATH: `pip install pyvalhalla`, in Python 3.12 or later.
"""

import json
import shutil
import subprocess
import tempfile
import zipfile
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import osmium
import polars as pl

from eval.harness import DATA, few, run_parts, size, timed
from eval.tables import show
from od2n_jax.inputs.reading import Reading
from od2n_jax.inputs.roads.streets.conditions import HoursOfUse
from od2n_jax.inputs.roads.streets.extract import Extract, read_extract
from od2n_jax.inputs.roads.streets.rulings import Rulings, rule_on
from od2n_jax.inputs.roads.streets.snapping import FAR_M, snap
from od2n_jax.inputs.roads.streets.tags import ROADS, VEHICLES
from od2n_jax.inputs.stops.lookup import Stops, make_stops
from od2n_jax.network.substrate import distances_km, great_circle_km
from od2n_jax.runtime.errors import InputError
from od2n_jax.scenario.driving.streets import lay_streets

EXTRACT = DATA / "porto-alegre" / "poa_osm.pbf"
FEED = DATA / "porto-alegre" / "poa_eptc.zip"
GRID_SIDE, GRID_STEP_DEGREES = size(1000, 41), 0.0003  # points: every fourth is on a street
STOPS = size(1000, 10)


def table(_device: str) -> dict[str, Any]:
    """The whole command, for 1,000 stops."""
    with tempfile.TemporaryDirectory() as folder:
        return _cost(EXTRACT, _sample(STOPS), Path(folder))


def large(_device: str) -> dict[str, Any]:
    """The same on a grid of streets 33 km square, with 62,500 junctions."""
    ids = np.arange(GRID_SIDE**2).reshape(GRID_SIDE, GRID_SIDE) + 1
    lat, lon = np.random.default_rng(0).uniform(0, (GRID_SIDE - 4) * GRID_STEP_DEGREES, (2, STOPS))
    stops = make_stops("the grid", [*map(str, range(STOPS))], [""] * STOPS, lat, lon)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "grid.osm.pbf")
        with osmium.SimpleWriter(path) as writer:
            for (row, column), node in np.ndenumerate(ids):
                place = column * GRID_STEP_DEGREES, row * GRID_STEP_DEGREES
                writer.add_node(osmium.osm.mutable.Node(id=int(node), location=place))
            for way, nodes in enumerate([*ids[::4].tolist(), *ids.T[::4].tolist()], 1):
                tags = {"highway": "residential" if way % 8 else "primary"}
                writer.add_way(osmium.osm.mutable.Way(id=way, nodes=nodes, tags=tags))
        return _cost(path, stops, Path(folder))


def timetables(_device: str) -> dict[str, Any]:
    """Each bus route that lies within the extract, driven from stop to stop, against its feed."""
    inside = _stops_inside()
    calls = _feed("stop_times").sort(pl.col("stop_sequence").cast(pl.Int32))
    trips = calls.group_by("trip_id").agg("stop_id").join(_feed("trips"), "trip_id")
    routes = trips.group_by("shape_id", "stop_id").agg(pl.col("trip_time").cast(pl.Int32).median())
    known = set(inside["stop_id"])
    whole = [row for row in routes.sort("shape_id").iter_rows() if known.issuperset(row[1])]
    whole = few(whole, 3)
    stops = _as_stops(inside.filter(pl.col("stop_id").is_in({s for r in whole for s in r[1]})))
    drive_s, km = lay_streets(*_roads(), stops, Reading()).drives
    shapes = _feed("shapes").sort(pl.col("shape_pt_sequence").cast(pl.Int32))
    rows = []
    for shape, called, minutes in whole:
        at = stops.find(pl.Series(called))
        line = shapes.filter(shape_id=shape).select("shape_pt_lat", "shape_pt_lon")
        lat, lon = line.cast(pl.Float64).to_numpy().T
        feed_km = great_circle_km(lat[:-1], lon[:-1], lat[1:], lon[1:]).sum()
        ours = drive_s[at[:-1], at[1:]].sum() / 60, km[at[:-1], at[1:]].sum()
        rows.append((*ours, minutes, feed_km, len(at) - 2))
    our_min, our_km, feed_min, feed_km, halts = np.array(rows).T
    quartiles = {
        "feed_kmh": feed_km / feed_min * 60,
        "our_kmh": our_km / our_min * 60,
        "km_ratio": our_km / feed_km,
        "minutes_ratio": our_min / feed_min,
        "calls_a_km": halts / feed_km,
        # What is left of the timetable after driving the feed's own kilometres at our speed.
        "implied_dwell_s": (feed_min - our_min * feed_km / our_km) * 60 / halts,
    }
    found = {k: np.quantile(v, [0.25, 0.5, 0.75]).round(2).tolist() for k, v in quartiles.items()}
    return {"routes": len(rows), "quartiles": found}


def router(_device: str) -> dict[str, Any]:
    """All pairs of 100 stops, against Valhalla's bus profile."""
    stops = _sample(size(100, 10))
    version, their_s, their_km = _valhalla(stops)
    straight_km = distances_km(stops.lat, stops.lon)
    pairs = (their_s > 0) & (their_km > 0)
    methods = {
        "streets": lay_streets(*_roads(), stops, Reading()).drives,
        "straight lines": (straight_km / 17.3 * 3600, straight_km),
    }
    errors = {}
    for name, (drive_s, km) in methods.items():
        times, lengths = drive_s[pairs] / their_s[pairs], km[pairs] / their_km[pairs]
        errors[name] = {
            "time_scale": round(float(np.median(times)), 3),
            "scaled_time_percent": _error(times / np.median(times)),
            "km_percent": _error(lengths),
            "scaled_km_percent": _error(lengths / np.median(lengths)),
        }
    return {"valhalla": version, "pairs": int(pairs.sum()), "errors": errors}


def _error(ratios: np.ndarray) -> list[float]:
    return np.quantile(100 * np.abs(ratios - 1), [0.5, 0.9]).round(1).tolist()


def _valhalla(stops: Stops) -> tuple[str, np.ndarray, np.ndarray]:
    """Its version, and [V, V] seconds and kilometres, which are NaN where it finds no way."""
    if not shutil.which("valhalla_service"):
        raise InputError("Valhalla is not on the PATH. Run `pip install pyvalhalla`.")
    with tempfile.TemporaryDirectory() as folder:

        def run(*words: Any) -> str:
            return subprocess.check_output([*map(str, words)], cwd=folder, text=True)

        config = json.loads(run("valhalla_build_config", "--mjolnir-tile-dir", f"{folder}/tiles"))
        config["logging"] = {"type": ""}
        config["mjolnir"] |= {
            "tile_extract": "",
            "traffic_extract": "",
            "admin": "",
            "timezone": "",
        }
        config["service_limits"]["bus"]["max_matrix_location_pairs"] = len(stops) ** 2
        config["thor"]["source_to_target_algorithm"] = "timedistancematrix"
        Path(folder, "config.json").write_text(json.dumps(config))
        run("valhalla_build_tiles", "-c", "config.json", "-j", 1, EXTRACT)
        places = [{"lat": lat, "lon": lon} for lat, lon in zip(stops.lat, stops.lon, strict=True)]
        asked = json.dumps({"sources": places, "targets": places, "costing": "bus"})
        answer = run("valhalla_service", "config.json", "sources_to_targets", asked)
        version = run("valhalla_service", "--version").split()[-1]
    rows = json.loads(answer.splitlines()[-1])["sources_to_targets"]
    seconds, km = ([[cell[key] for cell in row] for row in rows] for key in ("time", "distance"))
    return version, np.array(seconds, float), np.array(km, float)


def _cost(extract: Path, stops: Stops, folder: Path) -> dict[str, Any]:
    stops.frame().write_csv(folder / "stops.csv")
    files = {"streets": extract, "stops": folder / "stops.csv", "out": folder / "times.csv"}
    cost = timed(["travel-times", *(f"--{flag}={path}" for flag, path in files.items())], folder)
    return {"rows": len(pl.read_csv(files["out"])), **cost}


def _feed(name: str) -> pl.DataFrame:
    with zipfile.ZipFile(FEED) as feed:
        return pl.read_csv(feed.read(f"{name}.txt"), infer_schema=False)


@cache
def _roads() -> tuple[Extract, Rulings]:
    """As the defaults have them: for a van, from 09:00 to 13:30 on a weekday."""
    extract, hours = (
        read_extract(EXTRACT, ROADS),
        HoursOfUse(None, 9 * 3600, 27 * 1800, (-30, -51.2)),
    )
    return extract, rule_on(extract, VEHICLES["van"], hours)


@cache
def _stops_inside() -> pl.DataFrame:
    """The feed's stops that lie on the extract's connected streets."""
    stops = _feed("stops").cast({"stop_lat": pl.Float64, "stop_lon": pl.Float64})
    snapped = snap(*_roads(), stops.select("stop_lon", "stop_lat").to_numpy())
    inside = stops.filter((snapped.gap_m <= FAR_M) & (snapped.part == snapped.main_part))
    return inside.unique(["stop_lat", "stop_lon"], keep="first").sort("stop_id")


def _sample(count: int) -> Stops:
    inside = _stops_inside()
    return _as_stops(inside[np.random.default_rng(0).choice(len(inside), count, replace=False)])


def _as_stops(rows: pl.DataFrame) -> Stops:
    lat, lon = (rows[name].to_numpy() for name in ("stop_lat", "stop_lon"))
    return make_stops(FEED.name, rows["stop_id"].to_list(), [""] * len(rows), lat, lon)


if __name__ == "__main__":
    parts = [table, large, timetables, router]
    show("streets_cpu", run_parts("streets", "Measure driving along the streets.", parts))

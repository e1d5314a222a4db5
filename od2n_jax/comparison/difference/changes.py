"""What differs between two runs: the service itself, and the terms on which it is judged."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from od2n_jax.comparison.difference.jobs import AreaCells
from od2n_jax.comparison.difference.sides import RoutedDay
from od2n_jax.inputs.people.population import Population
from od2n_jax.outputs.costs import COSTING, PRICES, line_prices
from od2n_jax.outputs.exports.duties import stop_labels
from od2n_jax.outputs.store.geojson import collection_of, feature_of
from od2n_jax.outputs.store.record import RunRecord
from od2n_jax.outputs.store.street_map import OSM_CREDIT
from od2n_jax.outputs.store.summary import run_figures
from od2n_jax.reports.text import wording
from od2n_jax.scenario.settings import Settings, flag, uses

_Summary = Mapping[str, Any]
_LIMITS = "max_wait max_ride max_transfers max_detour transfer_time change_penalty walk start end"
_TOLD_ELSEWHERE = "fleet fixed_lines drop_routes walk_speed walk_along detour_allowance"


def withdrawn_routes(before: RunRecord, after: RunRecord) -> list[str]:
    """Those that the first run has and the second lacks."""
    was, now = before.summary["settings"], after.summary["settings"]
    if not was.get("fixed_lines"):
        return []
    earlier, later = (wording.withdrawn_routes(record.summary) for record in (before, after))
    gone = [name for name in later if name not in earlier]
    if any(was.get(name) != now.get(name) for name in ("fixed_lines", "fixed_lines_date")):
        # A run draws only the routes that are ridden, or that pass near its stops.
        kept = {line["properties"]["route"] for line in _routes(after)}
        whole = not after.lines or before.stops.ids == after.stops.ids
        lines = (line["properties"]["route"] for line in _routes(before))
        gone += [route for route in lines if whole and route not in kept]
    return [*dict.fromkeys(gone)]


def _routes(record: RunRecord) -> list[dict[str, Any]]:
    features = record.lines["features"] if record.lines else []
    return [feature for feature in features if "route" in feature["properties"]]


def unlike_terms(before: _Summary, after: _Summary) -> dict[str, list[Any]]:
    """By flag, both values of each limit, walk, price and end of the window that differs."""
    usual = Settings().stored()
    was, now = ({**usual, **summary["settings"]} for summary in (before, after))
    names = _LIMITS.split()
    for settings in (was, now):
        settings["walk"] = settings["walk"] or None
        settings["walk_along"] = settings["walk_along"] if settings["streets"] else "lines"
        settings.update(zip(PRICES[2:], line_prices(settings), strict=True))
    names += ["walk_speed", "walk_along"] * bool(was["walk"] and now["walk"])
    names += ["detour_allowance"] * (None not in (was["max_detour"], now["max_detour"]))
    fleets, lines = (
        before["vehicles"] and after["vehicles"],
        was["fixed_lines"] and now["fixed_lines"],
    )
    prices = [*PRICES[:2] * bool(fleets), *PRICES[2:] * bool(lines)] or [*PRICES[:2]]
    names += prices
    if any(settings[name] for settings in (was, now) for name in PRICES):
        names += ["layover"] * bool(lines) + ["currency"] * bool(
            was["currency"] and now["currency"]
        )
    return {flag(name): [was[name], now[name]] for name in names if was[name] != now[name]}


def other_settings(before: _Summary, after: _Summary) -> dict[str, list[Any]]:
    """By flag, both values of whatever else differs between two fleets."""
    was, now = before["settings"], after["settings"]
    told = [*f"{_LIMITS} {_TOLD_ELSEWHERE}".split(), *COSTING]
    names = [name for name, field in Settings.model_fields.items() if uses(field).varies]
    return {
        flag(name): [was[name], now[name]]
        for name in ("stops", "seed", *names)
        if name not in told and name in was and name in now and was[name] != now[name]
        if before["vehicles"] and after["vehicles"]
    }


def window_cost(day: RoutedDay) -> float:
    """Of fleet and lines. For a priced run of an earlier release, this needs the inputs."""
    summary = day.record.summary
    if "window_cost" in summary or not any(map(summary["settings"].get, PRICES)):
        return float(summary.get("window_cost", 0))
    return float(
        run_figures(day.scenario(), day.record.timetable, day.record.journeys)["window_cost"]
    )


def drawn_map(
    records: Sequence[RunRecord], population: Population | None, cells: AreaCells | None
) -> dict[str, Any]:
    """What the report draws under its figures. Each feature has a `layer`."""
    roads = max((record.streets.roads for record in records if record.streets), key=len, default=[])
    features = [
        feature_of("LineString", line.tolist(), layer="major road" if major else "road")
        for major, line in roads
    ]
    if population and population.outlines and cells and not cells.square_m:
        features += [
            feature_of("MultiPolygon", [[ring.tolist()] for ring in rings], layer="cell", cell=name)
            for name, rings, row in zip(population.ids, population.outlines, cells.row, strict=True)
            if row >= 0 and len(rings)
        ]
    credit = {"attribution": OSM_CREDIT} if roads else {}
    return collection_of([*features, *_service(*records)], **credit)


def _service(before: RunRecord, after: RunRecord) -> Iterator[dict[str, Any]]:
    gone, drawn = withdrawn_routes(before, after), set[str]()
    for line in (*_routes(before), *_routes(after)):
        if (route := line["properties"]["route"]) not in drawn:
            drawn.add(route)
            layer = "withdrawn route" if route in gone else "route"
            yield line | {"properties": {"layer": layer, "route": route}}
    for record in [record for record in (after, before) if record.summary["vehicles"]][:1]:
        stops = record.stops
        for name, lon, lat in zip(stop_labels(stops), stops.lon, stops.lat, strict=True):
            yield feature_of("Point", [float(lon), float(lat)], layer="stop", name=name)

"""Driving times along streets: how right they are, and what they cost."""

from eval.tables.cells import Results, Table

_LEFT_OUT = Table([], [])
_ROUTE_FIGURES = {
    "feed_kmh": ("Timetabled speed from end to end, calls included, km/h", 1),
    "our_kmh": ("Our speed, without calls, km/h", 1),
    "implied_dwell_s": ("Time at each call that would explain the difference, s", 0),
    "km_ratio": ("Our kilometres over those of the feed's own shape", 2),
    "calls_a_km": ("Calls in a kilometre", 1),
}
_EXTRACTS = {
    "table": "Central Porto Alegre",
    "large": "A made-up grid 33 km square, with 62,500 junctions",
}


def router(results: Results) -> Table:
    if not (found := results.get("router")):
        return _LEFT_OUT
    return Table(
        [
            f"{found['pairs']:,} drives, against Valhalla {found['valhalla']}",
            "times as long",
            "time after scaling, % off",
            "kilometres, % off",
        ],
        [
            [
                method,
                f"{error['time_scale']:.1f}",
                *("{} / {}".format(*error[of]) for of in ("scaled_time_percent", "km_percent")),
            ]
            for method, error in found["errors"].items()
        ],
    )


def timetables(results: Results) -> Table:
    if not (found := results.get("timetables")):
        return _LEFT_OUT
    rows = []
    for key, (name, decimals) in _ROUTE_FIGURES.items():
        low, middle, high = (f"{value:.{decimals}f}" for value in found["quartiles"][key])
        rows.append([name, middle, f"{low} to {high}"])
    return Table([f"{found['routes']} routes", "median route", "middle half of the routes"], rows)


def cost(results: Results) -> Table:
    return Table(
        ["extract", "seconds", "peak MB"],
        [
            [name, f"{results[part]['seconds']:.0f}", f"{results[part]['mb']:,}"]
            for part, name in _EXTRACTS.items()
            if part in results
        ],
    )

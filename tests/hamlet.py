"""Six stops on a line, as a user's files. Driving times are whole minutes."""

from itertools import permutations

STOPS = ["007", "NA", "C", "D", "E", "F"]


def write_hamlet(folder):
    """Write its files, and return the settings that name them."""
    pairs = [(STOPS[a], STOPS[b], abs(a - b), a + b) for a, b in permutations(range(len(STOPS)), 2)]
    tables = {
        "stops": ["stop_id,stop_lat,stop_lon"]
        + [f"{stop},{48.85 + 0.01 * k:.2f},2.35" for k, stop in enumerate(STOPS)],
        "travel_times": ["from_stop,to_stop,minutes"]
        + [f"{a},{b},{1 + 3 * apart}" for a, b, apart, _ in pairs],
        "od_matrix": ["origin,destination,trips_per_hour"]
        + [f"{a},{b},{1 + along % 3}" for a, b, _, along in pairs],
    }
    for name, lines in tables.items():
        (folder / f"{name}.csv").write_text("\n".join(lines) + "\n")
    files = {name: str(folder / f"{name}.csv") for name in tables}
    return files | {"fleet": 3, "planner": "greedy", "end": "11:00", "max_wait": 10}


def as_flags(settings):
    return [
        word for name, value in settings.items() for word in (f"--{name.replace('_', '-')}", value)
    ]

"""Five stops going north, and a railway from near the second to near the fourth.

    A ---- B ------------ C ------------ D ---- E      0, 1, 5, 9 and 10 km
           south ======================= north         100 m past B and 100 m short of D

The fleet drives at 18 km/h, so a kilometre takes 200 s, and a rider walks a metre a second.
"""

import math

A_METRE = 180 / math.pi / 6_371_008.8
NORTH_M = {"A": 0, "B": 1000, "C": 5000, "D": 9000, "E": 10_000}
DATE = "2024-03-01"


def write_commute(folder, headway_s=300, pairs=("AE", "EA", "BD", "DB")):
    """Write its files, and return the settings that name them. A train takes 6 minutes."""
    calls = ["trip_id,arrival_time,departure_time,stop_id,stop_sequence"]
    for trip, stations in (("up", ("south", "north")), ("down", ("north", "south"))):
        calls += [f"{trip},0:0{6 * k}:00,0:0{6 * k}:00,{at},{k}" for k, at in enumerate(stations)]
    days = "monday,tuesday,wednesday,thursday,friday,saturday,sunday"
    tables = {
        "stops.csv": ["stop_id,stop_lat,stop_lon"]
        + [f"{stop},{at(metres)}" for stop, metres in NORTH_M.items()],
        "od.csv": ["origin,destination,trips_per_hour"] + [f"{a},{b},12" for a, b in pairs],
        "feed/agency.txt": ["agency_name,agency_timezone", "Rail,Europe/Paris"],
        "feed/stops.txt": [
            "stop_id,stop_name,stop_lat,stop_lon",
            f"south,South,{at(1100)}",
            f"north,North,{at(8900)}",
        ],
        "feed/routes.txt": ["route_id,route_short_name", "r,=R1"],
        "feed/trips.txt": ["route_id,service_id,trip_id", "r,s,up", "r,s,down"],
        "feed/stop_times.txt": calls,
        "feed/frequencies.txt": ["trip_id,start_time,end_time,headway_secs,exact_times"]
        + [f"{trip},08:00:00,14:00:00,{headway_s},1" for trip in ("up", "down")],
        "feed/calendar.txt": [
            f"service_id,{days},start_date,end_date",
            "s,1,1,1,1,1,0,0,20240226,20240308",
        ],
    }
    (folder / "feed").mkdir(exist_ok=True)
    for name, lines in tables.items():
        (folder / name).write_text("\n".join(lines) + "\n")
    files = {"stops": "stops.csv", "od_matrix": "od.csv", "fixed_lines": "feed"}
    usual = {"date": DATE, "end": "11:00", "speed": 18, "walk": 150, "walk_speed": 3.6}
    usual |= {"fleet": 2, "planner": "greedy"}
    return {name: str(folder / file) for name, file in files.items()} | usual


def at(north_m):
    return f"{48 + north_m * A_METRE:.12f},2"

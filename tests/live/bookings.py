"""The hamlet beyond the paper's service: shifts, and riders who book ahead and come in parties."""

import datetime

import numpy as np
import polars as pl

from tests.hamlet import STOPS

HOUR, DAY = 3600, 86_400
NINE = 9 * HOUR
SHIFTS = [
    ("van", "08:00", "09:50", "C", 2),
    ("van", "10:10", "11:30", "C", 2),
    ("bus", "09:10", "11:20", "NA", 5),
]


def on_shifts(hamlet, folder, rows=SHIFTS):
    lines = ["vehicle_id,start,end,stop_id,seats", *(",".join(map(str, row)) for row in rows)]
    (folder / "shifts.csv").write_text("\n".join(lines) + "\n")
    settings = {name: value for name, value in hamlet.items() if name != "fleet"}
    return settings | {"shifts": str(folder / "shifts.csv")}


def mixed_requests(count, start_s=NINE, end_s=11 * HOUR, seed=0):
    """The arguments of `request`. A third each ask as they go, book a departure, or an arrival."""
    rng, requests = np.random.default_rng(seed), []
    for number, at_s in enumerate(rng.choice(range(start_s, end_s), count, replace=False).tolist()):
        origin, destination = rng.choice(STOPS, 2, replace=False).tolist()
        wanted = [{}, {"depart_after": at_s}, {"arrive_by": at_s}][number % 3]
        time = at_s - int(rng.choice([1500, 2 * DAY])) if wanted else at_s
        party = int(rng.choice([1, 1, 2]))
        asked = {"time": time, "origin": origin, "destination": destination, "party": party}
        requests.append(asked | wanted)
    return sorted(requests, key=lambda request: request["time"])


def trips_frame(requests, columns=("depart_after", "arrive_by", "party")):
    midnight = datetime.datetime(2024, 5, 21)

    def cell(request, name):
        value = request.get(name)
        is_time = value is not None and name in ("time", "depart_after", "arrive_by")
        return midnight + datetime.timedelta(seconds=value) if is_time else value

    names = "time", "origin", "destination", *columns
    frame = pl.DataFrame({name: [cell(request, name) for request in requests] for name in names})
    return frame.rename({"time": "request_time"})


def reloaded(dispatcher, folder):
    dispatcher.save(folder / "snapshot")
    return type(dispatcher).load(folder / "snapshot")


def last_journeys(said):
    """Of each request, by its id, from all that a dispatcher has said."""
    answers = (answer for message in said for answer in getattr(message, "bookings", [message]))
    return {answer.request_id: answer.journey for answer in answers}

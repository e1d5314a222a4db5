"""The charts of one run."""

from itertools import pairwise
from typing import Any

import numpy as np

from od2n_jax.demand.requests import NEVER_S
from od2n_jax.outputs.exports.duties import stop_labels
from od2n_jax.outputs.store.record import RunRecord
from od2n_jax.reports.pages.breakdowns import (
    Squares,
    band_names,
    shares_by_distance,
    squares_of,
    unserved_so_far,
)
from od2n_jax.reports.pages.disrupted import departures_s
from od2n_jax.reports.pages.page import Chart, Series
from od2n_jax.reports.text.wording import LET_DOWN, WHY_UNSERVED, distinct_time
from od2n_jax.simulation.indicators import waits_and_trips_s

_POINTS = 48
_BARS = 30
_BANDS = 8
_WORST_STOPS = 12
_ENDS = {"origin": "start", "destination": "are going"}
_STEPS = (0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 240, 600, 2400)


def run_charts(record: RunRecord) -> list[Chart]:
    """Those that have something to show."""
    served, squares = record.journeys.served, squares_of(record)
    return [
        _unserved_over_time(record),
        *([_occupancy(record)] if record.summary["vehicles"] else []),
        *([_lateness(record)] if record.disrupted and record.summary["vehicles"] else []),
        *(_waits_and_trips(record) if served.any() else []),
        _by_distance(record),
        *(_unserved_by_place(record, end, squares) for end in _ENDS if not served.all()),
    ]


def _step(span: float, most: int, least: float = 0) -> float:
    """A round step, of which no more than so many cover the span."""
    return next((step for step in _STEPS if step >= max(span / most, least)), span / most)


def _times_s(record: RunRecord) -> tuple[np.ndarray, list[str]]:
    start_s, end_s = record.summary["start_s"], record.summary["end_s"]
    step_s = round(60 * _step((end_s - start_s) / 60, _POINTS, 1))
    times_s = np.append(np.arange(start_s + step_s, end_s, step_s), [end_s])
    return times_s, [distinct_time(record.summary, time_s) for time_s in times_s]


def _unserved_over_time(record: RunRecord) -> Chart:
    times_s, labels = _times_s(record)
    ready_s, due_s, *_ = record.asked[1]
    wanted_s = np.where(due_s < NEVER_S, due_s, ready_s)
    line = Series("", labels, 100 * unserved_so_far(wanted_s, record.journeys.served, times_s))
    return Chart("Requests not served, as the day goes on", "line", "Time", "% so far", [line])


def _occupancy(record: RunRecord) -> Chart:
    timetable, rides = record.timetable, record.rides
    times_s, labels = _times_s(record)
    ends_s = timetable.depart_s[rides.first_row], timetable.arrive_s[rides.last_row]
    aboard = _under_way(*ends_s, times_s, record.riders["party"].to_numpy()[rides.request])
    on_duty = record.summary["vehicles"]
    if record.has_shifts:
        shifts = record.summary["shifts_used"]
        from_s, until_s = ([shift[end] for shift in shifts] for end in ("start_s", "end_s"))
        on_duty = _under_way(from_s, until_s, times_s)
    # Over the time since the last point, so that no peak falls between two.
    fullest = [
        record.loads[(timetable.depart_s <= t) & (last < timetable.arrive_s)].max(initial=0)
        for last, t in pairwise([record.summary["start_s"], *times_s])
    ]
    mean = Series("Average bus", labels, aboard / np.where(on_duty, on_duty, np.nan))
    lines = [mean, Series("Fullest bus", labels, fullest)]
    return Chart("How full the buses are", "line", "Time", "Riders on board", lines, counts=True)


def _lateness(record: RunRecord) -> Chart:
    (times_s, labels), (left_s, late_s) = _times_s(record), departures_s(record)
    spans = pairwise([record.summary["start_s"], *times_s])
    lately = [late_s[(last <= left_s) & (left_s < t)] / 60 for last, t in spans]
    lines = [
        Series(name, labels, [of(each) if len(each) else np.nan for each in lately])
        for name, of in (("Average departure", np.mean), ("Latest departure", np.max))
    ]
    return Chart("How late the buses leave", "line", "Time", "Minutes behind the timetable", lines)


def _under_way(from_s: Any, until_s: Any, times_s: np.ndarray, sizes: Any = 1) -> np.ndarray:
    """At each time, the sum of the sizes of the spans that hold it."""
    from_s, until_s = np.asarray(from_s), np.asarray(until_s)
    return np.array([(sizes * ((from_s <= t) & (t < until_s))).sum() for t in times_s])


def _waits_and_trips(record: RunRecord) -> list[Chart]:
    (requests, wishes), journeys = record.asked, record.journeys
    titles = "How long riders wait to set off", "How long trips take, with the wait"
    if (wishes.due_s < NEVER_S).any():
        titles = "How long riders wait, to set off or after arriving early", titles[1]
    set_off_s = record.riders["set_off_s"].to_numpy()
    spans_s = waits_and_trips_s(requests, wishes, set_off_s, journeys.arrive_s)
    return [_durations(t, s[journeys.served] / 60) for t, s in zip(titles, spans_s, strict=True)]


def _durations(title: str, minutes: np.ndarray) -> Chart:
    step = _step(minutes.max(initial=1), _BARS, 1)
    counts = np.bincount((minutes // step).astype(int), minlength=1)
    bars = Series("", band_names(step * np.arange(len(counts) + 1))[:-1], counts)
    return Chart(title, "bars", "Minutes", "Requests served", [bars], counts=True)


def _by_distance(record: RunRecord) -> Chart:
    km, changes = (record.riders[name].to_numpy() for name in ("distance_km", "transfers"))
    changes = np.where(record.journeys.served, changes, -1)
    step = _step(km.max(initial=0.1), _BANDS)
    from_km = np.arange(0, km.max(initial=0.1), step)
    kinds = ("No change", "1 change", "2 changes", "3 or more")
    shares = 100 * shares_by_distance(km, from_km, changes, len(kinds))
    bars = [Series(kind, band_names(from_km), shares[:, k]) for k, kind in enumerate(kinds)]
    title = "Share served, by length of trip"
    return Chart(title, "stack", "Distance, km", "Served, % of requests", bars)


def _unserved_by_place(record: RunRecord, end: str, squares: Squares | None) -> Chart:
    place, names, noun = record.riders[end].to_numpy(), stop_labels(record.stops), "stop"
    if squares:
        place, names, noun = squares.square[[*_ENDS].index(end)], squares.labels, "area"
    reasons = record.why_not_served.to_numpy()
    counts = {
        words: np.bincount(place[reasons == reason], minlength=len(names))
        for reason, words in (WHY_UNSERVED | LET_DOWN).items()
    }
    total = np.sum(list(counts.values()), axis=0)
    worst = np.argsort(-total, stable=True)[: min(_WORST_STOPS, np.count_nonzero(total))]
    labels = [names[stop] for stop in worst]
    bars = [Series(name, labels, of[worst]) for name, of in counts.items() if of.any()]
    title = f"Requests not served, by where they {_ENDS[end]}: the worst {noun}s"
    return Chart(title, "across", noun.title(), "Requests not served", bars, counts=True)

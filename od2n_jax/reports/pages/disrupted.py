"""What the report of a run adds where its day went wrong."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from od2n_jax.inputs.reading import counted
from od2n_jax.outputs.exports.duties import stop_labels
from od2n_jax.outputs.store.record import RunRecord
from od2n_jax.reports.pages.page import Section
from od2n_jax.reports.text.mishaps import what_goes_wrong
from od2n_jax.reports.text.wording import distinct_time, minutes, percent

_LATE_S = 300
_MOST_LISTED = 30


class Breakdown(NamedTuple):
    """`stop` is where the vehicle stands, once it has ended its leg."""

    vehicle: str
    stop: int | None  # None if it never has a row
    from_s: int
    until_s: int | None


def breakdowns(record: RunRecord) -> list[Breakdown]:
    """In order of time."""
    assert record.disrupted
    rows, found, broken = record.timetable, list[Breakdown](), dict[str, int]()
    names = np.array([*map(str, record.vehicle_ids)], str)[rows.vehicle]
    events = record.disrupted.events.sort("time_s", maintain_order=True)
    for time_s, event, vehicle in events["time_s", "event", "vehicle_id"].rows():
        if event == "breakdown" and vehicle not in broken:
            own = np.flatnonzero(names == vehicle)
            own = own[np.argsort(rows.depart_s[own])]
            stops = [*rows.from_stop[own[:1]], *rows.to_stop[own[rows.depart_s[own] < time_s]]]
            broken[vehicle] = len(found)
            found.append(Breakdown(vehicle, int(stops[-1]) if stops else None, time_s, None))
        elif event == "back" and (at := broken.pop(vehicle, None)) is not None:
            found[at] = found[at]._replace(until_s=time_s)
    return found


def departures_s(record: RunRecord) -> tuple[NDArray[Any], NDArray[Any]]:
    """When each published leg really left, and how late that was."""
    assert record.disrupted
    rows = record.timetable
    legs = (rows.from_stop != rows.to_stop) & (record.disrupted.published_row >= 0)
    return rows.depart_s[legs], (rows.depart_s - record.disrupted.planned.depart_s)[legs]


def what_went_wrong(record: RunRecord) -> Section:
    summary, labels, broken = record.summary, stop_labels(record.stops), breakdowns(record)
    table = [
        [
            f"Bus {vehicle}",
            distinct_time(summary, from_s),
            "Never" if until_s is None else distinct_time(summary, until_s),
            "" if stop is None else labels[stop],
        ]
        for vehicle, stop, from_s, until_s in broken[:_MOST_LISTED]
    ]
    header = [["Breakdown", "At", "Back", "Stands at"]] * bool(table)
    texts = [what_goes_wrong(summary), " ".join(_effects(record, len(broken)))]
    return Section("What goes wrong", texts, header + table)


def _effects(record: RunRecord, broken: int) -> Iterator[str]:
    summary, (_, late_s) = record.summary, departures_s(record)
    if len(late_s) and late_s.max() > 0:
        yield (
            f"Buses leave {minutes(late_s.mean() / 60)} late on average, and "
            f"{minutes(late_s.max() / 60)} at worst; {percent((late_s > _LATE_S).mean())} of "
            f"departures are more than {_LATE_S // 60} minutes late."
        )
    if broken:
        listed = f", of which the first {_MOST_LISTED} are listed" * (broken > _MOST_LISTED)
        cancelled = counted(summary["cancelled_legs"], "published drive is", "published drives are")
        yield f"With {counted(broken, 'breakdown')}{listed}, {cancelled} cancelled."
    changed = counted(summary["journeys_changed"], "rider does", "riders do")
    yield f"{changed} not make the journey that was first planned for them."
    if promises := summary["promises"]:
        kept = summary["promises_kept"]
        yield f"Promises kept: {kept:,} of {promises:,} ({percent(kept / promises)})."

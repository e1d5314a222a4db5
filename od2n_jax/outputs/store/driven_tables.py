"""What a run's files add where its day went wrong."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from od2n_jax.network.disruptions import ANY_STOP, Event, Report
from od2n_jax.scenario.loading import Scenario
from od2n_jax.simulation.disrupted.record import UNPUBLISHED, Happened

EVENT_COLUMNS = {
    "time_s": pl.Int32,
    "event": pl.String,
    "vehicle_id": pl.String,
    "late_s": pl.Int32,
    "stop_id": pl.String,
    "request_id": pl.String,
}


def driven_frame(
    scenario: Scenario, rows: pl.DataFrame, published: pl.DataFrame, happened: Happened
) -> pl.DataFrame:
    """From the driven and the published rows, each with the columns of timetable.csv."""
    own = pl.Series(happened.published_row).replace(UNPUBLISHED, None)
    rows = rows.with_columns(
        decided_s=published["decided_s"].gather(own),
        published_depart_s=published["depart_s"].gather(own),
    )
    # A late row may run in the hours of its vehicle's next shift.
    shift = (
        {"shift": np.asarray(happened.driven.vehicle)} if scenario.service.fleet.rostered else {}
    )
    return rows.with_columns(**shift)


def events_frame(scenario: Scenario, reports: Sequence[Report]) -> pl.DataFrame:
    """One row a report, in the order in which they were made."""

    def cells(time_s: int, event: Event, who: int, detail: int) -> tuple[int | str | None, ...]:
        absent, calls = event == Event.NO_SHOW, event in (Event.ARRIVED, Event.DEPARTED)
        return (
            time_s,
            Event(event).name.lower(),
            None if absent else scenario.vehicle_ids[who],
            detail if event == Event.LATE else None,
            scenario.stops.ids[detail] if calls and detail != ANY_STOP else None,
            scenario.request_ids[who] if absent else None,
        )

    return pl.DataFrame([cells(*report) for report in reports], EVENT_COLUMNS, orient="row")

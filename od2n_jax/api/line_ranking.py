"""A run's fixed routes, ranked by what a boarding costs and by who would have no other way."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from od2n_jax.api.run import Run
from od2n_jax.demand.requests import Requests, Wishes
from od2n_jax.network.segments import in_space
from od2n_jax.network.timetable import Timetable
from od2n_jax.outputs import names
from od2n_jax.outputs.costs import COSTING, line_figures, priced_work
from od2n_jax.outputs.csv_file import csv_bytes
from od2n_jax.outputs.single_file import export_file, output_file
from od2n_jax.outputs.store.kinds import RANKING
from od2n_jax.outputs.store.stored_run import read_summary
from od2n_jax.outputs.store.way_tables import FIXED
from od2n_jax.reports.text.routes import FEW_BOARDINGS, remarks
from od2n_jax.routing.router import BookingTerms, route
from od2n_jax.routing.withdrawal import without_trips
from od2n_jax.runtime.console.terminal import PYTHON, Voice
from od2n_jax.runtime.devices.choice import on_device
from od2n_jax.runtime.errors import InputError
from od2n_jax.scenario.loading import Scenario
from od2n_jax.scenario.settings import given_settings
from od2n_jax.scenario.settings.keywords import File

_LEAST_REACH_M = 500


class Ranking(NamedTuple):
    """The rows of routes.csv, and what they rest on."""

    table: pl.DataFrame
    about: dict[str, Any]  # the run's summary at the prices used, and the `reach_m` of its demand
    path: Path | None


def routes(
    run: Run | File,
    *,
    line_cost_per_km: float | None = None,
    line_cost_per_hour: float | None = None,
    layover: float | None = None,
    out: File | None = None,
) -> pl.DataFrame:
    """Rank the fixed routes of a run, or of the run in a folder, and return routes.csv's rows.

    What to bear in mind when reading them goes to the logger "od2n", at level INFO.

    Args:
        line_cost_per_km: In place of the run's own price.
        line_cost_per_hour: Likewise.
        layover: In place of the run's own, as a percentage of the running time.
        out: The file to write. By default it is routes.csv in the run's folder, if that is what
            was given, and otherwise nothing is written.
    """
    if not isinstance(run, Run | str | os.PathLike):
        raise InputError("routes takes what evaluate returns, or the folder of a run.")
    given = zip(COSTING[2:], (line_cost_per_km, line_cost_per_hour, layover), strict=True)
    prices = given_settings(None, {name: value for name, value in given if value is not None})
    found = rank_routes(run, prices.given(), out, PYTHON)
    for remark in remarks(found.table, found.about):
        PYTHON.note(remark)
    return found.table


def rank_routes(
    source: Run | File, prices: Mapping[str, Any], out: File | None, voice: Voice
) -> Ranking:
    """`prices` are checked settings, which replace the run's."""
    folder = None if isinstance(source, Run) else Path(source).expanduser()
    run = source if isinstance(source, Run) else Run.load(source)
    if not run.summary["settings"].get("fixed_lines"):
        raise InputError(
            f"The run{f' in {folder}' * bool(folder)} has no fixed lines, so there is no route to "
            "rank. Make one with od2n evaluate --fixed-lines GTFS --fleet 0."
        )
    if names.is_disrupted(run.summary):
        raise InputError(
            "Routes are ranked on a day that keeps to its timetable, and this run's went wrong. "
            "Make the run without --delays, --events and --no-shows."
        )
    file = None
    if folder:
        path = Path(out or folder / names.ROUTES)
        file = export_file(RANKING, "--out", path, folder, run.summary)
    elif out:
        file = output_file(RANKING, "--out", Path(out), run.scenario.settings)
    with on_device(wide=False):
        scenario = replace(run.scenario, settings=run.scenario.settings.model_copy(update=prices))
        about = run.summary | line_figures(scenario) | {"settings": scenario.settings.stored()}
        table, about["reach_m"] = _work(scenario)
        table = table.join(_riders(run, voice), "route", "full", coalesce=True)
    made_up = bool(about.get("synthetic") or about.get("simulated"))
    table = _ranked(table).with_columns(synthetic=made_up)
    if folder and read_summary(folder) != run.summary:
        raise InputError(f"The run in {folder} was replaced meanwhile. Give the command again.")
    if file:
        file.write(csv_bytes(table))
    return Ranking(table, about, file.path if file else None)


def _work(scenario: Scenario) -> tuple[pl.DataFrame, float]:
    """Each route's, with the share of its kilometres that is outside the area that has demand.

    Also returns how far that area reaches around each end of a request.
    """
    from scipy.spatial import KDTree

    assert scenario.access and scenario.fixed and scenario.fixed.routes
    work, points = scenario.fixed.routes.work, scenario.access.points
    at = np.column_stack(scenario.requests[1:])
    ends = np.stack([scenario.stops.lat[at], scenario.stops.lon[at]], axis=2)
    ends = ends if points is None else np.where(np.isnan(points), ends, points)
    demand = KDTree(in_space(np.unique(ends.reshape(-1, 2), axis=0)[:, ::-1]))
    # Where the ends are few, the gaps between them are part of the area too.
    spacing_m = np.quantile(demand.query(demand.data, [2])[0], 0.9).round(-1)
    reach_m = float(max(_LEAST_REACH_M, scenario.settings.walk or 0, spacing_m))
    outside = pl.Series(demand.query(in_space(work["lon", "lat"].to_numpy()))[0] > reach_m)
    described = (
        work.with_columns(outside=outside)
        .group_by("route")
        .agg(
            pl.col("long", "mode").drop_nulls().unique(maintain_order=True).str.join("; "),
            share_outside=((pl.col("km") * pl.col("outside")).sum() / pl.sum("km")).fill_nan(None),
        )
    )
    return priced_work(work, "route", dict(scenario.settings)).join(described, "route"), reach_m


def _riders(run: Run, voice: Voice) -> pl.DataFrame:
    """The people who board each route, and those who are unserved without it."""
    scenario = run.scenario
    assert scenario.fixed and scenario.fixed.routes
    lines, of_trips = scenario.fixed.lines, scenario.fixed.routes.of_trips
    trips = pl.DataFrame(
        {"vehicle_id": scenario.fixed.trip_ids, "route": of_trips},
        dict.fromkeys(("vehicle_id", "route"), pl.String),
    ).with_columns(
        (FIXED + pl.col("vehicle_id")).alias("vehicle_id"),
        vehicle=lines.vehicle[np.unique(lines.trip, return_index=True)[1]],
    )
    people = scenario.wishes.party if scenario.wishes else np.ones(len(scenario.request_ids), int)
    riders = pl.DataFrame({"request_id": scenario.request_ids, "people": people})
    legs = run.legs.select(pl.col("request_id", "vehicle_id").cast(pl.String))
    legs = legs.join(riders.with_row_index("rider"), "request_id")
    boarded = legs.join(trips["vehicle_id", "route"].unique(), "vehicle_id")
    # A leg names only the trip that is boarded, and its rider may stay seated into another route.
    onward = trips["vehicle_id", "vehicle"].join(trips["vehicle", "route"].unique(), "vehicle")
    aboard = legs.join(onward["vehicle_id", "route"].unique(), "vehicle_id")
    by_route, stranded = aboard.group_by("route").agg(pl.col("rider").unique().sort()), []
    with voice.progress("Withdrawing each route") as report:
        for name, own in by_route.rows():
            served = _served_without(run, (trips["route"] == name).to_numpy(), np.array(own))
            stranded.append(int(people[own][~served].sum()))
            report(len(stranded) / len(by_route))
    needs = by_route.select("route", riders_without_alternative=pl.Series(stranded, dtype=pl.Int64))
    boardings = boarded.group_by("route").agg(boardings=pl.col("people").cast(pl.Int64).sum())
    return needs.join(boardings, "route", "left")


def _served_without(run: Run, trips: NDArray[np.bool_], riders: NDArray[Any]) -> NDArray[np.bool_]:
    """Whether each of some riders has a journey on the run's timetable, less these [T] trips."""
    scenario, service = run.scenario, run.scenario.service
    assert scenario.access
    access = scenario.access.of(riders)._replace(ways=without_trips(scenario.access.ways, trips))
    requests = Requests(*(column[riders] for column in scenario.requests))
    wishes = scenario.wishes and Wishes(*(column[riders] for column in scenario.wishes))
    timetable, terms = run.timetable, None
    if run.decided_s is not None or wishes:
        usual_s = timetable.depart_s - service.lead_s
        decided_s = usual_s if run.decided_s is None else run.decided_s
        order = np.argsort(decided_s, stable=True)
        timetable = Timetable(*(column[order] for column in timetable))
        terms = BookingTerms(decided_s[order], wishes, service.fleet.places)
    # The price of a change decides which journey a rider takes, and never whether there is one.
    rules = service.rules._replace(change_s=0)
    return route(timetable, requests, rules, service.substrate, terms, access).served


def _ranked(table: pl.DataFrame) -> pl.DataFrame:
    """The dearest boardings first, and last the routes whose boardings cannot be judged."""
    counts = "trips", "hours", "km", "cost", "boardings", "riders_without_alternative"
    table = table.with_columns(pl.col(counts).fill_null(0))
    boardings, outside = pl.col("boardings"), (pl.col("share_outside") > 0.5).fill_null(False)
    effort, judged = (
        pl.col("cost" if table["cost"].sum() else "hours"),
        ~outside & (pl.col("hours") > 0),
    )
    order = judged, (effort / boardings).fill_nan(0), effort, "route"
    return table.sort(order, descending=[True, True, True, False]).select(
        "route",
        pl.col("trips").round(2),
        vehicle_hours=pl.col("hours").round(3),
        vehicle_km=pl.col("km").round(3),
        cost=pl.col("cost").round(2),
        boardings="boardings",
        riders_without_alternative="riders_without_alternative",
        share_outside=pl.col("share_outside").round(3),
        cost_per_boarding=pl.when(boardings > 0).then(pl.col("cost") / boardings).round(2),
        hours_per_boarding=pl.when(boardings > 0).then(pl.col("hours") / boardings).round(3),
        rank_by_cost=pl.when(judged).then(judged.cum_sum()).cast(pl.Int64),
        rank_by_need=pl.col("riders_without_alternative")
        .rank("min", descending=True)
        .cast(pl.Int64),
        mostly_outside=outside,
        few_boardings=boardings < FEW_BOARDINGS,
        long_name=pl.col("long").replace("", None),
        mode="mode",
    )

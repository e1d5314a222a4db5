"""Each request of one run beside the same request of another.

A request is known by its id, its times and its ends. The stops nearest to its coordinates are no
part of it, and neither is a number that a run gave it for want of an id.
"""

from collections.abc import Iterator, Mapping
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from od2n_jax.comparison.difference.sides import RoutedDay
from od2n_jax.inputs.reading import counted, quoted
from od2n_jax.inputs.trips.ends.locate import POINTS
from od2n_jax.network.substrate import great_circle_km
from od2n_jax.outputs.store.difference import SIDES
from od2n_jax.reports.text.wording import joined, wall_time, window
from od2n_jax.runtime.errors import InputError
from od2n_jax.simulation.indicators import waits_and_trips_s

LEFT_OUT = "left_out"
"""The reason of a request that a run excluded for want of stops, and so did not serve."""

_ENDS = ("origin", "destination")
_WHEN = ["request_s", "ready_s", "arrive_by_s", "party", "wheelchairs"]
_FOR_ITS_ENDS = ("unknown_stop", "too_far_from_stop", "same_stop", "within_walk")
_OF_A_SIDE = ("request_id", "trip_min", "transfers", "mode", "routes", "reason")


def paired_riders(before: RoutedDay, after: RoutedDay) -> tuple[pl.DataFrame, int]:
    """One row a request, and how many more are not compared since one run has them walk."""
    summaries = before.record.summary, after.record.summary
    first, second = tables = _requests(before), _requests(after)
    unlike = [*_unlike_sources(*summaries)]
    # Which rows a sample takes may depend on their stops.
    redrawn = (
        summaries[0]["settings"]["sample"] < 1 and before.record.stops.ids != after.record.stops.ids
    )
    same_rows = not (unlike or redrawn or summaries[0]["simulated"])
    pairs = _pairs(first, second, same_rows)
    if _date(summaries[0]) != _date(summaries[1]):
        pairs = pairs.clear()
    alone = [
        table.filter(~pl.col("row").is_in(pairs[side].implode()))
        for table, side in zip(tables, SIDES, strict=True)
    ]
    rows, walking = [pairs], 0
    for own, side, other, theirs in zip(alone, SIDES, summaries[::-1], tables[::-1], strict=True):
        # Without its coordinates, a request may be any distance from its stops.
        vague = theirs["located"].any() and not own["located"].any()
        near = own["apart_m"] <= (np.inf if vague else other["settings"].get("walk") or 0)
        walks = near & ("within_walk" in other["excluded"])
        room = sum(other["excluded"].get(cause, 0) for cause in _FOR_ITS_ENDS)
        if len(own) > (room if same_rows or (walks.all() and len(pairs)) else 0):
            raise _other_requests(alone, len(pairs), unlike, summaries[0])
        rows.append(own.filter(~walks).select(pl.col("row").alias(side)))
        walking += int(walks.sum())
    return _side_by_side(pl.concat(rows, how="diagonal"), first, second), walking


def _requests(day: RoutedDay) -> pl.DataFrame:
    record = day.record
    riders, stops, journeys = record.riders, record.stops, record.journeys
    _, trip_s = waits_and_trips_s(*record.asked, riders["set_off_s"].to_numpy(), journeys.arrive_s)
    table = riders.with_columns(
        pl.lit(None, kind).alias(name)
        for name, kind in (dict.fromkeys(POINTS, pl.Float64) | {"mode": pl.String}).items()
        if name not in riders
    ).with_columns(located=pl.any_horizontal(pl.col(POINTS).is_not_null()))
    for end in _ENDS:
        lat, lon, stop = pl.col(f"{end}_lat"), pl.col(f"{end}_lon"), riders[end].to_numpy()
        stop_id = pl.Series(stops.ids, dtype=pl.String).gather(stop)
        table = table.with_columns(
            lat.fill_null(pl.Series(stops.lat[stop])),
            lon.fill_null(pl.Series(stops.lon[stop])),
            stop_id.alias(f"{end}_stop"),
            pl.format("{} {}", lat.round(6), lon.round(6)).fill_null(stop_id).alias(end),
        )
    routes = pl.col("route") if "route" in record.legs else pl.lit(None, pl.String)
    ridden = record.legs.select("request_id", routes=routes).drop_nulls()
    ridden = ridden.group_by("request_id").agg(pl.col("routes").str.join(" + "))
    served, away = pl.Series(journeys.served), day.lives_at_destination
    return (
        table.join(ridden, "request_id", "left", maintain_order="left")
        .with_columns(
            trip_min=pl.when(served).then(pl.Series(trip_s / 60)),
            transfers=pl.when(served).then("transfers"),
            mode=pl.when(served).then(pl.col("mode").fill_null("fleet")),
            apart_m=1000 * great_circle_km(*table.select(POINTS).to_numpy().T),
            **{
                f"home_{of}": pl.when(away).then(f"destination_{of}").otherwise(f"origin_{of}")
                for of in ("lat", "lon", "stop")
            },
        )
        .with_row_index("row")
    )


def _pairs(first: pl.DataFrame, second: pl.DataFrame, same_rows: bool) -> pl.DataFrame:
    """The `row` in each table of the requests that both have."""
    located = first["located"].any() and second["located"].any()
    where = [end + "_stop" * (not located) for end in _ENDS]
    numbered = any(
        of["request_id"].to_list() == [*map(str, range(1, len(of) + 1))] for of in (first, second)
    )
    keys = [["request_id", *where]]
    if numbered:
        keys.append(where)
    elif same_rows:
        keys.append(["request_id"])
    found = []
    for key in ([*_WHEN, *key] for key in keys):
        turn = pl.int_range(pl.len()).over(key)
        ours, theirs = (of.select("row", *key, turn=turn) for of in (first, second))
        pairs = ours.join(theirs, [*key, "turn"]).select(before="row", after="row_right")
        first, second = (
            of.filter(~pl.col("row").is_in(pairs[side].implode()))
            for of, side in zip((first, second), SIDES, strict=True)
        )
        found.append(pairs)
    if numbered and same_rows and not located:
        found += _nearest(first, second)
    return pl.concat(found)


def _nearest(first: pl.DataFrame, second: pl.DataFrame) -> Iterator[pl.DataFrame]:
    """For rows of one file that a run knows only by its stops: the likeliest of each second."""
    from scipy.optimize import linear_sum_assignment

    theirs = second.partition_by(_WHEN, as_dict=True)
    for when, own in first.partition_by(_WHEN, as_dict=True).items():
        if when in theirs:
            here, there = (of.select(POINTS).to_numpy() for of in (own, theirs[when]))
            one, other = linear_sum_assignment(np.square(here[:, None] - there).sum(2))
            yield pl.DataFrame({"before": own["row"][one], "after": theirs[when]["row"][other]})


def _side_by_side(rows: pl.DataFrame, first: pl.DataFrame, second: pl.DataFrame) -> pl.DataFrame:
    about = ["request_s", "located", "home_lat", "home_lon", "home_stop"]
    for table, side in zip((first, second), SIDES, strict=True):
        own = table.select(
            pl.col("row").alias(side), pl.col(*about, *_OF_A_SIDE).name.suffix(f"_{side}")
        )
        reason = pl.when(pl.col(side).is_null()).then(pl.lit(LEFT_OUT)).otherwise(f"reason_{side}")
        rows = rows.join(own, side, "left").with_columns(reason.alias(f"reason_{side}"))
    was, now = (pl.col(f"trip_min_{side}") for side in SIDES)
    outcomes = pl.Series(["neither", "lost", "gained", "both"])
    better = pl.col("before").is_null() | (pl.col("located_after") > pl.col("located_before"))
    return rows.sort(pl.coalesce("request_s_before", "request_s_after"), *SIDES).select(
        request_id=pl.coalesce("request_id_before", "request_id_after"),
        request_id_after="request_id_after",
        outcome=pl.lit(outcomes).gather(was.is_not_null().cast(int) + 2 * now.is_not_null()),
        trip_before_min=was,
        trip_after_min=now,
        trip_change_min=now - was,
        **{f"{of}_{side}": f"{of}_{side}" for of in _OF_A_SIDE[2:] for side in SIDES},
        **{of: pl.when(better).then(f"{of}_after").otherwise(f"{of}_before") for of in about},
    )


def _date(summary: Mapping[str, Any]) -> str | None:
    return None if summary["simulated"] else summary["date"]


def _unlike_sources(before: Mapping[str, Any], after: Mapping[str, Any]) -> Iterator[str]:
    """What differs in where two runs took their requests from."""

    def source(summary: Mapping[str, Any]) -> dict[str, Any]:
        settings, drawn = summary["settings"], summary["simulated"]
        files = [str(Path(name).expanduser()) for name in settings.get("requests") or ()]
        digests = [
            digest or object()
            for name, digest in summary["input_sha256"].items()
            if any(name == each or fnmatch(str(Path(name).expanduser()), each) for each in files)
        ]
        if files and not digests:
            digests = [object()]
        chance = drawn or settings.get("surge") or settings["sample"] < 1
        return {
            "the content of --requests": digests,
            "the date": _date(summary),
            "the window": window(summary),
            "--seed": settings["seed"] if chance else None,
            "--sample": settings["sample"],
            "--demand-scale": settings["demand_scale"] if drawn else None,
            "the demand model": summary["demand"] if drawn else None,
            "--trips-where": settings.get("trips_where") or None,
            "--surge": settings.get("surge"),
        }

    was, now = source(before), source(after)
    if before["simulated"] != after["simulated"]:
        yield "that only one of them simulates its requests"
        return
    for name in (name for name in was if was[name] != now[name]):
        plain = all(isinstance(of[name], str | int | float) for of in (was, now))
        yield name + f" ({was[name]} before, and {now[name]} after)" * plain


def _other_requests(
    alone: list[pl.DataFrame], shared: int, unlike: list[str], summary: Mapping[str, Any]
) -> InputError:
    side, table = next(pair for pair in zip(SIDES, alone, strict=True) if len(pair[1]))
    row = table.row(0, named=True)
    cause = f" They differ in {joined(unlike)}." if unlike else ""
    return InputError(
        f"The two runs are not on the same requests.{cause} They share "
        f"{counted(shared, 'request')}, with {len(alone[0]):,} more in the run before and "
        f"{len(alone[1]):,} in the run after. Only the run {side} has "
        f"{quoted(row['request_id'])}, made at {wall_time(summary, row['request_s'])}, from "
        f"{quoted(row['origin'])} to {quoted(row['destination'])}. Make both runs with the same "
        "--requests, --date, --start, --end, --sample and --seed."
    )

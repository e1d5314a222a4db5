"""transfers.txt: how long changes take, which are forbidden, and where riders stay seated."""

from typing import NamedTuple

import polars as pl

from od2n_jax.inputs import limits
from od2n_jax.inputs.feeds.calls import durations_s
from od2n_jax.inputs.feeds.tables import Tables, places_in, too_large
from od2n_jax.inputs.formats.cells import numbers
from od2n_jax.inputs.reading import counted
from od2n_jax.network.lines import ANY_TRIP
from od2n_jax.network.rules import UNLIMITED

_TABLE = "transfers.txt"
_ENDS = ("from", "to")
_IDS = tuple(f"{end}_{of}_id" for of in ("stop", "route", "trip") for end in _ENDS)
_TIMED, _LEAST_TIME, _FORBIDDEN, _SEATED = range(1, 5)


class Transfers(NamedTuple):
    """The sound rows of the table."""

    # from_stop_id, to_stop_id; from_trips and to_trips, as in `known_as`; least_s; timed; and
    # detail, which is greater for a rule that is more specific.
    changes: pl.DataFrame
    links: pl.DataFrame  # from_trip_id, to_trip_id, seated
    omissions: tuple[str, ...]


def known_as(trips: pl.DataFrame, routes: pl.DataFrame) -> pl.DataFrame:
    """The `name` by which rules know each `trip_id`, and the `route_name` of all on its route."""
    route = places_in(trips["route_id"], routes["route_id"])
    name = pl.int_range(pl.len(), dtype=pl.Int32) + len(routes)
    return trips.select("trip_id", name=name, route_name=route)


def read_transfers(
    tables: Tables, stops: pl.DataFrame, routes: pl.DataFrame, trips: pl.DataFrame
) -> Transfers:
    """`trips` are the sound ones. A rule for another applies to nothing, and is no fault."""
    rows = tables.read(_TABLE, [], [*_IDS, "transfer_type", "min_transfer_time"])
    rows = rows.with_columns(
        kind=numbers(rows["transfer_type"].fill_null("0")),
        stated_s=durations_s(rows["min_transfer_time"]),
    )
    kind, stated_s, known = pl.col("kind"), pl.col("stated_s"), stops["stop_id"].implode()
    links = kind >= _SEATED
    causes = {
        "a transfer_type that is not 0 to 5": ~kind.is_in([*map(float, range(6))]).fill_null(False),
        "a min_transfer_time that is no number of seconds": ~links
        & (kind != _FORBIDDEN)
        & pl.col("min_transfer_time").is_not_null()
        & ~(stated_s >= 0).fill_null(False),
        "transfer_type 2 and no min_transfer_time": (kind == _LEAST_TIME) & stated_s.is_null(),
        "a stop that is missing or not in stops.txt": ~links
        & ~pl.all_horizontal(pl.col(_IDS[:2]).is_in(known).fill_null(False)),
        "transfer_type 4 or 5 and a trip missing": links
        & pl.any_horizontal(pl.col(_IDS[4:]).is_null()),
    }
    rows = rows.with_columns(
        cause=pl.coalesce(pl.when(faulty).then(pl.lit(cause)) for cause, faulty in causes.items())
    )
    omissions = tuple(
        f"{tables.label_of(_TABLE)}: left out {counted(len(group), 'row')} with {cause} (first in "
        f"row {group['row'][0]}). To have such rules for changing, correct the feed of "
        "--fixed-lines."
        for (cause,), group in rows.drop_nulls("cause").group_by("cause", maintain_order=True)
    )
    rows = rows.filter(pl.col("cause").is_null())
    seated = rows.filter(links).select(*_IDS[4:], seated=kind == _SEATED)
    return Transfers(_changes(rows.filter(~links), routes, trips), seated, omissions)


def _changes(rows: pl.DataFrame, routes: pl.DataFrame, trips: pl.DataFrame) -> pl.DataFrame:
    names, kind, detail = known_as(trips, routes)["name"], pl.col("kind"), pl.lit(0)
    for end in _ENDS:
        trip, route = rows[f"{end}_trip_id"], rows[f"{end}_route_id"]
        named = (
            pl.when(trip.is_not_null())
            .then(names.gather(places_in(trip, trips["trip_id"])))
            .when(route.is_not_null())
            .then(places_in(route, routes["route_id"]))
            .otherwise(ANY_TRIP)
        )
        rows = rows.with_columns(named.alias(f"{end}_trips"))
        # GTFS ranks one trip above two routes.
        detail += pl.when(trip.is_not_null()).then(3).otherwise(route.is_not_null().cast(pl.Int32))
    stated_s = pl.col("stated_s").fill_null(0).ceil().clip(0, UNLIMITED).cast(pl.Int32)
    least_s = pl.when(kind == _FORBIDDEN).then(UNLIMITED).when(kind == _TIMED).then(0)
    return rows.select(
        *_IDS[:2],
        "from_trips",
        "to_trips",
        least_s=least_s.otherwise(stated_s),
        timed=kind == _TIMED,
        detail=detail,
    ).drop_nulls()


def changes_among(changes: pl.DataFrame, stops: pl.DataFrame, calls: pl.DataFrame) -> pl.DataFrame:
    """The rules that bear on some calls, by `from_stop` and `to_stop`, the one that wins first.

    A station's rule is one for each of its platforms, and gives way to a platform's own.
    """
    called = calls["stop"].unique()
    called_at = stops[called].with_columns(stop=called)
    by_id = pl.concat(
        called_at.select("stop", id=column, own=pl.lit(int(column == "stop_id")))
        for column in ("stop_id", "parent")
    ).drop_nulls()
    running = pl.concat(
        [calls["name"], calls["route_name"], pl.Series([ANY_TRIP], dtype=pl.Int32)]
    ).unique()
    changes = changes.filter(pl.col(f"{end}_trips").is_in(running.implode()) for end in _ENDS)
    sizes = by_id["id"].value_counts()
    each = (sizes["count"].gather(places_in(changes[end], sizes["id"])) for end in _IDS[:2])
    if (count := int((next(each).cast(pl.Int64) * next(each)).sum())) > limits.MAX_FEED_CALLS:
        raise too_large(f"{_TABLE} gives {counted(count, 'rule')} between platforms", count)
    for end in _ENDS:
        ends = by_id.rename({"stop": f"{end}_stop", "id": f"{end}_stop_id", "own": f"{end}_own"})
        changes = changes.join(ends, f"{end}_stop_id")
    ends_and_trips = "from_stop", "to_stop", "from_trips", "to_trips"
    own = pl.col("from_own") + pl.col("to_own")
    ranked = changes.sort("detail", own, "least_s", *ends_and_trips, descending=True)
    return ranked.select(*ends_and_trips, "least_s", "timed")

"""Warnings about what a feed says of a run's trips, and the run does not follow."""

from collections.abc import Iterator

import polars as pl

from od2n_jax.inputs.feeds.feed import Feed
from od2n_jax.inputs.feeds.tables import CALLS
from od2n_jax.inputs.feeds.through_running import continuations, ends_of
from od2n_jax.inputs.reading import Caution, Harm, counted, listed, quoted
from od2n_jax.network.lines import ANY_TRIP
from od2n_jax.network.rules import UNLIMITED, Rules
from od2n_jax.network.substrate import great_circle_km

_PAIR = ["from_trip_id", "to_trip_id"]
_SLOW_WALK_M_S = 1


def unheeded(
    feed: Feed, calls: pl.DataFrame, changes: pl.DataFrame, rules: Rules
) -> Iterator[Caution]:
    """`calls` are from `calls_of`, and `changes` from `changes_among`."""
    label = feed.label

    def routes(marked: str) -> str:
        chosen = feed.routes.join(calls.filter(marked), "route_id", "semi", maintain_order="left")
        return listed(chosen["name"].unique(maintain_order=True).to_list())

    if names := routes("booked"):
        yield Caution(
            Harm.PARTIAL,
            f"{label}: {counted(calls.filter('booked')['run'].n_unique(), 'trip')} must be booked "
            f"ahead at some or all stops, on these routes: {names}. They count as ordinary trips, "
            "which riders take with no notice, and that flatters the lines. To leave them out, "
            "give --drop-routes.",
        )
    if names := routes("hailed"):
        yield Caution(
            Harm.NARROW,
            f"{label}: riders may get on or off between the stops of these routes: {names} "
            "(continuous_pickup, continuous_drop_off). Here they do so only at stops, which "
            "understates the lines. To make up for it, give a longer --walk.",
        )
    if inexact := calls.filter(~pl.col("exact"))["route_id"].n_unique():
        yield Caution(
            Harm.NARROW,
            f"{label} gives only a headway for {counted(inexact, 'route')}. Vehicles are taken to "
            "keep it exactly, and riders to know when they come, which flatters --fixed-lines.",
        )
    ruled = changes.filter(pl.col("least_s") > 0)["from_stop"].implode()
    unruled = calls["stop"].filter(~calls["stop"].is_in(ruled)).unique()
    if inside := feed.stops["has_pathways"].gather(unruled).sum():
        yield Caution(
            Harm.NARROW,
            f"{label}: pathways.txt is passed over, so stairs and passages take no time at "
            f"{counted(inside, 'platform')} for which transfers.txt gives none. Allow for them "
            "with --transfer-time.",
        )
    timed = changes.filter("timed")
    waits = f"{label}: transfers.txt has timed changes, at which one vehicle waits for another."
    if rules.transfer_s and len(timed):
        yield Caution(
            Harm.NARROW,
            f"{waits} They need {rules.transfer_s} s like any other, so riders may miss them. To "
            "keep them, leave out --transfer-time.",
        )
    if len(tight := _too_tight_to_walk(feed, calls, timed)):
        off, on = (quoted(feed.stops["stop_id"][stop]) for stop in min(tight.rows()))
        yield Caution(
            Harm.NARROW,
            f"{waits} Here none waits, and some leave little time for the walk, as from {off} to "
            f"{on}, so riders may miss them. To keep them, allow for the walk in {CALLS}.",
        )
    ends = ends_of(calls)
    if count := _overlapping(feed, ends, rules):
        yield Caution(
            Harm.PARTIAL,
            f"{label}: transfers.txt lets riders of {counted(count, 'trip')} stay seated into "
            "another that leaves before theirs has ended. They make a change instead. To keep them "
            "seated, correct the feed of --fixed-lines.",
        )
    if count := _in_blocks(feed, ends, ruled, rules):
        yield Caution(
            Harm.NARROW,
            f"{label}: by block_id, the vehicle goes on as another trip after "
            f"{counted(count, 'trip')}, and transfers.txt does not say if riders stay seated. They "
            "make a change, under this run's rules for changes. To keep them seated, add rows with "
            "transfer_type 4 to the feed of --fixed-lines.",
        )


def _too_tight_to_walk(feed: Feed, calls: pl.DataFrame, changes: pl.DataFrame) -> pl.DataFrame:
    """The two stops of those changes at which a trip leaves before a slow walker is there."""
    ends = ["from_stop", "to_stop"]
    places = (feed.stops[axis].gather(changes[end]) for end in ends for axis in ("lat", "lon"))
    metres = 1000 * great_circle_km(*(of.to_numpy() for of in places))
    changes = changes.with_columns(walk_s=metres / _SLOW_WALK_M_S).filter(pl.col("walk_s") > 0)

    def at(end: str, time: str, allowed: pl.Expr) -> pl.DataFrame:
        there = calls.filter(allowed, pl.col("stop").is_in(changes[f"{end}_stop"].implode()))
        names = pl.concat_list("name", "route_name", ANY_TRIP)
        named = {f"{end}_stop": pl.col("stop"), f"{end}_trips": names}
        return there.select(time, **named).explode(f"{end}_trips")

    off = at("from", "arrive_s", pl.col("alights") & ~pl.col("begins"))
    on = at("to", "depart_s", pl.col("boards") & ~pl.col("ends")).sort("depart_s")
    pairs = changes.join(off, ["from_stop", "from_trips"]).sort("arrive_s")
    pairs = pairs.join_asof(
        on,
        left_on="arrive_s",
        right_on="depart_s",
        by=["to_stop", "to_trips"],
        strategy="forward",
        check_sortedness=False,
    )
    return pairs.filter(pl.col("depart_s") - pl.col("arrive_s") < pl.col("walk_s"))[ends]


def _overlapping(feed: Feed, ends: pl.DataFrame, rules: Rules) -> int:
    """How many runs find the trip that they are to become already under way."""
    links = feed.transfers.links.filter("seated")
    kept = continuations(ends, links, rules.max_ride_s)
    before = ends.drop_nulls("last_stop").join(kept, "run", "anti")
    # A frequency's runs overlap by nature.
    after = ends.drop_nulls("first_stop").filter(pl.struct("trip_id", "day").is_unique())
    pairs = before.join(links, left_on="trip_id", right_on="from_trip_id").join(
        after.select(to_trip_id="trip_id", next_s="leaves_s"), "to_trip_id"
    )
    return len(pairs.filter(pl.col("next_s").is_between("leaves_s", "ends_s", closed="left")))


def _in_blocks(feed: Feed, ends: pl.DataFrame, ruled: pl.Series, rules: Rules) -> int:
    """How often a block goes on from the same stop, where staying seated could change a journey."""
    turns = ends.drop_nulls("block").sort("block", "day", "leaves_s")
    pairs = turns.select(
        "last_stop",
        from_trip_id="trip_id",
        to_trip_id=pl.col("trip_id").shift(-1),
        pause_s=pl.col("leaves_s").shift(-1) - pl.col("ends_s"),
        follows=pl.all_horizontal(
            pl.col("last_stop") == pl.col("first_stop").shift(-1),
            *(pl.col(name) == pl.col(name).shift(-1) for name in ("block", "day")),
        ),
    )
    pause_s, changes_count = pl.col("pause_s"), rules.max_transfers < UNLIMITED or rules.change_s
    matters = (pause_s < rules.transfer_s) | pl.col("last_stop").is_in(ruled) | bool(changes_count)
    pairs = pairs.filter("follows", pause_s.is_between(0, rules.max_ride_s), matters)
    return len(pairs.join(feed.transfers.links, _PAIR, "anti"))

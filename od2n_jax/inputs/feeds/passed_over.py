"""Warnings about what a feed says of a run's trips, and the run does not follow."""

from collections.abc import Iterator

import polars as pl

from od2n_jax.inputs.feeds.feed import Feed
from od2n_jax.inputs.feeds.through_running import continuations, ends_of
from od2n_jax.inputs.reading import Caution, Harm, counted, listed
from od2n_jax.network.rules import UNLIMITED, Rules

_PAIR = ["from_trip_id", "to_trip_id"]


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
    if rules.transfer_s and changes["timed"].any():
        yield Caution(
            Harm.NARROW,
            f"{label}: transfers.txt has timed changes, at which one vehicle waits for another. "
            f"They need {rules.transfer_s} s like any other, so riders may miss them. To keep "
            "them all, leave out --transfer-time.",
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

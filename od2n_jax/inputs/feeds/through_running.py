"""Vehicles that go on as another trip, with their riders on board."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise

import polars as pl

from od2n_jax.inputs import limits
from od2n_jax.inputs.feeds.tables import too_large
from od2n_jax.inputs.reading import counted

_Chain = tuple[int, ...]  # of runs


def ends_of(calls: pl.DataFrame) -> pl.DataFrame:
    """Each run's first and last call. A stop is null where the hours have cut that end off."""
    return calls.group_by("run", maintain_order=True).agg(
        pl.col("trip_id", "block", "day").first(),
        leaves_s=pl.col("depart_s").first(),
        ends_s=pl.col("arrive_s").last(),
        first_stop=pl.when("begins").then("stop").first(),
        last_stop=pl.when("ends").then("stop").last(),
        calls=pl.len(),
    )


def continuations(ends: pl.DataFrame, links: pl.DataFrame, ride_s: int) -> pl.DataFrame:
    """Each `run`, and the `next` in which its riders may stay: a linked trip's first after it."""
    pairs = links.group_by("from_trip_id", "to_trip_id").agg(pl.col("seated").all())
    before = ends.drop_nulls("last_stop").select("run", "ends_s", from_trip_id="trip_id")
    after = ends.drop_nulls("first_stop").filter(pl.col("ends_s") > pl.col("leaves_s"))
    found = before.join(pairs.filter("seated"), "from_trip_id").sort("ends_s")
    found = found.join_asof(
        after.select("leaves_s", next="run", to_trip_id="trip_id").sort("leaves_s"),
        left_on="ends_s",
        right_on="leaves_s",
        by="to_trip_id",
        strategy="forward",
        tolerance=ride_s,
        check_sortedness=False,
    )
    return found.select("run", "next").drop_nulls().sort("run", "next")


def by_vehicle(calls: pl.DataFrame, links: pl.DataFrame, ride_s: int) -> pl.DataFrame:
    """The calls in order of their `vehicle`, and of the `turn` of their run among its trips.

    Where trains divide or join, a trip is repeated, so that any ride of up to `ride_s` lies along
    one vehicle.
    """
    ends = ends_of(calls)
    chains = [*_chains(ends, continuations(ends, links, ride_s), ride_s)]
    linked = pl.DataFrame({"run": chains}, {"run": pl.List(calls["run"].dtype)})
    alone = ends.filter(~pl.col("run").is_in(linked["run"].explode().drop_nulls().implode()))
    vehicles = pl.concat([alone.select(pl.concat_list("run")), linked]).with_row_index("vehicle")
    turns = vehicles.with_columns(turns=pl.col("run").list.len())
    turns = turns.with_columns(turn=pl.int_ranges("turns")).explode("run", "turn")
    calls = turns.join(calls, "run", maintain_order="left_right")
    # Between two trips, riders get off the one that ends, and get on the one that begins.
    arrives = pl.col("ends") & (pl.col("turn") < pl.col("turns") - 1)
    leaves = pl.col("begins") & (pl.col("turn") > 0)
    return calls.with_columns(
        pl.col("boards") & ~arrives,
        pl.col("alights") & ~leaves,
        arrive_s=pl.when(leaves).then("depart_s").otherwise("arrive_s"),
        depart_s=pl.when(arrives).then("arrive_s").otherwise("depart_s"),
    )


def _chains(ends: pl.DataFrame, pairs: pl.DataFrame, ride_s: int) -> Iterator[_Chain]:
    """First as long as they can be with each run in one, and then the rides that those miss."""
    onward: defaultdict[int, list[int]] = defaultdict(list)
    usual: dict[int, int] = {}
    continued: set[int] = set()
    for run, following in pairs.iter_rows():
        onward[run].append(following)
        if run not in usual and following not in continued:
            usual[run] = following
            continued.add(following)
    for first in (run for run in usual if run not in continued):
        chain = [first]
        while chain[-1] in usual:
            chain.append(usual[chain[-1]])
        yield tuple(chain)
    if len(usual) == len(pairs):
        return

    leaves_s, ends_s, sizes, made = *map(ends.get_column, ("leaves_s", "ends_s", "calls")), 0
    paths: list[_Chain] = [(run,) for run in onward]
    while paths:
        path = paths.pop()
        until_s = ends_s[path[0]] + ride_s
        longer = [(*path, run) for run in onward.get(path[-1], ()) if leaves_s[run] <= until_s]
        paths += longer
        if not longer and any(usual.get(run) != following for run, following in pairwise(path)):
            if (made := made + sum(sizes[run] for run in path)) > limits.MAX_FEED_CALLS:
                cause = f"The trips that transfers.txt links make {counted(made, 'call')} or more"
                raise too_large(cause, made)
            yield path

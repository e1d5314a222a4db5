"""Ends of trips that the stops file has, but cannot place."""

import polars as pl

from od2n_jax.inputs.reading import Harm, Reading, listed
from od2n_jax.inputs.stops.lookup import NO_STOP, Stops
from od2n_jax.inputs.trips.columns import ENDS


def warn_of_unplaced_ends(label: str, rows: pl.DataFrame, stops: Stops, reading: Reading) -> None:
    """`rows` are those that `locate` returns."""
    unknown = (rows[end].filter(rows[f"{end}_stop"] == NO_STOP).cast(pl.String) for end in ENDS)
    texts = pl.concat(unknown).drop_nulls().unique().sort().to_list()
    if shared := [text for text in texts if stops.namesakes(text)]:
        ids = listed([stops.ids[stop] for stop in stops.namesakes(shared[0])])
        reading.warn(
            Harm.PARTIAL,
            f"{label}: the trips from or to {listed(shared)} are left out, since stops that lie "
            f"far apart share each name, as {ids} do. Give ids in the trips, or keep one stop of "
            "each name with --stops-where.",
        )
    if unplaced := sorted(set(texts) & set(stops.unplaced)):
        reading.warn(
            Harm.PARTIAL,
            f"{label}: the trips from or to {listed(unplaced)} are left out, since those stops "
            "have no coordinates. Give them some in --stops.",
        )

"""Times that a publisher has rounded, as many do so that no rider can be told from another."""

import polars as pl

from od2n_jax.inputs.reading import Harm, Reading
from od2n_jax.runtime.clock import DAY_S

_STEPS_S = {
    3600: "an hour",
    1800: "half an hour",
    900: "a quarter of an hour",
    600: "ten minutes",
    300: "five minutes",
}
_FEWEST_ROWS = 20
_ON_THE_STEP = 0.9  # a share of the rows that chance never gives
_COARSE_S = 900


def warn_of_rounded_times(label: str, trips: pl.DataFrame, reading: Reading) -> None:
    """People do book round times, so only those who ask to leave at once count."""
    at_once = ~pl.col("filtered")
    if "wanted_s" in trips.columns:
        at_once &= pl.col("wanted_s").is_null() | (pl.col("wanted_s") == pl.col("wall_s"))
    times_s = trips.select(pl.col("wall_s").filter(at_once).drop_nulls()).to_series()
    if len(times_s) < _FEWEST_ROWS:
        return
    fits = (s for s in _STEPS_S if (times_s % s == 0).sum() >= _ON_THE_STEP * len(times_s))
    if (step_s := next(fits, None)) is None:
        return
    # Files that are typed by hand have round times too, but few that coincide.
    in_batches = len(times_s) >= 2 * times_s.n_unique()
    if (times_s % DAY_S).n_unique() > 1 and (in_batches or step_s >= _COARSE_S):
        reading.warn(
            Harm.WRONG if in_batches else Harm.NARROW,
            f"{label}: the times of the requests seem to be rounded to {_STEPS_S[step_s]}. Riders "
            "then ask in batches, and share vehicles better than real ones would. Give exact "
            f"times in --requests, or spread each row over {_STEPS_S[step_s]}.",
        )

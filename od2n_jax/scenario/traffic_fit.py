"""Traffic factors from how long the trips of the history took."""

from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from od2n_jax.inputs import limits
from od2n_jax.inputs.formats.times.spellings import midnight_s
from od2n_jax.inputs.reading import Caution, Harm, counted, listed
from od2n_jax.network.rules import UNLIMITED
from od2n_jax.runtime.clock import DAY_S, clock_text
from od2n_jax.runtime.errors import InputError
from od2n_jax.scenario.city import City

_HOUR_S = 3600
_PLAUSIBLE_S = 30, 6 * _HOUR_S
_ODD = 5  # times the median of all trips' ratios, or as many times less
_FEWEST = 30  # trips behind a factor
# Ratios vary by about 40%, so the median of this many is good to 2.5%: finer periods then tell.
_PLENTY = 400


class FittedTraffic(NamedTuple):
    table: pl.DataFrame  # time, factor, and the trips that began in the period
    implausible: int  # trips
    without_drive: int  # trips that are not between two known stops, or have no way


def fit_traffic(city: City) -> FittedTraffic:
    """Against the city's driving times, which must have neither traffic nor slack."""
    rides, date = city.rides(), city.settings.date
    rides = rides.filter(~pl.col("filtered"))
    if date:
        rides = rides.filter(pl.col("wall_s") < midnight_s(date))
    wanted, origin, destination = len(rides), pl.col("origin_stop"), pl.col("destination_stop")
    rides = rides.filter(origin >= 0, destination >= 0, origin != destination)
    usual_s = city.substrate.path_s[rides["origin_stop"], rides["destination_stop"]]
    rides = rides.with_columns(ratio=pl.col("took_s") / pl.Series(usual_s))
    rides, ratio = rides.filter(usual_s < UNLIMITED), pl.col("ratio")
    kept = rides.filter(pl.col("took_s").is_between(*_PLAUSIBLE_S))
    kept = kept.filter(ratio.is_between(ratio.median() / _ODD, ratio.median() * _ODD))
    if len(kept) < _FEWEST:
        raise InputError(
            f"--traffic-out needs {_FEWEST} trips with a plausible drop-off time, and --history "
            f"has {len(kept)}, of {counted(len(rides), 'trip')} between two stops"
            f"{f' before --date {date}' if date else ''}. Give more trips, or name another column "
            "with --columns dropoff_time=NAME."
        )
    kept = kept.sort("start_s", "ratio")
    table = factors_by_period(kept["start_s"].to_numpy(), kept["ratio"].to_numpy())
    if len(odd := table.filter(~pl.col("factor").is_between(*limits.TRAFFIC_FACTORS))):
        raise InputError(
            f"At {odd['time'][0]}, trips take {odd['factor'][0]:g} times this run's driving times, "
            "and a factor must be {} to {}. Check --speed, or the unit of the driving "
            "times.".format(*limits.TRAFFIC_FACTORS)
        )
    if thin := table.filter(pl.col("trips") < _FEWEST)["time"].to_list():
        text = (
            f"Fewer than {_FEWEST} trips began in {len(thin)} of the day's 24 hours (from "
            f"{listed(thin)}), so each has the factor of the {_FEWEST} trips nearest in time. To "
            "plan for those hours, give more --history."
        )
        city.warn([Caution(Harm.NARROW, text)])
    return FittedTraffic(table, len(rides) - len(kept), wanted - len(rides))


def factors_by_period(start_s: NDArray[np.integer], ratio: NDArray[np.floating]) -> pl.DataFrame:
    """The median ratio of each hour, or of its halves or quarters. Times of day are in order."""
    rows = []
    for hour_s in range(0, DAY_S, _HOUR_S):
        for parts in (4, 2, 1):
            edges_s = hour_s + np.arange(parts + 1) * (_HOUR_S // parts)
            cuts = np.searchsorted(start_s, edges_s)
            if np.diff(cuts).min() >= _PLENTY:
                break
        for from_s, first, after in zip(edges_s.tolist(), cuts, cuts[1:], strict=False):
            own = ratio[first:after]
            if len(own) < _FEWEST:
                away_s = (start_s - hour_s - _HOUR_S // 2) % DAY_S
                own = ratio[np.minimum(away_s, DAY_S - away_s).argsort(stable=True)[:_FEWEST]]
            rows.append((clock_text(from_s), round(float(np.median(own)), 3), int(after - first)))
    return pl.DataFrame(rows, ["time", "factor", "trips"], orient="row")

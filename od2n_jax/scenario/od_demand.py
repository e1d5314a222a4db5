"""The demand model of an OD table, which may have other trips at each time of day.

A model has one matrix of pairs, and for each hour a factor on its rows and one on its columns. They
are fitted in turn to the table's sums, so each stop's departures and arrivals in each hour are the
table's, and so are each pair's trips over the window. Shapes: H hours; M minutes; V stops.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from od2n_jax.demand.model import (
    HOURS,
    MINUTES,
    DemandModel,
    model_from_od_matrix,
    seconds_by_minute,
)
from od2n_jax.inputs.people.od_matrix import OdRates
from od2n_jax.inputs.reading import Caution, Harm, counted
from od2n_jax.runtime.clock import DAY_S

_Floats = NDArray[np.float64]
_ROUNDS = 40
_OUTSIDE = 1e-6  # the weight of an hour outside the window, whose own pairs must stay possible
_MISPAIRED = 0.1  # the share of trips that is worth a warning


def od_model(rates: OdRates, stops: int, window_s: tuple[int, int], adaptive: bool) -> DemandModel:
    if rates.all_day:
        return model_from_od_matrix(_matrix(rates, rates.per_hour, stops), adaptive)
    periods, period = _periods(rates)
    weight = _hours_of(window_s) + _OUTSIDE
    leaving, arriving, total = *np.zeros((2, HOURS, stops)), np.zeros((stops, stops))
    for hour, trips in enumerate(_by_hour(rates, stops)):
        leaving[hour], arriving[hour] = trips.sum(1), trips.sum(0)
        total += weight[hour] * trips
    pair, destination = total, np.ones_like(arriving)
    for _ in range(_ROUNDS):
        origin = _over(leaving, destination @ pair.T)
        destination = _over(arriving, origin @ pair)
        pair = _over(total, (origin.T * weight) @ destination)
    model = model_from_od_matrix(pair, adaptive)
    idle = leaving.sum(1) == 0
    origin[idle], destination[idle] = 1, 1
    destination /= destination.max(1, keepdims=True)
    origin /= np.sum(origin * (destination @ model.pair.T), axis=1, keepdims=True)
    per_s = np.bincount(period, rates.per_hour) @ periods / 60 / 3600
    return model._replace(
        per_s=per_s.astype(np.float32),
        origin=origin.astype(np.float32),
        destination=destination.astype(np.float32),
    )


def most_per_hour(rates: OdRates) -> float:
    """Over all pairs, at the busiest time."""
    periods, period = _periods(rates)
    return float((np.bincount(period, rates.per_hour) @ periods).max() / 60)


def od_doubts(
    label: str, rates: OdRates, model: DemandModel, window_s: tuple[int, int]
) -> Iterator[Caution]:
    """Whether the table lacks some of the window, or the model cannot follow it."""
    if rates.all_day:
        return
    in_window_s = seconds_by_minute(*window_s)
    if lacking_s := in_window_s[~_periods(rates)[0].any(0)].sum():
        yield Caution(
            Harm.PARTIAL,
            f"{label} has no row for {counted(lacking_s / 60, 'minute')} of the window, so nobody "
            "is expected then. Add rows, or change --start and --end.",
        )
    hours, moved, total = _hours_of(window_s), 0.0, 0.0
    for hour, trips in enumerate(_by_hour(rates, len(model.pair))):
        if hours[hour]:
            shares = np.outer(model.origin[hour], model.destination[hour]) * model.pair
            moved += hours[hour] * np.abs(trips - trips.sum() * shares).sum() / 2
            total += hours[hour] * trips.sum()
    if moved > _MISPAIRED * total:
        yield Caution(
            Harm.NARROW,
            f"{label}: the demand model has each stop's departures and arrivals in each hour, and "
            f"each pair's trips over the window, but puts {moved / total:.0%} of the trips in "
            "another hour than their pair has them in. For a closer fit, bring --start and --end "
            "closer together.",
        )


def _periods(rates: OdRates) -> tuple[NDArray[np.int64], NDArray[np.intp]]:
    """[P, M] the seconds of each distinct period in each minute, and [N] each rate's period."""
    keys, period = np.unique(rates.length_s * DAY_S + rates.start_s, return_inverse=True)
    length_s, start_s = np.divmod(keys[:, None], DAY_S)
    return seconds_by_minute(start_s, start_s + length_s), period


def _by_hour(rates: OdRates, stops: int) -> Iterator[_Floats]:
    """[V, V] trips, hour after hour."""
    periods, period = _periods(rates)
    for hours in periods.reshape(-1, HOURS, MINUTES // HOURS).sum(2).T / 3600:
        yield _matrix(rates, rates.per_hour * hours[period], stops)


def _hours_of(window_s: tuple[int, int]) -> _Floats:
    """[H] how much of each hour of the day the window has."""
    return np.asarray(seconds_by_minute(*window_s).reshape(HOURS, -1).sum(1) / 3600)


def _matrix(rates: OdRates, trips: _Floats, stops: int) -> _Floats:
    return np.bincount(rates.pair, trips, stops**2).reshape(stops, stops).astype(np.float64)


def _over(wanted: _Floats, got: _Floats) -> _Floats:
    return np.asarray(np.divide(wanted, got, out=np.zeros_like(wanted), where=got > 0))

"""The default demand model: every count is shrunk towards something smoother.

How far is chosen from the history itself, by marginal or leave-one-out likelihood.
Shapes: N requests, V stops, M minutes and H hours in a day, D days.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln

from od2n_jax.demand.history import (
    History,
    Recording,
    find_recording,
    minutes_since_day_zero,
    total_until,
)
from od2n_jax.demand.model import HOURS, MINUTES, DemandModel, make_doubt

_Floats = NDArray[np.float64]

# Candidates for the smoothing. A strength is the number of requests that a prior is worth.
_WIDTHS_MIN = (5, 8, 12, 20, 30, 50, 80, 130, 240)
_WIDTHS_H = (0.3, 0.5, 0.7, 1.0, 1.5, 2.5, 4.0)
_STRENGTHS = np.geomspace(0.25, 1024, 25)

_DISTANCE_BANDS = 12
_NEIGHBOUR_REACH = 0.7  # as a share of the usual distance from a stop to its nearest
_NEIGHBOUR_STRENGTH = 5.0
_RETURN_STRENGTH = 20.0

# Day-to-day variances. The first two give way to the history's own as its days add up.
_LEVEL_VARIANCE = 0.04
_STOP_VARIANCE = 0.02
_PAIR_VARIANCE = 0.01


def fit_adaptive(history: History, distance_km: NDArray[np.floating]) -> DemandModel:
    """The model of a history of at least one request."""
    stops = len(distance_km)
    recording = find_recording(history)
    per_minute = _daily_profile(recording)

    trips = _count((history.origin, history.destination), (stops, stops))
    smooth = _borrow_from_neighbours(trips, _gravity(trips, distance_km), distance_km)
    pair, pair_strength = _shrink(trips, smooth)
    pair /= pair.sum()

    hour = history.time_s // 3600 % HOURS
    dates, day = np.unique(history.day, return_inverse=True)
    by_day_and_hour = _count((day, hour), (len(dates), HOURS))

    def one_end(stop: NDArray[np.integer], share: _Floats) -> tuple[_Floats, _Floats]:
        shares = _hourly_shares(_count((hour, stop), (HOURS, stops)), share)
        daily = _count((day, stop), (len(dates), stops))
        variance = _day_to_day(daily, by_day_and_hour @ shares, _STOP_VARIANCE)
        return shares, variance + 1 / (1 + daily.sum(0))

    leaving, origin_doubt = one_end(history.origin, pair.sum(1))
    arriving, destination_doubt = one_end(history.destination, pair.sum(0))
    origin, destination = _match_margins(pair, leaving, arriving)
    return DemandModel(
        per_s=(per_minute / 60).astype(np.float32),
        pair=pair.astype(np.float32),
        origin=origin.astype(np.float32),
        destination=destination.astype(np.float32),
        doubt=make_doubt(
            stops,
            level=_level_variance(history, day, recording, per_minute) + 1 / len(day),
            origin=origin_doubt,
            destination=destination_doubt,
            pair=_PAIR_VARIANCE + 1 / (pair_strength + trips),
        ),
    )


def _count(index: tuple[NDArray[np.integer], ...], shape: tuple[int, int]) -> _Floats:
    cell = np.ravel_multi_index(index, shape)
    return np.bincount(cell, minlength=np.prod(shape)).reshape(shape).astype(float)


def _bell(size: int, width: float) -> _Floats:
    """[size, size] Gaussian weights round a clock, 1 on the diagonal."""
    apart = np.abs(np.arange(size)[:, None] - np.arange(size))
    return np.exp(-0.5 * (np.minimum(apart, size - apart) / width) ** 2)


def _daily_profile(recording: Recording) -> _Floats:
    """[M] requests a minute: a moving average, and the overall mean where nothing was recorded."""
    requests, days = recording.requests, recording.days
    mean = requests.sum() / days.sum()
    apart = np.minimum(np.arange(MINUTES), MINUTES - np.arange(MINUTES))

    def smooth(width: float, left_out: int) -> _Floats:
        bell = np.fft.rfft(np.exp(-0.5 * (apart / width) ** 2))
        near = np.fft.irfft(np.fft.rfft([requests, days]) * bell).clip(0)
        near -= left_out * np.array([requests, days])
        return (near[0].clip(0) + 0.5) / (near[1].clip(0) + 0.5 / mean)

    def score(width: float) -> float:
        rate = smooth(width, left_out=1)
        return float(requests @ np.log(rate) - days @ rate)

    return np.where(days > 0, smooth(max(_WIDTHS_MIN, key=score), left_out=0), mean)


def _gravity(trips: _Floats, distance_km: NDArray[np.floating]) -> _Floats:
    """[V, V] trips as origin x destination x a factor for each band of distance."""
    stops = len(trips)
    edges = np.quantile(distance_km, np.linspace(0, 1, _DISTANCE_BANDS + 1)[1:-1] ** 2)
    band = np.searchsorted(edges, distance_km).ravel()
    by_band = np.bincount(band, trips.ravel())
    origin, destination, decay = np.ones(stops), np.ones(stops), np.ones(len(by_band))
    for _ in range(8):
        reach = decay[band].reshape(stops, stops) * trips.sum() / stops**2
        np.fill_diagonal(reach, 0)
        origin = (trips.sum(1) + 0.5) / (reach @ destination + 0.5)
        destination = (trips.sum(0) + 0.5) / (origin @ reach + 0.5)
        fitted = origin[:, None] * reach * destination
        decay = (by_band + 0.5) / (np.bincount(band, fitted.ravel()) / decay + 0.5)
    return fitted * trips.sum() / fitted.sum()


def _borrow_from_neighbours(
    trips: _Floats, due: _Floats, distance_km: NDArray[np.floating]
) -> _Floats:
    """[V, V] `due`, corrected by how the pairs nearby and the return trips differ from theirs."""
    nearest_km = np.partition(distance_km, 1, axis=1)[:, 1]
    reach_km = max(_NEIGHBOUR_REACH * float(nearest_km.mean()), 1e-3)
    near = np.where(distance_km < 7 * reach_km, np.exp(-distance_km / reach_km), 0)

    def around(count: _Floats) -> _Floats:
        return _NEIGHBOUR_STRENGTH + (near @ count @ near.T - count)

    due = due * around(trips) / around(due)
    due *= (_RETURN_STRENGTH + trips.T) / (_RETURN_STRENGTH + due.T)
    for axis in (1, 0, 1, 0):
        due *= (trips.sum(axis, keepdims=True) + 0.5) / (due.sum(axis, keepdims=True) + 0.5)
    return due


def _shrink(count: _Floats, due: _Floats) -> tuple[_Floats, float]:
    """Gamma-Poisson posterior means around `due`, and the prior's most likely shape."""
    n, mean = count[count > 0], due[count > 0]

    def score(k: float) -> float:
        seen = gammaln(n + k) - gammaln(k) - n * np.log(k + mean)
        return seen.sum() - k * np.log1p(due / k).sum()

    strength = max(_STRENGTHS, key=score)
    return due * (strength + count) / (strength + due), strength


def _hourly_shares(count: _Floats, share: _Floats) -> _Floats:
    """[H, V] each stop's share of an hour: counts of nearby hours, shrunk to its all-day share."""
    hour, stop = np.nonzero(count)
    best, best_score = np.tile(share, (HOURS, 1)), -np.inf
    for width in _WIDTHS_H:
        near = _bell(HOURS, width) @ count
        due = near.sum(1, keepdims=True) * share
        for k in _STRENGTHS[::2]:
            weight = share * (k + near) / (k + due)
            others, others_due = near[hour, stop] - 1, due[hour, stop] - share[stop]
            without_itself = share[stop] * (k + others) / (k + others_due)
            total = weight.sum(1)[hour] - weight[hour, stop] + without_itself
            score = count[hour, stop] @ np.log(without_itself / total)
            if score > best_score:
                best, best_score = weight / weight.sum(1, keepdims=True), score
    return best


def _match_margins(pair: _Floats, leaving: _Floats, arriving: _Floats) -> tuple[_Floats, _Floats]:
    """[H, V] factors on the rows and the columns of `pair` that give each hour these shares."""
    destination = np.ones_like(arriving)
    for _ in range(6):
        origin = leaving / (destination @ pair.T)
        destination = arriving / (origin @ pair)
    return origin, destination


def _level_variance(
    history: History, day: NDArray[np.integer], recording: Recording, per_minute: _Floats
) -> float:
    """How days differ from what was due between their first request and their last."""
    minute = minutes_since_day_zero(history)
    first, last = np.full(day.max() + 1, minute.max()), np.full(day.max() + 1, minute.min())
    np.minimum.at(first, day, minute)
    np.maximum.at(last, day, minute)
    recorded = per_minute * (recording.days > 0)
    due = total_until(recorded, last + 1) - total_until(recorded, first)
    real = np.searchsorted(recording.opens, last, "right") > np.searchsorted(
        recording.closes, first, "right"
    )
    return _day_to_day(np.bincount(day)[real].astype(float), due[real], _LEVEL_VARIANCE)


def _day_to_day(count: _Floats, due: _Floats, usual: float) -> float:
    """The variance of [D, ...] counts over `due`, beyond Poisson noise. `usual` weighs two days."""
    weight = np.square(due).reshape(len(due), -1).sum(1)
    if not weight.any():
        return usual
    days = weight.sum() ** 2 / np.square(weight).sum()
    # `due` was fitted on these same days, which uses up one of them.
    excess = days * np.square(count - due).sum() - (days - 1) * due.sum()
    return float((np.clip(excess / weight.sum(), 0, days - 1) + 2 * usual) / (days + 1))

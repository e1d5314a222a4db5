"""Past requests, and the time over which they were recorded.

A file does not say when its recording was on. A silence is taken as unrecorded, and not as a
time without demand, when far too many requests were due in it for chance to explain.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from od2n_jax.demand.model import MINUTES

# High enough that a quiet Sunday, at a quarter of the usual rate, still counts as recorded.
_TOO_MANY_DUE = 30
# Fewer rows than this, alone between two unrecorded times, are wrongly dated.
_STRAY_ROWS = 5
# Demand ends abruptly if its last hour has at least this share of the usual rate.
_ABRUPT = 0.4


class History(NamedTuple):
    """N past requests in any order, each between two different stops."""

    day: NDArray[np.integer]  # [N] calendar days since any date: consecutive days differ by 1
    time_s: NDArray[np.integer]  # [N] seconds since that day's midnight
    origin: NDArray[np.integer]  # [N] stop index
    destination: NDArray[np.integer]  # [N] stop index


class Recording(NamedTuple):
    """When a history was recorded: S unbroken spells, in minutes since day 0."""

    opens: NDArray[np.int64]  # [S]
    closes: NDArray[np.int64]  # [S] exclusive
    requests: NDArray[np.float64]  # [M] at each minute of the day, within the spells
    days: NDArray[np.float64]  # [M] how many times each minute of the day was recorded


def minutes_since_day_zero(history: History) -> NDArray[np.int64]:
    """[N] each request's minute on one unbroken clock."""
    return history.day.astype(np.int64) * MINUTES + history.time_s.astype(np.int64) // 60


def find_recording(history: History) -> Recording:
    """When a history of at least one request was recorded."""
    minute, count = np.unique(minutes_since_day_zero(history), return_counts=True)
    per_day = np.bincount(np.unique(minute // MINUTES, return_inverse=True)[1], count)
    # Days that hold only a few stray rows add almost nothing to this count of days.
    full_days = per_day.sum() ** 2 / (per_day**2).sum()
    rate = np.bincount(minute % MINUTES, count, MINUTES) / full_days
    for _ in range(3):
        recording = _split_at_silences(minute, count, rate)
        rate = recording.requests / np.maximum(recording.days, 1)
    return recording._replace(days=recording.days * _covered(recording.requests))


def total_until(per_minute: NDArray[np.float64], minute: NDArray[np.int64]) -> NDArray[np.float64]:
    """The sum of a daily [M] profile from day 0 up to each given minute."""
    running = np.concatenate([[0], np.cumsum(per_minute)])
    return minute // MINUTES * running[-1] + running[minute % MINUTES]


def _split_at_silences(
    minute: NDArray[np.int64], count: NDArray[np.int64], rate: NDArray[np.float64]
) -> Recording:
    due = total_until(rate, minute[1:]) - total_until(rate, minute[:-1] + 1)
    first = np.flatnonzero(np.concatenate([[True], due > _TOO_MANY_DUE]))
    length = np.diff(first, append=len(minute))
    rows = np.add.reduceat(count, first)
    real = rows >= min(_STRAY_ROWS, rows.max())
    opens, closes = minute[first][real], minute[first + length - 1][real] + 1

    edges = np.bincount(opens % MINUTES, minlength=MINUTES)
    edges -= np.bincount(closes % MINUTES, minlength=MINUTES)
    days = np.sum(closes // MINUTES - opens // MINUTES) + np.cumsum(edges)
    requests = np.bincount(minute % MINUTES, count * np.repeat(real, length), MINUTES).astype(float)
    return Recording(opens, closes, requests, days.astype(float))


def _covered(requests: NDArray[np.float64]) -> NDArray[np.bool_]:
    """[M] False at the times of day that the file leaves out on every day.

    Such a time is an hour or more without a request that begins or ends abruptly. A night in
    which demand dies away is covered, at a rate of zero.
    """
    busy = np.flatnonzero(requests)
    silence = np.diff(busy, append=busy[0] + MINUTES) - 1
    long = silence >= 60
    usual = requests.sum() / (MINUTES - silence[long].sum())
    covered = np.ones(MINUTES, bool)
    hour = np.arange(60)
    for last, length in zip(busy[long], silence[long], strict=True):
        before, after = requests[last - hour], requests[(last + length + 1 + hour) % MINUTES]
        edge = max(before.mean(), after.mean())
        if edge > _ABRUPT * usual and edge * min(length, 120) > _TOO_MANY_DUE:
            covered[(last + 1 + np.arange(length)) % MINUTES] = False
    return covered

"""Demand models fitted on a history."""

from typing import Literal

import numpy as np
from numpy.typing import NDArray

from od2n_jax.demand.adaptive import fit_adaptive
from od2n_jax.demand.history import History, find_recording
from od2n_jax.demand.model import MINUTES, DemandModel, blank_model, separable_model

ForecastName = Literal["adaptive", "paper"]

# The paper gives no settings for its SVR. This is the width of its Gaussian kernel.
_SVR_WIDTH_MIN = 60


def fit_model(
    history: History, distance_km: NDArray[np.floating], forecast: ForecastName = "adaptive"
) -> DemandModel:
    """The named model of the V stops of a [V, V] distance table. An empty history gives a blank."""
    if len(history.time_s) == 0:
        return blank_model(len(distance_km))
    if forecast == "paper":
        return _fit_paper(history, len(distance_km))
    return fit_adaptive(history, distance_km)


def _fit_paper(history: History, stops: int) -> DemandModel:
    """Appendix C-A: support-vector regression of counts per minute, times one OD matrix."""
    from sklearn.svm import SVR

    recording = find_recording(history)
    minute = np.flatnonzero(recording.days)
    # One point a minute, the mean over days, keeps the fit's cost independent of their number.
    count = recording.requests[minute] / recording.days[minute]
    mean, spread = count.mean(), count.std() or 1.0
    svr = SVR(gamma=0.5 / _SVR_WIDTH_MIN**2).fit(minute[:, None], (count - mean) / spread)
    fitted = np.maximum(mean + spread * svr.predict(minute[:, None]), mean / 100)
    per_minute = np.full(MINUTES, mean)
    # The SVR's loss aims at the median, which for small counts is well below the mean.
    per_minute[minute] = fitted * mean / fitted.mean()

    cell = history.origin.astype(np.int64) * stops + history.destination
    trips = np.bincount(cell, minlength=stops**2).reshape(stops, stops)
    return separable_model(per_minute / 60, trips.astype(float), doubt=None)

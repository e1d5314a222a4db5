"""How long work will still take, judged by its pace while nothing was being compiled."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

# A pace is trusted once it has been seen for this long, and over this share of the work.
_LEAST_S, _LEAST_SHARE = 3.0, 0.02
_LONG_ENOUGH_S = 60.0  # whatever the share
_NEGLIGIBLE_COMPILING_S = 0.1
_COMPILED = "/jax/core/compile/backend_compile_duration"


@dataclass
class TimeLeft:
    """It times the steps between reports.

    What comes before the first report sets no pace, since it holds the loading, the compiling and
    any work that was resumed. Nor does a later step in which JAX compiled.
    """

    _last: tuple[float, float] | None = None  # the time and the share of the last report
    _compiling_s: float = 0.0  # since then
    _timed_s: float = 0.0
    _timed_share: float = 0.0

    def after(self, share: float) -> float | None:
        """Seconds left now that this share is done, or None while there is no sound estimate."""
        now_s = time.monotonic()
        if self._last and self._compiling_s < _NEGLIGIBLE_COMPILING_S:
            self._timed_s += now_s - self._last[0]
            self._timed_share += share - self._last[1]
        self._last, self._compiling_s = (now_s, share), 0.0
        needed_s = _LEAST_S if self._timed_share >= _LEAST_SHARE else _LONG_ENOUGH_S
        if self._timed_s < needed_s or self._timed_share <= 0:
            return None
        return (1 - share) * self._timed_s / self._timed_share

    def hear(self, event: str, duration_secs: float, **_details: str | int) -> None:
        """A listener for `jax.monitoring`."""
        if event == _COMPILED:
            self._compiling_s += duration_secs


@contextmanager
def time_left() -> Iterator[TimeLeft]:
    """One that hears of JAX's compilations. Work that has not imported JAX does not start it."""
    left = TimeLeft()
    if "jax" not in sys.modules:
        yield left
        return
    from jax import monitoring

    monitoring.register_event_duration_secs_listener(left.hear)
    try:
        yield left
    finally:
        monitoring.unregister_event_duration_listener(left.hear)


def in_words(left_s: float) -> str:
    """No more exact than such an estimate is."""
    if left_s < 57.5:
        return f"about {5 * max(1, round(left_s / 5))} s left"
    if left_s < 90 * 60:
        return f"about {round(left_s / 60)} min left"
    return f"about {left_s / 3600:,.1f} h left"

"""A running service: the dispatcher, its clock and its log."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from od2n_jax.live.dispatcher import Dispatcher
from od2n_jax.live.setup import Setup
from od2n_jax.server.times import Calendar


class Operation:
    """Routes read the dispatcher within `reading`, and change it only through `change`."""

    def __init__(self, dispatcher: Dispatcher, calendar: Calendar) -> None:
        self._dispatcher, self.calendar, self._lock = dispatcher, calendar, threading.RLock()
        self.manual = True
        self.version = 0  # it rises whenever an answer may have changed

    @property
    def setup(self) -> Setup:
        """The settings, the stops, the vehicles and the service."""
        return self._dispatcher._setup

    @property
    def now_s(self) -> int:
        """The dispatcher's clock."""
        time_s = self._dispatcher.time
        return self.setup.service.start_s if time_s is None else time_s

    @contextmanager
    def reading(self) -> Iterator[Dispatcher]:
        """Nothing changes within the block, so keep it short. Keep no dispatcher beyond it."""
        with self._lock:
            yield self._dispatcher

    def id_of(self, request_id: int) -> str:
        """A request's id as operators see it, from the dispatcher's number for it."""
        return self._dispatcher._log.names[request_id - 1]

    def change(self, method: str, **given: Any) -> Any:
        """Call one of the dispatcher's methods, now."""
        with self._lock:
            self._dispatcher.advance(self.now_s)
            self.version += 1
            timed = {} if method == "cancel" else {"time": None}
            return getattr(self._dispatcher, method)(**timed | given)

    def move_clock(self, time_s: int) -> None:
        with self._lock:
            self._dispatcher.advance(time_s)
            self.version += 1

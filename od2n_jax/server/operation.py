"""A running service: the dispatcher, its clock and its log.

A call is logged before the dispatcher hears of it, so memory is never ahead of the disk. Only the
clock may be, while it decides nothing.
"""

import datetime as dt
import logging
import math
import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from od2n_jax.live.asking import LAST_S
from od2n_jax.live.dispatcher import Dispatcher
from od2n_jax.live.setup import Setup
from od2n_jax.runtime.clock import DAY_S
from od2n_jax.runtime.errors import InputError
from od2n_jax.server.folder import StateFolder
from od2n_jax.server.metrics import Metrics
from od2n_jax.server.recovery import Recovered, carry_out, gist, recover
from od2n_jax.server.refusals import RefusalError
from od2n_jax.server.times import Clock

_log = logging.getLogger("od2n")
_HOUR_S = 3600
STEP_S = 900  # of the clock at once. Calls are served between steps, unless it is further behind
_MOST_TO_REPLAY = 2000
_DAY_IS_OVER_S = 12 * _HOUR_S  # after its end. The dispatcher drops its first riders a day after it
_NO_ROOM = "The server cannot write its log, so nothing was changed. Its disk may be full."


class Operation:
    """Routes read the dispatcher within `reading`, and change it only through `change`."""

    def __init__(
        self, folder: StateFolder, found: Recovered, clock: Clock | None, keep_days: int
    ) -> None:
        """Without a `clock`, only `move_clock` moves the time."""
        self.folder, self._clock, self._keep_days = folder, clock, keep_days
        self.calendar, self.manual = found.dispatcher.calendar, clock is None
        self._dispatcher, self._saved, self._last = found
        self._lock, self.metrics = threading.RLock(), Metrics()
        self.version = 0  # it rises whenever an answer may have changed
        self.trouble: str | None = None  # why changes fail, if they do
        self._lost = False  # whether memory is in doubt
        self._unsaved_round, self._tidied_s = self._last != self._saved, -math.inf
        self._save_if_due()

    @property
    def setup(self) -> Setup:
        """The settings, the stops, the vehicles and the service."""
        return self._dispatcher._setup

    @property
    def now_s(self) -> int:
        """The dispatcher's clock."""
        time_s = self._dispatcher.time
        if time_s is None and self._clock:
            return min(self._wall_s, self.setup.service.start_s)
        return self.setup.service.start_s if time_s is None else time_s

    @property
    def behind_s(self) -> int:
        """How far that has to catch up."""
        return max(self._wall_s - self.now_s, 0) if self._clock else 0

    @contextmanager
    def reading(self) -> Iterator[Dispatcher]:
        """Nothing changes within the block, so keep it short. Keep no dispatcher beyond it."""
        with self._lock:
            if self._lost:
                self._dispatcher, self._saved, self._last = recover(self.folder, self._device)
                self._lost, self.version = False, self.version + 1
            yield self._dispatcher

    def id_of(self, request_id: int) -> str:
        """A request's id as operators see it, from the dispatcher's number for it."""
        return self._dispatcher._log.names[request_id - 1]

    def change(self, method: str, key_id: str | None = None, **given: Any) -> Any:
        """Log a call of one of the dispatcher's methods, and make it now. `given` is JSON."""
        with self.reading():
            self.catch_up()
            answer = self._log_and_do(self.now_s, method, given, key_id)
            self._save_if_due()
            return answer

    def catch_up(self) -> None:
        """With the clock, if that takes one step."""
        self.tick()
        if self.behind_s > STEP_S:
            message = f"The server is catching up with {self.behind_s // 60:,} min of pause."
            raise RefusalError(503, f"{message} Try again soon.")
        self.tick()

    def tick(self) -> None:
        """One step towards the clock's time. If the wall is set back, the dispatcher waits."""
        with self.reading() as dispatcher:
            if self.behind_s or dispatcher.time is None:
                self._step(self.now_s + min(self.behind_s, STEP_S))

    def move_clock(self, time_s: int) -> None:
        """By hand."""
        reached = False
        while not reached:
            with self.reading() as dispatcher:
                over = self.now_s > self.setup.service.last_s + 3 * DAY_S
                until_s = time_s if over else min(time_s, self.now_s + STEP_S)
                if dispatcher.time is None or dispatcher.time < until_s:
                    self._step(until_s)
                reached = self.now_s >= time_s

    def close(self) -> None:
        """Leave nothing to replay."""
        with self._lock:
            self._unsaved_round = self._last != self._saved and not self._lost
            self._save_if_due()
            self.folder.close()

    @property
    def _wall_s(self) -> int:
        assert self._clock
        return math.floor(self._clock()) - self.calendar.zero_s

    @property
    def _device(self) -> str:
        return self._dispatcher._device.platform

    def _step(self, time_s: int) -> None:
        dispatcher, before_s, began = self._dispatcher, self._dispatcher.time, time.perf_counter()
        decides = dispatcher.decides_by(time_s)
        # What is over is dropped on the hour.
        if before_s is None or decides or self.manual or before_s // _HOUR_S != time_s // _HOUR_S:
            self._log_and_do(time_s, "advance", {})
        else:
            dispatcher.advance(time_s)
            self.version += 1
        self._unsaved_round |= decides
        self._save_if_due()
        if decides:
            self.metrics.rounds.observe(time.perf_counter() - began)
        if time_s >= self._tidied_s + _HOUR_S:
            with suppress(InputError, OSError, sqlite3.Error):  # the next step tries again
                self._put_days_away()
                self._tidied_s = time_s

    def _log_and_do(
        self, time_s: int, method: str, given: dict[str, Any], key_id: str | None = None
    ) -> Any:
        try:
            entry = self.folder.append(time_s, method, given, key_id)
        except sqlite3.Error as error:
            if not self.trouble:
                _log.warning("Warning: cannot write %s: %s.", self.folder.database.path, error)
            self.trouble = _NO_ROOM
            with suppress(sqlite3.Error):  # which may free some room
                self.folder.database.run("PRAGMA wal_checkpoint(TRUNCATE)")
            raise RefusalError(503, _NO_ROOM) from error
        self.trouble, self.version = None, self.version + 1
        try:
            answer = carry_out(self._dispatcher, entry)
        except Exception as error:
            self.folder.strike(entry)
            self._lost = not isinstance(error, InputError)
            raise
        self._last = entry.number
        if method != "advance":
            self.folder.note_answer(entry, gist(answer))
        return answer

    def _save_if_due(self) -> None:
        """If it fails, the log is enough for this release on this device."""
        if self._lost or not (self._unsaved_round or self._last >= self._saved + _MOST_TO_REPLAY):
            return
        with suppress(InputError, OSError):
            self._dispatcher.save(self.folder.snapshot_path(self._last))
            before, self._saved, self._unsaved_round = self._saved, self._last, False
            self.folder.thin_out([before, self._saved])

    def _put_days_away(self) -> None:
        """A service with an end is one day, whatever its hours."""
        calendar, now_s, service = self.calendar, self.now_s, self.setup.service
        first = self.setup.settings.date
        assert first
        day = calendar.moment(now_s - _DAY_IS_OVER_S).date() - dt.timedelta(days=1)
        if service.end_s != LAST_S:
            day = first if now_s >= service.end_s + _DAY_IS_OVER_S else dt.date.min
        first_kept = calendar.moment(now_s).date() - dt.timedelta(days=self._keep_days)
        whole = self._dispatcher._log.dropped_s <= max(
            calendar.by_the_wall(max(day, first)), service.start_s
        )
        if max(first, first_kept) <= day and whole and not self.folder.day_path(day).exists():
            self._dispatcher.save(self.folder.day_path(day))
        self.folder.forget_contacts(self._dispatcher._riders.named)
        self.folder.forget(first_kept, calendar.by_the_wall(first_kept))

    @property
    def span_s(self) -> tuple[int, int]:
        """The first and the last second for which requests are taken."""
        return self.setup.service.start_s, self.setup.service.end_s - 1

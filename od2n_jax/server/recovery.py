"""A dispatcher from a snapshot and the calls since.

A snapshot follows every round of search before anyone hears of its result. So a replay repeats no
search on which an answer rests, and does not depend on the device or on a release's planner.
"""

import logging
from typing import Any, NamedTuple

from od2n_jax.inputs.reading import listed
from od2n_jax.live.messages import Answer
from od2n_jax.runtime.errors import InputError
from od2n_jax.server.folder import SNAPSHOTS, Entry, StateFolder
from od2n_jax.server.wall import WallDispatcher

_log = logging.getLogger("od2n")


class Recovered(NamedTuple):
    dispatcher: WallDispatcher
    snapshot: int  # the numbers of the last call in its snapshot, and of the last one replayed
    last: int


def carry_out(dispatcher: WallDispatcher, entry: Entry) -> Any:
    """As it is done the first time, and in a replay."""
    if dispatcher.time != entry.time_s:
        dispatcher.advance(entry.time_s)
    if entry.method == "advance":
        return None
    timed = {} if entry.method == "cancel" else {"time": entry.time_s}
    return getattr(dispatcher, entry.method)(**timed | entry.given)


def gist(answer: Any) -> dict[str, Any]:
    """What callers were told, by the dispatcher's number of each request."""
    told = [answer] if isinstance(answer, Answer) else answer or ()
    return {
        str(of.request_id): [
            of.promised_from_s,
            of.promised_until_s,
            *([r.vehicle_id, r.board_s, r.arrive_s] for r in getattr(of.journey, "rides", ())),
        ]
        for of in told
    }


def recover(folder: StateFolder, device: str) -> Recovered:
    """Changes nothing on disk."""
    dispatcher, snapshot = _newest_whole(folder, device)
    entries, changed = folder.entries(snapshot), []
    for entry in entries:
        try:
            now = gist(carry_out(dispatcher, entry))
        except InputError as error:
            if entry.answer is not None:
                _log.warning("Warning: call %d of the log is now refused: %s", entry.number, error)
            continue
        then = now if entry.answer is None else entry.answer
        changed += [int(n) for n in then | now if then.get(n) != now.get(n)]
    if changed:
        names = [dispatcher._log.names.get(number - 1, number) for number in sorted({*changed})]
        _log.warning(
            "Warning: in replaying the log, these requests got other journeys or promises than "
            "they were told: %s. Tell their riders.",
            listed(names, len(names), width=None),
        )
    return Recovered(dispatcher, snapshot, entries[-1].number if entries else snapshot)


def _newest_whole(folder: StateFolder, device: str) -> tuple[WallDispatcher, int]:
    numbers = folder.snapshots()
    for number in numbers:
        try:
            return WallDispatcher.load(folder.snapshot_path(number), device=device), number
        except InputError as error:
            if number == numbers[-1] or "damaged" not in str(error):
                raise
            _log.warning("Warning: %s The snapshot before it is used, with the log.", error)
    raise InputError(f"{folder.path / SNAPSHOTS} has no snapshot. Restore it from a backup.")

"""The length of a day, and times of day as text."""

from collections.abc import Sequence

DAY_S = 86_400

ClockChanges = tuple[tuple[int, int], ...]
"""As `wall_s` takes them."""


def wall_s(time_s: int, changes: Sequence[Sequence[int]]) -> int:
    """What the clock on the wall shows at a time of the run's own clock, which never changes.

    `changes` is a summary's `clock_changes`: pairs, in order, of a time of the run and the seconds
    by which the wall is ahead from then on.
    """
    return time_s + next((ahead_s for from_s, ahead_s in reversed(changes) if from_s <= time_s), 0)


def clock_text(time_s: int, seconds: bool | None = None) -> str:
    """HH:MM or HH:MM:SS, with hours past 24. Unless told, it shows seconds if there are any."""
    text = f"{time_s // 3600:02}:{time_s // 60 % 60:02}"
    return f"{text}:{time_s % 60:02}" if (time_s % 60 if seconds is None else seconds) else text

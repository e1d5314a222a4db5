"""What every reader needs to know, besides its file."""

import datetime
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Literal, NamedTuple, SupportsFloat

from od2n_jax.runtime.errors import printable

NumericTimes = Literal["seconds", "minutes", "hours", "hhmm", "hhmmss", "days"]
"""What a trip's time may count, if it is a small number."""

WARNING = "Warning: "  # how every printed warning begins
Note = Callable[[str], None]


def say_nothing(_note: str) -> None:
    """For callers that want no notes."""


class Harm(IntEnum):
    """What a doubt does to the results if it is founded, the most serious first."""

    VOID = 0  # they mean nothing
    WRONG = 1  # they answer another question than the user's
    PARTIAL = 2  # some riders or stops are missing or misplaced
    NARROW = 3  # they are right, and easily carried too far


class Caution(NamedTuple):
    """What a colleague should be warned about."""

    harm: Harm
    text: str  # whole sentences, which end with the flag that settles it


@dataclass(frozen=True)
class Reading:
    """The flags that settle what a file leaves open, and where to report what was found."""

    note: Note = say_nothing
    columns: Mapping[str, Sequence[str]] = field(default_factory=dict)
    encoding: str | None = None
    date_order: str | None = None
    numeric_times: NumericTimes | None = None
    date: datetime.date | None = None  # of trips without dates, whichever day a study turns to
    skip_bad_rows: bool = False
    # Roles that a later table may have too, and for each table read, what --columns missed in it.
    shared_roles: Mapping[str, list[Exception | None]] = field(default_factory=dict)
    offers_columns: bool = True  # whether the command has --columns, for messages to suggest
    times_drives: bool = False  # whether the trips' pick-ups and drop-offs are read too
    cautions: list[Caution] = field(default_factory=list)

    def warn(self, harm: Harm, text: str) -> None:
        """Note a doubt now, and keep it for the results."""
        if (harm, text) not in self.cautions:
            self.cautions.append(Caution(harm, text))
            self.note(f"{WARNING}{text}")


def counted(number: SupportsFloat, one: str, many: str | None = None) -> str:
    """A count, rounded, with words that agree. `many` is for those that do more than add an s."""
    shown = f"{number:,.0f}" if isinstance(number, float) else f"{number:,}"
    return f"{shown} {one if shown == '1' else many or one + 's'}"


def quoted(value: object) -> str:
    """A cell as messages show it."""
    return f"'{_shown(value, 60)}'"


def listed(items: Sequence[object], most: int = 8, width: int | None = 60) -> str:
    """The first few items, and how many more there are."""
    shown = ", ".join(_shown(item, width) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def _shown(value: object, width: int | None) -> str:
    """Short, on one line, and with control characters spelt out so that no terminal obeys them."""
    text = "" if value is None else str(value)
    if width and len(text) > width:
        text = text[: width - 3] + "..."
    return printable(text)

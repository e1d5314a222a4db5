"""The shifts of a roster that belong to one service date."""

import datetime
from collections.abc import Iterator, Sequence
from itertools import pairwise

from od2n_jax.inputs.fleet.days import Days
from od2n_jax.inputs.fleet.roster import Roster, RosterShift
from od2n_jax.inputs.formats.times.spellings import EPOCH, day_to_date
from od2n_jax.inputs.reading import Harm, Reading, counted, quoted
from od2n_jax.inputs.trips.selection import describe_dates
from od2n_jax.runtime.clock import DAY_S
from od2n_jax.runtime.errors import InputError


def shifts_on(
    roster: Roster, date: datetime.date | None, span_s: tuple[int, int], reading: Reading
) -> Roster:
    """Those of the date, and those of other days that reach into a span of its time.

    They come in the order of each vehicle's first row, and then of time.
    """
    label, shifts = roster
    kinds = {shift.days for shift in shifts}
    if date is None and len(kinds) > 1:
        raise InputError(
            f"{label} has shifts of several days{_dates(shifts)}. Choose one with --date, or keep "
            "one day's rows with --shifts-where."
        )
    if date is not None and kinds != {Days()}:
        today, day = (date - EPOCH).days, f"{date:%A} {date}"
        placed = [*_placed(shifts, today, span_s)]
        if not placed and len(kinds) > 1:
            raise InputError(
                f"{label} has no shift on {day}{_dates(shifts)}. Add some, or give another --date."
            )
        if not placed:
            reading.warn(
                Harm.PARTIAL,
                f"{label} is not for {day}{_dates(shifts)}, and its shifts are used all the same. "
                "Give that day's --shifts, or another --date.",
            )
        elif others := len({each.row for each in shifts} - {each.row for each in placed}):
            reading.note(f"{label}: left out {counted(others, 'row')} of other days than {day}.")
            if not any(each.days.has(today) for each in placed):
                reading.warn(
                    Harm.PARTIAL,
                    f"{label} has no shift that starts on {day}, so only other days' that reach "
                    "into the window are used. Give that day's --shifts, or another --date.",
                )
        shifts = placed or shifts
    order = {name: at for at, name in enumerate(dict.fromkeys(s.vehicle_id for s in shifts))}
    shifts = sorted(shifts, key=lambda shift: (order[shift.vehicle_id], shift.start_s))
    for first, second in pairwise(shifts):
        if first.vehicle_id == second.vehicle_id and second.start_s < first.end_s:
            raise InputError(
                f"{label}, rows {first.row} and {second.row}: the shifts of vehicle "
                f"{quoted(first.vehicle_id)} overlap. End one by the time the other starts, or "
                "give each vehicle its own id."
            )
    return Roster(label, shifts)


def daily_shifts(roster: Roster, reading: Reading) -> Roster:
    """For a service that never ends."""
    if len({shift.days for shift in roster.shifts}) > 1:
        raise InputError(
            f"{roster.label} has shifts of several days, and with end=None the same ones come "
            "round every day. Keep one day's rows, with shifts_where."
        )
    return shifts_on(roster, None, (0, DAY_S), reading)


def _placed(
    shifts: Sequence[RosterShift], today: int, span_s: tuple[int, int]
) -> Iterator[RosterShift]:
    for shift in shifts:
        soonest = max(-(shift.end_s // DAY_S), shift.days.first - today)
        for later in range(soonest, min(span_s[1] // DAY_S, shift.days.last - today) + 1):
            start_s, end_s = shift.start_s + later * DAY_S, shift.end_s + later * DAY_S
            reaches = start_s < span_s[1] and end_s > span_s[0]
            if shift.days.has(day := today + later) and (reaches or not later):
                yield shift._replace(start_s=start_s, end_s=end_s, days=Days(day, day))


def _dates(shifts: Sequence[RosterShift]) -> str:
    dates = sorted({day_to_date(shift.days.first) for shift in shifts if shift.days.is_one})
    return f" (it has {describe_dates(dates)})" if dates else ""

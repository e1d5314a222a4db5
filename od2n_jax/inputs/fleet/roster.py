"""The fleet's shifts, from the user's file."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple
from zoneinfo import ZoneInfo

import polars as pl

from od2n_jax.inputs import limits
from od2n_jax.inputs.fleet import statuses
from od2n_jax.inputs.fleet.breaks import Break, break_times, read_breaks, with_breaks
from od2n_jax.inputs.fleet.days import Days, read_days
from od2n_jax.inputs.fleet.shift_times import read_moments
from od2n_jax.inputs.formats import conditions
from od2n_jax.inputs.formats.cells import grouped_numbers, is_empty, loosely, refuse_cells
from od2n_jax.inputs.formats.columns import EQUIPMENT, SHIFTS, describe_columns
from od2n_jax.inputs.formats.frames import Given
from od2n_jax.inputs.formats.tables import Table, TableLayout, open_table
from od2n_jax.inputs.longitudes import median_longitude
from od2n_jax.inputs.reading import Harm, Reading, counted, listed, quoted
from od2n_jax.inputs.stops.lookup import NO_STOP, Stops
from od2n_jax.inputs.trips import parties
from od2n_jax.runtime.clock import DAY_S, clock_text
from od2n_jax.runtime.errors import InputError

_LAYOUT = TableLayout(SHIFTS, [["vehicle_id"], ["start"], ["end"], ["depot"]])
_MOST_ROWS = 100_000
_OR_EMPTY = "Correct it, or empty it"
# A longer shift across midnight is more likely one whose two times were swapped.
_LONGEST_NIGHT_S = 12 * 3600


class RosterShift(NamedTuple):
    """A row of the file, or a part of one between breaks. Its times count from a day's midnight."""

    row: int
    vehicle_id: str
    start_s: int
    end_s: int
    depot: int
    seats: int | None
    wheelchair_spaces: int | None
    range_km: float | None
    days: Days


class Roster(NamedTuple):
    label: str
    shifts: Sequence[RosterShift]


def read_roster(
    path: Given,
    stops: Stops,
    window_s: tuple[int, int],
    reading: Reading,
    where: Sequence[str] = (),
    zone: ZoneInfo | None = None,
) -> Roster:
    """Of all its days. The window settles on which day the small hours are."""
    table = with_breaks(open_table(path, _LAYOUT, reading), reading)
    label, filters = table.label, conditions.by_position(table.header, where)
    wide = table.with_columns({str(at): at for at in filters})
    rows = wide.read(list(wide.found), _MOST_ROWS, "Keep fewer days")
    rows = statuses.worked_rows(table, rows, where, reading)
    cause = "which names no vehicle. Give each an id"
    _refuse(table, rows, "vehicle_id", rows["vehicle_id"].is_null(), cause)
    resting = statuses.are_breaks(table, rows, filters, reading)
    if not resting.any():
        table = table.without("activity")
    depots = stops.find(rows["depot"])
    for at in (pl.Series(depots == NO_STOP) & ~resting).arg_true()[:1]:
        row, text = rows["row"][at], rows["depot"][at]
        raise InputError(f"{label}, row {row}: {quoted(text)} {stops.why_unknown(text)}.")

    place = zone, median_longitude(pl.Series(stops.lon))
    times = rows.select("row", "start", "end", *break_times(table, rows))
    moments = read_moments(table, times, place, reading)
    (day, start_s), (end_day, end_s) = moments["start"], moments["end"]
    days = read_days(table, rows, day, (end_s <= start_s) | (end_s >= DAY_S), reading)
    end_s += (end_day - day).fill_null(0) * DAY_S
    columns = rows["row"], rows["vehicle_id"], start_s, end_s, depots.tolist()
    written = [*map(RosterShift._make, zip(*columns, *_equipment(table, rows), days, strict=True))]
    whole = _across_midnight(label, written, rows.with_columns(day=day), window_s, reading)
    breaks = read_breaks(table, rows, moments, reading)
    shifts = _between_breaks(label, whole, breaks, resting, reading)

    spelt: dict[str, str] = {}
    ids = dict.fromkeys(rows["vehicle_id"])
    if alike := [name for name in ids if spelt.setdefault(loosely(name), name) != name]:
        reading.warn(
            Harm.PARTIAL,
            f"{label}: {quoted(spelt[loosely(alike[0])])} and {quoted(alike[0])} are taken as two "
            "vehicles. If they are one, spell its id one way in --shifts.",
        )
    chosen = {re.sub(r"\d+:", "break_", role): table.column(role) for role in table.found}
    reading.note(f"Shifts: {(~resting).sum():,} from {label} ({describe_columns(chosen)}).")
    statuses.report_unused_of_shifts(table, rows, filters, reading)
    return Roster(label, shifts)


def _refuse(table: Table, rows: pl.DataFrame, role: str, faulty: pl.Series, cause: str) -> None:
    refuse_cells(table.label, table.column(role), rows["row"], rows[role], faulty, cause)


def _equipment(table: Table, rows: pl.DataFrame) -> list[pl.Series]:
    """The columns of EQUIPMENT, null where a row does not say."""
    own = dict.fromkeys(EQUIPMENT, pl.repeat(None, len(rows), eager=True))
    for role, least, counts in (
        ("seats", 1, parties.sizes),
        ("wheelchair_spaces", 0, parties.wheelchair_counts),
    ):
        if role in table.found:
            own[role] = counts(rows[role])
            cause = f"which is no whole number from {least} to {limits.MAX_SEATS:,}. {_OR_EMPTY}"
            _refuse(table, rows, role, own[role].eq_missing(parties.NO_COUNT), cause)
    if "range_km" in table.found:
        cells = rows["range_km"].cast(pl.String).str.replace(r"(?i)\s*km$", "")
        named = table.label, table.column("range_km"), rows["row"]
        own["range_km"] = range_km = grouped_numbers(*named, cells, table.decimal_comma)
        sound = range_km.is_between(*limits.RANGES_KM).fill_null(False) | is_empty(cells)
        cause = "which is no number of kilometres from {:g} to {:,}".format(*limits.RANGES_KM)
        _refuse(table, rows, "range_km", ~sound, f"{cause}. {_OR_EMPTY}")
    return list(own.values())


def _across_midnight(
    label: str,
    written: Sequence[RosterShift],
    rows: pl.DataFrame,
    window_s: tuple[int, int],
    reading: Reading,
) -> list[RosterShift]:
    """22:00 to 02:00 ends at 26:00. In a window of those hours, 00:30 is also the next morning.

    That is unless the file has a way to say so, by hours past 24 or by days.
    """
    says_so = any(shift.start_s >= DAY_S for shift in written) or rows["day"].count() > 0
    says_so |= len({shift.days for shift in written}) > 1
    shifts, moved = [], []
    for shift, start, end in zip(written, rows["start"], rows["end"], strict=True):
        start_s, end_s = shift.start_s, shift.end_s
        if 0 <= end_s < start_s and (end_s == 0 or end_s + DAY_S - start_s <= _LONGEST_NIGHT_S):
            end_s += DAY_S
        if end_s <= start_s:
            raise InputError(
                f"{label}, row {shift.row}: the shift from {quoted(start)} to {quoted(end)} ends "
                f"{'before' if end_s < start_s else 'as'} it starts. Correct it or, for a long "
                "shift across midnight, count on past 24:00, as in 33:00."
            )
        if not says_so and end_s <= window_s[0] and start_s + DAY_S < window_s[1]:
            start_s, end_s = start_s + DAY_S, end_s + DAY_S
        if end_s != shift.end_s:
            moved.append(shift.row)
        shifts.append(shift._replace(start_s=start_s, end_s=end_s))
    if moved:
        reading.note(f"{label}: the shifts in these rows end on the next day: {listed(moved)}.")
    return shifts


def _between_breaks(
    label: str,
    shifts: Sequence[RosterShift],
    breaks: Sequence[Sequence[Break]],
    resting: pl.Series,
    reading: Reading,
) -> list[RosterShift]:
    """The parts of the shifts. A row that is `resting` is a break in its vehicle's other rows."""
    rests = defaultdict(list)
    for rest in (shift for shift, is_rest in zip(shifts, resting, strict=True) if is_rest):
        rests[rest.vehicle_id].append(rest)
    parts, broken = [], 0
    for shift, own, is_rest in zip(shifts, breaks, resting, strict=True):
        if not is_rest:
            spans_s = [*_own_breaks_s(label, shift, own), *_rests_s(shift, rests[shift.vehicle_id])]
            broken, from_s = broken + bool(spans_s), shift.start_s
            for start_s, end_s in [*sorted(spans_s), (shift.end_s, shift.end_s)]:
                if start_s > from_s:
                    parts.append(shift._replace(start_s=from_s, end_s=start_s))
                from_s = max(from_s, end_s)
    if not parts:
        raise InputError(f"{label} has only breaks. Add the shifts that they belong to.")
    worked = defaultdict(list)
    for part in parts:
        worked[part.vehicle_id].append(part.days)
    if strays := [
        rest.row
        for vehicle, own_rests in rests.items()
        for rest in own_rests
        if all(_days_later(days, rest.days) is None for days in worked[vehicle])
    ]:
        reading.warn(
            Harm.PARTIAL,
            f"{label}: these rows seem to be breaks, and are not used, since their vehicle has no "
            f"shift of the same days: {listed(sorted(strays))}. Give each its shift's days or, if "
            "they are shifts, give --columns activity=none.",
        )
    if broken:
        reading.note(
            f"{label}: {counted(broken, 'shift is', 'shifts are')} split at breaks, which a "
            "vehicle spends at its own stop. The parts share any range, by their lengths."
        )
    return parts


def _own_breaks_s(
    label: str, shift: RosterShift, breaks: Sequence[Break]
) -> Iterator[tuple[int, int]]:
    for time_s, length_s in breaks:
        start_s = (
            time_s if time_s >= shift.start_s else shift.start_s + (time_s - shift.start_s) % DAY_S
        )
        if start_s + length_s > shift.end_s:
            raise InputError(
                f"{label}, row {shift.row}: the break from {clock_text(time_s)} to "
                f"{clock_text((time_s + length_s) % DAY_S)} is not within the shift. "
                f"{_OR_EMPTY}."
            )
        yield start_s, start_s + length_s


def _days_later(shift: Days, rest: Days) -> int | None:
    """None if a break of these days cannot be placed against such a shift."""
    if shift.is_one and rest.is_one:
        return rest.first - shift.first
    return 0 if rest in (shift, Days()) else None


def _rests_s(shift: RosterShift, rests: Sequence[RosterShift]) -> Iterator[tuple[int, int]]:
    for rest in rests:
        if (later := _days_later(shift.days, rest.days)) is None:
            continue
        later_s = later * DAY_S
        if not later_s and rest.end_s <= shift.start_s:  # in the small hours of a night's shift
            later_s = DAY_S
        if rest.start_s + later_s < shift.end_s and rest.end_s + later_s > shift.start_s:
            yield rest.start_s + later_s, rest.end_s + later_s

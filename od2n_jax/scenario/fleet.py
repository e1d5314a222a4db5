"""The vehicles of a service: a fleet that works throughout, or a roster's shifts in the window."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from od2n_jax.inputs import limits
from od2n_jax.inputs.fleet.days import Days
from od2n_jax.inputs.fleet.roster import Roster, RosterShift
from od2n_jax.inputs.fleet.service_day import shifts_on
from od2n_jax.inputs.formats.columns import EQUIPMENT
from od2n_jax.inputs.reading import Caution, Harm, counted, listed, quoted
from od2n_jax.inputs.trips.selection import RunWindow, make_window
from od2n_jax.network.fleet import Fleet, plain_fleet, rostered_fleet
from od2n_jax.network.rules import HOLD_S, UNLIMITED
from od2n_jax.network.substrate import Substrate
from od2n_jax.runtime.clock import clock_text
from od2n_jax.runtime.errors import InputError
from od2n_jax.scenario.city import City
from od2n_jax.scenario.settings import Settings


def fleet_of(city: City, window: RunWindow | None) -> tuple[tuple[str, ...], Fleet]:
    """With the id of each vehicle. Without a window, the clocks are taken not to change."""
    settings, roster = city.settings, city.roster
    if roster is None:
        if settings.shifts_where:
            city.note("--shifts-where has no effect, since there are no --shifts.")
        fleet = plain_fleet(city.substrate, settings.rules, city.depots)
        fleet = fleet.equipped(settings.wheelchair_spaces, settings.range_m)
        return tuple(map(str, range(settings.fleet))), fleet
    end_s = window.end_s if window else settings.end_s
    span_s = settings.start_s, settings.end_s + settings.rules.max_ride_s
    written = shifts_on(roster, window.date if window else settings.date, span_s, city.reading)
    roster = roster._replace(shifts=_clipped(city, written, window, end_s))
    _check_depots(city, roster)
    city.warn([*_doubts(city, roster), *_hours_without_a_vehicle(written, settings)])
    ids = tuple(shift.vehicle_id for shift in roster.shifts)
    fleet = fleet_on(roster.shifts, city.substrate, settings)
    city.warn_of_stranded(fleet.depots, "--shifts")
    city.note(f"Fleet: {counted(len(set(ids)), 'vehicle')} in {counted(len(ids), 'shift')}.")
    return ids, fleet


def fleet_on(shifts: Sequence[RosterShift], substrate: Substrate, settings: Settings) -> Fleet:
    """A vehicle for each shift. The flags fill what its row leaves empty.

    The parts of one row share its range, since a break does not fill a battery.
    """
    rules, rows, worked_s = settings.rules, [], Counter[tuple[int, Days]]()
    for shift in shifts:
        worked_s[shift.row, shift.days] += shift.end_s - shift.start_s
    for shift in shifts:
        spaces, range_km = shift.wheelchair_spaces, shift.range_km
        spaces = settings.wheelchair_spaces if spaces is None else spaces
        range_m = settings.range_m if range_km is None else round(1000 * range_km)
        if range_m < UNLIMITED:
            range_m = range_m * (shift.end_s - shift.start_s) // worked_s[shift.row, shift.days]
        seats = shift.seats or rules.seats
        rows.append((shift.depot, shift.start_s, shift.end_s, seats, spaces, range_m))
    depots, start_s, end_s, all_seats, *equipment = np.array(rows, np.int32).T.copy()
    fleet = rostered_fleet(substrate, rules, depots, start_s, end_s, all_seats)
    return fleet.equipped(*equipment)


def _clipped(city: City, roster: Roster, window: RunWindow | None, end_s: int) -> list[RosterShift]:
    """On the window's clock, and within the timetable's span."""
    settings = city.settings
    first_s, last_s = settings.start_s, end_s + settings.rules.max_ride_s

    def clip(wall_s: int) -> int:
        if window and wall_s > first_s:
            wall_s = make_window(window.date, first_s, wall_s, window.zone).end_s
        return min(max(wall_s, first_s), last_s)

    shifts = [s._replace(start_s=clip(s.start_s), end_s=clip(s.end_s)) for s in roster.shifts]
    kept = [shift for shift in shifts if shift.end_s - shift.start_s >= HOLD_S]
    until = clock_text(settings.end_s + settings.rules.max_ride_s)
    span = f"from {settings.start} to {until}, which is --start to --end + --max-ride"
    if not kept:
        raise InputError(
            f"{roster.label}: no shift has a minute {span}. Change the shifts, or the window."
        )
    if dropped := sorted({shift.row for shift in shifts} - {shift.row for shift in kept}):
        city.note(
            f"{roster.label}: left out the shifts with less than a minute {span}, in these rows: "
            f"{listed(dropped)}."
        )
    if len(kept) > limits.MAX_VEHICLES:
        raise InputError(
            f"{roster.label} has {len(kept):,} shifts in the window, and the limit is "
            f"{limits.MAX_VEHICLES:,}. {limits.fleet_needs(len(kept))}. Shorten the window, or "
            "split the area into several runs."
        )
    return kept


def _check_depots(city: City, roster: Roster) -> None:
    closed = set(city.find_stops("--closed-stops", city.settings.closed_stops).tolist())
    for shift in (shift for shift in roster.shifts if shift.depot in closed):
        raise InputError(
            f"{roster.label}, row {shift.row}: the stop {quoted(city.stops.ids[shift.depot])} is "
            "closed by --closed-stops. Start the shift at another stop, or leave this one open."
        )


def _doubts(city: City, roster: Roster) -> Iterator[Caution]:
    (label, shifts), settings, ids = roster, city.settings, city.stops.ids
    for role in EQUIPMENT:
        given, flag = getattr(settings, role), f"--{role.replace('_', '-')}"
        other = sorted({each.row for each in shifts if getattr(each, role) not in (None, given)})
        if given and other:
            what = "ranges" if role == "range_km" else role.replace("_", " ")
            yield Caution(
                Harm.PARTIAL,
                f"{label} gives other {what} than {flag} {given:g} in these rows: "
                f"{listed(other)}. The file's {what} hold, and {flag} only fills its empty cells. "
                f"To give every vehicle {flag}, add --columns {role}=none.",
            )
    for role, what, effect in (
        ("seats", "seats", "hold any number of riders"),
        ("range_km", "range", "drive any distance"),
    ):
        blank = sorted({shift.row for shift in shifts if getattr(shift, role) is None})
        if not getattr(settings, role) and 0 < len(blank) < len({each.row for each in shifts}):
            yield Caution(
                Harm.PARTIAL,
                f"{label} gives no {what} in these rows: {listed(blank)}. Those vehicles {effect}. "
                f"Fill the cells, or give --{role.replace('_', '-')}.",
            )
    jumps = [
        f"{first.vehicle_id} from {ids[first.depot]} to {ids[second.depot]} (row {second.row})"
        for first, second in pairwise(shifts)
        if first.vehicle_id == second.vehicle_id and first.depot != second.depot
    ]
    if jumps:
        yield Caution(
            Harm.NARROW,
            f"{label}: a vehicle's next shift starts at another stop than its last ended at: "
            f"{listed(jumps, 3, width=None)}. The drive between them is neither planned nor "
            "counted. Give a vehicle one stop in --shifts, or allow for the drive.",
        )


def _hours_without_a_vehicle(roster: Roster, settings: Settings) -> Iterator[Caution]:
    """Of shifts whose times are still those of the clock on the wall."""
    label, shifts = roster
    if gaps := [*_gaps(shifts, settings.start_s, settings.end_s)]:
        spans = [f"from {clock_text(first_s)} to {clock_text(last_s)}" for first_s, last_s in gaps]
        yield Caution(
            Harm.PARTIAL,
            f"{label}: no vehicle is on duty {listed(spans, 3)}, so riders of that time may go "
            "unserved. Add to --shifts, or change --start and --end.",
        )


def _gaps(shifts: Sequence[RosterShift], start_s: int, end_s: int) -> Iterator[tuple[int, int]]:
    covered_s = start_s
    for first_s, last_s in [*sorted((s.start_s, s.end_s) for s in shifts), (end_s, end_s)]:
        if min(first_s, end_s) - covered_s > HOLD_S:
            yield covered_s, min(first_s, end_s)
        covered_s = max(covered_s, last_s)

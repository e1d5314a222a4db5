"""What a dispatcher is opened with. Only a change of its shifts changes that."""

import datetime
import logging
import numbers
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from od2n_jax.demand.requests import Requests
from od2n_jax.inputs.feeds.fixed_lines import FixedLines
from od2n_jax.inputs.fleet.service_day import daily_shifts
from od2n_jax.inputs.reading import Caution, Harm
from od2n_jax.inputs.stops.lookup import Stops
from od2n_jax.inputs.trips.selection import RunWindow
from od2n_jax.live.asking import LAST_S, is_a
from od2n_jax.live.daily_shifts import on_first_shifts
from od2n_jax.network.rules import UNLIMITED
from od2n_jax.planners.base import Planner
from od2n_jax.planners.service import Service
from od2n_jax.routing.booking import Tables
from od2n_jax.routing.ways import Access, Ways
from od2n_jax.runtime.clock import DAY_S
from od2n_jax.runtime.console.terminal import PYTHON
from od2n_jax.runtime.errors import InputError
from od2n_jax.scenario.background import Background
from od2n_jax.scenario.city import City
from od2n_jax.scenario.clock import clock_changes
from od2n_jax.scenario.disruptions import disruptions_of
from od2n_jax.scenario.features import ENDLESS_LINES, ENDLESS_RANGE, Door, admit, refuse
from od2n_jax.scenario.loading import live_background
from od2n_jax.scenario.named_planners import make_planner
from od2n_jax.scenario.settings import Settings, parse_settings
from od2n_jax.simulation.day import Day
from od2n_jax.simulation.desks.booking import BookingDesk
from od2n_jax.simulation.driver import desk_for

_log = logging.getLogger("od2n")
_KEEP_S = 48 * 3600


class Setup(NamedTuple):
    """Shifts that come round every day are here as on the first."""

    settings: Settings
    stops: Stops
    service: Service
    planner: Planner
    vehicle_ids: tuple[str, ...] | None  # of each shift
    daily_shift_s: NDArray[np.int32] | None  # the length of each, if they come round
    ways: Ways | None
    fixed: FixedLines | None

    @property
    def vehicles(self) -> tuple[int | str, ...]:
        """Of each shift, as the caller knows them."""
        return self.vehicle_ids or tuple(range(len(self.service.depots)))

    def day(self) -> Day:
        """It comes with no requests."""
        nobody = Requests(*np.zeros((3, 0), np.int32))
        access = Access(self.ways) if self.ways else None
        names, reacts = [*map(str, self.vehicles)], self.service.terms.reacts
        return Day(
            self.service,
            nobody,
            self.settings.search_seed,
            self.planner,
            None,
            access,
            self.daily_shift_s,
            disruptions_of(self.settings, names) if reacts else None,
        )

    def desk(self, books: Tables | None) -> BookingDesk:
        """A new one, or the one that has stored these."""
        desk = desk_for(self.day(), live=True)
        assert isinstance(desk, BookingDesk)
        if books is not None:
            desk.restore(books)
        return desk


def checked_settings(settings: dict[str, Any]) -> tuple[Settings, bool]:
    """Also whether they have no end."""
    endless = settings.get("end", "") is None
    if endless:
        # The inputs are checked for the first hour or two, or for a whole day of shifts.
        hours = 2 if settings.get("shifts") is None else 24
        opening = {name: settings[name] for name in settings.keys() & {"start"}}
        start_s = parse_settings(opening | {"end": "48:00"}).start_s
        settings = settings | {"end": f"{start_s // 3600 + hours}:00"}
    checked = parse_settings(settings)
    if checked.react == "off":
        raise InputError("A Dispatcher reacts to every report, so it takes no react. Leave it out.")
    admit(Door.DISPATCHER, checked, PYTHON.note)
    if endless and checked.fixed_lines:
        refuse(Door.DISPATCHER, ENDLESS_LINES, checked)
    if endless and checked.range_km and not checked.shifts:
        refuse(Door.DISPATCHER, ENDLESS_RANGE, checked)
    return checked, endless


def set_up(
    settings: Settings,
    endless: bool,
    ahead: bool,
    parties: bool,
    disruptions: bool = False,
    by_the_wall: bool = False,
) -> Setup:
    """A file of requests only settles the stops, the date and the terms, as it does for a run."""
    switches = {"advance_bookings": ahead, "parties": parties, "disruptions": disruptions}
    for name, value in switches.items():
        if not isinstance(value, bool | np.bool_):
            raise InputError(f"{name} is {value!r}. Give True or False.")
    # The service of a day that may go wrong is the same, whatever the cause.
    city = City(settings.model_copy(update={"no_shows": float(disruptions)}), _log.info)
    city.endless = endless
    known = live_background(city, ahead, parties)
    (service, ways, fixed), daily_shift_s = known.with_ways(), None
    vehicle_ids = known.vehicle_ids if service.fleet.rostered else None
    if endless:
        service = service._replace(end_s=LAST_S)
        if not by_the_wall:
            city.warn(_parting_from_the_wall(settings, known))
        if city.roster:
            roster = daily_shifts(city.roster, city.reading)
            service, vehicle_ids, daily_shift_s = on_first_shifts(service, roster, settings)
    planner = make_planner(settings, tuned_for(service), known.stops.ids)
    return Setup(settings, known.stops, service, planner, vehicle_ids, daily_shift_s, ways, fixed)


def _parting_from_the_wall(settings: Settings, known: Background) -> list[Caution]:
    """Of a service without an end, whose days all last 24 hours."""
    if not (settings.shifts or settings.traffic):
        return []
    date = known.date or datetime.datetime.now(known.zone).date()
    window = RunWindow(date, settings.start_s, LAST_S, known.zone)
    changes = clock_changes(window, settings.start_s, 366 * DAY_S)
    return [
        Caution(
            Harm.WRONG,
            f"The clocks change on {date + datetime.timedelta(seconds=at_s)}, and with end=None "
            "shifts and traffic come round every 24 hours whatever the wall shows. Open a new "
            "Dispatcher on that day.",
        )
        for at_s, _ in changes[:1]
    ]


def tuned_for(service: Service) -> Service:
    """Shifts that come round are weighed against one day's demand."""
    comes_round = service.fleet.rostered and service.end_s == LAST_S
    return service._replace(end_s=service.start_s + DAY_S) if comes_round else service


def usual_keep_s(service: Service) -> int:
    """A service that ends keeps everything."""
    return _KEEP_S if service.end_s == LAST_S else UNLIMITED


def checked_keep_s(hours: Any) -> int:
    if not (is_a(hours, numbers.Real) and hours >= 0):
        raise InputError(f"keep_hours is {hours!r}. Give a number of hours, from 0.")
    return int(min(3600 * hours, UNLIMITED))

"""What is known before a day begins: the history, the demand model and the fleet."""

from collections.abc import Callable
from functools import cached_property, partial
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from od2n_jax.demand.fit import ForecastName, fit_model
from od2n_jax.demand.history import History
from od2n_jax.demand.model import (
    DemandModel,
    blank_model,
    expected_requests,
    model_from_rates,
    scale_model,
    separable_model,
)
from od2n_jax.demand.requests import Requests
from od2n_jax.inputs import limits
from od2n_jax.inputs.feeds.fixed_lines import FixedLines
from od2n_jax.inputs.formats.frames import Frame
from od2n_jax.inputs.manhattan import manhattan_model
from od2n_jax.inputs.people.demand_file import is_synthetic, load_model
from od2n_jax.inputs.people.pair_arrays import read_rates
from od2n_jax.inputs.reading import Caution, counted
from od2n_jax.inputs.stops.lookup import Stops
from od2n_jax.inputs.trips import selection
from od2n_jax.inputs.trips.selection import RunWindow, Selection, describe_counts
from od2n_jax.network.fleet import Fleet
from od2n_jax.planners.service import Service
from od2n_jax.routing.ways import NO_PART, Access, Ways
from od2n_jax.runtime.clock import DAY_S
from od2n_jax.runtime.errors import InputError
from od2n_jax.scenario import doubts
from od2n_jax.scenario.access import aware_of, other_ways_of, parts_of
from od2n_jax.scenario.city import City
from od2n_jax.scenario.clock import demand_on_clock
from od2n_jax.scenario.fleet import fleet_of
from od2n_jax.scenario.od_demand import most_per_hour, od_doubts, od_model
from od2n_jax.scenario.own_parts import by_handover, with_own_parts
from od2n_jax.scenario.settings import Settings
from od2n_jax.scenario.terms import terms_of

_MOST_PAST_RIDERS = 12_000  # who are routed for a forecast, give or take a day's


class Background:
    """What is known before a day begins: all that `od2n fit` and `od2n train` need.

    With a window, the history ends where the window opens.
    """

    def __init__(
        self,
        city: City,
        window: RunWindow | None,
        ahead: bool = False,
        parties: bool = False,
        wheelchairs: bool = False,
        by_place: bool = False,
    ) -> None:
        """`by_place` says that the day's riders may be anywhere beside fixed lines.

        The three before it are those of `terms_of`.
        """
        self.city, self._window, self._settings = city, window, city.settings
        self.date = window.date if window else None
        self._columns = ahead, parties, wheelchairs
        self.stops, self.substrate = city.stops, city.substrate
        self.by_place = by_place
        self.has_places = by_place and city.goes_by_place(city.history)  # whether the history has
        lines = self.has_places and (city.settings.fixed_lines, bool(city.settings.walk))
        self._key = window, sampling(city.settings), lines
        select = partial(_select_history, city, window, self.has_places)
        self.selection = city.once(("history", self._key), select)

    @cached_property
    def history(self) -> History | None:
        """The usable rows of `--history`, if there are any."""
        if self.selection is None or self.selection.kept.is_empty():
            return None
        return self.city.once(
            ("rows", self._key), partial(selection.as_history, self.selection.kept)
        )

    @property
    def zone(self) -> ZoneInfo | None:
        """Of the window's clock."""
        return self._window.zone if self._window else self.city.zone

    @property
    def has_model(self) -> bool:
        """Whether anything is known about demand."""
        settings = self._settings
        if settings.history:
            return self.history is not None
        return bool(settings.od_matrix or settings.demand_model or self.city.is_manhattan)

    @cached_property
    def synthetic(self) -> bool:
        """Whether the demand model was fitted on synthetic trips."""
        saved, records = self._settings.demand_model, self.city.history
        if saved and not isinstance(saved, Frame):
            return is_synthetic(Path(str(saved)).expanduser())
        return self.has_model and records is not None and records.synthetic

    @property
    def demand_source(self) -> str:
        settings, records = self._settings, self.city.history
        if not self.has_model:
            return "no history, so learnt from the day so far"
        if records is not None and self.history is not None:
            return f"fitted on {counted(len(self.history.day), 'request')} of {records.described}"
        if settings.od_matrix:
            return f"the trips an hour of {settings.od_matrix}"
        if isinstance(settings.demand_model, Frame):
            return f"the rates of the array {settings.demand_model}"
        if settings.demand_model:
            made_up = ", fitted on synthetic trips" * self.synthetic
            return f"the model saved in {settings.demand_model}{made_up}"
        return "the built-in Manhattan model, fitted on TLC yellow-taxi trips of 2024"

    def demand(self, forecast: ForecastName) -> DemandModel:
        """The named model, times `--demand-scale`."""
        return scale_model(*self.unscaled_demand(forecast))

    def unscaled_demand(self, forecast: ForecastName) -> tuple[DemandModel, float]:
        """The named model as it was fitted or given, and what the settings multiply it by.

        Its times of day are moved onto the window's clock. If the history `has_places`, it says
        only how many riders the whole city has, and `with_ways` makes the planner's own.
        """
        model, scale = self._demand_by_the_wall(forecast)
        return demand_on_clock(model, self._settings.start_s, self.city.clock_changes), scale

    def _demand_by_the_wall(self, forecast: ForecastName) -> tuple[DemandModel, float]:
        settings, trips_per_hour = self._settings, self.city.trips_per_hour
        share = 1 if settings.requests else settings.sample  # a simulated day is thinned here
        make: Callable[[], DemandModel]
        hours_s = None
        if not self.has_model:
            make = partial(blank_model, len(self.stops))
        elif self.has_places and self.history is not None:
            make, share = partial(_of_the_whole_city, self.history, len(self.stops), forecast), 1
        elif self.history is not None:
            make, share = partial(fit_model, self.history, self.substrate.apart_km, forecast), 1
        elif trips_per_hour is not None:
            check_requests(
                f"--od-matrix {settings.od_matrix}",
                most_per_hour(trips_per_hour) * settings.demand_scale * settings.sample,
            )
            hours_s = (0, DAY_S) if trips_per_hour.all_day else self._hours_s
            make = partial(
                od_model, trips_per_hour, len(self.stops), hours_s, forecast == "adaptive"
            )
            share = settings.sample
        elif isinstance(rates := settings.demand_model, Frame):
            make = partial(_from_rates, rates, self.stops, forecast)
        elif settings.demand_model:
            make = partial(load_model, Path(str(rates)).expanduser(), self.stops.ids, forecast)
        else:
            make = partial(manhattan_model, forecast)
        key = "model", forecast, self._key, hours_s, hash(self.substrate.apart_km.tobytes())
        return self.city.once(key, make), settings.demand_scale * share

    def doubts(self) -> list[Caution]:
        """About what the forecast is made from."""
        settings, past, history = self._settings, self.selection, self.history
        if (rates := self.city.trips_per_hour) is not None:
            model, _ = self._demand_by_the_wall(settings.forecast_kind)
            found = od_doubts(str(settings.od_matrix), rates, model, self._hours_s)
            return self.city.once(("doubts of the table", self._hours_s), lambda: [*found])
        if past is None:
            built_in = self.has_model and not settings.demand_model
            return [*doubts.built_in_weekend(self.date)] if built_in and self.date else []
        if history is None:
            return [doubts.unused_history(settings)]
        return self.city.once(
            ("doubts of history", self._key, settings.start, settings.end),
            lambda: [
                *doubts.unlike_history(history, self.date, settings),
                *doubts.lost_rows("--history", past, self.stops),
            ],
        )

    @property
    def _hours_s(self) -> tuple[int, int]:
        """The window, by the clock on the wall."""
        return self._settings.start_s, self._settings.end_s

    @cached_property
    def _vehicles(self) -> tuple[tuple[str, ...], Fleet]:
        return fleet_of(self.city, self._window)

    @property
    def vehicle_ids(self) -> tuple[str, ...]:
        """As in a `Scenario`."""
        return self._vehicles[0]

    @cached_property
    def service(self) -> Service:
        settings, (_, fleet) = self._settings, self._vehicles
        end_s = self._window.end_s if self._window else settings.end_s
        model = self.demand(settings.forecast_kind)
        expected = expected_requests(model, settings.start_s, end_s)
        check_requests(f"The demand model at --demand-scale {settings.demand_scale:g}", expected)
        self.city.note(f"Demand model: {self.demand_source}.")
        window_s = settings.start_s, end_s
        terms = terms_of(settings, fleet, *self._columns)
        service = Service(self.substrate, settings.rules, model, fleet, *window_s, terms)
        service = with_own_parts(self.city, service)
        if service.lead_s > settings.notice_s:
            self.city.note(
                f"The planner {settings.planner} publishes each leg {service.lead_s / 60:g} min "
                f"ahead, which is sooner than --notice {settings.notice:g} asks. Only mcts plans "
                "at a notice shorter than --max-ride."
            )
        return service

    def with_ways(self) -> tuple[Service, Ways | None, FixedLines | None]:
        """The service as it knows of any walks and fixed lines, and those."""
        if not self._settings.beyond_the_fleet:
            return self.service, None, None
        service = self.service
        ways, fixed = other_ways_of(self.city, service, self.date, self.zone)
        if self.has_places and self.has_model and len(service.depots):
            key = "model of parts", self._key, ways, self._settings.forecast_kind
            model = self.city.once(key, partial(self._model_of_parts, ways))
            model = demand_on_clock(model, self._settings.start_s, self.city.clock_changes)
            service = service._replace(demand=scale_model(model, self._settings.demand_scale))
        if self.by_place and (self.has_places or not self.has_model):
            return service, ways, fixed  # the riders' parts already allow for the walks and lines
        return by_handover(aware_of(self.city, service, ways)), ways, fixed

    def _model_of_parts(self, ways: Ways) -> DemandModel:
        """Of what the history's latest riders of the window's hours would ask of the fleet."""
        assert self.selection and self.history
        (start_s, end_s), past = self._hours_s, self.history
        time_s = start_s + (past.time_s - start_s) % DAY_S
        rows = np.flatnonzero(time_s < end_s)
        if len(rows) > _MOST_PAST_RIDERS:
            rows = rows[past.day[rows] >= past.day[rows[-_MOST_PAST_RIDERS]]]
        asked = Requests(
            *(of[rows].astype(np.int32) for of in (time_s, past.origin, past.destination))
        )
        points = selection.as_points(self.selection.kept[rows])
        parts = parts_of(self.city, self.service, Access(ways, points), asked)
        needy = parts[:, 0] != NO_PART
        self.city.note(
            f"Of {counted(len(rows), 'past request')} in these hours, the fleet could help "
            f"{needy.sum():,} that the fixed lines do not serve. The forecast is of those."
        )
        history = History(past.day[rows[needy]], past.time_s[rows[needy]], *parts[needy].T)
        model = fit_model(history, self.substrate.apart_km, self._settings.forecast_kind)
        # So few riders say little of when the history was recorded. All of its riders do.
        whole, _ = self._demand_by_the_wall(self._settings.forecast_kind)
        due = expected_requests(whole, start_s, end_s) * max(needy.sum(), 1) / max(len(rows), 1)
        return scale_model(model, due / (expected_requests(model, start_s, end_s) or 1))


def _of_the_whole_city(history: History, stops: int, forecast: ForecastName) -> DemandModel:
    """The rate of all requests, whatever the stops. Every pair has an equal share."""
    alike = history._replace(origin=0 * history.origin, destination=0 * history.origin + 1)
    model = fit_model(alike, 1 - np.eye(2), forecast)
    return separable_model(model.per_s, np.ones((stops, stops)), None)


def _from_rates(rates: Frame, stops: Stops, forecast: ForecastName) -> DemandModel:
    return model_from_rates(read_rates(rates, stops), adaptive=forecast == "adaptive")


def sampling(settings: Settings) -> tuple[float, int]:
    return settings.sample, settings.seed if settings.sample < 1 else 0


def _select_history(city: City, window: RunWindow | None, placed: bool) -> Selection | None:
    records, settings = city.history, city.settings
    if records is None:
        return None
    rows = city.placed(records) if placed else records.rows
    chosen = selection.select_history(rows, window, settings.sample, settings.seed)
    used, counts = len(chosen.kept), chosen.counts
    if used == 0 and "not_before_window" not in counts:
        raise InputError(
            f"{records.label} has no usable row: {describe_counts(counts)}. "
            f"{doubts.contradictions(counts) or 'Give another --history, or none.'}"
        )
    dates = selection.dates_of(chosen.kept)
    days = f", on {len(dates):,} dates from {dates[0]} to {dates[-1]}" if dates[1:] else ""
    left_out = f" Left out of the fit: {describe_counts(counts)}." if counts else ""
    city.note(f"Kept {counted(used, 'request')} of the history{days}.{left_out}")
    return chosen


def check_requests(label: str, count: float) -> None:
    if count > limits.MAX_REQUESTS:
        raise InputError(
            f"{label} gives {count:,.0f} requests or more in the window, and the limit is "
            f"{limits.MAX_REQUESTS:,}. This run would need about "
            f"{count * limits.BYTES_PER_REQUEST / 1e9:,.0f} GB of memory. Shorten the window, or "
            "lower --sample or --demand-scale."
        )

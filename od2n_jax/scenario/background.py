"""What is known before a day begins: the history, the demand model and the fleet."""

from collections.abc import Callable
from functools import cached_property, partial
from pathlib import Path
from zoneinfo import ZoneInfo

from od2n_jax.demand.fit import ForecastName, fit_model
from od2n_jax.demand.history import History
from od2n_jax.demand.model import (
    DemandModel,
    blank_model,
    expected_requests,
    model_from_rates,
    scale_model,
)
from od2n_jax.inputs import limits
from od2n_jax.inputs.feeds.fixed_lines import FixedLines
from od2n_jax.inputs.formats.frames import Frame
from od2n_jax.inputs.manhattan import manhattan_model
from od2n_jax.inputs.people.demand_file import load_model
from od2n_jax.inputs.people.pair_arrays import read_rates
from od2n_jax.inputs.reading import Caution, counted
from od2n_jax.inputs.stops.lookup import Stops
from od2n_jax.inputs.trips import selection
from od2n_jax.inputs.trips.selection import RunWindow, Selection, describe_counts
from od2n_jax.network.fleet import Fleet
from od2n_jax.planners.service import Service
from od2n_jax.routing.ways import Ways
from od2n_jax.runtime.clock import DAY_S
from od2n_jax.runtime.errors import InputError
from od2n_jax.scenario import doubts
from od2n_jax.scenario.access import aware_of, other_ways_of
from od2n_jax.scenario.city import City
from od2n_jax.scenario.clock import demand_on_clock
from od2n_jax.scenario.fleet import fleet_of
from od2n_jax.scenario.od_demand import most_per_hour, od_doubts, od_model
from od2n_jax.scenario.own_parts import by_handover, with_own_parts
from od2n_jax.scenario.settings import Settings
from od2n_jax.scenario.terms import terms_of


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
    ) -> None:
        """The last three are those of `terms_of`."""
        self.city, self._window, self._settings = city, window, city.settings
        self.date = window.date if window else None
        self._columns = ahead, parties, wheelchairs
        self.stops, self.substrate = city.stops, city.substrate
        self._key = window, sampling(city.settings)
        self.selection = city.once(("history", self._key), lambda: _select_history(city, window))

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
        return bool(settings.od_matrix or settings.demand_model or settings.stops is None)

    @property
    def demand_source(self) -> str:
        settings, records = self._settings, self.city.history
        if not self.has_model:
            return "no history, so learnt from the day so far"
        if records is not None and self.history is not None:
            return f"fitted on {counted(len(self.history.day), 'request')} of {records.label}"
        if settings.od_matrix:
            return f"the trips an hour of {settings.od_matrix}"
        if isinstance(settings.demand_model, Frame):
            return f"the rates of the array {settings.demand_model}"
        if settings.demand_model:
            return f"the model saved in {settings.demand_model}"
        return "the built-in Manhattan model, fitted on TLC yellow-taxi trips of 2024"

    def demand(self, forecast: ForecastName) -> DemandModel:
        """The named model, times `--demand-scale`."""
        return scale_model(*self.unscaled_demand(forecast))

    def unscaled_demand(self, forecast: ForecastName) -> tuple[DemandModel, float]:
        """The named model as it was fitted or given, and what the settings multiply it by.

        Its times of day are moved onto the window's clock.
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
        ways, fixed = other_ways_of(self.city, self.service, self.date, self.zone)
        return by_handover(aware_of(self.city, self.service, ways)), ways, fixed


def _from_rates(rates: Frame, stops: Stops, forecast: ForecastName) -> DemandModel:
    return model_from_rates(read_rates(rates, stops), adaptive=forecast == "adaptive")


def sampling(settings: Settings) -> tuple[float, int]:
    return settings.sample, settings.seed if settings.sample < 1 else 0


def _select_history(city: City, window: RunWindow | None) -> Selection | None:
    records, settings = city.history, city.settings
    if records is None:
        return None
    chosen = selection.select_history(records.rows, window, settings.sample, settings.seed)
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

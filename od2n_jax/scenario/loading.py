"""From settings to a checked scenario: what the planner may know, and the day to serve."""

import datetime
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import compress
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from od2n_jax.demand.days import draw_day, draw_surge, usual_requests
from od2n_jax.demand.fit import ForecastName, fit_model
from od2n_jax.demand.history import History
from od2n_jax.demand.model import (
    DemandModel,
    blank_model,
    expected_requests,
    model_from_od_matrix,
    scale_model,
)
from od2n_jax.demand.requests import Requests, Wishes, plain_wishes
from od2n_jax.inputs import limits, selection
from od2n_jax.inputs.demand_file import load_model
from od2n_jax.inputs.feeds.fixed_lines import FixedLines
from od2n_jax.inputs.manhattan import manhattan_model
from od2n_jax.inputs.reading import Caution, counted, say_nothing
from od2n_jax.inputs.selection import Selection, Window, describe_counts, describe_dates
from od2n_jax.inputs.stops import Stops
from od2n_jax.inputs.streets.network import StreetNetwork
from od2n_jax.planners.service import Service
from od2n_jax.routing.ways import Access
from od2n_jax.runtime.errors import InputError
from od2n_jax.scenario import doubts
from od2n_jax.scenario.access import aware_of, surroundings_of, within_walk
from od2n_jax.scenario.city import City, Records
from od2n_jax.scenario.fleet import Fleet, fleet_of
from od2n_jax.scenario.settings import Settings, Surge
from od2n_jax.scenario.terms import terms_of

_Note = Callable[[str], None]


@dataclass(frozen=True, eq=False)
class Scenario:
    """One day, ready to plan."""

    settings: Settings
    stops: Stops
    service: Service
    requests: Requests
    wishes: Wishes | None  # if the requests have wanted times or parties
    vehicle_ids: tuple[str, ...]  # of each vehicle of the service. With shifts, one may repeat
    request_ids: tuple[str, ...]  # the file's own or, failing that, 1 to R in order of time
    simulated: bool
    date: datetime.date | None  # None for a simulated day without --date
    excluded: dict[str, int]  # cause to count, over all rows of the requests' files
    source: str  # where the requests come from, in words
    has_demand_model: bool  # False if the planner has only the day so far to learn from
    demand_source: str  # where the demand model comes from, in words
    history_used: int  # rows of the history that were fitted on
    history_excluded: dict[str, int]  # cause to count, over its other rows
    input_sha256: dict[str, str | None]  # of each file and frame that was read, by its name
    cautions: tuple[Caution, ...]  # the most serious first; for people, and never for the planner
    _excluded_rows: pl.LazyFrame
    _history_excluded_rows: pl.LazyFrame
    access: Access | None = None  # if riders walk, or have fixed lines
    fixed: FixedLines | None = None
    streets: StreetNetwork | None = None  # for drawing the legs

    @property
    def warnings(self) -> list[str]:
        return [caution.text for caution in self.cautions]

    @property
    def excluded_rows(self) -> pl.DataFrame:
        """With the columns of `Selection.excluded`. Built when asked for."""
        return self._excluded_rows.collect()

    @property
    def history_excluded_rows(self) -> pl.DataFrame:
        return self._history_excluded_rows.collect()


class Background:
    """What is known before a day begins: all that `od2n fit` and `od2n train` need.

    With a window, the history ends where the window opens.
    """

    def __init__(
        self, city: City, window: Window | None, ahead: bool = False, parties: bool = False
    ) -> None:
        """`ahead` and `parties` are those of `terms_of`."""
        self._city, self._window, self._settings = city, window, city.settings
        self._ahead, self._parties = ahead, parties
        self.stops, self.substrate = city.stops, city.substrate
        self._key = window, _sampling(city.settings)
        self.selection = city.once(("history", self._key), lambda: _select_history(city, window))

    @cached_property
    def history(self) -> History | None:
        """The usable rows of `--history`, if there are any."""
        if self.selection is None or self.selection.kept.is_empty():
            return None
        return self._city.once(
            ("rows", self._key), partial(selection.as_history, self.selection.kept)
        )

    @property
    def zone(self) -> ZoneInfo | None:
        """Of the window's clock."""
        return self._window.zone if self._window else self._city.zone

    @property
    def has_model(self) -> bool:
        """Whether anything is known about demand."""
        settings = self._settings
        if settings.history:
            return self.history is not None
        return bool(settings.od_matrix or settings.demand_model or settings.stops is None)

    @property
    def demand_source(self) -> str:
        settings, records = self._settings, self._city.history
        if not self.has_model:
            return "no history, so learnt from the day so far"
        if records is not None and self.history is not None:
            return f"fitted on {counted(len(self.history.day), 'request')} of {records.label}"
        if settings.od_matrix:
            return f"the trips an hour of {settings.od_matrix}"
        if settings.demand_model:
            return f"the model saved in {settings.demand_model}"
        return "the built-in Manhattan model, fitted on TLC yellow-taxi trips of 2024"

    def demand(self, forecast: ForecastName) -> DemandModel:
        """The named model, times `--demand-scale`."""
        return scale_model(*self.unscaled_demand(forecast))

    def unscaled_demand(self, forecast: ForecastName) -> tuple[DemandModel, float]:
        """The named model as it was fitted or given, and what the settings multiply it by."""
        settings, trips_per_hour = self._settings, self._city.trips_per_hour
        share = 1 if settings.requests else settings.sample  # a simulated day is thinned here
        make: Callable[[], DemandModel]
        if not self.has_model:
            make = partial(blank_model, len(self.stops))
        elif self.history is not None:
            make, share = partial(fit_model, self.history, self.substrate.apart_km, forecast), 1
        elif trips_per_hour is not None:
            _check_requests(
                f"--od-matrix {settings.od_matrix}",
                trips_per_hour.sum() * settings.demand_scale * settings.sample,
            )
            make = partial(model_from_od_matrix, trips_per_hour, adaptive=forecast == "adaptive")
            share = settings.sample
        elif settings.demand_model:
            make = partial(load_model, settings.demand_model.expanduser(), self.stops.ids, forecast)
        else:
            make = partial(manhattan_model, forecast)
        key = "model", forecast, self._key, hash(self.substrate.apart_km.tobytes())
        return self._city.once(key, make), settings.demand_scale * share

    def doubts(self) -> list[Caution]:
        """About what the forecast is made from."""
        settings, past, history = self._settings, self.selection, self.history
        date = self._window and self._window.date
        if past is None:
            built_in = self.has_model and not (settings.od_matrix or settings.demand_model)
            return [*doubts.built_in_weekend(date)] if built_in and date else []
        if history is None:
            return [doubts.unused_history(settings)]
        return self._city.once(
            ("doubts of history", self._key, settings.start, settings.end),
            lambda: [
                *doubts.unlike_history(history, date, settings),
                *doubts.lost_rows("--history", past, self.stops),
            ],
        )

    @cached_property
    def fleet(self) -> Fleet:
        return fleet_of(self._city, self._window)

    @property
    def vehicle_ids(self) -> tuple[str, ...]:
        """As in a `Scenario`."""
        return self.fleet.vehicle_ids

    @cached_property
    def service(self) -> Service:
        settings, (_, depots, shifts) = self._settings, self.fleet
        end_s = self._window.end_s if self._window else settings.end_s
        model = self.demand(settings.forecast_kind)
        expected = expected_requests(model, settings.start_s, end_s)
        _check_requests(f"The demand model at --demand-scale {settings.demand_scale:g}", expected)
        self._city.note(f"Demand model: {self.demand_source}.")
        window_s = settings.start_s, end_s
        terms = terms_of(settings, shifts, self._ahead, self._parties)
        service = Service(self.substrate, settings.rules, model, depots, *window_s, terms)
        if service.lead_s > settings.notice_s:
            self._city.note(
                f"The planner {settings.planner} publishes each leg {service.lead_s / 60:g} min "
                f"ahead, which is sooner than --notice {settings.notice:g} asks. Only mcts plans "
                "at a notice shorter than --max-ride."
            )
        return service


def load_background(settings: Settings, note: _Note = say_nothing) -> Background:
    """Stops, substrate, history and demand model, without a day of requests."""
    return background_of(City(settings, note))


def background_of(city: City) -> Background:
    date = city.settings.date
    return Background(city, _window(city, date, None) if date else None)


def load_scenario(settings: Settings, note: _Note = say_nothing) -> Scenario:
    """Read and check everything that the settings name. `note` hears what was found."""
    return nonempty(scenario_of(City(settings, note)))


def check_roads(settings: Settings, note: _Note = say_nothing) -> list[Caution]:
    """Read and check settings that name no demand, and return their warnings."""
    city = City(settings, note)
    city.warn(doubts.long_drives(settings, Background(city, None).service))
    return city.cautions


def nonempty(scenario: Scenario) -> Scenario:
    """The scenario, provided that it has a request."""
    settings = scenario.settings
    if len(scenario.requests.time_s) == 0:
        raise InputError(
            f"The simulated day has no request from {settings.start} to {settings.end}, so the "
            "window is empty. Change --start and --end, or raise --demand-scale."
        )
    return scenario


def scenario_of(city: City) -> Scenario:
    """The day that the city's settings name. A simulated one may have no request."""
    settings = city.settings
    city.check_small_files()
    records = city.requests
    if records is None:
        return _simulated_day(city)
    date = settings.date or selection.only_date(
        records.label, records.rows, settings.start_s, settings.end_s
    )
    return _real_day(city, records, date)


def real_dates(city: City) -> list[datetime.date]:
    """The dates on which `--requests` has a request in the window."""
    records, dates = city.requests, []
    if records is None:
        raise InputError("Real days need a file of trips. Give --requests.")
    quiet = city.under(city.settings)
    for date in selection.dates_of(records.rows):
        with suppress(_EmptyWindowError):
            if not _select_requests(quiet, records, _window(quiet, date, records)).kept.is_empty():
                dates.append(date)
    return dates


class _EmptyWindowError(InputError):
    """No request is left on a date."""


def _sampling(settings: Settings) -> tuple[float, int]:
    return settings.sample, settings.seed if settings.sample < 1 else 0


def _select_requests(city: City, records: Records, window: Window) -> Selection:
    sample, walk_m = _sampling(city.settings), city.settings.walk

    def select() -> Selection:
        rows = selection.with_walkers(records.rows, city.stops, walk_m) if walk_m else records.rows
        return selection.select_requests(rows, window, *sample)

    return city.once(("requests", window, sample, walk_m), select)


def _real_day(city: City, records: Records, date: datetime.date) -> Scenario:
    settings = city.settings
    window = _window(city, date, records)
    chosen = _select_requests(city, records, window)
    kept, when = chosen.kept, f"{date} from {settings.start} to {settings.end}"
    if kept.is_empty():
        raise _EmptyWindowError(
            f"{records.label} has no request on {when}, so the window is empty. Its rows: "
            f"{describe_counts(chosen.counts)}. "
            f"{doubts.contradictions(chosen.counts) or _where_rows_are(records.rows, date)}"
        )
    _check_requests(records.label, len(kept))
    left_out = f" Excluded: {describe_counts(chosen.counts)}." if chosen.counts else ""
    city.note(f"Kept {counted(len(kept), 'request')} on {when}.{left_out}")

    requests, wishes, ids = selection.as_requests(kept)
    if ids is not None and (ids.has_nulls() or ids.is_duplicated().any()):
        city.note("Some requests lack an id or share one, so all are numbered in order of time.")
        ids = None
    share = f"a {settings.sample * 100:g}% sample of " if settings.sample < 1 else ""
    source = f"{share}{records.label}, {when}"
    background = Background(city, window, records.books_ahead, records.has_parties)
    return _scenario(city, background, date, requests, wishes, ids, chosen, source)


def _simulated_day(city: City) -> Scenario:
    settings = city.settings
    background = Background(city, _window(city, settings.date, None) if settings.date else None)
    if not background.has_model:
        raise InputError(
            "There are no requests to serve, and nothing to simulate them from. Give --requests, "
            "or one of --history (from before --date), --od-matrix and --demand-model."
        )
    service = background.service
    model, scale = background.unscaled_demand(settings.forecast_kind)
    # Every planner must meet the same day. A saved file may hold the paper's model alone.
    with suppress(InputError):
        model, scale = background.unscaled_demand("adaptive")
    requests = draw_day(model, settings.seed, service.start_s, service.end_s, scale)
    when = f"from {settings.start} to {settings.end}"
    city.note(f"Simulated {counted(len(requests.time_s), 'request')} {when}.")
    source = f"a simulated day {when}, drawn with seed {settings.seed}"
    return _scenario(city, background, settings.date, requests, None, None, None, source)


def _scenario(
    city: City,
    background: Background,
    date: datetime.date | None,
    requests: Requests,
    wishes: Wishes | None,
    ids: pl.Series | None,
    chosen: Selection | None,
    source: str,
) -> Scenario:
    no_rows = city.once("no rows", selection.no_rows)
    day, past = chosen or no_rows, background.selection or no_rows
    names = list(map(str, range(1, len(requests.time_s) + 1)) if ids is None else ids)
    service, points = background.service, selection.as_points(day.kept)
    drawn = np.full(len(names), chosen is None)
    _warn(city, background, date, requests, chosen)
    if wishes and len(service.depots):
        city.warn(doubts.unmet_wishes(service, requests, wishes))
    if surge := city.settings.surge:
        extra = _surge(city, background, surge)
        names += [f"surge-{number + 1}" for number in range(len(extra.time_s))]
        table = np.concatenate([requests, extra], axis=1)
        order = np.argsort(table[0], kind="stable")
        requests, names = Requests(*table[:, order].copy()), [names[index] for index in order]
        if wishes:
            wishes = Wishes(*np.concatenate([wishes, plain_wishes(extra)], axis=1)[:, order].copy())
        drawn = np.pad(drawn, (0, len(order) - len(drawn)), constant_values=True)[order]
        if points is not None:
            points = np.concatenate([points, np.full((len(extra.time_s), 2, 2), np.nan)])[order]
        source += f", and a simulated surge of {counted(len(extra.time_s), 'request')}"
    access = fixed = None
    if city.settings.beyond_the_fleet:
        ways, fixed = surroundings_of(city, service, date, background.zone)
        service, access = aware_of(city, service, ways), Access(ways, points)
        if (walks := drawn & within_walk(city)[requests.origin, requests.destination]).any():
            walkers = Requests(*np.array(requests)[:, walks])
            day = selection.and_walkers(day, np.flatnonzero(walks) + 1, walkers, city.stops)
            requests, access = Requests(*np.array(requests)[:, ~walks].copy()), access.of(~walks)
            wishes = wishes and Wishes(*np.array(wishes)[:, ~walks].copy())
            names = [*compress(names, ~walks)]
    fleet = {"fleet": len(set(background.vehicle_ids))} if city.settings.shifts else {}
    return Scenario(
        settings=city.settings.model_copy(update={"date": date} | fleet),
        stops=city.stops,
        service=service,
        requests=requests,
        wishes=wishes,
        vehicle_ids=background.vehicle_ids,
        request_ids=tuple(names),
        simulated=chosen is None,
        date=date,
        excluded=day.counts,
        source=source,
        has_demand_model=background.has_model,
        demand_source=background.demand_source,
        history_used=len(past.kept),
        history_excluded=past.counts,
        input_sha256=city.input_sha256,
        cautions=tuple(city.cautions),
        _excluded_rows=day.excluded,
        _history_excluded_rows=past.excluded,
        access=access,
        fixed=fixed,
        streets=city.streets,
    )


def _warn(
    city: City,
    background: Background,
    date: datetime.date | None,
    requests: Requests,
    chosen: Selection | None,
) -> None:
    settings, service, count = city.settings, background.service, len(requests.time_s)
    if not settings.fixed_lines:
        city.warn(doubts.without_lines(settings))
        city.warn(doubts.long_drives(settings, service, requests))
    city.warn(background.doubts())
    if city.has_stops_of_another_date:
        city.warn([doubts.shared_stops()])
    expected = None
    if chosen is not None:
        window = date, settings.start, settings.end
        key = "lost requests", window, _sampling(settings), settings.walk
        city.warn(city.once(key, partial(doubts.lost_rows, "--requests", chosen, city.stops)))
        if background.has_model:
            expected = expected_requests(service.demand, service.start_s, service.end_s)
            city.warn(doubts.mismatch(expected, count + chosen.counts.get("within_walk", 0)))
    city.warn(doubts.thinned(settings, expected, count))


def _surge(city: City, background: Background, surge: Surge) -> Requests:
    service, stops = background.service, city.find_stops("--surge", surge.stops)
    span_s, model = surge.span_s(service.start_s, service.end_s), service.demand
    with suppress(InputError):
        model = background.demand("adaptive")
    if surge.factor and not background.has_model:
        raise InputError("--surge with a factor needs a demand model. Give requests=N instead.")
    mean = surge.requests or ((surge.factor or 1) - 1) * usual_requests(model, stops, *span_s)
    _check_requests("--surge", mean)
    return draw_surge(model, stops, mean, city.settings.seed, *span_s)


def _window(city: City, date: datetime.date, records: Records | None) -> Window:
    settings = city.settings
    zone = records.zone if records else city.zone
    window = selection.make_window(date, settings.start_s, settings.end_s, zone)
    if window.end_s <= window.start_s:
        raise _EmptyWindowError(
            f"The clocks skip {settings.start} on {date}, so the window is empty. Change --start."
        )
    if window.end_s != settings.end_s:
        hours = (window.end_s - window.start_s) / 3600
        lasts = f"{hours:g} hour{'s' * (hours != 1)}"
        city.note(
            f"The clocks change in the window, which lasts {lasts}. Times in the results "
            f"stay on the clock of {settings.start}."
        )
    return window


def _select_history(city: City, window: Window | None) -> Selection | None:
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


def _where_rows_are(rows: pl.DataFrame, date: datetime.date) -> str:
    moments = pl.from_epoch(rows["wall_s"].filter(~rows["filtered"]), time_unit="s")
    times = moments.filter(moments.dt.date() == date)
    if moments.count() == 0:
        return "Name another column of times with --columns time=NAME."
    if times.is_empty():
        return f"Give a --date among {describe_dates(selection.dates_of(rows))}."
    first, last = times.sort().gather([0, -1]).dt.strftime("%H:%M")
    return f"That date's rows run from {first} to {last}. Check --start, --end and --stops."


def _check_requests(label: str, count: float) -> None:
    if count > limits.MAX_REQUESTS:
        raise InputError(
            f"{label} gives {count:,.0f} requests or more in the window, and the limit is "
            f"{limits.MAX_REQUESTS:,}. This run would need about "
            f"{count * limits.BYTES_PER_REQUEST / 1e9:,.0f} GB of memory. Shorten the window, or "
            "lower --sample or --demand-scale."
        )

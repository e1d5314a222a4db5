"""From settings to a checked scenario: what the planner may know, and the day to serve."""

import datetime
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from od2n_jax.demand.days import draw_day, draw_riders, draw_surge, usual_requests
from od2n_jax.demand.model import expected_requests
from od2n_jax.demand.requests import Requests, Wishes
from od2n_jax.inputs.feeds.fixed_lines import FixedLines
from od2n_jax.inputs.formats.times.zones import to_local
from od2n_jax.inputs.reading import Caution, Harm, Note, counted, say_nothing
from od2n_jax.inputs.roads.streets.network import StreetNetwork
from od2n_jax.inputs.stops.lookup import Stops
from od2n_jax.inputs.trips import selection
from od2n_jax.inputs.trips.columns import ENDS
from od2n_jax.inputs.trips.selection import RunWindow, Selection, describe_counts, describe_dates
from od2n_jax.network.disruptions import Disruptions
from od2n_jax.planners.base import Planner
from od2n_jax.planners.service import Service
from od2n_jax.routing.ways import Access
from od2n_jax.runtime.clock import ClockChanges
from od2n_jax.runtime.errors import InputError
from od2n_jax.scenario import doubts
from od2n_jax.scenario.access import check_feeds, other_ways_of, parts_of, within_walk
from od2n_jax.scenario.asked import Asked, numbered
from od2n_jax.scenario.background import Background, check_requests, sampling
from od2n_jax.scenario.city import City, Records
from od2n_jax.scenario.clock import clock_changes, is_foreign, longest_journey_s, zone_of_feeds
from od2n_jax.scenario.disruptions import disruptions_of, events_of, mishaps_of
from od2n_jax.scenario.settings import Settings, Surge
from od2n_jax.simulation.day import Day

_NO_WHEELCHAIRS_ON_LINES = Caution(
    Harm.NARROW,
    "Riders with wheelchairs travel only by reservation on the fleet, whatever the feeds say in "
    "wheelchair_accessible and wheelchair_boarding. To let them take the fixed lines as others do, "
    "give --columns wheelchairs=none.",
)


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
    has_wheelchairs: bool = False  # whether the requests have a column for them
    clock_changes: ClockChanges = ()
    disruptions: Disruptions | None = None
    synthetic: bool = False  # whether the requests are made-up trips, or were simulated from such
    homes: tuple[str | None, ...] | None = None  # the column `home` of the requests' files

    def day(self, planner: Planner) -> Day:
        riders = self.wishes, self.access, None, self.disruptions
        return Day(self.service, self.requests, self.settings.search_seed, planner, *riders)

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


def as_live(scenario: Scenario) -> Scenario:
    """Of a day on which only a service's own reports say what went wrong."""
    terms = scenario.service.terms
    if not terms.reserves and len(scenario.vehicle_ids):
        terms = replace(terms, on_host=True, notice_s=scenario.service.lead_s, reserves=True)
    service = scenario.service._replace(terms=replace(terms, reacts=True))
    disruptions = disruptions_of(scenario.settings, scenario.vehicle_ids)
    return replace(scenario, service=service, disruptions=disruptions)


def background_of(city: City, ahead: bool = False) -> Background:
    """`ahead` says whether riders may book ahead."""
    date = city.settings.date
    return _background(city, _window(city, date, None) if date else None, ahead)


def _background(city: City, window: RunWindow | None, *columns: bool) -> Background:
    """On the window's clock. `columns` are the last four that a `Background` takes."""
    if window:
        until_s = window.end_s + longest_journey_s(city.settings.rules)
        city = city.when_clocks_change(clock_changes(window, window.start_s, until_s))
    return Background(city, window, *columns)


def live_background(city: City, ahead: bool, parties: bool) -> Background:
    """Of the day of any `--requests`, whose columns may also ask for `ahead` and `parties`."""
    date, records = city.settings.date, city.requests
    wheelchairs = bool(records and records.has_wheelchairs)
    if records is not None:
        date = date or _only_date(city, records)
        ahead, parties = ahead or records.books_ahead, parties or records.has_parties
    return _background(
        city, _window(city, date, records) if date else None, ahead, parties, wheelchairs
    )


def _only_date(city: City, records: Records) -> datetime.date:
    settings = city.settings
    return selection.only_date(records.label, records.rows, settings.start_s, settings.end_s)


def load_scenario(settings: Settings, note: Note = say_nothing, far_ends: bool = True) -> Scenario:
    """Read and check everything that the settings name. `note` hears what was found.

    Without `far_ends`, trips beside fixed lines are chosen as earlier releases chose them.
    """
    city = City(settings, note)
    city.keeps_far_ends = far_ends
    return nonempty(scenario_of(city))


def check_roads(settings: Settings, note: Note = say_nothing) -> list[Caution]:
    """Read and check settings that name no demand, and return their warnings."""
    city = City(settings, note)
    known = background_of(city) if settings.fixed_lines else Background(city, None)
    city.warn(doubts.long_drives(settings, known.service))
    events_of(
        city, _window(city, settings.date, None) if settings.date else None, known.vehicle_ids
    )
    if settings.fixed_lines and (settings.date or settings.fixed_lines_date):
        other_ways_of(city, known.service, known.date, known.zone)
    elif settings.fixed_lines:
        check_feeds(city)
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
    city.check_small_files()
    mishaps_of(city)
    records = city.requests
    if records is None:
        return _simulated_day(city)
    return _real_day(city, records, city.settings.date or _only_date(city, records))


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


def _select_requests(city: City, records: Records, window: RunWindow) -> Selection:
    sample, on_foot = sampling(city.settings), city.walking

    def select() -> Selection:
        rows = city.placed(records)
        rows = selection.with_walkers(rows, city.stops, on_foot, window) if on_foot else rows
        return selection.select_requests(rows, window, *sample)

    return city.once(("requests", window, sample, on_foot, city.settings.fixed_lines), select)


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
    check_requests(records.label, len(kept))
    left_out = f" Excluded: {describe_counts(chosen.counts)}." if chosen.counts else ""
    city.note(f"Kept {counted(len(kept), 'request')} on {when}.{left_out}")

    requests, wishes, ids = selection.as_requests(kept)
    if ids is not None and (ids.has_nulls() or ids.is_duplicated().any()):
        city.note("Some requests lack an id or share one, so all are numbered in order of time.")
        ids = None
    share = f"a {settings.sample * 100:g}% sample of " if settings.sample < 1 else ""
    source = f"{share}{records.described}, {when}"
    columns = records.books_ahead, records.has_parties, records.has_wheelchairs
    background = _background(city, window, *columns, city.goes_by_place(records))
    names = numbered(len(kept)) if ids is None else ids.to_list()
    points, drawn = selection.as_points(kept), np.zeros(len(kept), bool)
    asked = Asked(requests, wishes, points, names, drawn, selection.as_homes(kept))
    return _scenario(background, window, asked, chosen, source)


def _simulated_day(city: City) -> Scenario:
    settings = city.settings
    window = _window(city, settings.date, None) if settings.date else None
    background = _background(city, window, False, False, False, city.goes_by_place(city.history))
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
    source += " from synthetic trips" * background.synthetic
    count = len(requests.time_s)
    asked = Asked(requests, None, None, numbered(count), np.ones(count, bool))
    if background.has_places and background.history and background.selection:
        rows = draw_riders(requests.time_s, background.history.time_s, settings.seed)
        past = background.selection.kept[rows]
        ends = (past[f"{end}_stop"].to_numpy().astype(np.int32) for end in ENDS)
        requests, homes = Requests(requests.time_s, *ends), selection.as_homes(past)
        asked = asked._replace(requests=requests, points=selection.as_points(past), homes=homes)
    return _scenario(background, window, asked, None, source)


def _scenario(
    background: Background,
    window: RunWindow | None,
    asked: Asked,
    chosen: Selection | None,
    source: str,
) -> Scenario:
    city, date = background.city, background.date
    no_rows = city.once("no rows", selection.no_rows)
    day, past, service = chosen or no_rows, background.selection or no_rows, background.service
    _warn(background, asked.requests, chosen)
    if asked.wishes and len(service.depots):
        city.warn(doubts.unmet_wishes(service, asked.requests, asked.wishes))
    if surge := city.settings.surge:
        extra = _surge(city, background, window, surge)
        asked = asked.with_surge(extra)
        source += f", and a simulated surge of {counted(len(extra.time_s), 'request')}"
    access = fixed = None
    if city.settings.beyond_the_fleet:
        walks = asked.drawn & within_walk(city)[asked.requests[1:]]
        if background.has_places and chosen is None and city.walking:
            walks = selection.on_foot(*asked.requests[1:], asked.points, city.stops, city.walking)
        if len(walkers := np.flatnonzero(walks)):
            day = selection.and_walkers(day, walkers + 1, asked.at(walkers).requests, city.stops)
            asked = asked.at(np.flatnonzero(~walks))
        service, ways, fixed = background.with_ways()
        access = Access(ways, asked.points) if ways else None
        if access and background.by_place and len(service.depots):
            access = access._replace(parts=parts_of(city, service, access, *asked[:2]))
    if background.by_place and not city.settings.walk:
        city.warn(doubts.nobody_walks(asked.points))
    if fixed and asked.wishes and asked.wishes.wheelchairs.any():
        city.warn([_NO_WHEELCHAIRS_ON_LINES])
    fleet = {"fleet": len(set(background.vehicle_ids))} if city.settings.shifts else {}
    events = events_of(city, window, background.vehicle_ids)
    return Scenario(
        settings=city.settings.model_copy(update={"date": date} | fleet),
        stops=city.stops,
        service=service,
        requests=asked.requests,
        wishes=asked.wishes,
        vehicle_ids=background.vehicle_ids,
        request_ids=tuple(asked.names),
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
        disruptions=disruptions_of(city.settings, background.vehicle_ids, events)
        if city.settings.disrupted
        else None,
        has_wheelchairs=bool(city.requests and city.requests.has_wheelchairs),
        clock_changes=_clock_changes(window, service, asked.requests),
        synthetic=city.requests.synthetic if city.requests else background.synthetic,
        homes=tuple(asked.homes) if asked.homes else None,
    )


def _clock_changes(window: RunWindow | None, service: Service, requests: Requests) -> ClockChanges:
    """From the first request or decision to the last arrival."""
    if window is None:
        return ()
    journey_s = longest_journey_s(service.rules)
    from_s = int(requests.time_s.min(initial=window.start_s - service.rules.max_ride_s))
    return clock_changes(window, from_s, window.end_s + journey_s)


def _warn(background: Background, requests: Requests, chosen: Selection | None) -> None:
    city = background.city
    settings, service, count = city.settings, background.service, len(requests.time_s)
    if chosen is None and settings.fixed_lines and settings.demand_model:
        city.warn([doubts.days_between_stops()])
    if not settings.fixed_lines:
        city.warn(doubts.without_lines(settings))
        city.warn(doubts.long_drives(settings, service, requests))
    city.warn(background.doubts())
    if city.has_stops_of_another_date:
        city.warn([doubts.shared_stops()])
    expected = None
    if chosen is not None:
        window = background.date, settings.start, settings.end
        key = "lost requests", window, sampling(settings), city.walking, settings.fixed_lines
        city.warn(city.once(key, partial(doubts.lost_rows, "--requests", chosen, city.stops)))
        if background.has_model and background.by_place == background.has_places:
            expected = expected_requests(service.demand, service.start_s, service.end_s)
            city.warn(doubts.mismatch(expected, count + chosen.counts.get("within_walk", 0)))
    city.warn(doubts.thinned(settings, expected, count))


def _surge(city: City, background: Background, window: RunWindow | None, surge: Surge) -> Requests:
    service, stops = background.service, city.find_stops("--surge", surge.stops)
    span_s, model = surge.span_s(service.start_s, city.settings.end_s), service.demand
    if window:
        from_s, until_s = (
            selection.make_window(window.date, window.start_s, at_s, window.zone).end_s
            for at_s in span_s
        )
        span_s = max(from_s, window.start_s), max(from_s, until_s, window.start_s)
    with suppress(InputError):
        of_stops = _background(city, window) if background.has_places else background
        model = of_stops.demand("adaptive")
    if surge.factor and not background.has_model:
        raise InputError("--surge with a factor needs a demand model. Give requests=N instead.")
    mean = surge.requests or ((surge.factor or 1) - 1) * usual_requests(model, stops, *span_s)
    check_requests("--surge", mean)
    return draw_surge(model, stops, mean, city.settings.seed, *span_s)


def _window(city: City, date: datetime.date, records: Records | None) -> RunWindow:
    settings = city.settings
    zone = (records.zone if records else city.zone) or _zone_of_feeds(city, records)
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


def _zone_of_feeds(city: City, records: Records | None) -> ZoneInfo | None:
    """For a run that nothing else gives a zone."""
    zone = zone_of_feeds(city.feeds, city.stops)
    if zone is None:
        return None
    taken = f"The run keeps the time of {zone}, as --fixed-lines does, but"
    fix = "Give the city's own with --timezone."
    if is_foreign(zone, city.stops):
        city.reading.warn(Harm.WRONG, f"{taken} the stops seem to lie in another zone. {fix}")
    if records and (to_local(records.rows, zone, 0)[0]["wall_s"] != records.rows["wall_s"]).any():
        city.reading.warn(
            Harm.WRONG,
            f"{taken} {records.label} states other offsets from UTC, so its times were moved. "
            f"{fix}",
        )
    return zone


def _where_rows_are(rows: pl.DataFrame, date: datetime.date) -> str:
    moments = pl.from_epoch(rows["wall_s"].filter(~rows["filtered"]), time_unit="s")
    times = moments.filter(moments.dt.date() == date)
    if moments.count() == 0:
        return "Name another column of times with --columns time=NAME."
    if times.is_empty():
        return f"Give a --date among {describe_dates(selection.dates_of(rows))}."
    first, last = times.sort().gather([0, -1]).dt.strftime("%H:%M")
    return f"That date's rows run from {first} to {last}. Check --start, --end and --stops."

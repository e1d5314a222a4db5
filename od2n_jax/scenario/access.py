"""The walks and fixed lines that the settings give, for the router and for the planner."""

import datetime
from functools import partial
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from od2n_jax.demand.requests import Requests, Wishes, riders_of
from od2n_jax.inputs import limits
from od2n_jax.inputs.feeds.fixed_lines import Feed, FixedLines, lines_on
from od2n_jax.inputs.feeds.runs import FeedHours
from od2n_jax.inputs.reading import Caution, Harm, counted, quoted
from od2n_jax.inputs.stops.lookup import Stops
from od2n_jax.network.rules import UNLIMITED
from od2n_jax.network.substrate import great_circle_km
from od2n_jax.network.walking import Points, Walking
from od2n_jax.planners.service import Service
from od2n_jax.routing.journey_search import shortest_rides_s
from od2n_jax.routing.profiles import usual_rides_s
from od2n_jax.routing.ways import Access, Ways
from od2n_jax.runtime.errors import InputError
from od2n_jax.scenario.city import COVERS_M, City
from od2n_jax.scenario.clock import longest_journey_s, zone_of_feeds
from od2n_jax.simulation.fleet_parts import fleet_parts
from od2n_jax.simulation.reduction import approaches_of

_SAME_STOP_M = 50


def other_ways_of(
    city: City, service: Service, date: datetime.date | None, zone: ZoneInfo | None
) -> tuple[Ways, FixedLines | None]:
    """All that riders can use besides the fleet on a service date, whose clock is of `zone`."""
    settings, stops, rules = city.settings, city.stops, service.rules
    if stops.drawn:
        raise InputError(
            f"The coordinates in {settings.stops} are drawing positions, so nothing is known to "
            "lie near them. Give stops in degrees, or leave out --walk and --fixed-lines."
        )
    journey_s, day = longest_journey_s(rules), settings.fixed_lines_date or date
    # A rider who must arrive by a time in the window may set off before it opens.
    times_s = service.start_s, service.end_s, service.terms.ahead * journey_s, journey_s
    which = (settings.fixed_lines, day, date, zone, times_s, settings.drop_routes, rules)

    kmh = settings.straight_kmh if settings.fixed_lines and city.keeps_far_ends else None

    def read() -> FixedLines:
        feeds = city.feeds
        _check_cover(feeds, stops)
        hours = FeedHours(day, date, zone or zone_of_feeds(feeds, stops), *times_s)
        return lines_on(feeds, hours, settings.drop_routes, rules, city.reading)

    def make() -> tuple[Ways, FixedLines | None]:
        fixed = city.once(("lines", which), read) if settings.fixed_lines else None
        ours = _our_stops(fixed, stops) if fixed and not city.has_stand_ins else None
        ways = ways_of(stops, city.walking, service, fixed, ours, kmh, city.has_stand_ins)
        _check_size(ways)
        if len(ways.lines.lat):
            city.warn(() if city.has_stand_ins else _out_of_reach(city, ways))
            city.warn(_changes_beyond_a_walk(ways, fixed))
        return ways, fixed

    key = which if settings.fixed_lines else None, city.walking, rules, kmh
    return city.once(("surroundings", key, _roads_key(service)), make)


def check_feeds(city: City) -> None:
    """As far as can be done without a date."""
    if not city.stops.drawn:
        _check_cover(city.feeds, city.stops)
    city.warn([Caution(Harm.PARTIAL, text) for feed in city.feeds for text in feed.omissions])
    city.note("To check the trips and changes of the fixed lines too, give --date.")


def ways_of(
    stops: Stops,
    walking: Walking | None,
    service: Service,
    fixed: FixedLines | None,
    ours: Any,
    *more: Any,
) -> Ways:
    """`ours` and `more` are as `Ways` takes them."""
    lines, rules = fixed.lines if fixed else None, service.rules
    shortest_s = shortest_rides_s(service.substrate, rules)
    return Ways(stops.lat, stops.lon, walking, lines, ours, shortest_s, rules.max_ride_s, *more)


def parts_of(
    city: City, service: Service, access: Access, requests: Requests, wishes: Wishes | None = None
) -> NDArray[np.int32]:
    """As `fleet_parts` gives them."""
    ways, riders = access.ways, riders_of(requests, wishes, access.points)
    ways.expect(access.points)
    span_s = range(service.start_s, service.end_s + service.rules.max_ride_s)
    usual = city.once(("usual rides", ways), partial(usual_rides_s, ways, service.rules, span_s))
    return fleet_parts(ways, usual, service.substrate, service.rules, riders)


def aware_of(city: City, service: Service, ways: Ways) -> Service:
    """The service, with what its planner is to know of walks and fixed lines."""
    riding = np.where(within_walk(city), np.float32(0), service.demand.pair)
    demand, rules = service.demand._replace(pair=riding), service.rules
    span_s = range(service.start_s, service.last_s + rules.max_ride_s)
    given = ways, service.substrate, rules, demand.pair, span_s, service.lead_s
    reduce = partial(approaches_of, *given)
    key = "approaches", ways, span_s, service.lead_s, hash(demand.pair.tobytes())
    approaches = city.once(key, reduce) if len(service.depots) else None
    return service._replace(
        substrate=service.substrate._replace(approaches=approaches), demand=demand
    )


def within_walk(city: City) -> NDArray[np.bool_]:
    """[V, V] whether one walk joins two stops."""
    lat, lon, walking = city.stops.lat, city.stops.lon, city.walking
    if walking is None:
        return np.zeros((len(lat), len(lat)), bool)
    ends = lat[:, None], lon[:, None], lat, lon
    return city.once(("near", walking), lambda: np.isfinite(walking.lengths_m(*ends)))


def _roads_key(service: Service) -> int:
    leg_s, traffic = service.substrate.leg_s, service.substrate.traffic
    return hash((leg_s.tobytes(), traffic and traffic.millionths.tobytes()))


def _our_stops(fixed: FixedLines, stops: Stops) -> NDArray[np.int32]:
    """[S] the planner's stop that each stop of the lines is, or -1."""
    numbers = {name: number for number, name in enumerate(stops.ids)}
    ours = np.full(len(fixed.stop_ids), -1, np.int32)
    for at, names in enumerate(fixed.stop_aliases):
        there = fixed.lines.lat[at], fixed.lines.lon[at]
        for stop in (numbers[name] for name in reversed(names) if name in numbers):
            if 1000 * great_circle_km(stops.lat[stop], stops.lon[stop], *there) <= _SAME_STOP_M:
                ours[at] = stop
    return ours


def _check_cover(feeds: list[Feed], stops: Stops) -> None:
    """Each feed must come near the stops, or near another feed that does."""
    lat, lon, left = stops.lat, stops.lon, [*feeds]
    while left:
        places = [feed.stops.select("lat", "lon").drop_nulls().to_numpy().T for feed in left]
        apart_m = [Points(lat, lon).nearest_m(*own).min(initial=np.inf) for own in places]
        nearest = int(np.argmin(apart_m))
        if apart_m[nearest] > COVERS_M:
            raise InputError(
                f"{left[nearest].label} does not cover the stops: its nearest stop is "
                f"{apart_m[nearest] / 1000:,.0f} km from them. Give --fixed-lines of the same "
                "place as --stops."
            )
        lat, lon = np.hstack([[lat, lon], places[nearest]])
        del left[nearest]


def _check_size(ways: Ways) -> None:
    if ways.walking is None:
        return
    walks = ways.points.pairs_within(ways.walking.metres)
    if walks > limits.MAX_WALKS:
        raise InputError(
            f"--walk {ways.walking.metres:g} joins {walks:,} pairs of stops, and the limit is "
            f"{limits.MAX_WALKS:,}. This run would need about {walks * 150 / 1e9:,.1f} GB of "
            "memory for them. Shorten the walk, or give a feed of a smaller area."
        )


def _changes_beyond_a_walk(ways: Ways, fixed: FixedLines | None) -> list[Caution]:
    """Of those that a feed offers near the planner's stops."""
    lines, (here, there, _), places = ways.lines, ways.footpaths, len(ways.lat)
    place = np.zeros(len(lines.lat), int)
    place[lines.stop] = ways.place
    off, on = np.unique(lines.changes[lines.changes[:, -1] < UNLIMITED, :2], axis=0).T
    ours = Points(ways.lat[: ways.stops], ways.lon[: ways.stops])
    lost = ~np.isin(place[off] * places + place[on], here * places + there)
    lost &= ours.nearest_m(lines.lat[off], lines.lon[off]) <= COVERS_M
    if not (fixed and lost.any()):
        return []
    first, second = (fixed.stop_ids[stops[lost][0]] for stops in (off, on))
    return [
        Caution(
            Harm.PARTIAL,
            f"transfers.txt offers changes between {counted(int(lost.sum()), 'pair')} of stops "
            f"that no walk joins, such as {quoted(first)} and {quoted(second)}, so riders do not "
            f"make them. Give {'a longer ' * bool(ways.walking)}--walk.",
        )
    ]


def _out_of_reach(city: City, ways: Ways) -> list[Caution]:
    here, there, _ = ways.footpaths
    reached = np.unique(here[(here < ways.stops) & np.isin(there, ways.place)])
    city.note(f"The fixed lines can be reached from {counted(len(reached), 'stop')} of the fleet.")
    if len(reached):
        return []
    apart_m = Points(ways.lines.lat, ways.lines.lon).nearest_m(city.stops.lat, city.stops.lon)
    return [
        Caution(
            Harm.WRONG,
            "No stop of the fixed lines is one of the fleet's or within a walk of one, so nobody "
            f"can change between them. The nearest is {apart_m.min():,.0f} m away. Give "
            f"{'a longer ' * bool(ways.walking)}--walk.",
        )
    ]

"""Snapshots of earlier format versions, as what today's format stores."""

from dataclasses import replace
from typing import Any

import numpy as np

from od2n_jax.demand.requests import Requests
from od2n_jax.live.log import Log
from od2n_jax.network.fleet import Fleet, plain_fleet, seats_only
from od2n_jax.network.graph import Graph
from od2n_jax.network.lines import Lines, separate_trips
from od2n_jax.network.rules import Rules
from od2n_jax.network.substrate import Substrate
from od2n_jax.network.timetable import Timetable
from od2n_jax.planners.service import Service, Terms
from od2n_jax.routing.booking import Bookings, Tables, as_table
from od2n_jax.routing.journey_search import shortest_rides_s
from od2n_jax.scenario.settings import Settings

_OF_A_SHIFT = "start_s", "end_s", "seats", "home_s"


def fleet_before_version_4(
    substrate: Substrate, rules: Rules, tensors: dict[str, Any], metadata: dict[str, Any]
) -> tuple[Fleet, Terms]:
    """They have depots and, under shifts, a table of those."""
    fleet, old = plain_fleet(substrate, rules, tensors["service.depots"]), metadata.get("terms")
    if "shifts.seats" in tensors:
        start_s, end_s, seats, home_s = (tensors[f"shifts.{name}"] for name in _OF_A_SHIFT)
        fleet = Fleet(fleet.depots, start_s, end_s, seats_only(seats), home_s, fleet.range_m, True)
    if not old:
        return fleet, Terms()
    return fleet, Terms(True, old["lead_s"], old["least_per_hour"], old["ahead"] is not None)


def terms_before_version_5(terms: Terms, settings: Settings) -> Terms:
    """They have no reservations. A planner that can make any does so from now on."""
    allowed = settings.lead_s != settings.rules.max_ride_s or terms.ahead or settings.shifts
    return replace(terms, reserves=bool(terms.on_host and allowed and settings.planner == "mcts"))


def books_before_version_5(service: Service, graph: Graph, books: Tables) -> Tables:
    """They have no tours."""
    books = {"reserved": as_table([], 2)} | books
    if not service.terms.on_host:
        return books
    columns = {"tours": 9, "aboard": 4, "claims": 13, "steps": 3, "groups": 4, "promised": 3}
    empty = {name: as_table([], count) for name, count in columns.items()}
    empty |= dict.fromkeys(("withdrawn", "refused", "spent"), np.zeros(0, np.int32))
    vehicles = np.pad(books["vehicles"], ((0, 1), (0, 0)))
    return books | empty | {"vehicles": vehicles, "next": np.array([graph.free_s.min()])}


def books_of_version_3(service: Service, books: Tables, rebooked: Any) -> Tables:
    """Its rows are numbered from 0 and give their load, and it knows no wheelchairs."""
    rows, fleet = books["rows"], service.fleet
    lacking = {"unheard": as_table([], 3), "shifts": np.array([fleet.start_s, fleet.end_s])}
    changed = {
        "counters": np.pad(books["counters"], (0, 1)),
        "rows": np.hstack([rows[:, :6], fleet.places[rows[:, 0]] - seats_only(rows[:, 6])]),
        "riders": np.pad(books["riders"], ((0, 0), (0, 1))),
    }
    return lacking | books | changed | {"rebooked": rebooked}


def replayed(
    service: Service, tensors: dict[str, Any], metadata: dict[str, Any], keep_s: int
) -> tuple[Tables, Log]:
    """Versions 1 and 2 hold the events, from which the bookings are made again."""
    rules, old = service.rules, metadata["log"]
    rows, asked = tensors["timetable"], tensors["requests"]
    log = Log(keep_s, old["clock_s"], rows_told=old["rows_told"])
    if old["waits_ended"]:
        last_s = int(asked[old["waits_ended"] - 1, 0]) + rules.max_wait_s
        log.told_s = min(last_s + 1, service.last_s)

    shortest_s = shortest_rides_s(service.substrate, rules)
    bookings, published, made = Bookings(rules, shortest_s, substrate=service.substrate), 0, 0
    for rider, time_s, count in [*tensors["cancelled"].tolist(), (None, log.clock_s, len(asked))]:
        due = int(np.searchsorted(Timetable(*rows).depart_s, time_s + rules.max_ride_s, "right"))
        bookings.feed(Timetable(*rows[:, published:due]), Requests(*asked[made:count].T))
        published, made = due, count
        if rider is not None:
            bookings.cancel(rider, time_s)
            log.cancelled[rider] = time_s
    unheard = asked[len(asked) - metadata["unheard"] :]
    rebooked = np.array(old["rebooked"], np.int32)
    return bookings.stored() | {"unheard": unheard, "rebooked": rebooked}, log


def lines_before_version_6(fields: dict[str, Any]) -> Lines:
    """No feed's transfers.txt was read then."""
    return separate_trips(*(fields[name] for name in Lines._fields[: len(fields)]))

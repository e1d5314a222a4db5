"""The service rule written out plainly, sharing no logic with the product, and cases to try.

`best_journeys` and `count_served` route on a NetworkX time-expanded graph. `book` replays bookings
by listing every journey. `cases`, `substrates`, `rule_sets`, `timetables` and `request_lists` are
Hypothesis strategies whose times are small multiples of 30 s, give or take one, so ties are common.
"""

from collections import Counter, defaultdict, namedtuple
from functools import partial
from itertools import pairwise

import networkx as nx
import numpy as np
from hypothesis import strategies as st

from od2n_jax.demand.requests import NEVER_S, Requests, Wishes
from od2n_jax.network.rules import HOLD_S, UNLIMITED, Rules
from od2n_jax.network.substrate import Substrate
from od2n_jax.network.timetable import Timetable

Row = namedtuple("Row", Timetable._fields)
Asked = namedtuple("Asked", "time_s origin destination ready_s due_s party wheelchairs")
Best = namedtuple("Best", "arrive_s transfers board_s")
Case = namedtuple("Case", "timetable requests rules substrate")


def _records(columns):
    return list(zip(*(np.asarray(column).tolist() for column in columns), strict=True))


def time_expanded_graph(timetable, rules):
    """Nodes are ("on", row) and ("at", stop, second); an edge's weight is the changes it makes."""
    graph = nx.DiGraph()
    seconds, latest = defaultdict(set), {}
    for number, row in enumerate(map(Row._make, _records(timetable))):
        graph.add_node(("on", number))
        if row.vehicle in latest:
            graph.add_edge(("on", latest[row.vehicle]), ("on", number), weight=0)
        latest[row.vehicle] = number
        ready_s = row.arrive_s + rules.transfer_s
        graph.add_edge(("on", number), ("at", row.to_stop, ready_s), weight=0)
        seconds[row.to_stop].add(ready_s)
        if row.from_stop != row.to_stop:
            graph.add_edge(("at", row.from_stop, row.depart_s), ("on", number), weight=1)
            seconds[row.from_stop].add(row.depart_s)
    for stop, times in seconds.items():
        for earlier, later in pairwise(sorted(times)):
            graph.add_edge(("at", stop, earlier), ("at", stop, later), weight=0)
    return graph


def ride_limit_s(rules, substrate, origin, destination):
    """A rider's own. The substrate is needed only under a limit on detours."""
    if rules.detour_permille == UNLIMITED:
        return rules.max_ride_s
    direct_s = int(substrate.path_s[origin, destination])
    own_s = direct_s + direct_s * rules.detour_permille // 1000 + rules.allowance_s
    return min(own_s, rules.max_ride_s)


def best_journeys(timetable, requests, rules, substrate=None):
    """Each request's Best, or None, with unlimited seats and changes that cost nothing."""
    rows = list(map(Row._make, _records(timetable)))
    graph = time_expanded_graph(timetable, rules)
    options = defaultdict(list)
    for number, first in enumerate(rows):
        if first.from_stop == first.to_stop:
            continue
        deadline_s = first.depart_s + rules.max_ride_s

        def weight(_, node, edge, deadline_s=deadline_s):
            time_s = rows[node[1]].arrive_s if node[0] == "on" else node[2]
            return edge["weight"] if time_s <= deadline_s else None

        reached = nx.single_source_dijkstra_path_length(graph, ("on", number), weight=weight)
        for node, changes in reached.items():
            if node[0] == "on" and changes <= rules.max_transfers:
                last = rows[node[1]]
                if last.arrive_s <= deadline_s:
                    best = Best(last.arrive_s, changes, first.depart_s)
                    options[first.from_stop, last.to_stop].append(best)
    return [
        min(
            (
                o
                for o in options[origin, destination]
                if 0 <= o.board_s - time_s <= rules.max_wait_s
                and o.arrive_s - o.board_s <= ride_limit_s(rules, substrate, origin, destination)
            ),
            key=lambda o: (o.arrive_s, o.transfers, -o.board_s),
            default=None,
        )
        for time_s, origin, destination in _records(requests)
    ]


def count_served(timetable, requests, rules):
    """How many requests the timetable serves. With a seat limit, only small cases are quick."""
    found = (book if rules.seats < UNLIMITED else best_journeys)(timetable, requests, rules)
    return sum(journey is not None for journey in found)


def too_far(substrate, rules, origin, destination):
    """Whether even vehicles at the rider's command would take longer than the ride limit."""
    pause_s = rules.dwell_s if rules.max_transfers == 0 else min(rules.dwell_s, rules.transfer_s)
    graph = nx.DiGraph()
    for (u, v), leg_s in np.ndenumerate(substrate.leg_s):
        graph.add_edge(u, v, weight=int(leg_s) + (0 if u == origin else pause_s))
    limit_s = ride_limit_s(rules, substrate, origin, destination)
    return nx.dijkstra_path_length(graph, origin, destination) > limit_s


def _all_journeys(rows, request, rules, substrate):
    """Every journey of a request, as a list of rides, each the list of its row numbers."""
    _, origin, destination, ready_s, due_s, *_ = request
    limit_s = ride_limit_s(rules, substrate, origin, destination)
    by_a_time = due_s < NEVER_S

    def extend(rides, deadline_s):
        here = rows[rides[-1][-1]]
        if here.arrive_s > deadline_s:
            return
        moved = here.from_stop != here.to_stop
        on_time = not by_a_time or 0 <= due_s - here.arrive_s <= rules.max_wait_s
        if moved and here.to_stop == destination and on_time:
            yield rides
        later = range(rides[-1][-1] + 1, len(rows))
        stay = next((n for n in later if rows[n].vehicle == here.vehicle), None)
        if stay is not None:
            yield from extend([*rides[:-1], [*rides[-1], stay]], deadline_s)
        if moved and len(rides) <= rules.max_transfers:
            for n in range(len(rows)):
                leaves = rows[n].from_stop == here.to_stop != rows[n].to_stop
                if leaves and n != stay and rows[n].depart_s >= here.arrive_s + rules.transfer_s:
                    yield from extend([*rides, [n]], deadline_s)

    for n, row in enumerate(rows):
        waited = row.depart_s >= ready_s and (
            by_a_time or row.depart_s - ready_s <= rules.max_wait_s
        )
        if row.from_stop == origin != row.to_stop and waited:
            yield from extend([[n]], row.depart_s + limit_s)


def book(timetable, requests, rules, substrate=None, beyond=None):
    """Each request's rides as (first row, last row), or None, by trying all at each event.

    `beyond` holds when each row was published, the requests' wishes, and each vehicle's seats.
    """
    rows, asked = list(map(Row._make, _records(timetable))), _records(requests)
    decided_s, wishes, seats_of = beyond or (None, None, None)
    if decided_s is None:
        decided_s = [row.depart_s - rules.max_ride_s for row in rows]
    wishes = _records(wishes) if wishes else [(time_s, NEVER_S, 1, 0) for time_s, *_ in asked]
    asked = [Asked(*request, *wish) for request, wish in zip(asked, wishes, strict=True)]
    room = [rules.seats if seats_of is None else seats_of[row.vehicle] for row in rows]

    def board_s(rides):
        return rows[rides[0][0]].depart_s

    def rank(rider, rides):
        arrive_s, penalty_s = rows[rides[-1][-1]].arrive_s, rules.change_s * (len(rides) - 1)
        if asked[rider].due_s < NEVER_S:
            return penalty_s - board_s(rides), arrive_s, len(rides)
        return arrive_s + penalty_s, len(rides), -board_s(rides)

    def order(rider, rides):
        ties = [(rows[r[-1]].arrive_s, r[-1], -r[0]) for r in reversed(rides)]
        return rank(rider, rides), ties

    def seats(rider):
        return Counter({n: asked[rider].party for ride in booked[rider] or [] for n in ride})

    choices = [
        sorted(_all_journeys(rows, request, rules, substrate), key=partial(order, rider))
        for rider, request in enumerate(asked)
    ]
    events = [(int(time_s), "publication") for time_s in decided_s]
    events += [(request.time_s, "request") for request in asked]
    booked, load, seen = [None] * len(asked), Counter(), Counter()
    for now_s, kind in sorted(events):
        seen[kind] += 1
        for rider in range(seen["request"]):
            if booked[rider] and board_s(booked[rider]) < now_s:
                continue
            load -= seats(rider)
            for rides in choices[rider]:
                if board_s(rides) >= now_s and all(
                    n < seen["publication"] and load[n] + asked[rider].party <= room[n]
                    for ride in rides
                    for n in ride
                ):
                    if not booked[rider] or rank(rider, rides) < rank(rider, booked[rider]):
                        booked[rider] = rides
                    break
            load += seats(rider)
    return [rides and [(ride[0], ride[-1]) for ride in rides] for rides in booked]


def substrate_of(leg_s):
    """A complete substrate with these leg times, on which a minute's drive is 300 m."""
    leg_s = np.array(leg_s, np.int32)
    np.fill_diagonal(leg_s, 0)
    distance_km = (leg_s / 200).astype(np.float32)
    np.fill_diagonal(leg_s, HOLD_S)
    next_stop = np.tile(np.arange(len(leg_s), dtype=np.int32), (len(leg_s), 1))
    return Substrate(leg_s, leg_s, next_stop, distance_km)


def timetable_of(routes, substrate, rules, start_s=0, until_s=UNLIMITED):
    """Vehicles that visit these lists of stops. A repeated stop is a hold."""
    rows = []
    for vehicle, stops in enumerate(routes):
        depart_s = start_s
        for here, there in pairwise(stops):
            if depart_s >= until_s:
                break
            arrive_s = depart_s + int(substrate.leg_s[here, there])
            rows.append(Row(vehicle, here, there, depart_s, arrive_s))
            depart_s = arrive_s + rules.dwell_s
    rows.sort(key=lambda row: (row.depart_s, row.vehicle))
    return Timetable(*np.array(rows, np.int32).reshape(-1, 5).T)


def requests_of(rows):
    """Requests from (time, origin, destination), kept in the given order within a second."""
    return Requests(*np.array(sorted(rows, key=lambda row: row[0]), np.int32).reshape(-1, 3).T)


def _seconds(least, most):
    return st.builds(
        lambda steps, nudge: max(30 * steps + nudge, 0),
        st.integers(least, most),
        st.sampled_from([0, 0, 0, 0, 0, 0, -1, 1]),
    )


def _exactly(count, elements):
    return st.lists(elements, min_size=count, max_size=count)


def substrates(stops):
    """Leg times that may be asymmetric, and need not obey the triangle inequality."""
    return _exactly(stops, _exactly(stops, st.sampled_from([30, 30, 60, 60, 60, 90, 120, 31]))).map(
        substrate_of
    )


def rule_sets(seats=(UNLIMITED,)):
    return st.builds(
        lambda **drawn: Rules(**drawn),  # given the class, Hypothesis would draw its other fields
        max_wait_s=st.just(UNLIMITED) | _seconds(0, 8),
        max_ride_s=st.sampled_from([240, 180, 300, 120, 60, 179, 181]),
        dwell_s=st.sampled_from([0, 0, 30, 1]),
        transfer_s=st.sampled_from([0, 0, 30, 60, 1, 31]),
        max_transfers=st.sampled_from([UNLIMITED, UNLIMITED, 0, 1, 2]),
        seats=st.sampled_from(seats),
    )


@st.composite
def timetables(draw, substrate, rules, start_s=0, end_s=300, fleet=None):
    """Valid timetables: every vehicle runs from start_s until end_s + max-ride."""
    until_s, routes = end_s + rules.max_ride_s, []
    for _ in range(fleet or draw(st.integers(1, 4))):
        stops, time_s = [draw(st.integers(0, len(substrate.leg_s) - 1))], start_s
        while time_s < until_s:
            linked = np.flatnonzero(substrate.leg_s[stops[-1]] < UNLIMITED).tolist()
            stops.append(draw(st.sampled_from(linked)))
            time_s += int(substrate.leg_s[stops[-2], stops[-1]]) + rules.dwell_s
        routes.append(stops)
    return timetable_of(routes, substrate, rules, start_s)


@st.composite
def request_lists(draw, stops, start_s=0, end_s=300, most=24):
    request = st.tuples(
        _seconds(0, (end_s - start_s) // 30), st.integers(0, stops - 1), st.integers(1, stops - 1)
    )
    drawn = draw(_exactly(draw(st.integers(0, most)), request))
    return requests_of([(min(start_s + t, end_s - 1), o, (o + k) % stops) for t, o, k in drawn])


@st.composite
def cases(draw, seats=(UNLIMITED,), choosy=False):
    """A Case, whose fields are the router's arguments. `choosy` riders mind detours and changes."""
    stops = draw(st.integers(2, 6))
    substrate, rules = draw(substrates(stops)), draw(rule_sets(seats))
    if choosy:
        rules = rules._replace(
            detour_permille=draw(st.sampled_from([UNLIMITED, UNLIMITED, 0, 500, 2000])),
            allowance_s=draw(_seconds(0, 3)),
            change_s=draw(_seconds(0, 4)),
        )
    return Case(draw(timetables(substrate, rules)), draw(request_lists(stops)), rules, substrate)


@st.composite
def cases_beyond(draw):
    """A Case whose rows are published at any notice, and the `beyond` of `book`."""
    timetable, requests, rules, substrate = draw(cases(choosy=draw(st.booleans())))
    notice_s, (vehicle, _, _, depart_s, _) = draw(_seconds(0, 4)), timetable
    sooner_s = draw(_exactly(len(vehicle), st.just(0) | _seconds(0, 10)))
    decided_s = depart_s - notice_s - np.array(sooner_s, np.int32)
    for own in (np.flatnonzero(vehicle == number)[::-1] for number in set(vehicle)):
        decided_s[own] = np.minimum.accumulate(decided_s[own])
    order = np.argsort(decided_s, stable=True)

    wished = []
    for time_s, origin, destination in _records(requests):
        asked_s = time_s - draw(st.sampled_from([0, 0, 30, 200, 90_000]))
        times_s = draw(st.sampled_from([(time_s, NEVER_S), (asked_s, time_s + 120)]))
        wished.append((asked_s, origin, destination, *times_s, draw(st.sampled_from([1, 1, 2, 3]))))
    columns = np.array(sorted(wished, key=lambda row: row[0]), np.int32).reshape(-1, 6).T
    seats = draw(_exactly(len(set(vehicle)), st.sampled_from([1, 2, 3, 4, UNLIMITED])))
    rows = Timetable(*(column[order] for column in timetable))
    beyond = decided_s[order], Wishes(*columns[3:], 0 * columns[0]), np.array(seats, np.int32)
    return Case(rows, Requests(*columns[:3]), rules, substrate), beyond

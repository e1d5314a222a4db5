"""Days that go wrong, and a plain check of what is said to have happened on them."""

from collections import Counter, defaultdict
from itertools import pairwise

import numpy as np

from od2n_jax.demand.requests import riders_of
from od2n_jax.network.disruptions import EVERY_VEHICLE, Event, Report
from od2n_jax.network.timetable import Row
from od2n_jax.scenario.loading import load_scenario
from od2n_jax.scenario.named_planners import make_planner
from od2n_jax.scenario.settings import parse_settings
from od2n_jax.simulation.disrupted.record import Status


def day_of(settings, events=()):
    scenario = load_scenario(parse_settings({"no_shows": 1e-12} | settings))
    day = scenario.day(make_planner(scenario.settings, scenario.service, scenario.stops.ids))
    return day._replace(disruptions=day.disruptions._replace(events=tuple(sorted(events))))


def mishaps(rng, day):
    """The first vehicle is never broken for good."""
    vehicles, events = np.unique(day.disruptions.vehicle_of).tolist(), []
    for _ in range(rng.integers(1, 6)):
        at_s = int(rng.integers(day.service.start_s - 600, day.service.last_s + 600))
        vehicle, seconds = int(rng.choice(vehicles)), int(rng.integers(30, 1500))
        if (kind := rng.random()) < 0.5:
            events.append(
                Report(at_s, Event.LATE, EVERY_VEHICLE if kind < 0.1 else vehicle, seconds)
            )
        elif vehicle != vehicles[0]:
            events.append(Report(at_s, Event.BREAKDOWN, vehicle))
            events += [Report(at_s + seconds, Event.BACK, vehicle)] * (kind < 0.8)
    return day._replace(disruptions=day.disruptions._replace(events=tuple(sorted(events))))


def check(day, done):
    """That vehicles and riders could have done what they are said to have done."""
    service, happened, rules = day.service, done.happened, day.service.rules
    rows = [*map(Row._make, np.stack(happened.driven, 1).tolist())]
    of_shift, of_vehicle = defaultdict(list), defaultdict(list)
    for at, row in enumerate(rows):
        of_shift[row.vehicle].append(at)
        of_vehicle[day.disruptions.vehicle_of[row.vehicle]].append(row)
        if (published := happened.published_row[at]) >= 0:
            plan = Row(*(column[published] for column in done.timetable))
            assert row[:3] == plan[:3] and row.depart_s >= plan.depart_s
    for shift, own in of_shift.items():
        assert rows[own[0]].from_stop == service.depots[shift]
        for before, after in pairwise(rows[at] for at in own):
            dwell_s = rules.dwell_s * (before.from_stop != before.to_stop)
            assert after.from_stop == before.to_stop and after.depart_s >= before.arrive_s + dwell_s
    for own in of_vehicle.values():
        assert all(a.arrive_s <= b.depart_s for a, b in pairwise(sorted(own, key=lambda r: r[3:])))
    broken_s = {}
    for time_s, event, vehicle, _ in (
        *day.disruptions.events,
        *[(2**30, Event.BACK, v, 0) for v in of_vehicle],
    ):
        if event == Event.BREAKDOWN:
            broken_s.setdefault(vehicle, time_s)
        elif event == Event.BACK and vehicle in broken_s:
            from_s = broken_s.pop(vehicle)
            assert not [row for row in of_vehicle[vehicle] if from_s <= row.depart_s < time_s]

    ways, points = (day.access or (None, None))[:2]
    seats, spaces = Counter(), Counter()
    for number, rider in enumerate(riders_of(day.requests, day.wishes, points)):
        rides, status = happened.rides[number], done.status[number]
        assert bool(rides) == (status in (Status.SERVED, Status.LATE, Status.STRANDED))
        place, ready_s = rider.origin, rider.ready_s - rules.transfer_s
        for first, last in rides:
            if first >= 0:
                on, off = rows[first], rows[last]
                assert on.vehicle == off.vehicle and on[1] != on[2] and off[1] != off[2]
                ridden = [at for at in of_shift[on.vehicle] if first <= at <= last]
                seats.update(dict.fromkeys(ridden, rider.places[0]))
                spaces.update(dict.fromkeys(ridden, rider.places[1]))
                ends = on.from_stop, on.depart_s, off.to_stop, off.arrive_s
            else:
                ends = ways.ride_ends(first, last)
            assert ends[0] in dict(ways.near[place]) if ways else ends[0] == place
            assert ready_s + rules.transfer_s <= ends[1] < ends[3]
            place, ready_s = ends[2:]
        if status in (Status.SERVED, Status.LATE) and not ways:
            assert place == rider.destination
    for at, row in enumerate(rows):
        assert (service.fleet.places[row.vehicle] >= (seats[at], spaces[at])).all()

import jax
import numpy as np
import pytest

from od2n_jax.demand.requests import NEVER_S, Requests, Wishes
from od2n_jax.network.fleet import rostered_fleet
from od2n_jax.network.rules import UNLIMITED, Rules
from od2n_jax.planners.service import Terms
from od2n_jax.runtime.devices.kernels import kernels
from od2n_jax.simulation.batch import measure_days
from od2n_jax.simulation.day import Day
from od2n_jax.simulation.driver import plan_days
from od2n_jax.simulation.outcome import simulate
from tests.simulation.village import DAY, HOUR, PLANNERS, ROAD, SERVICE

START_S, END_S, LAST_S = 10 * HOUR, 11 * HOUR, 11 * HOUR + 1800
WHOLE = (START_S, LAST_S, UNLIMITED)
SHIFTS = [(START_S, START_S + 2400, 3), (START_S + 600, LAST_S, 6), (START_S + 3000, LAST_S, 3)]


def on_terms(notice_s, shifts=SHIFTS, least=0.1, **changes):
    """One shape for every test, so that each planner compiles once."""
    service = SERVICE._replace(end_s=END_S, **changes)
    shifts = rostered_fleet(service.substrate, service.rules, service.depots, *np.transpose(shifts))
    return service._replace(
        fleet=shifts, terms=Terms(True, notice_s, least, ahead=True, reserves=True)
    )


def asking(rows):
    columns = np.array(sorted(rows), np.int32).reshape(-1, 6).T
    return Requests(*columns[:3]), Wishes(*columns[3:], 0 * columns[0])


def mixed_day():
    """A third ask as they go, a third book a departure, and a third book an arrival."""
    rng, rows = np.random.default_rng(0), []
    for number, (time_s, *ends) in enumerate(zip(*DAY, strict=True)):
        asked_s = time_s - [0, 1500, 86_400][number % 3]
        times_s = (asked_s, time_s) if number % 3 == 2 else (time_s, NEVER_S)
        rows += [(asked_s, *ends, *times_s, rng.choice([1, 1, 2, 4]))] * int(time_s < END_S)
    return rows


def played(service, rows, name="mcts"):
    requests, wishes = asking(rows)
    planner = PLANNERS[name](service) if name == "mcts" else PLANNERS[name]()
    return simulate(service, requests, planner, 0, None, wishes)


def assert_keeps_the_rules(service, day):
    (vehicle, here, there, depart_s, arrive_s), decided_s = day.timetable, day.decided_s
    assert (np.diff(decided_s) >= 0).all() and (depart_s - decided_s >= service.lead_s).all()
    drives = here != there
    assert (arrive_s - depart_s == service.substrate.leg_s[here, there])[drives].all()
    free_s = arrive_s + service.rules.dwell_s * drives
    for number, depot in enumerate(service.depots):
        own, shifts = vehicle == number, service.fleet
        assert here[own][0] == depot == there[own][-1] and (here[own][1:] == there[own][:-1]).all()
        assert (depart_s[own][1:] == free_s[own][:-1]).all()
        assert depart_s[own][0] == shifts.start_s[number]
        assert 0 <= shifts.end_s[number] - arrive_s[own][-1] < 60 + service.rules.dwell_s
    request, _, last = day.journeys.rides
    assert (decided_s[last] <= day.journeys.board_s[request]).all()


@pytest.mark.parametrize(
    ("name", "notice_s", "changes"),
    [
        ("mcts", 0, {}),
        ("mcts", 600, {"rules": Rules(dwell_s=20)}),
        ("mcts", 2700, {}),
        ("greedy", 1800, {"substrate": ROAD, "rules": Rules(dwell_s=20)}),
        ("random", 1800, {}),
    ],
)
def test_every_rule_holds_in_combination_and_nobody_is_seen_early(name, notice_s, changes):
    service, rows, cut_s = on_terms(notice_s, **changes), mixed_day(), START_S + 1200
    whole = played(service, rows, name)
    assert_keeps_the_rules(service, whole)
    assert whole.figures["served"] > (0.25 * len(rows) if name == "mcts" else 0)

    others = [(cut_s, 5, 0, cut_s + wait_s, NEVER_S, 1) for wait_s in (0, 1900, 2000, 2100)]
    changed = played(service, [row for row in rows if row[0] < cut_s] + others, name)
    tables = [np.column_stack([*day.timetable, day.decided_s]) for day in (whole, changed)]
    assert np.array_equal(*(table[table[:, -1] <= cut_s] for table in tables))
    assert np.array_equal(*tables) == (name == "random")


@pytest.mark.parametrize("notice_s", [0, 1800])
def test_a_quiet_fleet_holds_for_a_booking_meets_a_deadline_and_otherwise_parks(notice_s):
    quiet = SERVICE.demand._replace(per_s=SERVICE.demand.per_s / 1000)
    service = on_terms(notice_s, [WHOLE] * 3, demand=quiet)
    day = played(service, [(0, 1, 2, START_S + 1500, NEVER_S, 1), (0, 5, 4, 0, END_S - 60, 1)])
    assert day.journeys.served.all()
    assert 0 <= day.journeys.board_s[0] - (START_S + 1500) <= 120
    assert END_S - 1860 <= day.journeys.arrive_s[1] <= END_S - 60
    assert (day.timetable.from_stop != day.timetable.to_stop).sum() <= 8  # six are needed


@pytest.mark.parametrize("notice_s", [0, 1800])
def test_a_party_gets_the_vehicle_that_it_fits_although_a_smaller_one_is_nearer(notice_s):
    quiet = SERVICE.demand._replace(per_s=SERVICE.demand.per_s / 1000)
    service = on_terms(notice_s, [(START_S, LAST_S, seats) for seats in (8, 2, 2)], demand=quiet)
    day = played(service, [(0, 3, 4, START_S + 900, NEVER_S, 6)])
    assert day.figures["passengers_served"] == 6
    assert set(day.timetable.vehicle[day.journeys.rides.first_row]) == {0}


def test_short_notice_answers_a_rider_whom_nobody_expected():
    quiet = SERVICE.demand._replace(per_s=SERVICE.demand.per_s / 1000)
    rider = [(START_S + 900, 3, 5, START_S + 900, NEVER_S, 1)]
    soon, late = (played(on_terms(n, [WHOLE] * 3, demand=quiet), rider) for n in (0, 1800))
    assert 0 <= soon.journeys.board_s[0] - rider[0][0] <= 120 and not late.journeys.served[0]


def test_a_batch_plans_each_day_as_alone_and_so_does_the_accelerators_form():
    rows = mixed_day()
    days = [
        Day(on_terms(notice_s), asking(rows)[0], 0, PLANNERS["greedy"](), asking(rows)[1])
        for notice_s in (1800, 2400)
    ]
    batch = plan_days(days, jax.devices())
    for day, found, figures in zip(
        days, batch, measure_days(days, batch, jax.devices()), strict=True
    ):
        alone = played(day.service, rows, "greedy")
        assert np.array_equal(found.timetable, alone.timetable) and figures == alone.figures
    with kernels("accelerator"):
        assert np.array_equal(played(days[0].service, rows, "greedy").timetable, batch[0].timetable)

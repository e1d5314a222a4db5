import json
from unittest.mock import patch

import pytest

from od2n_jax.outputs.verify.verification import verify_run
from od2n_jax.routing import journey_search
from od2n_jax.routing.journeys import Reservations
from tests.outputs.booked_run import booked_run
from tests.outputs.reserved_run import BOOKINGS, ROWS, reserved_run
from tests.outputs.small_run import small_run
from tests.outputs.tampering import RUN, claim, edit, violation

ONLY_THE_WHEELCHAIR = Reservations({0: ((1, 2),)}, {}, frozenset())


@pytest.fixture
def run(project):
    reserved_run().save(RUN)
    assert verify_run(RUN)["unserved_refused"] == 1


@pytest.mark.parametrize(
    ("name", "old", "new", "row", "rule"),
    [
        ("timetable.csv", "32400,32430", "32400,32400", 2, "hold"),
        ("timetable.csv", "32720,32840", "32730,32850", 6, "continuity"),
        ("timetable.csv", "32690,32720", "32680,32720", 5, "continuity"),
        ("riders.csv", "2,1,true", "2,0,true", 2, "requests"),
        ("riders.csv", "2,1,true", "2,1,false", 2, "wheelchairs"),
        ("riders.csv", "1,0,true", "1,0,false", 3, "--promise"),
        ("riders.csv", "1,0,true", "1,0,yes", 3, "format"),
        ("riders.csv", "false,,", "true,,", 4, "reserved"),
        ("riders.csv", "false,,", "false,32720,32720", 4, "--promise"),
        ("riders.csv", "true,32400,32520", "true,32400,32521", 2, "--promise"),
        ("riders.csv", "true,32400,32520", "true,32431,32520", 2, "--promise"),
        ("riders.csv", "true,32400,32520", "true,32400,32429", 2, "--promise"),
        ("riders.csv", "true,32400,32520", "true,,", 2, "--promise"),
        ("riders.csv", "refused", "no_journey", 4, "reason"),
        ("summary.json", '"any_length"', '"fixed"', None, "figures"),
    ],
)
def test_a_corrupted_file_is_named_with_its_row_and_rule(run, name, old, new, row, rule):
    edit(RUN / name, old, new)
    assert violation() == (name, row, rule)


@pytest.mark.parametrize(
    ("settings", "found"),
    [
        ({"wheelchair_time": 31}, ("timetable.csv", 3, "--wheelchair-time")),
        ({"wheelchair_spaces": 0}, ("timetable.csv", 3, "wheelchair_spaces")),
        ({"seats": 1}, ("timetable.csv", 4, "--seats")),
        ({"range_km": 0.001}, ("timetable.csv", 3, "range_km")),
        ({"max_wait": 1}, ("legs.csv", 3, "--max-wait")),
        ({"max_detour": 0, "detour_allowance": 0.15}, ("legs.csv", 2, "--max-detour")),
        ({"promise": None}, ("riders.csv", 2, "--promise")),
    ],
)
def test_a_run_is_held_to_the_rules_that_it_claims(run, settings, found):
    claim(**settings)
    assert violation() == found


def test_the_range_is_the_sum_of_a_vehicles_legs(project):
    driven_km = reserved_run().summary["vehicle_km"]
    reserved_run(range_km=driven_km + 0.001).save(RUN)
    verify_run(RUN)
    claim(range_km=driven_km - 0.002)
    assert violation() == ("timetable.csv", 6, "range_km")


def test_a_vehicle_stands_for_a_wheelchair_that_gets_off(project):
    sooner = [(0, "=1+1", "=1+1", 290, 319), (0, "=1+1", "NA", 319, 439), (0, "NA", "NA", 449, 720)]
    reserved_run(rows=[*ROWS[:3], *sooner, ROWS[-1]]).save(RUN)
    assert violation() == ("timetable.csv", 6, "--wheelchair-time")


def test_booking_shares_out_what_reservations_leave(project):
    run = reserved_run(ONLY_THE_WHEELCHAIR, promise=None, seats=1)
    run.save(RUN)
    assert run.riders["reason"].to_list() == [None, "no_seat", None]
    assert verify_run(RUN)["served"] == 2
    edit(RUN / "riders.csv", "no_seat", "refused")
    assert violation() == ("riders.csv", 3, "reason")


def test_a_reserved_rider_alone_need_not_have_the_best_journey(project):
    back = [(0, "NA", "=1+1", 450, 570), (0, "=1+1", "=1+1", 580, 720)]
    late = Reservations({0: ((1, 2),), 1: ((5, 5),)}, {}, frozenset())
    reserved_run(late, [*ROWS[:5], *back, ROWS[-1]], BOOKINGS, promise=None, max_wait=9).save(RUN)
    verify_run(RUN)
    edit(RUN / "riders.csv", "1,0,true", "1,0,false")
    assert violation() == ("riders.csv", 3, "best journey")


def test_nobody_is_reserved_under_the_papers_rules(project):
    small_run().save(RUN)
    header, *rows = (RUN / "riders.csv").read_text().splitlines()
    (RUN / "riders.csv").write_text("\n".join([f"{header},reserved", *(f"{r},true" for r in rows)]))
    assert violation() == ("riders.csv", 2, "reserved")


@pytest.mark.parametrize(("made", "row"), [(reserved_run, 2), (booked_run, None)])
def test_a_run_that_names_no_rule_for_holds_has_holds_of_a_minute(project, made, row):
    made().save(RUN)
    summary = json.loads((RUN / "summary.json").read_text())
    for key in ("hold_rule", "weighted_trip_min", "unserved_refused"):
        del summary[key]
    if row is None:
        del summary["settings"]["range_km"]
        for shift in summary["shifts_used"]:
            del shift["wheelchair_spaces"], shift["range_km"]
    (RUN / "summary.json").write_text(json.dumps(summary))
    if row:
        assert violation() == ("timetable.csv", row, "travel time")
    else:
        assert verify_run(RUN)["served"] == 3


def test_a_choice_that_ignores_the_penalty_is_found_though_booking_would_make_it(project):
    """From 007, a change at NA reaches =1+1 at 240, and staying on board at 300."""
    routes = [["007", "NA", "NA", *["=1+1"] * 9], ["NA"] * 3 + ["=1+1"] * 10]
    flags = {"seats": None, "transfer_time": 0, "change_penalty": 2}
    run = small_run(routes, **flags)
    run.save(RUN)
    assert run.riders["transfers"][0] == 0 and verify_run(RUN)
    rank = journey_search.Itinerary.rank
    with patch.object(journey_search.Itinerary, "rank", lambda own, rider, _: rank(own, rider, 0)):
        small_run(routes, **flags).save(RUN)
        assert violation() == ("riders.csv", 2, "--change-penalty")

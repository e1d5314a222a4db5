import pytest

from od2n_jax import evaluate
from od2n_jax.outputs.verify.verification import verify_run
from tests.outputs.booked_run import BOOKINGS, ROWS, booked_run
from tests.outputs.tampering import RUN, claim, edit, violation

LAST_ROW = "07,'=1+1,007,33240,33480,33200\n"
VANS_LAST = "'=van,'=1+1,'=1+1,32940,33000,32800\n"


@pytest.fixture
def run(project):
    booked_run().save(RUN)
    assert verify_run(RUN)["passengers_served"] == 6


@pytest.mark.parametrize(
    ("name", "old", "new", "row", "rule"),
    [
        ("timetable.csv", "33480,33200", "33480,33241", 13, "--notice"),
        ("timetable.csv", "33480,33200", "33480,32749", 13, "publication"),
        ("timetable.csv", "33480,33200", "33480,32799", 11, "order"),
        ("timetable.csv", "07,007,NA,32400", "7,007,NA,32400", 2, "ids"),
        ("timetable.csv", "07,007,NA,33000,33120", "07,007,NA,32940,33060", 9, "shift"),
        ("timetable.csv", "07,007,NA,33000,33120", "07,007,NA,33060,33180", 9, "shift"),
        ("timetable.csv", "07,007,NA,33000", "07,D,NA,33000", 9, "depot"),
        ("timetable.csv", "007,007,32640,32700", "007,NA,32640,32760", 7, "shift"),
        ("timetable.csv", LAST_ROW, "07,'=1+1,D,33240,33360,33200\n", 13, "shift"),
        ("timetable.csv", VANS_LAST, "", 11, "shift"),
        ("riders.csv", "32880,,1", "32400,,1", 2, "requests"),
        ("riders.csv", "32940,2", "32941,2", 4, "requests"),
        ("riders.csv", "32940,2", "32940,1", 4, "requests"),
        ("riders.csv", "no_seat", "no_journey", 5, "reason"),
        ("legs.csv", "d,07,007,'=1+1,33000", "d,07,007,'=1+1,32400", 2, "shift"),
        ("legs.csv", "d,07,007,'=1+1,33000,33240", "d,07,007,NA,32400,32520", 2, "journey"),
        ("legs.csv", "'=van,NA,'=1+1,32760,32880", "07,NA,'=1+1,33120,33240", 4, "arrive_by"),
        ("summary.json", '"vehicles": 2', '"vehicles": 3', None, "figures"),
        ("summary.json", '"passengers": 9', '"passengers": 4', None, "figures"),
        ("summary.json", '"seats": 2', '"seats": 3', None, "figures"),
    ],
)
def test_a_corrupted_file_is_named_with_its_row_and_rule(run, name, old, new, row, rule):
    edit(RUN / name, old, new)
    assert violation() == (name, row, rule)


def test_a_vehicle_must_be_home_when_its_shift_ends(run):
    edit(
        RUN / "timetable.csv",
        LAST_ROW,
        "07,'=1+1,D,33240,33360,33200\n07,D,'=1+1,33360,33480,33200\n",
    )
    assert violation() == ("timetable.csv", 14, "shift")


def test_a_shift_is_not_published_before_the_last_one(project):
    booked_run([*ROWS[:5], (*ROWS[7][:4], 160), *ROWS[5:7], *ROWS[8:]]).save(RUN)
    assert violation() == ("timetable.csv", 8, "publication")


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"notice": 0.5}, ("timetable.csv", 4, "--notice")),
        ({"max_wait": 1.9}, ("legs.csv", 2, "--max-wait")),
        ({"cost_per_km": 3}, ("summary.json", None, "figures")),
    ],
)
def test_a_run_is_held_to_the_terms_that_it_claims(run, settings, expected):
    claim(**settings)
    assert violation() == expected


def test_a_rider_may_not_arrive_too_early(project):
    booked_run(bookings=BOOKINGS.replace("09:08:00", "09:09:50")).save(RUN)
    claim(max_wait=0.9)
    assert violation() == ("legs.csv", 4, "--max-wait")


def test_a_journey_must_be_published_by_its_first_boarding(run):
    late = "07,NA,'=1+1,33120,33240,"
    edit(RUN / "timetable.csv", f"{late}32750\n", "")
    edit(RUN / "timetable.csv", LAST_ROW, f"{late}33001\n{LAST_ROW}")
    assert violation() == ("legs.csv", 2, "publication")


def test_a_party_must_fit_its_own_vehicle(run):
    with (RUN / "legs.csv").open("a") as legs:
        legs.write("c,'=van,'=1+1,NA,32580,32700\n")
    assert violation() == ("timetable.csv", 5, "--seats")


def test_a_booking_that_was_not_honoured_is_a_violation(run):
    edit(RUN / "legs.csv", "b,'=van,NA,'=1+1,32760,32880\n", "")
    edit(RUN / "riders.csv", "served,,32760,32880,0", "unserved,no_journey,,,")
    assert violation() == ("riders.csv", 4, "best journey")


def test_a_vehicle_runs_past_the_end_only_to_deliver_a_rider(project):
    asked = "request_time,origin,destination\n2024-03-01 09:00:50,007,=1+1\n"
    flags = {"shifts": None, "depots": "inputs/depots.csv", "fleet": 2, "end": "09:01"}
    flags |= {"max_wait": 10}
    waiting = [(v, at, at, t, 0) for v, at in enumerate(["007", "NA"]) for t in range(0, 480, 60)]
    rows = [*waiting, (1, "NA", "NA", 480, 0), (0, "007", "NA", 480, 100)]
    delivering = [*rows, (0, "NA", "NA", 600, 100), (0, "NA", "=1+1", 660, 100)]
    booked_run(delivering, asked, **flags).save(RUN)
    assert verify_run(RUN)["served"] == 1

    sooner = booked_run(
        [*delivering, (1, "NA", "NA", 540, 200), (1, "NA", "=1+1", 600, 200)], asked, **flags
    )
    sooner.save(RUN)
    assert verify_run(RUN)["mean_transfers"] == 1

    booked_run([*delivering, (0, "=1+1", "D", 780, 100)], asked, **flags).save(RUN)
    assert violation() == ("timetable.csv", 22, "window")
    booked_run(
        [(*row[:4], row[4] - 480) for row in delivering],
        asked,
        **flags | {"notice": 8, "min_riders_per_hour": 1},
    ).save(RUN)
    assert violation() == ("timetable.csv", 20, "window")


def test_a_planned_day_of_shifts_is_sound(hamlet, tmp_path):
    shifts = "A,09:00,09:50,007,2\nA,09:50,12:00,007,2\nB,09:20,10:30,D,3\n"
    (tmp_path / "shifts.csv").write_text("vehicle_id,start,end,stop_id,seats\n" + shifts)
    town = {name: value for name, value in hamlet.items() if name != "fleet"}
    evaluate(**town, shifts=tmp_path / "shifts.csv", dwell=20, out=tmp_path / "run")
    assert verify_run(tmp_path / "run")["served"] > 10

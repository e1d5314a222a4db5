"""The doors do what the table of features says."""

import logging

import pytest

import od2n_jax
from od2n_jax import InputError, Settings
from od2n_jax.estimate.workloads import run_workload
from od2n_jax.scenario.features import FEATURES, Door, admit

SURGE = "stops=1,start=09:00,end=09:30,requests=9"
ASKING = {
    "Seats": {"seats": 4},
    "Another notice": {"notice": 5},
    "Parking": {"min_riders_per_hour": 2},
    "A preference for distance": {"prefer": "distance"},
    "Promises": {"promise": 0},
    "Wheelchairs": {"wheelchair_spaces": 1},
    "A range": {"range_km": 50},
    "Limits on detours": {"max_detour": 0},
    "Shifts": {"shifts": "shifts.csv"},
    "Delays, events and no-shows": {"delays": 20},
    "Walking": {"walk": 300},
    "Fixed lines": {"fixed_lines": "feed.zip"},
    "Fixed lines and no fleet": {"fixed_lines": "feed.zip", "fleet": 0},
    "A real day and no other demand": {"requests": "day.csv"},
    "A surge on a simulated day": {"surge": SURGE},
    "A surge on a real day": {"surge": SURGE, "requests": "day.csv"},
    "A planner without a prior": {"planner": "greedy"},
    "A policy of your own": {"planner": lambda key, state: 0},
    "Weights of riders": {"rider_weights": "weights.csv"},
    "Other parts of your own": {"horizon_value": lambda *state: 0},
    "A folder of results": {"out": "out"},
}
DOORS = {
    Door.SIZE: od2n_jax.size,
    Door.COMPARE: od2n_jax.compare,
    Door.ESTIMATE: lambda **settings: run_workload(Settings(**settings)),
    Door.TRAIN: od2n_jax.train,
    Door.DISPATCHER: od2n_jax.Dispatcher,
    Door.ENV: od2n_jax.env.make,
}
REFUSALS = [(of, door) for of in FEATURES for door in of.refused if of.settings]


@pytest.mark.parametrize(
    ("feature", "door"), REFUSALS, ids=[f"{of.name}, {door.value}" for of, door in REFUSALS]
)
def test_a_door_refuses_before_it_reads_a_file(feature, door, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError) as refused:
        DOORS[door](stops="absent.csv", **ASKING[feature.name])
    assert feature.refused[door].split("{planner}")[-1] in str(refused.value)
    assert not [*tmp_path.iterdir()]


def test_the_table_names_only_real_settings_and_evaluate_takes_them_all():
    assert {n for of in FEATURES for n in of.settings.split()} <= Settings.model_fields.keys()
    assert not any(admit(Door.EVALUATE, Settings(**flags)) for flags in ASKING.values())


def test_a_setting_that_a_door_would_ignore_is_named(hamlet, caplog):
    with caplog.at_level(logging.INFO, "od2n"):
        od2n_jax.env.make(**hamlet, cost_per_km=2, car_speed=None)
        od2n_jax.Dispatcher(**hamlet, cost_per_km=2)
    assert "env.make does not use cost_per_km." in caplog.messages
    assert "Dispatcher does not use cost_per_km." in caplog.messages


def test_the_environment_refuses_bookings_that_a_file_asks_for(hamlet, tmp_path):
    rows = "request_time,depart_after,origin,destination\n2024-05-20 09:00,2024-05-21 09:30,C,D\n"
    (tmp_path / "booked.csv").write_text(rows)
    with pytest.raises(InputError, match="no advance bookings"):
        od2n_jax.env.make(**hamlet, requests=tmp_path / "booked.csv")


def test_the_environment_refuses_wheelchairs_but_not_a_column_of_none(hamlet, tmp_path):
    rows = "request_time,origin,destination,wheelchairs\n2024-05-21 09:30,C,D,{}\n"
    (tmp_path / "day.csv").write_text(rows.format(0))
    assert not od2n_jax.env.make(**hamlet, requests=tmp_path / "day.csv")._service.terms.on_host
    (tmp_path / "day.csv").write_text(rows.format(1))
    with pytest.raises(InputError, match="no wheelchairs"):
        od2n_jax.env.make(**hamlet, requests=tmp_path / "day.csv")


def test_a_range_that_would_never_be_renewed_is_refused():
    with pytest.raises(InputError, match="run out for good"):
        od2n_jax.Dispatcher(stops="absent.csv", end=None, range_km=50)

import subprocess
import sys

import pytest

from od2n_jax.network.rules import UNLIMITED, Rules
from od2n_jax.runtime.errors import InputError
from od2n_jax.scenario.settings import Settings, parse_settings


def test_rules_are_in_seconds():
    assert Settings().rules == Rules()
    typed = {"max_wait": "None", "max_ride": "12.5", "dwell": "20", "transfer_time": "60"}
    settings = parse_settings(typed | {"max_transfers": "0", "seats": "16"})
    assert settings.rules == Rules(UNLIMITED, 750, 20, 60, 0, 16)


def test_the_papers_planners_get_the_papers_forecast():
    kinds = {name: Settings(planner=name).forecast_kind for name in ("mcts", "uct", "paper")}
    assert kinds == {"mcts": "adaptive", "uct": "paper", "paper": "paper"}
    assert Settings(planner="uct", forecast="adaptive").forecast_kind == "adaptive"


def test_settings_survive_json():
    settings = Settings(history="a.csv", date="2024-03-01", start="7:05", max_wait="none")
    assert parse_settings(settings.model_dump(mode="json")) == settings
    assert (settings.start, settings.start_s) == ("07:05", 25_500)


def test_the_limits_admit_a_thousand_vehicles_for_two_days():
    assert Settings(fleet=1000, end="57:00").end_s == 57 * 3600


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"fleet": "0"}, "--fleet 0"),
        ({"fleet": "2.5"}, "--fleet 2.5: give a whole number"),
        ({"fleet": "2001"}, "the limit is 2,000 vehicles. This run would need"),
        ({"speed": "nan"}, "--speed nan"),
        ({"sample": "20"}, "--sample 20"),
        ({"max_transfers": "11"}, "--max-transfers 11: the limit is 10. The planner would need"),
        ({"date": "01/03/2024"}, "YYYY-MM-DD"),
        ({"start": "9am"}, "--start 9am: write a time as HH:MM"),
        ({"start": "24:00"}, "before 24:00"),
        ({"end": "09:00"}, "the window is empty"),
        ({"end": "99:00"}, "the limit is 72"),
        ({"timezone": "paris"}, "Europe/Paris"),
        ({"encoding": "zip"}, "no such encoding"),
        ({"columns": "orign=From"}, "did you mean origin?"),
        ({"columns": "From"}, "ROLE=COLUMN"),
        ({"stops": "s.csv", "stops_where": "Manhattan"}, "COLUMN=VALUE"),
        ({"stops_where": "borough=Queens"}, "Give --stops FILE"),
        ({"stops": "from-trips"}, "needs trips"),
        ({"history": "h.csv", "od_matrix": "od.csv"}, "--history and --od-matrix"),
        ({"links": "l.csv", "travel_times": "t.csv"}, "--travel-times and --links"),
        ({"planner": "greedy", "prior": "p"}, "--prior is for"),
        ({"planner": "paper", "futures": "8"}, "--futures is for"),
        ({"flet": "8"}, "Did you mean fleet?"),
    ],
)
def test_nonsense_is_refused_by_the_name_of_its_flag(values, words):
    with pytest.raises(InputError) as refused:
        parse_settings(values)
    assert words in str(refused.value)


def test_nothing_heavy_is_imported():
    code = "import sys, od2n_jax.scenario.settings; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert {"jax", "numpy", "polars"}.isdisjoint(modules)

import inspect
import logging

import numpy as np
import polars as pl
import pytest

import od2n_jax
from od2n_jax import InputError, Settings, compare, evaluate, fit, size, study, train
from tests.hamlet import as_flags

FUNCTIONS = [evaluate, compare, size, fit, train, study, od2n_jax.env.make]


@pytest.mark.parametrize("function", FUNCTIONS)
def test_every_setting_is_a_keyword_and_a_slip_gets_the_nearest_name(function):
    assert Settings.model_fields.keys() - {"out"} <= inspect.signature(function).parameters.keys()
    with pytest.raises(InputError, match=r"called max_wiat\. Did you mean max_wait\?"):
        function(max_wiat=3)


def test_other_slips_get_the_nearest_name_too():
    with pytest.raises(InputError, match="Did you mean target"):
        size(traget=0.5)
    with pytest.raises(ValueError, match="Did you mean fleet"):
        Settings(flet=3)
    with pytest.raises(InputError, match="Did you mean fleet"):
        study({"vary": {"flet": [3]}})
    with pytest.raises(InputError, match=r"days is 2\.5"):
        size(days=2.5)
    with pytest.raises(InputError, match="varies fleet"):
        study({"vary": {"fleet": [3]}}, fleet=4)


def test_keywords_come_before_settings_and_progress_reaches_the_log(hamlet, caplog):
    with caplog.at_level(logging.INFO, "od2n"):
        summary = evaluate(Settings(**hamlet), fleet=2).summary
    assert (summary["vehicles"], summary["settings"]["max_wait"]) == (2, 10)
    assert "Planning..." in caplog.messages


@pytest.mark.parametrize("fleets", [range(2, 4), np.array([2, 3]), pl.Series([2, 3])])
def test_a_study_takes_a_dictionary(hamlet, fleets):
    design = {"base": Settings(**hamlet), "vary": {"fleet": fleets}, "run": {"days": 2}}
    row = study(design, seed=5, dwell=30).row(1, named=True)
    alone = evaluate(**hamlet | {"fleet": 2, "seed": 6, "dwell": 30}).summary
    assert [row["served"], row["decisions"]] == [alone["served"], alone["decisions"]]


def test_size_and_compare_give_what_their_commands_do(hamlet, od2n, tmp_path):
    found = size(**hamlet, target=0.7, days=4)
    assert od2n("size", *as_flags(hamlet), "--target", 0.7, "--days", 4)[1] == f"{found}\n"
    rates = dict(found.summary["fleet", "service_rate"].rows())
    assert rates[found.fleet - 1] < 0.7 <= rates[found.fleet]
    assert found.low <= found.fleet <= found.high

    table = compare(**hamlet, methods=["greedy", "taxi"], out=tmp_path)
    assert table["service_rate"][0] == evaluate(**hamlet).summary["service_rate"]
    assert pl.read_csv(tmp_path / "comparison.csv")["method"].to_list() == ["greedy", "taxi"]


def test_what_fit_and_train_return_is_taken_by_evaluate(hamlet, tmp_path):
    model = fit(**hamlet, out=tmp_path / "model.safetensors")
    settings = Settings(**hamlet | {"od_matrix": None, "demand_model": model})
    assert evaluate(settings).summary["served"] == evaluate(**hamlet).summary["served"]

    small = {"planner": "paper", "simulations": 8, "end": "09:30"}
    prior = train(settings, **small, days=1, epochs=1, out=tmp_path / "prior")
    assert evaluate(settings, **small, prior=prior).summary["served"] > 0


def test_a_model_has_the_stops_that_a_run_takes_from_the_same_trips(tmp_path):
    files = {}
    for name, day, stops in (("history", 4, 3), ("requests", 5, 4)):
        rows = ["time,origin,origin_lat,origin_lon,destination,destination_lat,destination_lon"]
        for minute in range(40):
            ends = (f"S{n % stops},48.0{n % stops},2" for n in (minute, minute + 1))
            rows.append(f"2024-03-0{day} 09:{minute:02}:00,{','.join(ends)}")
        files[name] = tmp_path / f"{name}.csv"
        files[name].write_text("\n".join(rows) + "\n")
    day = {"stops": "from-trips", "requests": files["requests"], "fleet": 3, "planner": "greedy"}
    model = fit(**day, history=files["history"], out=tmp_path / "model.safetensors")
    assert len(evaluate(**day, demand_model=model, end="10:00").scenario.stops) == 4

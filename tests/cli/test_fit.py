import numpy as np
import pytest

from od2n_jax import Settings
from od2n_jax.demand.model import expected_requests
from od2n_jax.inputs.people.demand_file import load_model
from od2n_jax.scenario.loading import load_scenario


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    """Two stops, and a trip every minute from 09:00 to 10:00: A to B one day, and back the next."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "stops.csv").write_text("stop_id,stop_lat,stop_lon\nA,48.85,2.35\nB,48.86,2.35\n")
    for day, ends in ((1, "A,B"), (2, "B,A")):
        rows = "".join(f"2024-05-0{day}T09:{minute:02}:00,{ends}\n" for minute in range(60))
        (tmp_path / f"day{day}.csv").write_text("request_time,origin,destination\n" + rows)


FIT = ["fit", "--stops", "stops.csv", "--history", "day1.csv", "day2.csv"]


@pytest.mark.parametrize("forecast", ["adaptive", "paper"])
def test_a_saved_model_gives_the_same_day_as_its_history(od2n, forecast):
    status, out, _ = od2n(*FIT, "--out", "new/model")
    assert status == 0
    assert "covers 2.0 hours" in out and "60.0 requests an hour" in out
    saved = load_scenario(Settings(stops="stops.csv", demand_model="new/model", forecast=forecast))
    fitted = load_scenario(Settings(stops="stops.csv", history="day?.csv", forecast=forecast))
    np.testing.assert_array_equal(saved.requests, fitted.requests)
    np.testing.assert_array_equal(saved.service.demand.pair, fitted.service.demand.pair)


def test_date_and_scale_shape_what_is_saved(od2n):
    assert od2n(*FIT, "--date", "2024-05-02", "--demand-scale", 2, "--out", "model")[0] == 0
    model = load_model("model", ["A", "B"], "paper")
    assert model.pair.tolist() == [[0, 1], [0, 0]]
    assert expected_requests(model, 9 * 3600, 10 * 3600) == pytest.approx(120)


def test_fitting_twice_gives_the_same_bytes(od2n, tmp_path):
    od2n(*FIT, "--out", "first")
    od2n(*FIT, "--out", "second")
    assert (tmp_path / "first").read_bytes() == (tmp_path / "second").read_bytes()


@pytest.mark.parametrize(
    ("args", "cause"),
    [
        (["fit", "--out", "model"], "nothing to fit on"),
        ([*FIT, "--out", "day2.csv"], "input"),
        ([*FIT, "--out", "."], "folder"),
        ([*FIT, "--date", "2024-05-01", "--out", "model"], "no request before"),
    ],
)
def test_bad_input_writes_nothing(od2n, tmp_path, args, cause):
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    status, out, err = od2n(*args)
    assert (status, out) == (2, "")
    assert cause in err.splitlines()[-1]
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before

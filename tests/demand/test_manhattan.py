import jax
import numpy as np
import polars as pl
import pytest

from od2n_jax.demand.model import expected_requests
from od2n_jax.inputs.manhattan import STOPS_FILE, manhattan_model, manhattan_stops
from od2n_jax.inputs.people.demand_file import load_model
from train.manhattan import build


@pytest.mark.parametrize("forecast", ["adaptive", "paper"])
def test_the_built_in_morning_has_about_3400_requests(forecast):
    model = manhattan_model(forecast)
    assert model.pair.shape == (67, 67)
    assert expected_requests(model, 9 * 3600, 13 * 3600) == pytest.approx(3400, rel=0.03)


def test_the_built_in_stops_agree_with_the_reference_scenario(data_dir):
    reference, stops = pl.read_csv(data_dir / "manhattan-2024" / "stops.csv"), manhattan_stops()
    assert stops.ids == tuple(reference["stop_id"].cast(str))
    assert stops.names == tuple(reference["stop_name"])
    np.testing.assert_allclose(stops.lat, reference["stop_lat"], atol=1e-6, rtol=0)
    np.testing.assert_allclose(stops.lon, reference["stop_lon"], atol=1e-6, rtol=0)


def test_the_recipe_makes_the_shipped_files(data_dir, tmp_path):
    build(data_dir, tmp_path / "stops.csv", tmp_path / "model")
    assert (tmp_path / "stops.csv").read_text() == STOPS_FILE.read_text()
    for forecast in ("adaptive", "paper"):
        rebuilt = load_model(tmp_path / "model", manhattan_stops().ids, forecast)
        jax.tree.map(
            lambda a, b: np.testing.assert_allclose(a, b, rtol=1e-3),
            rebuilt,
            manhattan_model(forecast),
        )

from pathlib import Path

import jax
import numpy as np
import pytest

from od2n_jax.demand.fit import fit_model
from od2n_jax.demand.model import expected_requests
from od2n_jax.inputs.people.demand_file import load_model, save_models
from od2n_jax.runtime.errors import InputError
from tests.demand.town import KM, rates_at, record, steady

IDS = ["007", "7", "NA", "=1+1", "Gare du Nord", "é"]


@pytest.fixture(scope="module")
def model():
    return fit_model(record(steady(50), [(0, 0, 24)]), KM)


@pytest.fixture
def path(tmp_path, model):
    save_models(tmp_path / "model", {"adaptive": model}, IDS, "a test")
    return tmp_path / "model"


def test_a_saved_model_loads_unchanged(path, model):
    jax.tree.map(
        lambda a, b: np.testing.assert_array_equal(a, b, strict=True), load_model(path, IDS), model
    )


def test_stops_in_another_order_keep_their_own_demand(path, model):
    order = [3, 0, 5, 1, 2, 4]
    loaded = load_model(path, [IDS[i] for i in order])
    np.testing.assert_array_equal(rates_at(loaded, 9), rates_at(model, 9)[np.ix_(order, order)])
    np.testing.assert_array_equal(loaded.doubt.origin, model.doubt.origin[order])


@pytest.mark.parametrize(
    ("ids", "cause"), [([*IDS[:5], "8"], "lacks stop 8"), (IDS[1:], "also has stop 007")]
)
def test_other_stops_are_refused_by_name(path, ids, cause):
    with pytest.raises(InputError, match=cause):
        load_model(path, ids)


def test_a_model_that_the_file_lacks_is_refused_with_the_flag_to_use(path):
    with pytest.raises(InputError, match=r"no paper model\. Give --forecast adaptive"):
        load_model(path, IDS, "paper")


def test_arrays_that_do_not_fit_the_stops_are_refused(path, model):
    save_models(path, {"adaptive": model}, IDS[:5], "a test")
    with pytest.raises(InputError, match="damaged"):
        load_model(path, IDS[:5])


def test_a_version_1_file_still_loads():
    model = load_model(Path(__file__).parent / "data" / "version-1.safetensors", ["A", "B"])
    np.testing.assert_allclose(rates_at(model, 9), [[0, 30], [10, 0]], rtol=1e-5)
    assert expected_requests(model, 0, 3600) == pytest.approx(40)
    assert model.doubt.level == pytest.approx(0.05)

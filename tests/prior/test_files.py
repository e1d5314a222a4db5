from pathlib import Path

import numpy as np
import pytest

from od2n_jax import evaluate
from od2n_jax.inputs.prior_file import StoredPrior, load_prior, save_prior
from od2n_jax.prior.policy import new_policy
from od2n_jax.runtime.errors import InputError
from od2n_jax.runtime.files.storage import read_tensors, write_tensors
from od2n_jax.scenario.named_planners import SHIPPED_PRIORS, edit_prior

VERSION_1 = Path(__file__).parent / "prior_v1.safetensors"


@pytest.fixture
def saved(tmp_path):
    path = tmp_path / "prior.safetensors"
    save_prior(path, StoredPrior(new_policy((3, 5, 2), 0), "mcts", ["a", "b", "c"], {"days": 1}))
    return path


def test_a_saved_prior_gives_the_same_logits_from_its_file_or_its_folder(saved):
    inputs = np.arange(6.0).reshape(2, 3)
    for path in (saved, saved.parent):
        stored = load_prior(path)
        np.testing.assert_array_equal(stored.policy(inputs), new_policy((3, 5, 2), 0)(inputs))
        assert stored[1:] == ("mcts", ["a", "b", "c"], {"days": 1})


def test_a_prior_of_format_version_1_still_guides_the_search():
    stored = load_prior(VERSION_1)
    weights = read_tensors(VERSION_1, "prior", 1).tensors
    inputs = np.linspace(-1, 1, len(stored.inputs), dtype=np.float32)
    hidden = np.maximum(inputs @ weights["layer0.kernel"] + weights["layer0.bias"], 0)
    logits = hidden @ weights["layer1.kernel"] + weights["layer1.bias"]
    np.testing.assert_allclose(stored.policy(inputs), logits, rtol=1e-5)
    assert edit_prior(VERSION_1)(inputs).argmax() == logits.argmax()


def test_a_prior_of_format_version_1_plans_a_day_with_the_edits_that_it_knows(hamlet):
    run = evaluate(**hamlet | {"planner": "mcts", "effort": "low", "prior": VERSION_1})
    assert run.summary["served"] > evaluate(**hamlet | {"planner": "random"}).summary["served"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.pop("layer1.bias"), "lacks part|does not fit"),
        (lambda t: t.clear(), "lacks part"),
        (lambda t: t.update({"layer1.kernel": np.zeros((4, 2), np.float32)}), "does not fit"),
        (lambda t: t.update({"layer0.bias": np.full(5, np.nan, np.float32)}), "finite"),
    ],
)
def test_weights_that_are_no_network_are_refused(saved, change, message):
    tensors, metadata, _ = read_tensors(saved, "prior", 1)
    change(tensors)
    write_tensors(saved, "prior", 1, tensors, metadata)
    with pytest.raises(InputError, match=message):
        load_prior(saved)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([], "trained on other features"),
        (["--planner", "paper"], "is for --planner mcts, not paper"),
    ],
)
def test_a_mismatched_prior_stops_the_run(od2n, saved, tmp_path, flags, message):
    status, _, error = od2n("evaluate", "--prior", saved, "--out", tmp_path / "run", *flags)
    assert (status, message in error) == (2, True)


def test_a_damaged_prior_stops_the_run(od2n, saved, tmp_path):
    saved.write_bytes(saved.read_bytes()[:-1] + b"?")
    status, _, error = od2n("evaluate", "--prior", saved, "--out", tmp_path / "run")
    assert (status, "damaged" in error) == (2, True)


def test_on_other_stops_the_papers_planner_asks_for_a_prior(od2n, tmp_path):
    (tmp_path / "stops.csv").write_text("stop_id,stop_lat,stop_lon\na,48.85,2.35\nb,48.86,2.35\n")
    (tmp_path / "od.csv").write_text("origin,destination,trips_per_hour\na,b,10\n")
    files = "--stops", tmp_path / "stops.csv", "--od-matrix", tmp_path / "od.csv"
    status, _, error = od2n("evaluate", "--planner", "paper", *files, "--out", tmp_path / "run")
    assert (status, "--prior" in error, "od2n train" in error) == (2, True, True)


def test_the_shipped_paper_prior_is_the_network_of_table_iv():
    stored = load_prior(SHIPPED_PRIORS / "paper.safetensors")
    assert [layer.out_features for layer in stored.policy.layers] == [64, 64, 67]
    assert (stored.recipe["days"], stored.recipe["effort"]) == (100, "high")

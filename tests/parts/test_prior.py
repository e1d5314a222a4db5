from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from flax import linen, nnx

import od2n_jax
from od2n_jax import InputError, evaluate, parts
from od2n_jax.inputs import prior_file
from od2n_jax.planners.rounds.features import greedy_prior
from od2n_jax.scenario.named_planners import SHIPPED_PRIORS
from od2n_jax.training import run as training

STORED = Path(__file__).parent / "stored"
ROWS = jax.random.normal(jax.random.key(0), (5, len(parts.FEATURES)))


class Normed(nnx.Module):
    def __init__(self, seed, width=4):
        rngs = nnx.Rngs(seed)
        self.first = nnx.Linear(len(parts.FEATURES), width, rngs=rngs)
        self.norm, self.drop = nnx.BatchNorm(width, rngs=rngs), nnx.Dropout(0.5, rngs=rngs)
        self.last = nnx.Linear(width, len(parts.KINDS), rngs=rngs)

    def __call__(self, rows):
        return self.last(self.drop(jnp.tanh(self.norm(self.first(rows)))))


class Gated(linen.Module):
    @linen.compact
    def __call__(self, rows):
        return linen.Dense(len(parts.KINDS))(linen.glu(linen.Dense(6)(rows)))


@pytest.fixture(scope="module")
def town(hamlet):
    return hamlet | {"planner": "mcts", "simulations": 64, "end": "09:30", "max_wait": 30}


@pytest.fixture(scope="module")
def recipe(town):
    return town | {"days": 1, "held_out_days": 1, "rounds": 2, "optimizer": optax.adamw(0.001)}


@pytest.fixture(scope="module")
def trained(recipe, tmp_path_factory):
    return od2n_jax.train(**recipe, network=Normed(0), epochs=2, out=tmp_path_factory.mktemp("t"))


def test_new_weights_change_the_plan_and_compile_nothing(town, compilations):
    def liking(kind):
        network = Normed(kind)
        network.last.bias[...] = 30.0 * (jnp.arange(len(parts.KINDS)) == kind)
        return network

    first = evaluate(**town, prior=liking(0))
    compilations.clear()
    second, again = (evaluate(**town, prior=liking(kind)) for kind in (1, 0))
    assert not [name for name in compilations if "replan" in name or "advance" in name]
    assert again.vehicles.equals(first.vehicles) and not second.vehicles.equals(first.vehicles)
    assert first.summary["settings"]["prior"] == "python:Normed"


def test_a_baselines_name_plans_as_its_function_does(town, od2n, tmp_path):
    own = evaluate(**town, prior=greedy_prior, out=tmp_path)
    assert own.vehicles.equals(evaluate(**town, prior="greedy").vehicles)
    assert od2n("verify", tmp_path)[0] == 0
    with pytest.raises(InputError, match="results store only its name"):
        evaluate(od2n_jax.Run.load(tmp_path).scenario.settings)


def test_weights_that_are_stored_under_a_baselines_name_come_first(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "uniform").mkdir()
    assert od2n_jax.Settings(prior="uniform").prior == "uniform"
    (tmp_path / "uniform" / "prior.safetensors").touch()
    assert od2n_jax.Settings(prior="uniform").prior == Path("uniform")


def test_the_papers_search_takes_a_uniform_prior_on_any_stops(town):
    run = evaluate(**town | {"planner": "paper", "simulations": 16}, prior="uniform")
    assert run.summary["served"] > 0


def test_a_dispatcher_keeps_a_baseline_across_a_snapshot(town, tmp_path):
    od2n_jax.Dispatcher(**town, prior="greedy").save(tmp_path / "day")
    od2n_jax.Dispatcher.load(tmp_path / "day").save(tmp_path / "again")
    assert (tmp_path / "day").read_bytes() == (tmp_path / "again").read_bytes()


@pytest.mark.parametrize("kind", ["nnx", "linen"])
def test_a_saved_network_gives_the_same_logits(kind, tmp_path):
    if kind == "nnx":
        network, form = Normed(0), Normed(1)
        network(ROWS)  # which moves its batch statistics
        network.eval()
    else:
        form = Gated()
        network = partial(form.apply, form.init(jax.random.key(5), ROWS))
    parts.save_prior(tmp_path / "own", network)
    loaded = parts.load_prior(tmp_path / "own", form)
    assert np.array_equal(loaded(ROWS), network(ROWS))
    parts.save_prior(tmp_path / "again", loaded)
    assert (tmp_path / "own").read_bytes() == (tmp_path / "again").read_bytes()


def test_a_stored_file_of_version_2_opens():
    network = parts.load_prior(STORED / "prior-2.safetensors", Normed(1))
    assert np.allclose(network.last.bias[...], np.arange(10))


def test_training_moves_the_weights_of_a_copy(trained, town):
    form = Normed(0)
    network = parts.load_prior(trained, form)
    assert not np.allclose(network.first.kernel[...], form.first.kernel[...])
    assert np.array_equal(network.norm.mean[...], form.norm.mean[...])
    assert evaluate(**town, prior=network).summary["served"] > 0


def test_more_epochs_plan_no_day_again(trained, recipe, monkeypatch, caplog):
    monkeypatch.setattr(training, "plan_days", None)
    train = partial(od2n_jax.train, **recipe, out=trained.parent)
    before = (trained.parent / "loss.csv").read_text()
    train(network=Normed(0), epochs=3)
    after = (trained.parent / "loss.csv").read_text()
    assert after.startswith(before) and after.removeprefix(before).startswith("2,3,")
    assert "still falling at epoch 3" in caplog.text
    with pytest.raises(InputError, match="Give --epochs 3 or more"):
        train(network=Normed(0), epochs=2)
    with pytest.raises(InputError, match="differs in: network or init"):
        train(network=Normed(1), epochs=3)
    with pytest.raises(InputError, match="differs in: optimizer"):
        train(network=Normed(0), epochs=3, optimizer=optax.adamw(0.02))


def test_lessons_are_loaded_by_name(trained):
    lessons = parts.load_lessons(trained.parent)
    assert lessons["features"].shape == (*lessons["gain"].shape, len(parts.FEATURES))
    assert lessons["kind"].max() < len(parts.KINDS) and (lessons["gain"].max(1) > 0).all()
    found = set(zip(lessons["round"], lessons["day"], lessons["held_out"], strict=True))
    assert found == {(1, 0, False), (1, 1, True), (2, 0, False), (2, 1, True)}


def test_a_linen_module_trains_from_given_weights_with_the_other_parts(town, tmp_path):
    network = partial(Gated().apply, Gated().init(jax.random.key(5), ROWS))
    parts.save_prior(tmp_path / "first", network)
    own = {"rider_weights": 1 + np.eye(6, k=1), "horizon_value": lambda at: at.per_hour.sum()}
    path = od2n_jax.train(
        **town | own | {"days": 1, "rounds": 1, "epochs": 1, "prior": "greedy"},
        network=Gated(),
        optimizer=optax.sgd(0.0),
        init=tmp_path / "first",
        out=tmp_path / "run",
    )
    assert np.array_equal(parts.load_prior(path, Gated())(ROWS), network(ROWS))


def test_what_does_not_fit_is_named(trained, town, tmp_path):
    for call, message in (
        (partial(evaluate, **town, prior=trained), r"load_prior\(path, network\)"),
        (partial(evaluate, **town, prior=lambda rows: rows), "Return 10 logits"),
        (partial(evaluate, **town, prior=Gated()), "without its weights"),
        (partial(parts.load_prior, trained, Normed(0, 5)), r"first/bias is \[4\] in the file"),
        (partial(parts.load_lessons, tmp_path), "holds no checkpoints"),
        (partial(od2n_jax.train, **town, network=jnp.tanh, out=tmp_path), "Give a Flax module"),
        (partial(od2n_jax.train, **town, optimizer=0.1, out=tmp_path), "one of Optax"),
        (partial(od2n_jax.Dispatcher, **town, prior=Normed(0)), "takes no function"),
    ):
        with pytest.raises(InputError, match=message):
            call()


def test_a_study_does_not_resume_with_other_weights_in_the_priors_folder(town, tmp_path):
    stored, path = prior_file.load_prior(SHIPPED_PRIORS / "mcts.safetensors"), tmp_path / "prior"
    design = {"base": town | {"prior": path}, "run": {"days": 1}}
    prior_file.save_prior(path / "prior.safetensors", stored)
    od2n_jax.study(design, tmp_path / "study")
    stored.policy.layers[0].bias[...] += 1
    prior_file.save_prior(path / "prior.safetensors", stored)
    with pytest.raises(InputError, match="other weights in the folder of the prior"):
        od2n_jax.study(design, tmp_path / "study")

import os
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import jax
import numpy as np
import pytest

from od2n_jax import Settings
from od2n_jax.demand.requests import Requests
from od2n_jax.inputs.prior_file import load_prior, policy_tensors
from od2n_jax.planners.curricula import curriculum
from od2n_jax.planners.rounds.edits import KINDS
from od2n_jax.planners.rounds.features import FEATURES
from od2n_jax.prior.policy import new_policy
from od2n_jax.runtime.files.storage import read_tensors
from od2n_jax.scenario.loading import load_scenario
from od2n_jax.scenario.named_planners import edit_prior
from od2n_jax.simulation.day import Day
from od2n_jax.simulation.driver import desk_for, plan_day, plan_days
from od2n_jax.training.checkpoints import widened
from tests.hamlet import STOPS
from tests.simulation.village import DAY, PLANNERS, SERVICE

SCRIPT = Path(__file__).parents[2] / "scripts" / "train.py"


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    folder = tmp_path_factory.mktemp("town")
    stops = "".join(f"s{i},{48.85 + 0.012 * i},{2.35 + 0.01 * (i % 2)}\n" for i in range(5))
    pairs = "".join(f"s{i},s{j},{2 + i}\n" for i in range(5) for j in range(5) if i != j)
    (folder / "stops.csv").write_text(f"stop_id,stop_lat,stop_lon\n{stops}")
    (folder / "od.csv").write_text(f"origin,destination,trips_per_hour\n{pairs}")
    flags = (
        f"--stops {folder}/stops.csv --od-matrix {folder}/od.csv --end 10:00 --fleet 2 --effort low"
    )
    return flags.split()


def test_a_killed_run_on_two_devices_resumes_to_the_same_prior(town, tmp_path):
    command = [sys.executable, SCRIPT, *town, "--days", "3", "--rounds", "1", "--epochs", "60"]
    # The three processes share their compilations.
    env = os.environ | {"OD2N_CACHE": str(tmp_path / "cache"), "JAX_NUM_CPU_DEVICES": "2"}

    def train(out):
        done = subprocess.run([*command, "--out", out], env=env, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done

    whole, killed = tmp_path / "whole", tmp_path / "killed"
    assert "2 CPU devices" in train(whole).stderr
    with subprocess.Popen(
        [*command, "--out", killed], env=env, stderr=subprocess.DEVNULL
    ) as process:
        while process.poll() is None and not list(killed.glob("checkpoints/*learner*")):
            pass
        process.kill()
    assert not (killed / "prior.safetensors").exists()
    assert "4 of 4 found" in train(killed).stderr
    for name in ("prior.safetensors", "loss.csv", "loss.png"):
        assert (killed / name).read_bytes() == (whole / name).read_bytes()

    losses = np.loadtxt(whole / "loss.csv", delimiter=",", skiprows=1)
    assert losses[-1, 3] < losses[0, 3]
    assert load_prior(whole).recipe["fleets"] == [2]


def test_the_papers_prior_trains_on_a_users_stops_and_then_plans_on_them(od2n, town, tmp_path):
    out = tmp_path / "prior"
    train = "train", "--planner", "paper", *town, "--days", "2", "--epochs", "3", "--out", out
    assert od2n(*train)[0] == 0
    weights = (out / "prior.safetensors").read_bytes()
    assert load_prior(out).inputs == [f"s{i}" for i in range(5)]
    status, table, _ = od2n(
        "evaluate", "--planner", "paper", *town, "--prior", out, "--out", tmp_path / "run"
    )
    assert (status, "paper" in table) == (0, True)

    for lost in ("round1-day1", "round1-learner"):
        (out / "checkpoints" / f"{lost}.safetensors").unlink()
    assert od2n(*train)[0] == 0
    assert (out / "prior.safetensors").read_bytes() == weights

    for changed, named in ((["--seed", "1"], "seed"), (["--dwell", "5"], "rules")):
        status, _, error = od2n(*train, *changed)
        assert (status, named in error.splitlines()[-1]) == (2, True)
    assert (out / "prior.safetensors").read_bytes() == weights


def test_checkpoints_of_format_version_1_still_resume(od2n, town, tmp_path):
    stored, out = Path(__file__).parent / "training_v1", tmp_path / "prior"
    shutil.copytree(stored, out)
    flags = "--planner", "paper", *town, "--days", "1", "--epochs", "2", "--out", out
    status, _, notes = od2n("train", *flags)
    assert (status, "2 of 2 found" in notes) == (0, True)
    lessons = read_tensors(
        stored / "checkpoints" / "round1-day0.safetensors", "training checkpoint", 1
    )
    assert lessons.version == 1
    assert load_prior(out).planner == "paper"


@pytest.mark.parametrize("version", [1, 2, 3])
def test_an_unfinished_run_of_each_format_version_keeps_its_lessons(od2n, town, tmp_path, version):
    out = shutil.copytree(Path(__file__).parent / f"training_mcts_v{version}", tmp_path / "prior")
    flags = *town, "--effort", "high", "--end", "09:01", "--max-ride", "12", "--days", "1"
    flags += ("--simulations", "8") if version > 1 else ()
    status, _, notes = od2n("train", *flags, "--epochs", "2", "--out", out)
    assert (status, "Round 1: expert days, 2 of 2 found" in notes) == (0, True)
    assert "Round 2: expert days, 0 of 2 found" in notes
    assert load_prior(out).policy.ends == (len(FEATURES) if version == 3 else 40, len(KINDS))
    assert np.isfinite(np.loadtxt(out / "loss.csv", delimiter=",", skiprows=1)).all()


def test_training_begins_from_the_shipped_weights(od2n, town, tmp_path):
    flags = *town, "--effort", "high", "--end", "09:01", "--max-ride", "12", "--simulations", "8"
    assert od2n("train", *flags, "--days=1", "--rounds=1", "--epochs=1", "--out", tmp_path)[0] == 0
    shipped, trained = map(policy_tensors, (edit_prior(), load_prior(tmp_path).policy))
    assert max(np.abs(trained[name] - shipped[name]).max() for name in shipped) < 0.01


def test_a_prior_with_fewer_inputs_is_widened_without_a_change_to_its_scores():
    narrow, features = new_policy((5, 8, 3), 0), np.random.default_rng(0).normal(size=(4, 7))
    wide = widened(narrow, new_policy((7, 8, 3), 1))
    np.testing.assert_allclose(wide(features), narrow(features[:, :5]), atol=1e-6)


def test_a_day_in_a_batch_is_the_day_that_evaluation_plans():
    expert = curriculum("paper", list("abcdef")).expert(SERVICE, "low", None, None)
    services = [SERVICE.from_depots(np.array(d, np.int32)) for d in ([0, 1, 2], [5, 5, 4])]
    days = [Day(service, DAY, seed, expert) for seed, service in enumerate(services, 1)]
    lessons = [played.lessons for played in plan_days(days, jax.devices())]
    alone = plan_day(services[1], DAY, PLANNERS["uct"](), 2).timetable
    assert lessons[1].to_stop.tolist() == alone.to_stop.tolist()
    assert lessons[1].searched.tolist() == (alone.depart_s >= SERVICE.start_s + 1800).tolist()
    assert lessons[0].to_stop.tolist() != lessons[1].to_stop.tolist()


def test_an_expert_plans_every_round_of_a_service_that_tours_alone_would_run(hamlet):
    thin = Settings(**hamlet | {"planner": "mcts", "notice": 0, "demand_scale": 0.1})
    service = load_scenario(thin).service
    expert = curriculum("mcts", STOPS).expert(service, "low", None, None)
    planners = expert, replace(expert, teaches=False)
    desks = (desk_for(Day(service, Requests(*np.zeros((3, 0), int)), 0, of)) for of in planners)
    assert [desk.needs_planner() for desk in desks] == [True, False]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--planner", "greedy"], "has no prior"),
        (["--days", "0"], "--days"),
        (["--fleet", "50000"], "--fleet"),
        (["--device", "tpu"], "no TPU"),
    ],
)
def test_nonsense_is_refused_before_anything_is_written(od2n, tmp_path, flags, message):
    status, _, error = od2n("train", "--out", tmp_path / "prior", *flags)
    assert (status, message in error) == (2, True)
    assert not (tmp_path / "prior").exists()

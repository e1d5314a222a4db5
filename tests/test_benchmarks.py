"""A tiny run of every benchmark, under `eval.harness.tiny_runs`, and the recipes of the priors."""

import json
import math
import os
import re
import runpy
import shutil
import sys
from types import SimpleNamespace

import pytest

from eval import harness
from eval.harness import ROOT
from eval.tables import BENCHMARKS
from eval.tables.paper import runs
from od2n_jax.runtime.files.storage import write_atomically
from od2n_jax.scenario.named_planners import SHIPPED_PRIORS
from train import priors

TINY_RUNS = {}
"""By a benchmark's module, what must hold of its results."""

# Valhalla needs a later Python than the project does. This drives in straight lines at 10 m/s.
VALHALLA = """
import json, math, sys

def drive(a, b):
    km = math.hypot(111.2 * (a["lat"] - b["lat"]), 96.3 * (a["lon"] - b["lon"]))
    return {"distance": km, "time": 100 * km}

if sys.argv[0].endswith("config"):
    print(json.dumps({"mjolnir": {}, "thor": {}, "service_limits": {"bus": {}}}))
elif "sources_to_targets" in sys.argv:
    asked = json.loads(sys.argv[-1])
    rows = [[drive(a, b) for b in asked["targets"]] for a in asked["sources"]]
    print(json.dumps({"sources_to_targets": rows}))
else:
    print("stand-in")
"""


def tiny_run(*modules):
    def register(check):
        TINY_RUNS.update(dict.fromkeys(modules, check))
        return check

    return register


def percentages(values):
    values = list(values)
    return bool(values) and all(0 < value <= 100 for value in values)


def served(rows):
    return percentages(100 * row["service_rate"] for row in rows)


@tiny_run(
    "learning.ablation",
    "learning.prior_study",
    "service.paper_search",
    "service.quality",
    "service.simulations",
)
def _trials(found):
    assert percentages(day for trial in found["trials"].values() for day in trial["served"])


@tiny_run("learning.forecast")
def _forecast(found):
    assert found["by_history"][0]["adaptive"]["mean"] > found["no_history"]["mean"]


@tiny_run("paper")
def _paper(found):
    methods = {run["method"].partition("-")[0] for run in runs(found)}
    assert methods == {"paper", "uct", "mcts", "assignment", "ridepy", "static", "taxi"}
    assert served(runs(found))


@tiny_run("reproduction.applications")
def _applications(found):
    savings = found["kserver"]["saving"]
    assert savings["optimum"] > savings["informed"] and savings["optimum"] > savings["mcts"]
    assert 0 < found["best_online_saving"] < 1


@tiny_run("rivals.booked")
def _booked(found):
    as_made, booked = found.values()
    assert set(booked) - set(as_made) == {"ortools"}
    assert served(day for case in found.values() for days in case.values() for day in days)


@tiny_run("rivals.cordeau")
def _cordeau(found):
    (day,) = found.values()
    assert day["distance"]["requests"] == day["time"]["requests"] == 20 < day["optimum_km"]


@tiny_run("timing.bookings")
def _bookings(found):
    assert all(seconds > 0 for name, seconds in found.items() if name.endswith(", s"))


@tiny_run("rivals.mandl")
def _mandl(found):
    assert found["Mandl 1980"]["4"] == pytest.approx(12.90, abs=0.005)  # as published
    assert all(10 < minutes < 20 for minutes in found["ours, best"].values())


@tiny_run("rivals.pooling")
def _pooling(found):
    lines, taxis = found.values()
    assert percentages(100 * figures[0] for figures in lines.values())
    assert taxis["taxi"][-1] > 0


@tiny_run("rivals.short_notice")
def _short_notice(found):
    (case,) = found.values()
    assert served(case["mcts"]) and served(case["assignment"])


@tiny_run("rivals.towns")
def _towns(found):
    _basis, town = found.values()
    assert len(town) == 5 and all(kind["cost_per_rider"] > 0 for kind in town)


@tiny_run("service.crowds")
def _crowds(found):
    assert [len(rows) for rows in found.values()] == [2, 1, 4]
    assert all(map(served, found.values()))
    assert all(row["weighted_trip_min"] > row["mean_trip_min"] for row in found["changes"])


@tiny_run("service.delays")
def _delays(found):
    assert percentages(day for days in found.values() for day in days["served"])
    assert found["reacting"]["stranded"] == found["breakdowns"]["stranded"] == [0]
    assert found["reacting"]["mean_delay_min"][0] > found["calm"]["mean_delay_min"][0]
    assert found["promising 10"]["promises_kept"][0] > 0


@tiny_run("timing.delays")
def _delays_speed(found):
    (calm,), (delayed,) = found.values()
    assert calm["seconds"] > 0 and calm["trip_min"] != delayed["trip_min"]


@tiny_run("service.headline")
def _headline(found):
    assert len(found["runs"]) == 5 and served(found["runs"])


@tiny_run("service.headline_delays")
def _headline_delays(found):
    assert len({row["method"] for row in found["runs"]}) == 8 and served(found["runs"])
    assert {row["stranded"] for row in found["runs"] if "static" not in row["method"]} == {0}


@tiny_run("service.lines")
def _lines(found):
    rows = {(row["planned"], row["routed"]): row for row in found["reference 2"]}
    alone, helped = (rows["neither", routed] for routed in ("neither", "walking and the subway"))
    assert 0 < alone["service_rate"] < helped["service_rate"]


@tiny_run("service.rules")
def _rules(found):
    assert found["aware"].keys() == found["blind"].keys()
    assert percentages(rule["served"][0] for how in found.values() for rule in how.values())


@tiny_run("speed")
def _speed(found):
    """The part that times a transition stops if the rewards of these differ."""
    assert {"JAX", "Numba", "NetworkX"} < set(found["transition"])
    assert all(case["decisions"] > 0 for case in found["scaling"].values())


@tiny_run("timing.city")
def _city(found):
    assert found["subway"][0]["with"]["served"] > found["subway"][0]["without"]["served"]
    assert served(found["porto_alegre"])


@tiny_run("timing.demand")
def _demand(found):
    assert [(size["stops"], size["adaptive_fit_mb"] > 0) for size in found["sizes"]] == [(67, True)]


@tiny_run("timing.environment")
def _environment(found):
    assert len(found["steps_a_second"]) == 3 and min(found["steps_a_second"].values()) > 0
    assert all(of["rewards"] == pytest.approx(of["served"], 0.5) for of in found["rules"].values())


@tiny_run("timing.large_city")
def _large_city(found):
    assert percentages([found["mcts"]["served"], found["greedy"]["served"]])


@tiny_run("timing.latency")
def _latency(found):
    assert found["request"][0] > 100 and found["advance that decides"][0] > 10
    assert found["with delays and promises: report of a breakdown"][0] == 4


@tiny_run("timing.serving")
def _serving(found):
    (load,) = found["load"].values()
    assert (load["calls"], load["failed"], load["lost"]) == (200, 0, 0) and load["requests"] >= 40
    assert found["week"]["2"]["requests"] == 20 and found["week"]["2"]["mb"] > 100


@tiny_run("timing.loading")
def _loading(found):
    assert [(case["rows"], case["history_rows"]) for case in found["cases"]] == [(3000, 3000)] * 3


@tiny_run("timing.population")
def _population(found):
    assert [case["trips"] for case in found["cases"]] == [5 * 4 * 100] * 4


@tiny_run("timing.replay")
def _replay(found):
    assert math.isfinite(found["frames_a_second"]) and found["bytes"] > 10_000


@tiny_run("timing.router")
def _router(found):
    cases = found["cases"]
    assert 0 < cases["--seats 6"]["served"] <= cases["--seats 6"]["requests"]
    assert cases["10 x requests"]["requests"] > 5 * cases["default"]["requests"]


@tiny_run("timing.streets")
def _streets(found):
    assert found["table"]["rows"] == found["large"]["rows"] == found["router"]["pairs"] == 90
    assert found["router"]["errors"]["straight lines"]["km_percent"][1] < 1
    assert 0.8 < found["timetables"]["quartiles"]["km_ratio"][1] < 1.5


@tiny_run("timing.studies")
def _studies(found):
    assert percentages(method["served"] for method in found["ridepy"].values())
    assert found["days"][0]["served"] == pytest.approx(found["ridepy"]["od2n"]["served"], abs=0.1)


@tiny_run("timing.batches")
def _batches(found):
    assert found["forms"]["lanes"] > 0


def published():
    """When each file was written that a benchmark or a recipe replaces."""
    folders = ROOT / "eval" / "results", ROOT / "docs", ROOT / "runs", SHIPPED_PRIORS
    return {path: path.stat().st_mtime_ns for folder in folders for path in folder.rglob("*")}


@pytest.fixture
def valhalla(tmp_path, monkeypatch):
    for name in ("build_config", "build_tiles", "service"):
        program = tmp_path / f"valhalla_{name}"
        program.write_text(f"#!{sys.executable}{VALHALLA}")
        program.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)


@pytest.mark.usefixtures("data_dir", "valhalla")
@pytest.mark.parametrize("module", TINY_RUNS)
def test_a_tiny_run_measures_and_fills_its_tables(module, tmp_path, monkeypatch):
    if module in ("paper", "rivals.pooling", "timing.studies"):
        pytest.importorskip("ridepy")
    if module == "timing.replay" and not shutil.which("chromium"):
        pytest.skip("Chromium is not installed")
    monkeypatch.setattr(sys, "argv", [module])
    monkeypatch.setattr(sys, "path", sys.path.copy())
    before = published()
    with harness.tiny_runs(tmp_path):
        runpy.run_path(f"{ROOT}/eval/{module.replace('.', '/')}.py", run_name="__main__")
    assert published() == before

    saved = {path.stem: path for path in tmp_path.glob("eval/results/*")}
    assert set(saved) == {name for name in BENCHMARKS if module_of(name) == module} != set()
    for name, path in saved.items():
        found = json.loads(path.read_text())
        assert found.pop("machine")
        assert all(table(found).rows for table in BENCHMARKS[name].tables.values())
        TINY_RUNS[module](found)


def module_of(results):
    named = re.match(r"python -m eval\.(\S+)", BENCHMARKS[results].command)
    return named and named[1]


def test_every_benchmark_has_a_tiny_run():
    scripts = {
        ".".join(path.relative_to(ROOT / "eval").with_suffix("").parts)
        for path in ROOT.glob("eval/**/*.py")
        if "__main__" in path.read_text(encoding="utf-8")
    }
    assert scripts == set(TINY_RUNS) == set(map(module_of, BENCHMARKS)) - {None}


def test_outside_a_tiny_run_nothing_is_cut_down(tmp_path):
    def asked():
        return harness.few("abc"), harness.sized({"fleet": 40})["fleet"], harness.output("docs")

    with harness.tiny_runs(tmp_path):
        assert asked() == (["c"], 10, tmp_path / "docs")
    assert asked() == (["a", "b", "c"], 40, ROOT / "docs")


def test_a_whole_run_works_in_other_processes(tmp_path):
    assert harness.in_parallel(abs, {"one": -1, "two": -2}) == {"one": 1, "two": 2}
    assert harness.in_fresh_process(os.getpid) != os.getpid()
    assert harness.timed(["--help"], tmp_path)["mb"] > 0
    with pytest.raises(RuntimeError, match="no-such-command"):
        harness.timed(["no-such-command"], tmp_path)


@pytest.mark.parametrize("name", priors.RECIPES)
def test_a_priors_recipe_replaces_the_shipped_files(name, tmp_path, monkeypatch):
    asked = []

    def train(recipe, sites, start, out, *_):
        asked.extend([recipe.fleets, sites, start])
        for file in ("prior.safetensors", "loss.png"):
            write_atomically(out / file, file.encode())
        return SimpleNamespace(path=out / "prior.safetensors")

    monkeypatch.setattr(priors, "train_prior", train)
    with harness.tiny_runs(tmp_path):
        priors.rebuild(name)
    for shipped, made in (
        (SHIPPED_PRIORS / f"{name}.safetensors", "prior.safetensors"),
        (ROOT / "docs" / "images" / f"loss-{name}.png", "loss.png"),
    ):
        assert shipped.exists() and (tmp_path / shipped.relative_to(ROOT)).read_text() == made
    fleets, sites, start = asked
    assert (start is None, len(sites)) == (name == "paper", len(fleets))
    assert str(tmp_path) not in str([site.description for site in sites])

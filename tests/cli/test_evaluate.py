import json
import logging
import os
import signal
import subprocess
import sys
from pathlib import Path

import jax
import pytest

import od2n_jax

SMALL = {"planner": "greedy", "fleet": 3, "end": "09:20"}
FLAGS = [word for name, value in SMALL.items() for word in (f"--{name}", str(value))]


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def tables(folder):
    return {path.name: path.read_bytes() for path in folder.glob("*.csv")}


def test_with_no_files_it_plans_a_simulated_day_into_a_new_folder(od2n, tmp_path):
    status, out, err = od2n("evaluate", *FLAGS)
    assert status == 0
    (folder,) = (tmp_path / "runs").iterdir()
    summary = json.loads((folder / "summary.json").read_text())
    assert summary["simulated"] and 0 < summary["served"] < summary["requests"]
    assert f"{summary['served']} of {summary['requests']} requests" in out
    assert "simulated" in out and folder.name in out
    assert "Planning" in err and "Planning" not in out
    assert od2n("verify", folder)[0] == 0


def test_python_and_the_command_give_the_same_bytes(od2n, tmp_path):
    od2n("evaluate", *FLAGS, "--out", "command")
    run = od2n_jax.evaluate(**SMALL, out="python")
    assert isinstance(run, od2n_jax.Run)
    assert {"timetable.csv", "riders.csv", "legs.csv"} <= set(tables(tmp_path / "python"))
    assert tables(tmp_path / "python") == tables(tmp_path / "command")


def test_the_default_planner_gives_the_same_bytes_on_one_core_and_on_two(od2n, tmp_path):
    flags = "evaluate", "--fleet", "3", "--end", "09:20", "--seed", "4", "--out"
    assert od2n(*flags, "here")[0] == 0
    script = Path(__file__).parents[2] / "scripts" / "evaluate.py"
    env = os.environ | {"JAX_NUM_CPU_DEVICES": "2" if jax.device_count() == 1 else "1"}
    command = [sys.executable, script, *flags[1:], "there"]
    subprocess.run(command, check=True, capture_output=True, env=env)
    assert "timetable.csv" in tables(tmp_path / "here")
    assert tables(tmp_path / "here") == tables(tmp_path / "there")


def test_on_manhattan_the_default_planner_serves_more_than_greedy():
    default, greedy = (
        od2n_jax.evaluate(planner=name, fleet=3, end="10:30").summary["served"]
        for name in ("mcts", "greedy")
    )
    assert default > 1.1 * greedy


def test_python_writes_and_prints_nothing_unless_asked(tmp_path, capsys, caplog):
    with caplog.at_level(logging.INFO, "od2n"):
        assert od2n_jax.evaluate(**SMALL).summary["served"] > 0
    assert "Simulated" in caplog.text
    assert capsys.readouterr() == ("", "")
    assert not any(tmp_path.iterdir())


def test_python_suggests_a_misspelt_setting():
    with pytest.raises(od2n_jax.InputError, match="Did you mean fleet"):
        od2n_jax.evaluate(flet=3)


def test_a_real_export_runs_as_it_is(od2n, data_dir):
    history, requests = sorted((data_dir / "tlc").glob("green_*.parquet"))
    files = ["--history", history, "--requests", requests, "--date", "2024-03-01"]
    status, out, _ = od2n("evaluate", *files, "--planner", "greedy", "--fleet", 3)
    assert status == 0
    assert "of 247 requests" in out


@pytest.mark.parametrize(
    ("args", "named"),
    [
        ("--fleet 0", "--fleet 0"),
        ("--speed nan", "--speed nan"),
        ("--seed -1", "--seed -1"),
        ("--planner [red]best", "[red]best"),
        ("--start 25:61", "--start 25:61"),
        ("--end 09:00", "window is empty"),
        ("--device tpu", "pip install"),
        ("--requests missing.csv", "missing.csv"),
        ("--requests trips.csv", "trips.csv"),
        ("--demand-model trips.csv", "not a demand model"),
        ("--out trips.csv", "--out"),
    ],
)
def test_bad_input_gets_one_message_before_any_planning(od2n, tmp_path, args, named):
    (tmp_path / "trips.csv").write_text("request_time,origin\n2024-05-01T09:00,4\n")
    status, out, err = od2n("evaluate", *args.split())
    assert (status, out) == (2, "")
    assert err.count("Error:") == 1 and named in err[err.index("Error:") :]
    assert "Planning" not in err
    assert [path.name for path in tmp_path.iterdir()] == ["trips.csv"]


def test_ctrl_c_exits_cleanly_and_leaves_the_earlier_result(od2n, tmp_path):
    od2n("evaluate", *FLAGS, "--out", "result")
    earlier = tables(tmp_path / "result")
    # A shell's background jobs inherit an ignored SIGINT.
    code = (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler);"
        "from od2n_jax.cli.app import main; main(['evaluate', '--out', 'result'])"
    )
    with subprocess.Popen([sys.executable, "-c", code], stderr=subprocess.PIPE, text=True) as run:
        assert "Planning...\n" in run.stderr
        run.send_signal(signal.SIGINT)
        assert run.stderr.read() == "Interrupted.\n"
    assert run.returncode == 130
    assert tables(tmp_path / "result") == earlier

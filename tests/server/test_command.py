"""`od2n serve` as a process."""

import re
import socket
import subprocess
from contextlib import contextmanager

import httpx

from eval.harness import COMMAND
from od2n_jax.cli import serve
from od2n_jax.server.demo import Townspeople, demo_flags
from od2n_jax.server.folder import StateFolder
from tests.hamlet import as_flags
from tests.server.serving import DAY, at, serving, set_clock


@contextmanager
def running(*flags):
    """The process, the address that it serves, and any key that it prints."""
    words = [*COMMAND, "serve", "--port", "0", *map(str, flags)]
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as process:
        try:
            said = ""
            while "Serving" not in said:
                line = process.stdout.readline()
                assert line, said
                said += line
            yield process, re.search(r"http://[\d.:]+", said)[0], re.findall(r"od2n_\S+", said)
        finally:
            process.kill()


def test_the_first_start_makes_a_key_and_a_kill_loses_nothing(hamlet, tmp_path):
    state, wish = ("--state", tmp_path / "state"), {"id": "a", "origin": "C", "destination": "F"}
    flags = as_flags(hamlet | DAY | {"seats": 4, "promise": 8, "clock": "manual"})
    with running(*state, *flags) as (_, url, (key,)):
        own = {"headers": {"Authorization": f"Bearer {key}"}, "trust_env": False}
        booked = httpx.post(f"{url}/v1/requests", json=wish | {"depart_after": at("09:50")}, **own)
    assert booked.json()["status"] == "booked"
    with running(*state) as (process, url, keys):
        assert httpx.get(f"{url}/v1/requests/a", **own).json() == booked.json() and not keys
        assert httpx.post(f"{url}/v1/requests", json=wish | {"id": "b"}, **own).is_success
        process.terminate()
        assert process.wait(30) == 0
    left = StateFolder(state[1])
    assert left.entries(0) and not left.entries(left.snapshots()[0])


def test_what_cannot_be_served_is_said_at_once(od2n, tmp_path, monkeypatch):
    def said(*flags):
        status, _, message = od2n("serve", *flags)
        assert status == 2
        return message

    state = "--state", tmp_path / "state"
    assert "--state DIR" in said()
    assert "/v1/events" in said(*state, "--port", 0, "--delays", 10)
    assert "--end" in said(*state, "--port", 0, "--end", "noon")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "Cannot listen" in said(*state, "--port", taken.getsockname()[1])
    monkeypatch.setattr(serve, "find_spec", lambda name: name != "uvicorn")
    assert ".[serve]" in said(*state)


def test_the_demos_town_has_riders_and_delays(tmp_path):
    folder = StateFolder(tmp_path / "state", serving=True)
    flags = demo_flags(folder, {"planner": "greedy"})
    folder.close()
    with serving(folder.path, **flags) as client:
        town = Townspeople(client.operation)
        for minute in range(0, 60, 5):
            set_clock(client, at(f"08:{minute:02}"))
            town()
        with client.operation.reading() as dispatcher:
            assert len(dispatcher.requests("delivered")) > 10
        assert "report" in {entry.method for entry in client.operation.folder.entries(0)}

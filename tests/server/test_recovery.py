"""Nothing that was acknowledged is lost."""

import json
import logging
import resource
import shutil
import sqlite3
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

from od2n_jax.live.dispatcher import Dispatcher
from od2n_jax.runtime.errors import InputError
from od2n_jax.server.folder import StateFolder
from od2n_jax.simulation.driver import Driver
from tests.server.serving import answers, at, book, busy_hour, serving, set_clock

STORED = Path(__file__).with_name("state_v1.zip")


def as_if_killed(client, folder):
    """The files of a server that has no time to close them."""
    return shutil.copytree(client.operation.folder.path, folder, ignore=lambda *_: ["lock"])


def in_log(folder, statement):
    with closing(sqlite3.connect(folder / "log.sqlite", isolation_level=None)) as log:
        return log.execute(statement).fetchall()


def test_after_a_kill_it_answers_and_goes_on_alike_without_searching_again(
    client, tmp_path, monkeypatch, caplog
):
    ids = busy_hour(client, at("09:00"), 7)
    folder = as_if_killed(client, tmp_path / "copy")
    with closing(StateFolder(folder)) as left:
        assert {"request", "report"} <= {of.method for of in left.entries(left.snapshots()[0])}
    monkeypatch.setattr(Driver, "_call", None)
    with serving(folder) as again:
        assert answers(again, ids) == answers(client, ids)
        monkeypatch.undo()
        for each in (client, again):
            more = busy_hour(each, at("09:35"), 5, seed=1)
        assert answers(again, ids + more) == answers(client, ids + more)
    assert not caplog.records


def test_a_damaged_snapshot_is_replaced_by_the_one_before(client, tmp_path, caplog):
    ids = busy_hour(client, at("09:00"), 5)
    folder = as_if_killed(client, tmp_path / "copy")
    max((folder / "snapshots").iterdir()).write_bytes(b"half")
    with serving(folder) as again:
        assert answers(again, ids) == answers(client, ids)
    assert "damaged" in caplog.text


def test_a_call_that_was_logged_and_never_answered_holds_once(client, tmp_path):
    set_clock(client, at("09:00"))
    wish = {"origin": "C", "destination": "D", "id": "cut off"}
    for given in (wish, wish | {"origin": "nowhere", "id": "bad"}):
        client.operation.folder.append(client.operation.now_s, "request", given, None)
    with serving(as_if_killed(client, tmp_path / "copy")) as again:
        assert book(again, "cut off", "C", "D").json() == again.get("/v1/requests/cut off").json()
        assert again.get("/v1/requests/bad").status_code == 404
        assert again.operation._dispatcher._bookings.requested == 1


def test_a_replay_that_gives_another_promise_names_the_rider(client, tmp_path, caplog):
    book(client, "Ada", depart_after=at("09:50"))
    folder = as_if_killed(client, tmp_path / "copy")
    in_log(folder, """UPDATE calls SET answer = '{"1": [0, 60]}' WHERE method = 'request'""")
    with caplog.at_level(logging.WARNING), serving(folder):
        assert "Ada. Tell their riders" in caplog.text


@contextmanager
def no_room():
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_a_full_disk_changes_nothing_and_is_got_over(client, tmp_path):
    ids = [*busy_hour(client, at("09:00"), 3), "new"]
    before = answers(client, ids)
    with no_room():
        refused = [
            book(client, "new"),
            client.post("/v1/events", json={"event": "breakdown", "vehicle_id": 1}),
            client.post("/v1/clock", json={"time": at("10:00")}),
            client.get("/healthz"),
        ]
        meanwhile = answers(client, ids)
    assert [answer.status_code for answer in refused] == [503] * 4
    assert "disk" in refused[0].json()["error"] and meanwhile == before
    assert book(client, "new").is_success and client.get("/healthz").is_success
    with serving(as_if_killed(client, tmp_path / "copy")) as again:
        assert answers(again, ids) == answers(client, ids) != before


def test_a_fault_halfway_through_a_call_leaves_no_trace(client, monkeypatch):
    ids = [*busy_hour(client, at("09:00"), 2), "new"]
    before, request = answers(client, ids), Dispatcher.request

    def faulty(*args, **given):
        request(*args, **given)
        raise ZeroDivisionError

    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(Dispatcher, "request", faulty)
        book(client, "new")
    assert answers(client, ids) == before


def test_a_folder_is_for_one_server_and_its_first_flags(hamlet, tmp_path):
    def refusal(folder, **flags):
        with pytest.raises(InputError) as raised, serving(folder, **flags):
            pass
        return str(raised.value)

    state, flags = tmp_path / "state", hamlet | {"seats": 4, "promise": 8}
    assert "--seats" in refusal(state, **flags | {"seats": -1})
    with serving(state, **flags):
        assert "Another od2n serve" in refusal(state, **flags)
    assert "--fleet: " in refusal(state, **flags | {"fleet": 4})
    assert "holds other files" in refusal(tmp_path)
    in_log(state, "PRAGMA user_version = 99")
    assert "format version 99" in refusal(state)
    (state / "log.sqlite").write_text("notes" * 100)
    assert "restore a backup" in refusal(state)


def test_a_folder_that_a_killed_server_of_version_1_left_opens_whole(tmp_path, caplog):
    shutil.unpack_archive(STORED, tmp_path)
    then = json.loads((tmp_path / "answers.json").read_text())
    with serving(tmp_path / "state") as client:
        client.headers["Authorization"] = f"Bearer {then.pop('key')}"
        for path, answer in then.items():
            assert answer.items() <= client.get(f"/v1/{path}").json().items()
        set_clock(client, at("11:30"))
        assert "delivered" in {client.get(f"/v1/{path}").json().get("status") for path in then}
    assert not caplog.records

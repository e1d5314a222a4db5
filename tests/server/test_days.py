"""Days by the wall: midnight, the change of clocks, pauses, exports, and what is forgotten."""

import json
import sqlite3

import polars as pl
import pytest

from od2n_jax.runtime.errors import InputError
from tests.server.serving import Wall, at, book, busy_hour, serving, set_clock

TERMS = {"seats": 4, "promise": 8}


def exported(od2n, folder, *flags):
    out = folder.parent / "run"
    status, _, said = od2n("day", "--state", folder, "--out", out, *flags)
    assert status == 0, said
    status, printed, said = od2n("verify", out)
    assert status == 0, printed + said
    return out, pl.read_csv(out / "riders.csv", infer_schema=False)


def on_shifts(hamlet, folder):
    rows = (
        "vehicle_id,start,end,stop_id",
        "van,08:00,10:30,C",
        "van,11:00,12:00,C",
        "owl,23:00,25:00,D",
    )
    (folder / "shifts.csv").write_text("\n".join(rows))
    return hamlet | {"shifts": folder / "shifts.csv", "fleet": None, "end": None}


def test_a_day_is_a_run_with_the_arrivals_that_riders_were_told(client, tmp_path, od2n):
    ids = busy_hour(client, at("09:00"))
    exported(od2n, tmp_path / "state")
    set_clock(client, at("12:00"))
    out, riders = exported(od2n, tmp_path / "state")
    told = {name: client.get(f"/v1/requests/{name}").json() for name in ids}
    assert [*riders["request_id"]] == [name for name in ids if told[name]["status"] != "cancelled"]
    arrivals = dict(riders.drop_nulls("arrive_s").select("request_id", "arrive_s").rows())
    assert len(arrivals) > 3
    for name, arrive_s in arrivals.items():
        moment = client.operation.calendar.moment(int(arrive_s)).isoformat()
        assert told[name]["journey"]["rides"][-1]["arrive"] == moment
    assert [*pl.read_csv(out / "events_reported.csv")["event"]] == ["late", "breakdown", "back"]
    assert od2n("report", out)[0] == 0


def test_a_day_of_riders_who_walk_from_coordinates_is_a_run(hamlet, tmp_path, od2n):
    with serving(tmp_path / "state", **hamlet, **TERMS, walk=400) as client:
        wish = {"destination": {"lat": 48.881, "lon": 2.35}, "depart_after": at("09:45")}
        assert book(client, "a", {"lat": 48.851, "lon": 2.35}, **wish).json()["journey"]["walks"]
        assert book(client, "b", "F", "C", depart_after=at("09:50")).json()["journey"]
        set_clock(client, at("12:00"))
    assert [*exported(od2n, tmp_path / "state")[1]["status"]] == ["served"] * 2


def test_a_later_day_of_a_fleet_that_never_rests_is_a_run(hamlet, tmp_path, od2n):
    with serving(tmp_path / "state", **hamlet | TERMS | {"start": "23:00", "end": None}) as client:
        busy_hour(client, at("23:30"))
        set_clock(client, "2024-05-22T02:00:00+02:00")
    days = [exported(od2n, tmp_path / "state", "--date", f"2024-05-{n}")[1] for n in (21, 22)]
    assert all(map(len, days)) and sum(map(len, days)) in (11, 12)
    assert all(
        0 <= int(ready_s) < 7200
        for ready_s in days[1].filter(pl.col("arrive_by_s").is_null())["ready_s"]
    )


@pytest.mark.parametrize(
    ("date", "after"),
    [("2024-03-29", "2024-03-31T{}:00+02:00"), ("2024-10-26", "2024-10-27T{}:00+01:00")],
)
def test_shifts_keep_their_hours_when_the_clocks_change(
    hamlet, tmp_path, od2n, caplog, date, after
):
    caplog.set_level("INFO", "od2n")
    settings = on_shifts(hamlet, tmp_path) | TERMS | {"date": date, "start": "13:00"}
    with serving(tmp_path / "state", **settings) as client:
        assert "Stops:" in caplog.text and "come round every" not in caplog.text
        set_clock(client, after.format("07:00"))
        with client.operation.reading() as dispatcher:
            shift = dispatcher.vehicle("van").shifts[0]
        hours = (
            client.operation.calendar.moment(of).isoformat() for of in (shift.start_s, shift.end_s)
        )
        assert [*hours] == [after.format("08:00"), after.format("10:30")]
        busy_hour(client, after.format("08:00"))
        set_clock(client, after.format("13:00"))
    assert "served" in exported(od2n, tmp_path / "state")[1]["status"]


def test_riders_are_forgotten_after_the_days_that_are_kept(hamlet, tmp_path, od2n):
    state, settings = tmp_path / "state", on_shifts(hamlet, tmp_path) | TERMS

    def traces():
        return {path.parent.name for path in state.rglob("*.*") if b"Rider-X" in path.read_bytes()}

    with serving(state, keep_days=3, **settings) as client:
        assert book(client, "Rider-X", depart_after=at("09:45")).json()["status"] == "booked"
        set_clock(client, "2024-05-24T12:00:00+02:00")
        assert client.get("/v1/requests/Rider-X").status_code == 404
        assert traces() == {"state", "days"}
        out, riders = exported(od2n, state, "--date", "2024-05-21")
        assert riders.select("request_id", "status").rows() == [("Rider-X", "served")]
        assert json.loads((out / "summary.json").read_text())["date"] == "2024-05-21"
        set_clock(client, "2024-05-25T02:00:00+02:00")
        assert not traces()
    status, _, said = od2n("day", "--state", state, "--date", "2024-05-21")
    assert status == 2 and "no longer kept" in said


def test_it_follows_the_wall_through_midnight_and_a_pause(hamlet, tmp_path):
    wall, settings = Wall(at("23:50:20")), hamlet | TERMS | {"date": None, "end": None}
    with serving(tmp_path / "state", wall, **settings) as client:
        assert client.post("/v1/clock", json={"time": at("23:55")}).status_code == 404
        assert book(client, "a").json()["requested"] == at("23:50:20")
        wall.set(at("23:40"))  # the wall is set back, and the service is not
        assert book(client, "b").json()["requested"] == at("23:50:20")
        wall.set(later := "2024-05-22T00:02:00+02:00")
        assert book(client, "c").json()["requested"] == later
    wall.set(later := "2024-05-22T02:00:00+02:00")
    with serving(tmp_path / "state", wall, date=None) as client:
        assert client.get("/healthz").json()["status"] == "catching_up"
        assert book(client, "d").status_code == 503
        while client.operation.behind_s:
            client.operation.tick()
        assert client.get("/healthz").json() == {"status": "ok", "time": later}
        assert book(client, "d").json()["requested"] == later
    with sqlite3.connect(tmp_path / "state" / "log.sqlite") as log:
        assert log.execute("SELECT count(*) FROM calls WHERE method = 'request'").fetchone() == (4,)


def test_a_day_that_is_past_needs_the_manual_clock(hamlet, tmp_path):
    refused = pytest.raises(InputError, match=r"is past.*--clock manual")
    with refused, serving(tmp_path / "state", Wall(at("11:30")), **hamlet):
        pass

"""The routes from which the pages are drawn."""

import datetime as dt

from tests.server.pages.names import RIDER, phoned
from tests.server.serving import at, serving


def look(client, **query):
    return client.post("/v1/board", json=query).json()


def test_the_board_counts_who_waits_and_finds_a_booking_however_it_is_typed(client):
    phoned(client, party=2)
    phoned(client, "R2", name="Lee", phone=None, origin="E", depart_after=at("10:00"))
    board = look(client, follow=["R2", "gone"])
    assert board["waiting"] == {"007": 2}
    assert [of["id"] for of in board["found"]["first"]] == ["R1", "R2"]
    assert [of["name"] for of in board["followed"]] == ["Lee"]
    wanted = {"zoe": ["R1"], "0123-45": ["R1"], "EGLISE": ["R1"], "r2 market": ["R2"], "ann": []}
    for text, ids in wanted.items():
        assert [of["id"] for of in look(client, find=text)["found"]["first"]] == ids


def test_a_contact_is_kept_only_for_as_long_as_its_request(client):
    def kept():
        return client.operation.folder.database.run("SELECT id, name FROM contacts")

    assert phoned(client, "bad", origin="nowhere").status_code == 422
    phoned(client)
    assert phoned(client, name="Another").json()["name"] == RIDER
    assert kept() == [("R1", RIDER)]
    client.post("/v1/clock", json={"time": "2024-05-24T12:00:00+02:00"})
    assert client.get("/v1/requests/R1").status_code == 404
    assert kept() == []


def test_a_driver_sees_the_names_of_one_vehicle_and_no_number(client):
    own = phoned(client).json()["journey"]["rides"][0]["vehicle_id"]
    driver, app = (
        {"Authorization": f"Bearer {client.keys.add(*of)[1]}"}
        for of in (("driver", own), ("app", "rides"))
    )
    assert client.get("/v1/duties", headers=driver).json()["vehicle_ids"] == [own]
    riders = client.get(f"/v1/duties/{own}", headers=driver).json()["riders"]
    assert riders == [{"id": "R1", "name": RIDER, "party": 1, "wheelchairs": 0}]
    assert client.get(f"/v1/duties/{(int(own) + 1) % 3}", headers=driver).status_code == 403
    assert client.get("/v1/duties/7").status_code == 404
    assert client.get(f"/v1/duties/{own}", headers=app).status_code == 403
    for key in (driver, app):
        assert client.get("/v1/board/network", headers=key).status_code == 403
        for path in ("/v1/board", "/v1/board/requests"):
            assert client.post(path, json={}, headers=key).status_code == 403


def test_a_driver_sees_who_gets_on_before_the_leg_is_published(hamlet, tmp_path):
    with serving(tmp_path / "state", **hamlet, seats=4, promise=8, notice=0) as client:
        client.post("/v1/clock", json={"time": at("09:10")})
        (ride,) = phoned(client, depart_after=at("09:40")).json()["journey"]["rides"]
        just_before = dt.datetime.fromisoformat(ride["board"]) - dt.timedelta(seconds=5)
        client.post("/v1/clock", json={"time": just_before.isoformat()})
        call = client.get(f"/v1/duties/{ride['vehicle_id']}").json()["calls"][0]
        assert (call["stop_id"], call["on"], call["depart"]) == ("007", ["R1"], ride["board"])
        assert call["published"]
